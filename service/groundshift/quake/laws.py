"""Published scaling of ground motion and duration with magnitude, and the speeds of waves."""

from typing import Final, Literal, NamedTuple

import numpy as np

from groundshift_streams.jit import Floats

FIRST_WAVE_KM_S: Final = 8.0  # nothing arrives sooner
PEAK_WAVE_KM_S: Final = 3.0  # the front behind which a peak counts (Melgar et al. 2015)
SLOW_WAVE_KM_S: Final = 2.5  # the main surface waves have passed

_NEAREST_KM: Final = 5.0  # the laws diverge at the hypocentre


class Scaling(NamedTuple):
    """log10 PGD = a + b M + c M log10 R, with R the hypocentral distance in km."""

    a: float
    b: float
    c: float
    unit_m: float

    def magnitudes(self, pgd_m: Floats, distance_km: Floats) -> Floats:
        magnitudes: Floats = (np.log10(pgd_m / self.unit_m) - self.a) / self._slope(distance_km)
        return magnitudes

    def pgd_m(self, magnitude: float, distance_km: Floats) -> Floats:
        return self.unit_m * 10 ** (self.a + magnitude * self._slope(distance_km))

    def _slope(self, distance_km: Floats) -> Floats:
        return self.b + self.c * np.log10(np.maximum(distance_km, _NEAREST_KM))


MELGAR_2015: Final = Scaling(-4.434, 1.047, -0.138, 0.01)  # Melgar et al. (2015), with PGD in cm
CROWELL_2016: Final = Scaling(-6.687, 1.500, -0.214, 0.01)  # Crowell et al. (2016), in cm
RUHL_2019: Final = Scaling(-5.919, 1.009, -0.145, 1.0)  # Ruhl et al. (2019), in m

PgdLaw = Literal["combined", "melgar2015", "crowell2016", "ruhl2019"]
DEFAULT_LAW: Final[PgdLaw] = "combined"
# The two laws that are combined fade differently with distance, and err in opposite ways.
_SCALINGS: Final[dict[PgdLaw, tuple[Scaling, ...]]] = {
    "combined": (MELGAR_2015, CROWELL_2016),
    "melgar2015": (MELGAR_2015,),
    "crowell2016": (CROWELL_2016,),
    "ruhl2019": (RUHL_2019,),
}


def pgd_magnitudes(law: PgdLaw, pgd_m: Floats, distance_km: Floats) -> Floats:
    each = [scaling.magnitudes(pgd_m, distance_km) for scaling in _SCALINGS[law]]
    magnitudes: Floats = np.mean(each, axis=0)
    return magnitudes


def rupture_duration_s(magnitude: float) -> float:
    """Twice the Global CMT half duration, 1.05e-8 times the cube root of the moment in dyne cm."""
    return float(2.1e-8 * 10 ** ((1.5 * magnitude + 16.1) / 3))
