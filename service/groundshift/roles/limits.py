"""Limits of the operating system that a large network would run into."""

import contextlib
import resource
from typing import Final

_MOST_FILES: Final = 1 << 18


def allow_many_sockets() -> None:
    """The usual soft limit is 1,024 open files, and every stream needs one."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
