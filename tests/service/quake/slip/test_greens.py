import csv
import math
from decimal import Decimal

import numpy as np
import pytest
from cutde.halfspace import disp_matrix

from groundshift.quake.slip import layered
from groundshift.quake.slip.earth import HalfSpace, double_couple, point_response
from groundshift.quake.slip.fault import Extent, Fault, planar_fault
from groundshift.quake.slip.greens import patch_responses
from groundshift.quake.slip.inputs import Mechanism
from groundshift.quake.slip.layered import Layer, layered_earth
from tests.service.quake.slip.truth import triangles
from tests.support.data import data_path

UNIFORM = [Layer(top_km, 3.5 * math.sqrt(3), 3.5, 2.7) for top_km in (0, 12)]


def one_patch(centre_km, strike_deg, dip_deg, length_km, width_km):
    values = math.radians(strike_deg), math.radians(dip_deg), length_km, width_km
    cell = np.zeros(1, int)
    return Fault(cell, cell, np.array([centre_km], float), *np.array(values)[:, None], False)


def okada_displacement(row):
    """His x is along strike (east here), and his depth that of the edge at which W starts."""
    station = np.array([[float(row["x"]), float(row["y"])]])
    depth, dip_deg = float(row["d"]), float(row["dip_deg"])
    dip, kind = math.radians(dip_deg), ["strike", "dip"].index(row["slip"])
    if row["source"] == "point":
        terms = point_response(HalfSpace(), station[0], np.array([0, 0, depth]))
        return terms @ double_couple(math.pi / 2, dip, kind * math.pi / 2)
    length, width = float(row["L"]), float(row["W"])
    centre = (length / 2, width / 2 * math.cos(dip), depth - width / 2 * math.sin(dip))
    fault = one_patch(centre, 90, abs(dip_deg), length, width)
    sign = -1 if dip_deg < 0 and kind == 0 else 1  # a negative dip swaps the walls
    return sign * patch_responses(HalfSpace(), fault, station)[0, :, kind, 0]


def test_okadas_table_2_to_the_printed_digits():
    with data_path("models/okada1985_table2.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["slip"] != "tensile"]
    assert len(rows) == 8
    for row in rows:
        for name, value in zip(("ux", "uy", "uz"), okada_displacement(row), strict=True):
            printed = Decimal(row[name])
            half_digit = 0.5 * 10.0 ** printed.as_tuple().exponent if printed else 1e-9
            assert value == pytest.approx(float(printed), abs=half_digit), (row, name)


def stations_km():
    """20 rings of 12 stations."""
    place = np.outer(np.geomspace(1, 1400, 20), np.exp(2j * np.pi * (np.arange(12) + 0.3) / 12))
    return np.column_stack([place.real.ravel(), place.imag.ravel()])


def worst_share(ours, theirs):
    """Against the largest response in the same ring, since it is zero in some directions."""
    error, size = (np.linalg.norm(each, axis=1).reshape(20, -1) for each in (ours - theirs, theirs))
    return (error.max(axis=1) / size.max(axis=1)).max()


@pytest.mark.parametrize(("dip_deg", "depth_km"), [(10, 1), (10, 30), (45, 4), (90, 5.01)])
def test_summed_points_agree_with_cutde_at_every_distance(dip_deg, depth_km):
    patch, places_km = ((0, 0, depth_km), 200, dip_deg, 12.0, 10.0), stations_km()
    exact = disp_matrix(np.pad(places_km, ((0, 0), (0, 1))), triangles(*patch), 0.25).sum(axis=2)
    ours = patch_responses(HalfSpace(), one_patch(*patch), places_km)
    assert worst_share(ours, exact[..., :2, None]) < 0.005


@pytest.mark.parametrize("dip_deg", [89.89, 89.99, 89.9999])
def test_a_nearly_vertical_patch_is_like_a_vertical_one(dip_deg):
    ours, vertical = (
        patch_responses(HalfSpace(), one_patch((0, 0, 8), 33, dip, 10, 10), stations_km())
        for dip in (dip_deg, 90)
    )
    assert worst_share(ours, vertical) < 0.05


def test_stations_on_the_trace_and_its_corners_get_finite_offsets():
    fault = planar_fault(np.array([0, 0, 1.0]), Mechanism(0, 90, 0), Extent(30, 15), 5)
    on_trace = np.array([[0.0, north_km] for north_km in (0, 2.5, 5, 15, 20)])
    assert np.abs(patch_responses(HalfSpace(), fault, on_trace)).max() <= 1


def test_a_uniform_layered_earth_is_the_half_space_to_1_percent():
    earth = layered_earth(UNIFORM)
    for dip_deg, depth_km in ((10, 0.9), (14, 11.9), (20, 30), (45, 4), (90, 5.01), (60, 200)):
        patch = one_patch((0, 0, depth_km), 195, dip_deg, 10, 10)
        ours, half_space = (patch_responses(e, patch, stations_km()) for e in (earth, HalfSpace()))
        assert worst_share(ours, half_space) < 0.01, (dip_deg, depth_km)
    assert earth.rigidity_pa(np.array([5.0, 50.0])) == pytest.approx(2700 * 3500**2)


def test_the_table_is_computed_once_and_again_when_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("GROUNDSHIFT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(layered, "_source_depths_km", lambda layers: [20.0, 24.0])
    runs = []

    def load(layers):
        return layered_earth(layers, lambda depths: runs.append(depths) or depths).table

    first = load(UNIFORM)
    assert np.array_equal(load(UNIFORM), first)
    assert len(runs) == 1

    (stored,) = tmp_path.rglob("*.npz")
    content = bytearray(stored.read_bytes())
    content[len(content) // 2] ^= 0xFF
    for damaged in (content, content[:100], b""):
        stored.write_bytes(damaged)
        assert np.array_equal(load(UNIFORM), first)
    assert len(runs) == 4
    assert not np.allclose(load([Layer(0, 4, 2, 2.2), UNIFORM[1]]), first)
