"""Several roles on one machine: each in a process of its own, started again if it dies."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Final

from groundshift.config.live import LiveConfig
from groundshift_streams.errors import InputError

STOP_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM)
BAD_INPUT: Final = 2

_SIGNALS: Final = (*STOP_SIGNALS, signal.SIGHUP)
_TICK_S: Final = 0.25
_STOP_WITHIN_S: Final = 10.0
_RESTART_AFTER_S: Final = (0.5, 30.0)

_log = logging.getLogger(__name__)


@dataclass
class Child:
    name: str
    run: Callable[[LiveConfig], None]
    stops_first: bool = False  # so that the others still pass on its last samples
    process: BaseProcess | None = None
    logs_reloads: bool = False
    starts: int = 0
    start_at_s: float = 0.0
    pause_s: float = _RESTART_AFTER_S[0]


def _follow_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(2 * _TICK_S)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_STOP_WITHIN_S / 3)
    os._exit(1)


def _child_main(child: Child, config: LiveConfig, parent: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us all; the parent sets the order
    signal.signal(signal.SIGHUP, lambda *_: config.ask())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    threading.Thread(target=_follow_parent, args=(parent,), daemon=True).start()
    config.logs_reloads = child.logs_reloads
    if child.starts > 1:
        config.reload()  # the API may have asked for one, which the parent does not hear
    try:
        child.run(config)
    except InputError as error:
        _log.error("%s", error)
        sys.exit(BAD_INPUT)
    except Exception:
        _log.exception("The %s failed", child.name)
        sys.exit(1)


class Supervisor:
    """It has no threads and no event loop, so that it can fork: children share its imports."""

    def __init__(self, config: LiveConfig) -> None:
        self._config = config
        self._signals: list[int] = []
        for number in _SIGNALS:
            signal.signal(number, lambda number, _: self._signals.append(number))

    def run(self, children: Sequence[Child], tend: Callable[[], None]) -> int:
        """Until a signal says stop. Returns the exit code."""
        children[0].logs_reloads = True
        try:
            while set(self._signals).isdisjoint(STOP_SIGNALS):
                if signal.SIGHUP in self._signals:
                    self._signals.remove(signal.SIGHUP)
                    self._reload(children)
                if not all(map(self._keep_running, children)):
                    return BAD_INPUT
                wait([child.process.sentinel for child in children if child.process], _TICK_S)
                tend()
            return 0
        finally:
            for first in (True, False):
                _stop([c.process for c in children if c.process and c.stops_first == first])

    def _reload(self, children: Sequence[Child]) -> None:
        self._config.reload()
        for child in children:
            if child.process and child.process.pid:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(child.process.pid, signal.SIGHUP)

    def _keep_running(self, child: Child) -> bool:
        """False if the child refused its input at the start, which a restart would not mend."""
        now_s = time.monotonic()
        if child.process is not None and (code := child.process.exitcode) is not None:
            child.process.close()
            child.process = None
            if code == BAD_INPUT and child.starts == 1:
                return False
            shortest_s, longest_s = _RESTART_AFTER_S
            ran_well = now_s - child.start_at_s > longest_s
            child.pause_s = shortest_s if ran_well else min(2 * child.pause_s, longest_s)
            child.start_at_s = now_s + child.pause_s
            _log.warning("The %s ended with code %d; starting it again", child.name, code)
        if child.process is None and now_s >= child.start_at_s:
            child.starts, child.start_at_s = child.starts + 1, now_s
            process = multiprocessing.get_context("fork").Process(
                target=_child_main, args=(child, self._config, os.getpid()), name=child.name
            )
            signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # until it has its own handlers
            try:
                process.start()
            finally:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            child.process = process
        return True


def _stop(processes: Sequence[BaseProcess]) -> None:
    deadline_s = time.monotonic() + _STOP_WITHIN_S
    for process in processes:
        process.terminate()
    for process in processes:
        while process.is_alive() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        process.kill()
        process.join()
