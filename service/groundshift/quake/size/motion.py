"""How each station moved in one earthquake, measured afresh from the history each time.

Keeping nothing lets late samples, a revised origin and a restart all take the same path.
"""

import math
from typing import Final

import numpy as np

from groundshift.quake.detection.screening import (
    DOUBTED,
    FAST_INTERVAL_S,
    FROZEN,
    MEMORY_S,
    REASONS,
    REPLACED,
    UNLINKED,
    UNMARKED,
    History,
    Marks,
)
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Pair, Record, Records, Triple

# Averaged for the zero. Longer lessens the noise, but takes in older wander.
_BASELINE_S: Final = 30
# Before the first wave. Longer sees more of the wander, but also of earlier shaking.
_NOISE_S: Final = 120
# Ten samples at 30 s. Fewer give no scatter; more reach back into older wander.
_SLOW_NOISE_S: Final = 300
# Fewer say nothing of the noise; more shut out stations that have just begun.
_BASELINE_SAMPLES: Final = 3
_LEAST_NOISE_M: Final = (0.002, 0.002, 0.005)  # a short record understates it
_SIGMA_SHARES: Final = (0.7, 0.7, 2.0)  # of a horizontal sigma, by axis
_MOVED_ALREADY_M: Final = 0.03  # before the first wave, so not by it
# Per sample. Less counts wander as a swing; more misses waves of long period.
_RECENT_GAIN: Final = 0.2
RISEN_M: Final = 0.02  # about the least motion that counts; when it is passed dates a signal
# Longer is bridged by no baseline and no offset: the wander would outgrow most earthquakes.
LONGEST_GAP_S: Final = 600
# Of data after a gap. Longer averages out more coda, but takes in wander and ends events later.
AVERAGING_S: Final = 40
_MEDIAN_ERROR: Final = 1.2533 * 1.4826  # times the median absolute deviation, over root n


class _Span(Record):
    count: int
    mean_m: Triple
    square_m2: Triple
    peak_m: float
    horizontal_peak_m: float
    peak_second: int  # of the horizontal peak
    swing_m: float  # the largest horizontal departure from the last few seconds' mean
    recent_m: Pair
    gapped: bool  # motion across a gap is no swing, since a new solution may have made it
    mark: int  # the worst
    broken_second: int  # where a mark ended the span early; else 0
    unlinked_second: int  # the first at which all satellites were lost; else 0
    missing_m: float  # what the ground may have moved meanwhile, by its speed before and after
    risen_second: int  # the first with a horizontal displacement above RISEN_M; else 0
    sigma_m: float  # the mean of the samples' own, horizontally
    peak_sigma_m: float  # that of the horizontal peak


class _Extent(Record):
    """Where a station has data. A second is 0 where there is none."""

    before_second: int  # the last sample before the first wave
    paused_second: int  # the last sample before the last gap in the waves
    resumed_second: int  # the first one after that gap
    newest_second: int  # the last sample in the window
    last_second: int  # the window's end, put off if a gap hid the offset


_SPAN: Final = _Span.dtype


class Motion:
    """Displacements from the positions before the first wave, less the witnesses' motion.

    `first_seconds` and `last_seconds` bound the time in which each station may be shaken.
    Where a gap hides the end of it, the window goes on after the gap, up to `cut_seconds`.
    Witnesses are stations too far off to be moved much; there may be none.
    """

    def __init__(
        self,
        history: History,
        first_seconds: Array,
        last_seconds: Array,
        cut_seconds: Array,
        witnesses: Array,
        *,
        noiseless: bool,
    ) -> None:
        self.history = history
        self.first_seconds = first_seconds
        self.fast = history.intervals_s <= FAST_INTERVAL_S
        self._breaking_mark = FROZEN + noiseless
        self.extents = np.zeros(len(first_seconds), _Extent.dtype)
        _find_extents(
            history.positions_m,
            history.intervals_s,
            history.second,
            first_seconds,
            last_seconds,
            cut_seconds,
            self.extents,
        )
        before_seconds = self.extents["before_second"]
        quiet_s = np.where(self.fast, _NOISE_S, _SLOW_NOISE_S)
        self._common_m = _common_motion_m(
            history, int(np.min(before_seconds - quiet_s)), int(first_seconds.min()), witnesses
        )

        self._zero_m = np.zeros((len(first_seconds), 3))
        quiet = self.span(before_seconds - quiet_s + 1, first_seconds - 1)
        before = self.span(before_seconds - quiet_s * _BASELINE_S // _NOISE_S + 1, before_seconds)
        self._zero_m, self._zero_sigma_m = before["mean_m"].copy(), before["sigma_m"]
        self.noise_m = np.maximum(scatter_m(quiet), _LEAST_NOISE_M)
        self._quiet_s = np.maximum(quiet["count"] * history.intervals_s, _BASELINE_S)

        self.has_baseline = quiet["count"] >= _BASELINE_SAMPLES
        self.shaking = self.span(first_seconds, self.extents["last_second"], until_broken=True)
        self._marks = np.where(
            self.has_baseline, self.shaking["mark"], np.maximum(quiet["mark"], self.shaking["mark"])
        )

    def span(self, first_seconds: Array, last_seconds: Array, until_broken: bool = False) -> Array:
        """Statistics of each station's displacement between two of its own seconds."""
        spans = np.zeros(len(first_seconds), _SPAN)
        _summarise(
            self.history.positions_m,
            self.history.sigmas_mm,
            self.history.marks,
            self._common_m,
            self._zero_m,
            self.history.intervals_s,
            np.maximum(first_seconds, self.history.oldest_second),
            np.minimum(last_seconds, self.history.second),
            self._breaking_mark if until_broken else 255,
            spans,
        )
        return spans

    def wander_m(self, seconds: Array, sigmas_m: Floats) -> Floats:
        """One sigma of a still station's displacement at these seconds, given the samples' own."""
        elapsed_s = np.minimum(seconds, self.history.second) - self.extents["before_second"]
        # Past the length of the record that gave the noise, it grows as a random walk does.
        grown_m = self.noise_m * np.sqrt(np.maximum(elapsed_s / self._quiet_s, 1))[:, None]
        # A sample's sigma holds errors that the baseline shares, so only its growth counts.
        widened_m = np.maximum(sigmas_m - self._zero_sigma_m, 0)[:, None] * _SIGMA_SHARES
        wander_m: Floats = np.hypot(grown_m, widened_m)
        return wander_m

    def series_m(self, first_second: int, last_second: int, stations: Array) -> Floats:
        """Displacements by second, station and axis."""
        common_m = self._common_m[np.arange(first_second, last_second + 1) % MEMORY_S, None]
        positions_m = self.history.between(first_second, last_second, stations)
        series_m: Floats = positions_m - common_m - self._zero_m[stations]
        return series_m

    def fault(self, station: int) -> str | None:
        """What is wrong with a station's data, if anything."""
        mark, shaking = int(self._marks[station]), self.shaking[station]
        if not self.has_baseline[station]:
            known = mark in (DOUBTED, REPLACED)
            return REASONS[mark] if known else "it has no data from before the earthquake"
        if shaking["broken_second"] or shaking["unlinked_second"]:
            return REASONS[mark]
        if shaking["count"] == 0 and self.history.second > self.first_seconds[station] + 30:
            return REASONS[mark] if mark == DOUBTED else "it has no data from the earthquake"
        return None


def scatter_m(spans: Array) -> Floats:
    deviation_m: Floats = np.sqrt(np.maximum(spans["square_m2"] - spans["mean_m"] ** 2, 0))
    return deviation_m


def _common_motion_m(history: History, first: int, start_second: int, witnesses: Array) -> Floats:
    """The witnesses' median displacement from `first` on, in a ring like the history's."""
    common_m = np.zeros((MEMORY_S, 3))
    first = max(first, start_second - LONGEST_GAP_S, history.oldest_second)
    if len(witnesses) == 0 or not first < start_second <= history.second:
        return common_m
    series_m = history.between(first, history.second, witnesses)
    before_m = series_m[: start_second - first]
    before_m = before_m[np.isfinite(before_m[..., 0]).any(axis=1)][-_NOISE_S:]
    if len(before_m) == 0:
        return common_m
    series_m = series_m - _median(np.moveaxis(before_m, 0, -1))
    by_station_m = np.ascontiguousarray(np.moveaxis(series_m, 1, -1))
    medians_m = _median(by_station_m)
    # Shrink it by its own error (James-Stein), or it would add noise where nothing is common.
    errors_m = _MEDIAN_ERROR * _median(np.abs(by_station_m - medians_m[..., None]))
    noise_m2 = 4 * errors_m**2 / len(witnesses)
    medians_m *= np.maximum(1 - noise_m2 / np.maximum(medians_m**2, 1e-12), 0)
    # Where most witnesses are missing, the last good value stands.
    known = 2 * np.isfinite(series_m[..., 0]).sum(axis=1) > len(witnesses)
    if known.any():
        rows = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
        common_m[np.arange(first, history.second + 1) % MEMORY_S] = medians_m[rows]
    return common_m


def _median(values: Array) -> Array:
    """Along the last axis, without NaN. numpy's own is slow and warns of empty rows."""
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    medians: Array = np.take_along_axis(np.sort(values), middle, axis=-1).mean(axis=-1)
    return medians


@kernel
def _find_extents(
    positions_m: Array,
    intervals_s: Floats,
    now_second: int,
    first_seconds: Array,
    last_seconds: Array,
    cut_seconds: Array,
    extents: Records[_Extent],
) -> None:
    for station in range(len(extents)):
        extent, first = extents[station], first_seconds[station]
        east_m, last = positions_m[station, :, 0], min(last_seconds[station], cut_seconds[station])
        extent.before_second = first - 1
        oldest = max(first - LONGEST_GAP_S, now_second - MEMORY_S)
        for second in range(min(first - 1, now_second), oldest, -1):
            if not math.isnan(east_m[second % MEMORY_S]):
                extent.before_second = second
                break
        seen, open_until = extent.before_second, last
        for second in range(max(first, oldest + 1), min(now_second, cut_seconds[station]) + 1):
            in_gap = second - seen > FAST_INTERVAL_S + intervals_s[station]
            if second > last and (seen >= open_until or second - seen > LONGEST_GAP_S):
                break
            if math.isnan(east_m[second % MEMORY_S]):
                continue
            if in_gap:
                extent.paused_second, extent.resumed_second = seen, second
                last = min(max(last, second + AVERAGING_S), cut_seconds[station])
            elif second > last:
                break
            seen = extent.newest_second = second
        extent.last_second = last


@kernel
def _summarise(
    positions_m: Array,
    sigmas_mm: Array,
    marks: Marks,
    common_m: Floats,
    zero_m: Floats,
    intervals_s: Floats,
    first_seconds: Array,
    last_seconds: Array,
    breaking_mark: int,
    spans: Records[_Span],
) -> None:
    for station in range(len(spans)):
        span = spans[station]
        seen_second, speed_m_s, unlinked_s = first_seconds[station], 0.0, 0
        for second in range(first_seconds[station], last_seconds[station] + 1):
            row = second % MEMORY_S
            if marks[station, row] != UNMARKED:
                span.mark = max(span.mark, marks[station, row])
                if span.mark >= breaking_mark:
                    span.broken_second = second
                    break
                if marks[station, row] == UNLINKED:
                    span.unlinked_second, unlinked_s = span.unlinked_second or second, -1
            if math.isnan(positions_m[station, row, 0]):
                continue
            span.count += 1
            span.sigma_m += sigmas_mm[station, row] / 1000
            if unlinked_s < 0:  # the ground's speed says nothing of a long gap
                unlinked_s = second - seen_second
                span.missing_m += math.inf if unlinked_s > FAST_INTERVAL_S else 0.0
            elif span.count > 1:
                seen_row, before_m_s = seen_second % MEMORY_S, speed_m_s
                east_m = positions_m[station, row, 0] - positions_m[station, seen_row, 0]
                north_m = positions_m[station, row, 1] - positions_m[station, seen_row, 1]
                speed_m_s = math.sqrt(east_m**2 + north_m**2) / (second - seen_second)
                span.missing_m += unlinked_s * (before_m_s + speed_m_s) / 2
                unlinked_s = 0
            after_gap = second - seen_second > FAST_INTERVAL_S + intervals_s[station]
            if span.count == 1 and intervals_s[station] <= FAST_INTERVAL_S:
                east_m = positions_m[station, row, 0] - common_m[row, 0] - zero_m[station, 0]
                north_m = positions_m[station, row, 1] - common_m[row, 1] - zero_m[station, 1]
                after_gap |= math.hypot(east_m, north_m) > _MOVED_ALREADY_M
            span.gapped |= after_gap
            seen_second = second
            total_m2 = swing_m2 = 0.0
            for axis in range(3):
                moved_m = (
                    positions_m[station, row, axis] - common_m[row, axis] - zero_m[station, axis]
                )
                span.mean_m[axis] += moved_m
                span.square_m2[axis] += moved_m**2
                total_m2 += moved_m**2
                if axis < 2 and after_gap:
                    span.recent_m[axis] = moved_m
                elif axis < 2:
                    change_m = moved_m - span.recent_m[axis]
                    span.recent_m[axis] += _RECENT_GAIN * change_m
                    swing_m2 += change_m**2
                if axis == 1:
                    span.swing_m = max(span.swing_m, swing_m2)
                    if total_m2 > span.horizontal_peak_m:
                        span.horizontal_peak_m, span.peak_second = total_m2, second
                        span.peak_sigma_m = sigmas_mm[station, row] / 1000
                        if span.risen_second == 0 and total_m2 > RISEN_M**2:
                            span.risen_second = second
            span.peak_m = max(span.peak_m, total_m2)
        span.peak_m, span.swing_m = math.sqrt(span.peak_m), math.sqrt(span.swing_m)
        span.horizontal_peak_m = math.sqrt(span.horizontal_peak_m)
        span.sigma_m /= max(span.count, 1)
        for axis in range(3):
            span.mean_m[axis] /= max(span.count, 1)
            span.square_m2[axis] /= max(span.count, 1)
