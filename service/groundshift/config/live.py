"""The configuration of a running process, which a reload replaces only with a sound one."""

import asyncio
import contextlib
import functools
import logging
from typing import Any, Final, NoReturn

from redis.asyncio import Redis

from groundshift.config.reading import load_config
from groundshift.config.schema import Config
from groundshift.store.connection import AWAY
from groundshift.store.roster import reload_mark
from groundshift_streams.errors import InputError

NEED_RESTART: Final = (
    "date",
    "data_dir",
    "redis",
    "archive",
    "analyst",
    "push",
    "seedlink.port",
    "seedlink.tls_port",
    "seedlink.network",
    "seedlink.locations",
    "api.host",
    "api.port",
)
_POLL_S: Final = 1.0

_log = logging.getLogger(__name__)


def _value(config: Config, key: str) -> Any:
    return functools.reduce(getattr, key.split("."), config)


def reloaded(running: Config) -> Config:
    """The file as it is now. Raises InputError if that cannot replace what runs."""
    config = running if running.path is None else load_config(running.path)
    if fixed := [key for key in NEED_RESTART if _value(config, key) != _value(running, key)]:
        raise InputError(f"changing {', '.join(fixed)} needs a restart")
    return config


class LiveConfig:
    def __init__(self, config: Config) -> None:
        self.current = config
        self.problem: str | None = None  # why the file is not what runs
        self.logs_reloads = True  # of several processes with one log, only one need say so
        self._asked = False

    def reload(self) -> None:
        try:
            config = reloaded(self.current)
        except (InputError, OSError) as error:
            self.problem = f"the new configuration was refused, and the old one stays: {error}"
        else:
            self.current, self.problem = config, None

    def ask(self) -> None:
        """Have `watch` reload. Safe in a signal handler."""
        self._asked = True

    async def watch(self, redis: Redis) -> NoReturn:
        """Reload when this process is asked to, or when all of them are."""
        marks: list[bytes | None] = []
        while True:
            with contextlib.suppress(*AWAY):
                marks = [*marks[-1:], await reload_mark(redis)]
                self._asked |= marks[-1] not in (None, marks[0])
            if self._asked:
                self._asked = False
                await asyncio.to_thread(self.reload)
                if self.logs_reloads:
                    level = logging.ERROR if self.problem else logging.INFO
                    _log.log(level, "%s", self.problem or "The configuration was reloaded")
            await asyncio.sleep(_POLL_S)
