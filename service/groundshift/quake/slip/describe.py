"""Turns a fit on the flat map into a model on the globe."""

import math
from typing import Final

import numpy as np

from groundshift.quake.slip.fit import Fit
from groundshift.quake.slip.frame import Frame, wrap_deg
from groundshift.quake.slip.model import Geometry, Patch, SlipSummary, StationFit
from groundshift_streams.jit import Floats

# What the fault's shape and the rigidity leave open, however well the slip is resolved.
_MAGNITUDE_SIGMA_FLOOR: Final = 0.1


def _figures(value: float) -> float:
    return float(f"{value:.5g}")


def _true_strike_rad(fit: Fit, frame: Frame) -> Floats:
    return fit.fault.strike_rad - frame.north_rad(*frame.to_globe(fit.fault.centre_km))


def summary(
    fit: Fit, frame: Frame, geometry: Geometry, earth: str, zone: str | None
) -> SlipSummary:
    def mean_deg(angle_rad: Floats) -> float:
        return math.degrees(np.angle(fit.moment_nm @ np.exp(1j * angle_rad)))

    fault, moment_nm = fit.fault, float(fit.moment_nm.sum())
    longitude, latitude = frame.to_globe(fit.centroid_km)
    resolution = math.log10(1 + fit.moment_sigma_nm / moment_nm) / 1.5
    return SlipSummary(
        magnitude=round(fit.magnitude, 3),
        magnitude_sigma=round(math.hypot(_MAGNITUDE_SIGMA_FLOOR, resolution), 3),
        moment_nm=_figures(moment_nm),
        peak_slip_m=round(float(fit.slip_m.max()), 3),
        variance_reduction=round(fit.variance_reduction(), 5),
        stations=len(fit.modelled_m),
        strike_deg=round(mean_deg(_true_strike_rad(fit, frame)), 1) % 360,
        dip_deg=round(mean_deg(fault.dip_rad), 1),
        rake_deg=round(mean_deg(fit.rake_rad), 1),
        longitude=round(float(longitude), 4),
        latitude=round(float(latitude), 4),
        depth_km=round(float(fit.centroid_km[2]), 1),
        length_km=round(float((fault.column.max() + 1) * fault.length_km.mean()), 1),
        width_km=round(float((fault.row.max() + 1) * fault.width_km.mean()), 1),
        patches=len(fault.row),
        geometry=geometry,
        earth=earth,
        smoothing=_figures(fit.smoothing),
        slab_zone=zone,
    )


def patches(fit: Fit, frame: Frame) -> list[Patch]:
    fault = fit.fault
    points_km = fault.points_km(np.array([0.0, -1, -1, 1, 1]), np.array([0.0, -1, 1, 1, -1]))
    points = np.stack([*frame.to_globe(points_km), points_km[..., 2]], axis=-1).round(4).tolist()
    strike_deg = np.degrees(_true_strike_rad(fit, frame)).round(2) % 360
    return [
        Patch(
            row=int(fault.row[index]),
            column=int(fault.column[index]),
            longitude=centre[0],
            latitude=centre[1],
            depth_km=centre[2],
            strike_deg=_figures(strike_deg[index]),
            dip_deg=round(math.degrees(fault.dip_rad[index]), 2),
            length_km=_figures(fault.length_km[index]),
            width_km=_figures(fault.width_km[index]),
            slip_m=round(float(fit.slip_m[index]), 4),
            rake_deg=round(math.degrees(fit.rake_rad[index]), 1),
            moment_nm=_figures(fit.moment_nm[index]),
            corners=[tuple(corner) for corner in corners],
        )
        for index, (centre, *corners) in enumerate(points)
    ]


def station_fits(fit: Fit) -> list[StationFit]:
    offsets = fit.observations.offsets
    observed_m = offsets.offset_m.round(5).astype(object)
    observed_m[~fit.observations.known] = None
    return [
        StationFit(
            station=station,
            longitude=round(float(wrap_deg(offsets.longitude[row])), 6),
            latitude=round(float(offsets.latitude[row]), 6),
            observed_m=tuple(observed_m[row]),
            modelled_m=tuple(fit.modelled_m[row].round(5).tolist()),
            sigma_m=tuple(offsets.sigma_m[row].round(5).tolist()),
        )
        for row, station in enumerate(offsets.stations)
    ]
