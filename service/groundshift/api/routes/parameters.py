"""Query parameters that several routes share."""

from typing import Final

from groundshift.config.schema import Config
from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc

TIME_HELP: Final = "ISO 8601, such as 2026-05-22T14:30:00Z. UTC unless it has an offset."


def time_parameter(name: str, text: str | None) -> int | None:
    if not text:
        return None
    # A query string turns the + of an offset into a space.
    head, space, offset = text.rpartition(" ")
    try:
        return parse_utc(
            f"{head}+{offset}" if space and ":" in head and offset[:2].isdigit() else text
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def check_order(start_ns: int | None, end_ns: int | None) -> None:
    if start_ns is not None and end_ns is not None and end_ns < start_ns:
        raise InputError("the end lies before the start")


def method_parameter(text: str | None) -> Method | None:
    """None stands for each station's default series."""
    if not text:
        return None
    name = text.strip().lower()
    if name not in METHOD_NAMES:
        raise InputError(f"method: use one of {', '.join(METHOD_NAMES)}")
    return Method(METHOD_NAMES.index(name))


def check_method_runs(config: Config, method: Method | None) -> None:
    if method is not None and method not in config.method_ids:
        raise InputError(f"method: {METHOD_NAMES[method]} is not among the configuration's methods")
