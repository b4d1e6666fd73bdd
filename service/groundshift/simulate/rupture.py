"""A plausible earthquake: a crack that spreads over a fault in an elastic half-space.

Permanent offsets are exact. The shaking is only a likeness: each patch sends a far-field S pulse
and a ringing surface wave, with no layering and no scattering.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.earth import HalfSpace
from groundshift.simulate.motion import Waveforms
from groundshift.simulate.scenario import KM_PER_DEGREE, SimulatedStation
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Floats

_SURFACE_RIGIDITY_PA: Final = 30e9
_SHEAR_SPEED_M_S: Final = 3400.0
_SURFACE_SPEED_M_S: Final = 3000.0
_RUPTURE_SPEED_M_S: Final = 2600.0
_SURFACE_PERIOD_S: Final = 16.0
_SAMPLE_S: Final = 0.25
_COLUMNS: Final = 12
_ROWS: Final = 5


def _ramp(progress: Floats) -> Floats:
    return np.asarray(0.5 - 0.5 * np.cos(math.pi * np.clip(progress, 0.0, 1.0)))


def _pulse(progress: Floats) -> Floats:
    """Of unit area between 0 and 1."""
    return np.asarray(1.0 - np.cos(math.tau * np.clip(progress, 0.0, 1.0)))


@dataclass(frozen=True, slots=True)
class Rupture:
    time_ns: int
    longitude_deg: float
    latitude_deg: float
    depth_km: float
    magnitude: float
    strike_deg: float
    dip_deg: float
    rake_deg: float

    def _axes(self) -> tuple[Floats, Floats]:
        """Along strike and up dip, as east, north, up."""
        strike_rad, dip_rad = math.radians(self.strike_deg), math.radians(self.dip_deg)
        along = np.array([math.sin(strike_rad), math.cos(strike_rad), 0.0])
        level = np.array([-along[1], along[0], 0.0])
        return along, math.cos(dip_rad) * level + [0.0, 0.0, math.sin(dip_rad)]

    def _patches(self) -> tuple[Floats, Floats, Floats]:
        """Centres, half sides (along strike, up dip) in metres, and moments in N m.

        The size is that of Blaser et al. (2010), for thrusts.
        """
        along, up_dip = self._axes()
        length_m = 1e3 * 10.0 ** (0.57 * self.magnitude - 2.37)
        width_m = 1e3 * 10.0 ** (0.46 * self.magnitude - 1.86)
        columns, rows = np.meshgrid(
            (np.arange(_COLUMNS) + 0.5) / _COLUMNS, (np.arange(_ROWS) + 0.5) / _ROWS
        )
        top_m = min(width_m / 2.0, (1e3 * self.depth_km - 1000.0) / up_dip[2])  # stays buried
        centres_m = np.outer((columns - 0.4) * length_m, along)
        centres_m += np.outer(top_m - rows * width_m, up_dip) - [0.0, 0.0, 1e3 * self.depth_km]
        shape = (np.sin(math.pi * columns) * np.sin(math.pi * rows)).ravel()
        moment_nm = 10.0 ** (1.5 * self.magnitude + 9.1)
        halves_m = np.array([along * length_m / _COLUMNS, up_dip * width_m / _ROWS]) / 2.0
        return centres_m, halves_m, moment_nm * shape / shape.sum()

    def _unit_offsets(self, sites_m: Floats, centres_m: Floats, halves_m: Floats) -> Floats:
        """(stations, 3, patches) for a metre of slip; each patch is two triangles."""
        from cutde.halfspace import disp_matrix  # slow to import

        corners = np.array([[[-1, -1], [1, -1], [1, 1]], [[-1, -1], [1, 1], [-1, 1]]]) @ halves_m
        triangles_m = (centres_m[:, None, None] + corners).reshape(-1, 3, 3)
        rake_rad = math.radians(self.rake_deg)
        offsets = disp_matrix(sites_m, triangles_m, 0.25) @ [
            math.cos(rake_rad),
            math.sin(rake_rad),
            0,
        ]
        return np.asarray(offsets.reshape(len(sites_m), 3, -1, 2).sum(axis=3))

    def waveforms(self, stations: Sequence[SimulatedStation]) -> Waveforms:
        places_deg = np.array([(each.longitude_deg, each.latitude_deg) for each in stations])
        east_deg = (places_deg[:, 0] - self.longitude_deg + 180.0) % 360.0 - 180.0
        east_deg *= np.cos(np.radians(places_deg[:, 1] + self.latitude_deg) / 2.0)
        north_deg = places_deg[:, 1] - self.latitude_deg
        sites_m = 1e3 * KM_PER_DEGREE * np.column_stack([east_deg, north_deg, 0.0 * north_deg])
        centres_m, halves_m, moments_nm = self._patches()
        area_m2 = 4.0 * float(np.linalg.norm(np.cross(*halves_m)))
        slips_m = moments_nm / (area_m2 * HalfSpace().rigidity_pa(-centres_m[:, 2] / 1e3))
        offsets_m = self._unit_offsets(sites_m, centres_m, halves_m) * slips_m

        along, up_dip = self._axes()
        rake_rad = math.radians(self.rake_deg)
        slip, normal = (
            math.cos(rake_rad) * along + math.sin(rake_rad) * up_dip,
            np.cross(along, up_dip),
        )
        starts_s = np.linalg.norm(centres_m + np.array([0, 0, 1e3 * self.depth_km]), axis=1)
        starts_s /= _RUPTURE_SPEED_M_S
        rise_s = max(2.0, 0.3 * float(starts_s.max()))
        farthest_m = np.linalg.norm(sites_m[:, None] - centres_m, axis=2).max()
        last_s = starts_s.max() + rise_s + farthest_m / _SURFACE_SPEED_M_S + 4 * _SURFACE_PERIOD_S
        seconds = np.arange(0.0, last_s + _SAMPLE_S, _SAMPLE_S)[:, None]

        motion_m = np.zeros((len(seconds), len(stations), 3))
        for patch, centre_m in enumerate(centres_m):
            distances_m = np.linalg.norm(sites_m - centre_m, axis=1)
            rays = (sites_m - centre_m) / distances_m[:, None]
            since_s = seconds - starts_s[patch]
            # The offset grows from the P wave's arrival until the S wave has passed.
            p_s, s_s = distances_m / (3**0.5 * _SHEAR_SPEED_M_S), distances_m / _SHEAR_SPEED_M_S
            growth = _ramp((since_s - p_s) / (s_s - p_s + rise_s))
            motion_m += growth[..., None] * offsets_m[:, :, patch]
            # Aki and Richards (2002), eq. 4.29, doubled by the free surface.
            on_normal, on_slip = (rays @ normal)[:, None], (rays @ slip)[:, None]
            pattern = on_normal * slip + on_slip * normal - 2.0 * on_normal * on_slip * rays
            potency_m3 = moments_nm[patch] / _SURFACE_RIGIDITY_PA
            size_m = potency_m3 / (math.tau * _SHEAR_SPEED_M_S * distances_m * rise_s)
            periods = (since_s - distances_m / _SURFACE_SPEED_M_S) / _SURFACE_PERIOD_S
            ringing = np.sin(math.tau * periods) * _pulse(periods / 4.0)
            shaking = _pulse((since_s - s_s) / rise_s) + 0.5 * np.sqrt(distances_m / 1e5) * ringing
            motion_m += (size_m * shaking)[..., None] * pattern
        return Waveforms(
            self.time_ns + np.rint(seconds[:, 0] * SECOND_NS).astype(np.int64), motion_m
        )
