"""Reading the configuration, and reporting all that is wrong with it at once."""

import difflib
import logging
import math
import os
import re
import tomllib
import typing
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Final

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from groundshift.config.schema import (
    MOST_STATIONS,
    Config,
    StationConfig,
)
from groundshift.config.streams import push_problems
from groundshift_streams.errors import InputError
from groundshift_streams.files.text import read_text
from groundshift_streams.ntrip.urls import expand_variables, parse_url
from groundshift_streams.seismic.miniseed import SeedNaming

DEFAULT_PATH: Final = Path("groundshift.toml")
_MOST_ERRORS_SHOWN: Final = 50
_DEEPEST_TABLE: Final = 8
_PATH_KEY: Final = re.compile(r"\w+_(file|dir)|directory|antex|blq|sinex")
_ADVICE: Final = {
    "missing": "is missing; add it",
    "path_not_file": "there is no such file; a relative path starts at the configuration's folder",
    "tuple_type": "write it as a list in [ ], or give each table its own [[heading]]",
    "model_type": "write it as a table, under a [heading]",
    "string_type": "put it in quotes",
}

Place = tuple[int | str, ...]

_log = logging.getLogger(__name__)


def _key(place: Place) -> str:
    """As a user counts: the first station is stations[1]."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place]
    return "".join(parts).removeprefix(".")


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def _unknown_key(model: type[BaseModel], place: Place) -> str:
    for part in place[:-1]:
        if isinstance(part, str):
            model = _table_in(model.model_fields[part].annotation) or model
    known = list(model.model_fields)
    if close := difflib.get_close_matches(str(place[-1]), known, n=1):
        return f"unknown key; did you mean {close[0]}?"
    if len(place) > 1 and place[-1] in Config.model_fields:
        return "unknown key here; move it above the first [heading]"
    return f"unknown key; the keys here are {', '.join(known)}"


def _advice(model: type[BaseModel], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return _unknown_key(model, error["loc"])
    if error["type"] == "missing" and isinstance(error["loc"][-1], int):
        return "is missing; give three numbers, like [X, Y, Z]"
    if error["type"].startswith("date_"):
        return "write a day from 1980 on, like 2026-05-22"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return _ADVICE.get(error["type"], message.replace("Tuple should", "must"))


def _explain(model: type[BaseModel], failure: ValidationError) -> list[tuple[Place, str]]:
    """Each error's key, and what to do about it. No value is quoted: it may be a password."""
    errors = failure.errors()
    # A list whose items were all refused is also said to be too short.
    parents = {error["loc"][:-1] for error in errors}
    return [
        (error["loc"], _advice(model, error))
        for error in errors
        if error["type"] != "too_short" or error["loc"] not in parents
    ]


def explain_station(failure: ValidationError) -> list[str]:
    return [f"{_key(at) or 'station'}: {fix}" for at, fix in _explain(StationConfig, failure)]


def _parse(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"{path}: no such file; `groundshift init CASTER_URL` writes one")
    text = read_text(path).replace("\u00a0", " ")
    if not text.strip():  # as a failed save leaves it; a reload must not drop every station
        raise InputError(f"{path}: the file is empty; `groundshift init CASTER_URL` writes one")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
            hint = '; use straight quotes ("), not curly ones'
        elif "\\" in line:
            hint = "; put text with a backslash in single quotes"
        elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
            hint = "; write a decimal point, not a comma"
        else:
            hint = '; each line is a [heading] or key = value, with text in "quotes"'
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def _prepare(value: Any, place: Place, folder: Path, problems: dict[Place, str]) -> Any:
    """Lower the keys' case, fill in ${VARIABLES}, and start paths at the file's folder."""
    if len(place) > _DEEPEST_TABLE:
        return None
    if isinstance(value, dict):
        table = {}
        for spelled, item in value.items():
            key = spelled.strip().lower()
            if key in table:
                problems[*place, key] = "is given twice, in different letter case; remove one"
            table[key] = _prepare(item, (*place, key), folder, problems)
        return table
    if isinstance(value, list):
        return [_prepare(item, (*place, at), folder, problems) for at, item in enumerate(value)]
    if isinstance(value, str):
        try:
            value = expand_variables(value, os.environ)
        except InputError as error:
            problems[place] = str(error)
        if _PATH_KEY.fullmatch(next(key for key in reversed(place) if isinstance(key, str))):
            if "\0" in value:
                problems[place] = "a path cannot hold a NUL character; remove it"
                return None
            return folder / os.path.expanduser(value)  # noqa: PTH111 - Path's raises on `~nobody`
    return value


def _listed_stations(path: Path, problems: list[str]) -> Iterator[StationConfig]:
    # Imported here because only a stations file needs the table reader and the geodesy.
    from groundshift.models.geodesy import ecef_m
    from groundshift_streams.files.station_lists import read_station_list

    try:
        rows = read_station_list(path)
    except InputError as error:
        problems.append(f"stations_file: {error}")
        return
    except OSError as error:
        problems.append(f"stations_file: {path}: {error.strerror}; correct the path")
        return
    for row in rows:
        where = f"{path.name}, line {row.line}"
        fields: dict[str, Any] = {"id": row.name, "antenna": row.antenna, "code": row.code}
        fields["position"] = row.position_m
        if not row.position_m and row.longitude_deg is not None and row.latitude_deg is not None:
            angles_rad = math.radians(row.latitude_deg), math.radians(row.longitude_deg)
            key = "rough_position" if row.height_m is None else "position"
            fields[key] = ecef_m(*angles_rad, row.height_m or 0.0)
        if row.antenna_height_m is not None:
            fields["antenna_height_m"] = row.antenna_height_m
        if row.velocity_m_yr and fields["position"] and row.epoch:
            fields |= {"epoch": row.epoch, "velocity": row.velocity_m_yr}
        elif row.velocity_m_yr:
            _log.warning(
                "%s: the velocity is not used without a full position and its epoch", where
            )
        try:
            if row.url:
                fields["url"] = expand_variables(row.url, os.environ)
            yield StationConfig.model_validate(fields)
        except ValidationError as failure:
            problems += [f"{where}: {problem}" for problem in explain_station(failure)]
        except InputError as error:
            problems.append(f"{where}: url: {error}")


def clashes(stations: Iterable[tuple[str, str | None]]) -> list[str]:
    """Among ids and their SEED codes. Ids become file names, so letter case tells none apart."""
    stations = list(stations)
    ids = [name for name, _ in stations]
    counts = Counter(map(str.casefold, ids))
    repeated = {name.casefold(): name for name in ids if counts[name.casefold()] > 1}
    problems = [f"{name} is listed twice; rename or remove one" for name in repeated.values()]
    if len(ids) > MOST_STATIONS:
        problems.append(f"there are over {MOST_STATIONS:,} stations; split the network")
    try:
        naming = SeedNaming(codes={name: code.upper() for name, code in stations if code})
        naming.check(name for name in ids if name.casefold() not in repeated)
    except InputError as error:
        problems.append(str(error))
    return problems


def stream_names(config: Config) -> list[str]:
    """For the ephemeris streams and then the correction streams: as given, else the mountpoint."""
    names: list[str] = []
    for stream in (*config.ephemerides, *config.corrections):
        url = parse_url(stream.url.get_secret_value())
        name = stream.name or url.mountpoint or f"{url.host}:{url.port}"
        names.append(f"{name}-{len(names) + 1}" if name in names else name)
    return names


def load_config(path: Path = DEFAULT_PATH) -> Config:
    """The configuration, with the stations of `stations_file` added to `stations`."""
    folder = path.absolute().parent
    by_key: dict[Place, str] = {}
    fields = {"data_dir": folder / "data"} | _prepare(_parse(path), (), folder, by_key)
    config = None
    try:
        config = Config.model_validate(fields)
    except ValidationError as failure:
        by_key = dict(_explain(Config, failure)) | by_key
    problems = [f"{_key(place)}: {advice}" for place, advice in by_key.items()]

    listed: list[StationConfig] = []
    if isinstance(fields.get("stations_file"), Path):
        listed = list(_listed_stations(fields["stations_file"], problems))
    tables = fields["stations"] if isinstance(fields.get("stations"), list) else []
    named = [
        (str(table["id"]).strip(), str(table.get("code", "")))
        for table in tables
        if isinstance(table, dict) and "id" in table
    ]
    named += [(station.id, station.code or "") for station in listed]
    problems += [f"stations: {clash}" for clash in clashes(named)]
    if config is not None:
        problems += [f"push: {each}" for each in push_problems(config, (*config.stations, *listed))]

    if problems or config is None:
        shown = problems[:_MOST_ERRORS_SHOWN]
        if len(problems) > len(shown):
            shown.append(f"and {len(problems) - len(shown)} more")
        raise InputError("\n  ".join([f"{path} cannot be used:", *shown]))
    stations = (*config.stations, *listed)
    return config.model_copy(update={"stations": stations}).read_from(path.absolute())
