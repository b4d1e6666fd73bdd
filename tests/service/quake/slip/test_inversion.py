import ctypes
import importlib
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from obspy.imaging.beachball import aux_plane

from groundshift.quake.slip.centroid import other_plane
from groundshift.quake.slip.earth import HalfSpace
from groundshift.quake.slip.frame import wrap_deg
from groundshift.quake.slip.inputs import Hypocenter, Mechanism, NoModel
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.model import decode_model, encode_model
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab import Slab
from groundshift.quake.slip.threads import SETTERS
from groundshift_streams.errors import InputError
from tests.service.quake.slip.truth import RIGIDITY_GPA, uniform_slip

FREE = SlipSettings(earth=HalfSpace(RIGIDITY_GPA))
START, THRUST = Hypocenter(-72, -33, 25), Mechanism(0, 20, 90)
KNOWN = replace(FREE, mechanism=THRUST)


@pytest.fixture
def thrust():
    return uniform_slip(START, THRUST, (160, 70), 3.0)


def eastward_slab(depth_km):
    """A plane that dips at 20 degrees, at this depth under the hypocentre."""
    longitude, latitude = np.meshgrid(np.arange(-76, -68, 0.1), np.arange(-37, -29, 0.1))
    east_km = (longitude - START.longitude) * 111.2 * np.cos(np.radians(latitude))
    depths_km = depth_km + east_km * np.tan(np.radians(20))
    return Slab(*(values[depths_km > 4] for values in (longitude, latitude, depths_km)))


@pytest.mark.parametrize(
    ("start", "plane", "size_km", "slip_m"),
    [
        (START, THRUST, (160, 70), 3.0),
        (Hypocenter(30, 40, 8), Mechanism(265, 90, 180), (90, 15), 3.0),
        (Hypocenter(13, 42, 8), Mechanism(140, 50, -90), (30, 15), 1.2),
        (Hypocenter(179.9, -38, 20), Mechanism(215, 15, 110), (200, 80), 4.0),
        (Hypocenter(210, 68, 30), Mechanism(240, 12, 90), (400, 140), 8.0),
        (Hypocenter(140, 36, 110), Mechanism(180, 60, -80), (80, 40), 4.0),
    ],
    ids=["thrust", "strike slip", "normal", "across 180", "far north", "deep"],
)
def test_the_fault_and_magnitude_are_found_from_the_offsets_alone(start, plane, size_km, slip_m):
    offsets, magnitude = uniform_slip(start, plane, size_km, slip_m)
    slip = invert(offsets, start, FREE).summary
    assert slip.geometry == "moment_tensor"
    assert slip.magnitude == pytest.approx(magnitude, abs=0.1)
    assert slip.variance_reduction > 0.85
    assert abs(wrap_deg(slip.longitude - start.longitude)) < 0.3
    # Far below the stations the two planes look alike, and a vertical one has two strikes.
    planes = [plane, other_plane(plane)] if start.depth_km > size_km[0] else [plane]
    turns = 2 if plane.dip_deg == 90 else 1
    assert any(
        abs(wrap_deg(turns * (slip.strike_deg - each.strike_deg))) < 20
        and abs(slip.dip_deg - each.dip_deg) < 15
        for each in planes
    )


def test_the_other_plane_is_obspys():
    for angles in ((195, 12, 79), (322, 81, -173), (140, 50, -90), (10, 35, 20)):
        ours = other_plane(Mechanism(*angles))
        difference = np.subtract((ours.strike_deg, ours.dip_deg, ours.rake_deg), aux_plane(*angles))
        assert np.abs(wrap_deg(difference)).max() < 1e-6


def test_a_rough_hypocentre_and_magnitude_do_not_spoil_the_result(thrust):
    offsets, magnitude = thrust
    slip = invert(offsets, Hypocenter(-71.6, -33.4, 10), FREE, magnitude - 0.7).summary
    assert slip.magnitude == pytest.approx(magnitude, abs=0.1)


def test_the_rake_stays_in_its_range_and_the_moment_adds_up(thrust):
    model = invert(
        thrust[0], START, replace(KNOWN, mechanism=Mechanism(0, 20, 110), rake_range_deg=10)
    )
    assert all(100 <= patch.rake_deg <= 120 and patch.slip_m >= 0 for patch in model.patches)
    potency = sum(patch.slip_m * patch.length_km * patch.width_km for patch in model.patches)
    assert model.summary.moment_nm == pytest.approx(RIGIDITY_GPA * 1e15 * potency, rel=1e-3)
    assert min(corner[2] for patch in model.patches for corner in patch.corners) >= 0


def test_the_fault_grows_with_the_magnitude():
    small, large = (
        invert(uniform_slip(START, THRUST, size_km, slip_m)[0], START, KNOWN).summary
        for size_km, slip_m in (((50, 30), 1.5), ((300, 100), 6.0))
    )
    assert 50 < small.length_km < 150
    assert 300 < large.length_km < 900


def test_a_slab_is_used_where_the_earthquake_lies_on_it(thrust):
    offsets, magnitude = thrust
    settings = pickle.loads(pickle.dumps(replace(FREE, slab=eastward_slab(25))))
    slip = invert(offsets, START, settings).summary
    assert slip.geometry == "slab"
    assert (slip.magnitude, slip.dip_deg) == pytest.approx((magnitude, 20), abs=0.1)


def test_a_slab_is_not_forced_on_an_earthquake_above_it_or_far_from_it():
    settings = replace(FREE, slab=eastward_slab(35))
    for start in (replace(START, depth_km=8), Hypocenter(30, 40, 8)):
        offsets, magnitude = uniform_slip(start, Mechanism(20, 90, 0), (60, 15), 2.5)
        slip = invert(offsets, start, settings).summary
        assert slip.geometry == "moment_tensor"
        assert slip.magnitude == pytest.approx(magnitude, abs=0.1)


@pytest.mark.parametrize("jump_m", [1.5, 20, 4000, np.inf])
def test_a_station_that_jumped_is_left_out(thrust, jump_m):
    offsets, magnitude = thrust
    offsets.offset_m[7, 1] += jump_m
    model = invert(offsets, START, FREE)
    assert "S007" in model.left_out
    assert len(model.left_out) <= 3
    assert model.summary.magnitude == pytest.approx(magnitude, abs=0.1)


def test_unknown_values_are_skipped_and_stay_unknown(thrust):
    offsets, magnitude = thrust
    offsets.longitude[0] = offsets.offset_m[1] = offsets.offset_m[:, 2] = np.nan
    offsets.sigma_m[:30] = np.nan
    model = invert(offsets, START, KNOWN)
    assert model.left_out == {"S000": "it has no coordinates", "S001": "it has no offset"}
    assert model.summary.magnitude == pytest.approx(magnitude, abs=0.1)
    assert {fit.observed_m[2] for fit in model.fits} == {None}
    assert decode_model(encode_model(model)) == model


def test_a_stored_model_of_version_1_is_still_read():
    model = decode_model((Path(__file__).parent / "model_v1.json").read_bytes())
    assert (model.version, len(model.patches), model.summary.geometry) == (1, 9, "mechanism")


@pytest.mark.parametrize("count", [0, 1, 3])
def test_too_few_stations_give_no_model(thrust, count):
    with pytest.raises(NoModel, match=f"usable stations: {count}"):
        invert(thrust[0].select(np.arange(60) < count), START)


@pytest.mark.parametrize("stations", [6, 12, 40, 400])
@pytest.mark.parametrize("understated", [1, 3, 20])
def test_noise_gives_no_model(stations, understated):
    for seed in range(3):
        offsets, _ = uniform_slip(START, THRUST, (160, 70), 1e-9, stations, 0.02, seed)
        with pytest.raises(NoModel):
            invert(replace(offsets, sigma_m=offsets.sigma_m / understated), START)


@pytest.mark.parametrize(("size_km", "slip_m"), [((160, 70), 3.0), ((20, 12), 0.6)])
@pytest.mark.parametrize("factor", [100, 1000])
def test_millimetres_or_centimetres_given_as_metres_are_refused(size_km, slip_m, factor):
    start = replace(START, depth_km=size_km[1] / 2)
    offsets, _ = uniform_slip(start, THRUST, size_km, slip_m, noise_m=0.002)
    wrong = replace(offsets, offset_m=offsets.offset_m * factor, sigma_m=offsets.sigma_m * np.nan)
    with pytest.raises(InputError, match="millimetres"):
        invert(wrong, start)


def test_swapped_longitude_and_latitude_are_refused(thrust):
    offsets = thrust[0]
    with pytest.raises(InputError, match="swapped"):
        invert(replace(offsets, longitude=offsets.latitude, latitude=offsets.longitude), START)
    with pytest.raises(InputError, match="swapped"):
        invert(offsets, Hypocenter(-33, -72, 25))


def test_an_inversion_keeps_every_library_to_one_thread(thrust):
    getters = []
    for module, setter in SETTERS.items():
        library = ctypes.CDLL(importlib.import_module(module).__file__)
        getattr(library, setter)(2)
        getters.append(
            getattr(library, setter.replace("omp_set_num", "omp_get_max").replace("_set_", "_get_"))
        )
    assert [getter() for getter in getters] == [2, 2, 2]
    invert(thrust[0], START, KNOWN)
    assert [getter() for getter in getters] == [1, 1, 1]


def test_the_size_of_an_inversion_is_limited(thrust):
    with pytest.raises(InputError, match="the limit is 5,000"):
        invert(thrust[0], START, replace(KNOWN, patch_km=0.5))
    offsets, _ = uniform_slip(START, THRUST, (160, 70), 3.0, stations=900)
    with pytest.raises(InputError, match="over the limit of 4,000,000"):
        invert(offsets, START, replace(KNOWN, size_km=(200, 100), patch_km=2))


def test_two_fallen_antennas_among_nine_are_left_out():
    offsets, magnitude = uniform_slip(START, THRUST, (100, 60), 3.0, stations=9, seed=1)
    offsets.offset_m[[2, 5]] += [(1.0, 0.8, -0.7), (-0.4, -1.3, -0.9)]
    model = invert(offsets, START, FREE, magnitude)
    assert set(model.left_out) == {"S002", "S005"}
    assert model.summary.magnitude == pytest.approx(magnitude, abs=0.2)


def test_a_model_says_when_the_offsets_cannot_choose_the_plane():
    deep, plane = Hypocenter(140, 36, 110), Mechanism(180, 60, -80)
    offsets, _ = uniform_slip(deep, plane, (40, 20), 3.0, stations=10)
    assert invert(offsets, deep, replace(FREE, mechanism=plane)).warnings == ()
    (warning,) = invert(offsets, deep, replace(FREE, mechanism=plane, either_plane=True)).warnings
    assert "cannot choose" in warning
