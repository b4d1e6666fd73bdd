"""Station coordinates from SINEX 2, and satellite biases from Bias-SINEX 1.00."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.files.damage import Damage
from groundshift_streams.files.lines import line_error, numbered_lines
from groundshift_streams.files.unpacking import Warn, ignore
from groundshift_streams.gnss.products import ObservableBias, StationCoordinates
from groundshift_streams.gnss.satellites import SYSTEM_SIZE, parse_satellite
from groundshift_streams.gnss.signals import (
    LIGHT_SPEED_M_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
    signal_code,
)
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, from_gps_calendar

MAX_RECORDS: Final = 2_000_000

_FOR_EVER_NS: Final = 2**62
_POSITION: Final = ("STAX", "STAY", "STAZ")
_VELOCITY: Final = ("VELX", "VELY", "VELZ")

_GiveUp = Callable[[int, str, str], None]  # a line, its station, and the cause


def _block(path: Path, warn: Warn, name: str, required: bool = True) -> Iterator[tuple[int, str]]:
    """A block's data lines. Each is held back until the next shows that it is whole."""
    lines = numbered_lines(path, warn)
    if not any(line.startswith(f"+{name}") for _, line in lines):
        if required:
            raise InputError(f"{path}: there is no {name} block")
        return
    held = None
    for count, (number, line) in enumerate(lines):
        if held:
            yield held
        if re.match(r"[-+][A-Z]", line):
            return
        if count > MAX_RECORDS:
            raise line_error(path, number, f"more than {MAX_RECORDS:,} records")
        held = (number, line) if line.strip() and not line.startswith("*") else None
    warn(f"{path}: the file is truncated inside {name}; using what it holds")


def _time_ns(text: str, unset_ns: int) -> int:
    """From year:day:second. All zeros leaves the time open."""
    year, day, second = map(int, text.split(":"))
    if not (year or day):
        return unset_ns
    year += 0 if year > 99 else 1900 if year > 50 else 2000
    if not (1950 < year < 2120 and 0 <= day <= 366 and 0 <= second <= DAY_S):
        raise ValueError(text)
    return from_gps_calendar(year, 1, 1) + ((day - 1) * DAY_S + second) * SECOND_NS


def _number(text: str) -> float:
    value = float(text.upper().replace("D", "E"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _bias(line: str) -> ObservableBias | None:
    if not re.match(" [A-Z]{3} .{30}", line):
        raise ValueError(line)
    satellite, signal = parse_satellite(line[11:14]), signal_code(line[26:28])
    of_station = line[15:24].strip()
    if line[1:4] != "OSB" or of_station or satellite is None or not signal:
        return None
    start, end, unit, value = line[35:].split()[:4]
    if unit == "ns":
        unit_m = 1e-9 * LIGHT_SPEED_M_S
    elif unit == "cyc":
        unit_m = LIGHT_SPEED_M_S / frequency_hz(satellite // SYSTEM_SIZE, signal, UNKNOWN_CHANNEL)
    else:
        raise ValueError(unit)
    span_ns = _time_ns(start, -_FOR_EVER_NS), _time_ns(end, _FOR_EVER_NS)
    bias = ObservableBias(satellite, signal, line[25] == "L", *span_ns, unit_m * _number(value))
    return None if math.isnan(unit_m) else bias


def read_biases(path: Path, warn: Warn) -> list[ObservableBias]:
    """The satellites' observable-specific biases."""
    biases, damage = [], Damage(path, warn)
    for number, line in _block(path, warn, "BIAS/SOLUTION"):
        try:
            bias = _bias(line)
        except ValueError:
            damage.skip(number, "expected start, end, unit and value")
            continue
        if bias:
            biases.append(bias)
    damage.finish()
    if not biases:
        warn(f"{path}: holds no satellite OSB records; differential biases are not used")
    return biases


def _solution_starts_ns(path: Path, give_up: _GiveUp) -> dict[tuple[str, ...], int]:
    starts_ns: dict[tuple[str, ...], int] = {}
    for number, line in _block(path, ignore, "SOLUTION/EPOCHS", required=False):
        try:
            starts_ns[line[1:5].strip(), line[6:13]] = _time_ns(line[16:28], -_FOR_EVER_NS)
        except ValueError:
            give_up(number, line[1:5].strip(), "expected the start of the solution")
    return starts_ns


def read_coordinates(
    path: Path, warn: Warn, time_ns: int = _FOR_EVER_NS
) -> list[StationCoordinates]:
    """One solution a station: where it has discontinuities, the one in force at the time.

    A bad record costs its station, whose other solutions may be of before an earthquake.
    """
    damage, spoilt = Damage(path, warn), set()

    def give_up(number: int, station: str, cause: str) -> None:
        damage.skip(number, cause, f"station {station!r}")
        spoilt.add(station)

    solutions: dict[tuple[str, str], dict[str, float]] = {}
    epochs_ns = {}
    for number, line in _block(path, warn, "SOLUTION/ESTIMATE"):
        parameter, key = line[7:13].strip(), (line[14:18].strip(), line[19:26])
        if not (re.match(r" *\d+ ", line) and parameter.isprintable() and len(line) > 47):
            give_up(number, key[0], "expected a parameter's number, name and value")
        elif parameter in _POSITION + _VELOCITY:
            try:
                solutions.setdefault(key, {})[parameter] = _number(line[46:68])
                epochs_ns[key, parameter] = _time_ns(line[27:39], 0)
            except ValueError:
                give_up(number, key[0], "expected an epoch and a value")
    starts_ns = _solution_starts_ns(path, give_up)
    damage.finish()
    coordinates = {}
    for key, values in sorted(solutions.items(), key=lambda item: starts_ns.get(item[0], 0)):
        too_late = key[0] in coordinates and starts_ns.get(key, 0) > time_ns
        if values.keys() >= set(_POSITION) and not too_late and key[0] not in spoilt:
            x, y, z = (values[name] for name in _POSITION)
            moving = values.keys() >= set(_VELOCITY)
            velocity = (values["VELX"], values["VELY"], values["VELZ"]) if moving else None
            epoch_ns = epochs_ns[key, "STAX"]
            coordinates[key[0]] = StationCoordinates(key[0], epoch_ns, (x, y, z), velocity)
    return list(coordinates.values())
