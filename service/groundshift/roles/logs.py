"""Logs on standard error: few lines, as text or JSON, and never a password."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Final

from groundshift_streams.ntrip.urls import redact

_LINES_PER_MINUTE: Final = 10


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%SZ}"
        level, message = record.levelname.lower(), redact(super().format(record))
        if self._as_json:
            line = {"time": moment, "level": level, "process": record.processName}
            return json.dumps(line | {"message": message})
        return f"{moment} {f'{level}: ' if record.levelno > logging.INFO else ''}{message}"


class _Throttle(logging.Filter):
    """A caster that fails takes a thousand stations with it; ten lines say as much."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0
        self._counts: dict[tuple[str, int], int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._counts = minute, {}
        place = record.pathname, record.lineno
        count = self._counts[place] = self._counts.get(place, 0) + 1
        if count == _LINES_PER_MINUTE:
            record.msg = f"{record.msg} (more like this are left out for up to a minute)"
        return count <= _LINES_PER_MINUTE


def set_up_logging(*, as_json: bool, verbose: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    if not verbose:
        handler.addFilter(_Throttle())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("groundshift", "groundshift_streams"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)
