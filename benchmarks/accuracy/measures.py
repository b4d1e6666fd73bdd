"""The data sets, and what an error on them means."""

import functools
from dataclasses import dataclass

import numpy as np

from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Method
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import solve_inputs
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, from_gps_calendar
from tests.support.data import DATA, POSITIONS_M

CM_PER_M = 100
MM_PER_M = 1000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS

ESBC_START_NS = from_gps_calendar(2020, 6, 25)
ESBC_END_NS = from_gps_calendar(2020, 6, 25, 23, 45)  # the orbits end here

_MODELS = ("models/igs14_1958.atx.gz", "models/OceanLoading.blq.gz")
_FILES = {
    "aira": ("live/aira/*",),
    "tokyo": ("live/tokyo/*",),
    "STR1": ("live/stromlo/STR1.rtcm3",),
    "STR2": ("live/stromlo/STR2.rtcm3",),
    "rome": ("live/rome/*",),
    "aira-rinex": ("rinex/aira/aira.*", "live/aira/ssr.rtcm3"),
    "esbc": ("rinex/esbc/*.gz", _MODELS[0]),
    "tlse": ("rinex/tlse/*",),
    "ccj2": ("rinex/ccj2/WUM*", "rinex/ccj2/ccj2*", *_MODELS),
    "tohoku": ("rinex/tohoku/*.11[no].gz",),
}


@dataclass(frozen=True)
class Row:
    """One line of the accuracy page. It meets its target where `least <= measured <= most`."""

    label: str
    measured: tuple[float, ...]
    unit: str
    most: tuple[float, ...] | None = None
    least: tuple[float, ...] | None = None
    beside: str = ""

    @property
    def met(self):
        values = np.array(self.measured)
        return bool(
            np.all(values <= (self.most or np.inf)) and np.all(values >= (self.least or -np.inf))
        )


def files_of(name):
    return [path for pattern in _FILES[name] for path in sorted(DATA.glob(pattern))]


@functools.cache
def inputs_of(name):
    return gather_inputs(files_of(name))


def position_of(name):
    return POSITIONS_M.get(name.removesuffix("-rinex"))


def solve(name, *methods, known=True, one_band=False, **options):
    """One run that keeps every epoch in memory, so that any can be made the anchor."""
    settings = EngineSettings(
        methods or (Method.TPP,), anchor_memory_s=DAY_S, single_frequency=one_band
    )
    setup = StationSetup("", position_of(name) if known else None)
    options.setdefault("end_ns", ESBC_END_NS if name == "esbc" else None)
    return solve_inputs(inputs_of(name), settings, setup, **options)


whole_run = functools.cache(solve)


def rms(values):
    """NaN, which meets no target, where nothing was measured."""
    return np.sqrt(np.mean(np.square(values), axis=0)) if len(values) else np.full(3, np.nan)


def in_cm(values_m):
    return tuple((CM_PER_M * np.atleast_1d(values_m)).tolist())


def triple(values, digits=1):
    return "/".join(f"{value:.{digits}f}" for value in values)


def local_m(positions_m, origin_m):
    """ECEF positions as east, north, up from an origin."""
    return (positions_m - np.array(origin_m)) @ np.array(local_axes(*geodetic(origin_m)[:2])).T


def anchored_windows(run, length_ns, spacing_ns, method=Method.TPP, from_ns=0):
    """The series from every anchor that has an epoch `length_ns` later."""
    times_ns = np.unique(run.solutions["time_ns"])
    times_ns = times_ns[(times_ns >= from_ns) & np.isin(times_ns + length_ns, times_ns)]
    for anchor_ns in times_ns[(times_ns - times_ns[0]) % spacing_ns == 0].tolist():
        yield run.engine.anchored(run.station, anchor_ns, anchor_ns, anchor_ns + length_ns, method)


def error_after_m(windows):
    """On a still station, all displacement is error."""
    return rms([rows["displacement_m"][-1] for rows in windows])


def changes_m(times_ns, values_m, length_ns):
    """From each epoch to the one `length_ns` later."""
    _, later, earlier = np.intersect1d(times_ns, times_ns + length_ns, return_indices=True)
    return values_m[later] - values_m[earlier]


def velocities_m_s(rows):
    return rows["velocity_m_s"][np.isfinite(rows["velocity_m_s"]).all(axis=1)]


def within_two_sigma_percent(errors_m, sigmas_m):
    return tuple((100 * np.mean(np.abs(errors_m) <= 2 * sigmas_m, axis=0)).tolist())
