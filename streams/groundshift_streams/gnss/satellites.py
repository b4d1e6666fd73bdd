"""Satellites as small integers: `system * 64 + number - 1`."""

from typing import Final

GPS: Final = 0
GLONASS: Final = 1
GALILEO: Final = 2
BEIDOU: Final = 3
QZSS: Final = 4

SYSTEM_LETTERS: Final = "GRECJ"
SYSTEM_NAMES: Final = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS")
SYSTEM_COUNT: Final = 5
SYSTEM_SIZE: Final = 64
SATELLITE_COUNT: Final = SYSTEM_COUNT * SYSTEM_SIZE


def satellite_index(system: int, number: int) -> int:
    """`number` is the RINEX one, from 1 to 64: QZSS PRN 193 is 1."""
    return system * SYSTEM_SIZE + number - 1


def satellite_name(satellite: int) -> str:
    """The RINEX name, such as `G05`."""
    system, slot = divmod(int(satellite), SYSTEM_SIZE)
    return f"{SYSTEM_LETTERS[system]}{slot + 1:02d}"


def parse_satellite(name: str) -> int | None:
    """Index of `G05`, `G 5` or ` 5` (GPS); None for other systems and for nonsense."""
    system = SYSTEM_LETTERS.find(name[:1].strip() or "G")
    digits = name[1:3].strip()
    if system < 0 or not (digits.isascii() and digits.isdigit()):
        return None
    return satellite_index(system, int(digits)) if 1 <= int(digits) <= SYSTEM_SIZE else None
