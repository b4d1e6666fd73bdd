"""Offsets of a known fault, made with cutde and ObsPy's geodesy rather than with our own code."""

import math

import numpy as np
from cutde.halfspace import disp_free
from obspy.geodetics import gps2dist_azimuth

from groundshift.quake.slip.inputs import Offsets

RIGIDITY_GPA = 40.0


def triangles(centre_km, strike_deg, dip_deg, length_km, width_km):
    """East, north, up, ordered so that cutde's slip is left-lateral and reverse."""
    strike, dip = math.radians(strike_deg), math.radians(dip_deg)
    along = np.array([math.sin(strike), math.cos(strike), 0]) * length_km / 2
    across = np.array([math.cos(strike), -math.sin(strike), 0]) * round(math.cos(dip), 12)
    down = (across + np.array([0, 0, -math.sin(dip)])) * width_km / 2
    centre = np.array(centre_km) * (1, 1, -1)
    a, b, c, d = (centre + i * along + j * down for i, j in ((-1, -1), (-1, 1), (1, 1), (1, -1)))
    return np.array([[a, b, c], [a, c, d]])


def uniform_slip(hypocenter, mechanism, size_km, slip_m, stations=60, noise_m=0.005, seed=0):
    """Offsets about a rectangle centred on the hypocentre, and its moment magnitude."""
    random = np.random.default_rng(seed)
    reach_deg = 1.2 * size_km[0] / 111
    latitude = hypocenter.latitude + random.uniform(-reach_deg, reach_deg, stations)
    east_deg = random.uniform(-reach_deg, reach_deg, stations) / np.cos(np.radians(latitude))
    longitude = (hypocenter.longitude + east_deg + 180) % 360 - 180
    paths = [
        gps2dist_azimuth(hypocenter.latitude, hypocenter.longitude, *place)
        for place in zip(latitude, longitude, strict=True)
    ]
    distance_m, azimuth_deg, back_deg = np.array(paths).T
    flat_km = distance_m / 1000 * np.exp(1j * np.radians(90 - azimuth_deg))
    places_km = np.column_stack([flat_km.real, flat_km.imag, np.zeros(stations)])

    rake = math.radians(mechanism.rake_deg)
    plane = (mechanism.strike_deg, mechanism.dip_deg)
    fault = triangles((0, 0, hypocenter.depth_km), *plane, *size_km)
    slips_m = np.tile([slip_m * math.cos(rake), slip_m * math.sin(rake), 0], (2, 1))
    east, north, up = disp_free(places_km, fault, slips_m, 0.25).T
    turned = (east + 1j * north) * np.exp(-1j * np.radians(back_deg - 180 - azimuth_deg))
    offset_m = np.column_stack([turned.real, turned.imag, up])
    offset_m += random.normal(0, noise_m, offset_m.shape)

    names = tuple(f"S{number:03}" for number in range(stations))
    offsets = Offsets(names, longitude, latitude, offset_m, np.full((stations, 3), noise_m))
    moment_nm = RIGIDITY_GPA * 1e9 * size_km[0] * size_km[1] * 1e6 * slip_m
    return offsets, (math.log10(moment_nm) - 9.1) / 1.5
