"""A fault of ours over one station, message or request must not stop every station."""

import contextlib
import logging
from collections.abc import Iterator

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def guarded(what: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        _log.exception("Unexpected fault in %s; carrying on", what)
