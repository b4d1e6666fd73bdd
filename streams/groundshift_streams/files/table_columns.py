"""The columns that a reader wants, and the ways in which people title them."""

import functools
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Final, Literal, NamedTuple

SIGMA_WORDS: Final = (
    *("sigma", "sig", "s", "sd", "std", "stdev", "err", "error", "unc", "uncertainty"),
    *("誤差", "標準偏差"),
)
WEAK_RANK: Final = 1000

_LENGTHS: Final = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6}
_YEARS: Final = ("yr", "y", "a", "year", "per_yr", "per_year")
# Units that measure the same thing, and their sizes.
_DIMENSIONS: Final = (
    {f"{unit}_{per}": size for unit, size in _LENGTHS.items() for per in ("s", "per_s")},
    {f"{unit}_{per}": size for unit, size in _LENGTHS.items() for per in _YEARS},
    {"g_cm3": 1e3, "g_cc": 1e3, "kg_m3": 1.0},
    {"gpa": 1e9, "mpa": 1e6, "pa": 1.0},
    _LENGTHS
    | dict.fromkeys(("ft", "feet", "foot"), 0.3048)
    | dict.fromkeys(("us_ft", "ft_us", "us_survey_feet"), 1200 / 3937)
    | {
        f"{prefix}{word}": size
        for prefix, size in (("", 1.0), ("kilo", 1e3), ("centi", 1e-2), ("milli", 1e-3))
        for word in ("metre", "metres", "meter", "meters")
    },
)
_DEGREES: Final = ("d", "deg", "degree", "degrees", "dd", "decimal_degrees", "dms", "dm", "度")
_HEMISPHERES: Final = {"E": "east", "W": "west", "N": "north", "S": "south"}
# Remarks that change nothing, on columns without a unit in their name.
_REMARKS: Final = {
    "number": (*_DEGREES, "wgs84"),
    "time": ("utc", "z", "gmt", "iso"),
    "text": (),
}
_SYMBOLS: Final = str.maketrans({"±": "sig", "\u03c3": "sigma", "δ": "d", "∆": "d"})


@dataclass(frozen=True, slots=True)
class Column:
    """A column that a reader wants. The name ends in the unit wanted; aliases have none."""

    name: str
    aliases: tuple[str, ...] = ()
    kind: Literal["number", "text", "time"] = "number"
    required: bool = True
    weak_aliases: tuple[str, ...] = ()  # count only where no other title does
    hemispheres: str = ""  # of an angle: the positive one's letter, then the other's
    vector: str = ""  # the same for the components of one vector, which people give in one unit
    sigma_of: str = ""  # the column whose unit it has, unless it names its own

    def optional(self) -> "Column":
        return replace(self, required=False)


class Spelling(NamedTuple):
    scale: float  # turns the title's unit into the one wanted; -1 for degrees west or south
    rank: int  # of the name in it; the column's own is 0
    has_unit: bool


def title_key(title: str) -> str:
    """`Sigma East (mm)`, `sigma_east_mm` and `sigmaEastMm` all give `sigmaeastmm`."""
    text = re.sub(r"\+/?-", "±", unicodedata.normalize("NFKC", title).casefold())
    text = re.sub(r"\b(lat|latitude|lon|longitude)s\b", r"\1", text)  # a plural, not the south
    return re.sub(r"[\W_]+", "", text.translate(_SYMBOLS))


def sigma_of(value: Column, names: tuple[str, ...], weak_names: tuple[str, ...] = ()) -> Column:
    """The names are what the component may be called in its sigma's title."""

    def aliases(names: tuple[str, ...]) -> tuple[str, ...]:
        pairs = ((word + name, name + word) for name in names for word in SIGMA_WORDS)
        return tuple(alias for pair in pairs for alias in pair)

    return Column(
        f"sigma_{value.name}", aliases(names), weak_aliases=aliases(weak_names), sigma_of=value.name
    )


def _stem_and_scales(column: Column) -> tuple[str, dict[str, float]]:
    for sizes in _DIMENSIONS:
        unit = next((unit for unit in sizes if column.name.endswith(f"_{unit}")), None)
        if unit and column.kind == "number":
            scales = {other: size / sizes[unit] for other, size in sizes.items()}
            return column.name.removesuffix(f"_{unit}"), scales
    scales = dict.fromkeys(_REMARKS[column.kind], 1.0)
    for letter, sign in zip(column.hemispheres, (1.0, -1.0), strict=False):
        for side in (letter, _HEMISPHERES[letter]):
            scales |= {degrees + side: sign for degrees in ("", *_DEGREES)}
    return column.name, scales


@functools.cache
def name_keys(column: Column) -> dict[str, int]:
    """Each name without a unit, and its rank."""
    names = (_stem_and_scales(column)[0], *column.aliases)
    ranks = {title_key(name): WEAK_RANK for name in column.weak_aliases}
    return ranks | {title_key(name): rank for rank, name in reversed(list(enumerate(names)))}


@functools.cache
def unit_scales(column: Column) -> dict[str, float]:
    return {title_key(unit): scale for unit, scale in _stem_and_scales(column)[1].items()}


@functools.cache
def spellings(column: Column) -> dict[str, Spelling]:
    """By the key of a title."""
    found: dict[str, Spelling] = {}
    for name, rank in sorted(name_keys(column).items(), key=lambda item: item[1]):
        found.setdefault(name, Spelling(1.0, rank, False))
        for unit, scale in unit_scales(column).items():
            found.setdefault(name + unit, Spelling(scale, rank, True))
    return found
