"""What stands at a station, by its configuration and its stream, and when that last changed."""

import math
from collections.abc import Sequence
from typing import Final

from groundshift.config.schema import StationConfig
from groundshift.store.station_history import STREAM_MOVED_M, same_antenna
from groundshift.store.status import Installation
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Vector

# A poor link passes for a slower rate, and some receivers send their wandering code position.
# Waiting longer would be surer, and would leave the metadata wrong for longer.
_RATE_STANDS_S: Final = 300
_POSITION_STANDS_S: Final = 30
_TEXTS: Final = ("antenna", "antenna_serial", "receiver", "firmware", "receiver_serial")


class _Steady:
    """A quantity that counts only once it has stood for a while."""

    def __init__(self, stands_s: int, tolerance: float) -> None:
        self.value: tuple[float, ...] | None = None
        self.changed_ns = 0
        self._stands_ns, self._tolerance = stands_s * SECOND_NS, tolerance
        self._latest: tuple[tuple[float, ...], int] | None = None  # and since when

    def _differs(self, one: Sequence[float], other: Sequence[float]) -> bool:
        return math.dist(one, other) > self._tolerance

    def offer(self, value: tuple[float, ...], time_ns: int) -> None:
        if self._latest is None or self._differs(value, self._latest[0]):
            self._latest = value, time_ns

    def settle(self, now_ns: int) -> None:
        if self._latest is None:
            return
        value, since_ns = self._latest
        if self.value is None:
            # Before its first epoch a stream's time is a guess, which may lie ahead.
            self._latest = value, min(since_ns, now_ns)
        if now_ns - since_ns < self._stands_ns:
            return
        if self.value is None:
            self.value = value
        elif self._differs(value, self.value):
            self.value, self.changed_ns = value, since_ns


class InstallationLog:
    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._height_m: float | None = None
        self._position = _Steady(_POSITION_STANDS_S, STREAM_MOVED_M)
        self._interval = _Steady(_RATE_STANDS_S, 0.0)
        self._changed_ns = 0

    def hear(self, message: StationPosition | StationEquipment, last_epoch_ns: int) -> None:
        """The epochs that came before a message belong to what was there before."""
        time_ns = last_epoch_ns - last_epoch_ns % SECOND_NS + SECOND_NS
        if isinstance(message, StationPosition):
            self._position.offer(message.position_m, time_ns)
            if (height_m := message.antenna_height_m) is not None:
                if self._height_m not in (None, round(height_m, 4)):
                    self._changed_ns = time_ns
                self._height_m = round(height_m, 4)
            return
        for name in _TEXTS:
            if text := (getattr(message, name) or "").strip():
                same = same_antenna if name == "antenna" else str.__eq__
                if not same(self._texts.get(name, text), text):
                    self._changed_ns = time_ns
                    if name == "antenna":
                        self._texts.pop("antenna_serial", None)
                self._texts[name] = text

    def describe(
        self,
        config: StationConfig,
        methods: tuple[str, ...],
        interval_s: float | None,
        samples_ns: tuple[int, int],
    ) -> tuple[Installation, int]:
        """Also since when it has been so. `samples_ns` are the first and last on this worker."""
        first_ns, last_ns = samples_ns
        if interval_s:
            self._interval.offer((round(interval_s, 2),), last_ns)
        self._interval.settle(last_ns)
        self._position.settle(last_ns)
        stream_m: Vector | None = None
        if self._position.value and config.position is None:
            x_m, y_m, z_m = (round(each, 4) for each in self._position.value)
            stream_m = x_m, y_m, z_m
        installation = Installation(
            antenna_serial=self._texts.get("antenna_serial"),
            receiver=self._texts.get("receiver"),
            firmware=self._texts.get("firmware"),
            receiver_serial=self._texts.get("receiver_serial"),
            configured_position_m=config.position,
            configured_antenna_height_m=config.antenna_height_m,
            stream_position_m=stream_m,
            stream_antenna_height_m=None if config.antenna_height_m else self._height_m,
            interval_s=self._interval.value[0] if self._interval.value else None,
            methods=methods,
        )
        changes_ns = self._changed_ns, self._position.changed_ns, self._interval.changed_ns
        return installation, max(first_ns, *changes_ns)
