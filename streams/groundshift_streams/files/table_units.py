"""Settles the unit of each column: from its title, the row under it, or the value of a sigma."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.files.table_columns import Column, title_key, unit_scales

_UNITLESS_KEYS: Final = re.compile(r"(rho|corr|correlation|r)(en|ne)?")
_SMALL_UNIT: Final = re.compile(
    r"(?<![a-z:/-])(mm|cm|(milli|centi)met(er|re)s?)(?![a-z\d:-])(?!/(dd|yy))", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Field:
    """Where a column stands in a file, and what turns its unit into the one wanted."""

    column: Column
    index: int
    title: str
    scale: float
    rank: int  # of the name it was found under; the column's own is 0
    has_unit: bool
    parts: tuple[int, ...] = ()  # columns with an angle's minutes, seconds and hemisphere


def with_unit_row(
    fields: list[Field], titles: list[str], cells: list[str], *, aligned: bool
) -> list[Field] | None:
    """The fields rescaled, if the cells under the header are units rather than values.

    Between spaces, which `aligned` says, a column without a unit leaves no cell.
    """
    places = list(range(len(titles)))
    if aligned and len(cells) != len(titles):
        texts = {field.index for field in fields if field.column.kind == "text"}
        places = [at for at in places if not _UNITLESS_KEYS.fullmatch(title_key(titles[at]))]
        places = [at for at in places if at not in texts]
        if len(places) != len(cells):
            return None
    units = dict(zip(places, map(title_key, cells), strict=False))
    rescaled, named = [], False
    for field in fields:
        unit = units.get(field.index)
        if not unit or field.column.kind != "number":
            rescaled.append(field)
            continue
        scale = unit_scales(field.column).get(unit)
        if scale is None or (field.has_unit and abs(scale) != abs(field.scale)):
            return None
        rescaled.append(replace(field, scale=scale if field.scale > 0 else -1.0, has_unit=True))
        named = True
    return rescaled if named else None


def _ask(place: str, field: Field, evidence: str) -> InputError:
    return InputError(
        f"{place}: {field.title!r} names no unit, while {evidence}; "
        f"add the unit to its title, as in {field.column.name}"
    )


def _check_component(
    field: Field, fields: Sequence[Field], remarks: Mapping[int, str], place: str
) -> None:
    """A component without a unit is in the one wanted, unless the file hints at another."""
    own = {one.column.name: one for one in fields if one.column.vector == field.column.vector}
    named = [one for one in own.values() if one.has_unit]
    named = named or [one for one in fields if one.column.sigma_of in own and one.has_unit]
    for other in named:
        if other.scale != 1:
            raise _ask(place, field, f"{other.title!r} does")
    for number, remark in remarks.items():
        if not named and (found := _SMALL_UNIT.search(remark)):
            raise _ask(place, field, f"line {number} speaks of {found[0]}")


def settle_units(fields: list[Field], remarks: Mapping[int, str], place: str) -> list[Field]:
    """A sigma without a unit has its value's. `remarks` are the lines around the header."""
    by_name = {field.column.name: field for field in fields}
    settled = []
    for field in fields:
        if field.column.vector and not field.has_unit:
            _check_component(field, fields, remarks, place)
        value = by_name.get(field.column.sigma_of)
        if field.has_unit or value is None:
            settled.append(field)
            continue
        for other in fields:
            its_value = by_name.get(other.column.sigma_of)
            if its_value and other.has_unit and other.scale != its_value.scale:
                raise _ask(place, field, f"{other.title!r} is not in the unit of its value")
        settled.append(replace(field, scale=value.scale))
    return settled
