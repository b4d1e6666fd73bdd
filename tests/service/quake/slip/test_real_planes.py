"""The planes that recorded offsets choose."""

import json

import pytest

from groundshift.quake.origins import parse_origins
from groundshift.quake.slip.inputs import Hypocenter, Mechanism
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.tables import read_offsets
from groundshift.quake.tracking.slip_jobs import SlipJob
from tests.support.data import data_path


@pytest.mark.parametrize("name", ["turkey2023", "landers1992", "hectormine1999", "mendocino2024"])
def test_a_strike_slip_fault_comes_out_steep(name):
    folder = data_path(f"quakes/{name}")
    catalogue = json.loads((folder / "catalogue.json").read_text())
    start = Hypocenter(*(catalogue[key] for key in ("longitude", "latitude", "depth_km")))
    slip = invert(read_offsets(folder / "offsets.csv"), start).summary
    assert slip.dip_deg > 60
    assert slip.magnitude == pytest.approx(catalogue["magnitude"], abs=0.1)


def test_both_nodal_planes_are_tried_unless_one_is_preferred():
    body = data_path("faults/tohoku_auxiliary_plane_first.xml").read_bytes()
    (origin,) = parse_origins(body, "")
    preferring = body.replace(b"<nodalPlanes>", b'<nodalPlanes preferredPlane="1">')
    assert origin.either_plane
    assert not parse_origins(preferring, "")[0].either_plane
    offsets = read_offsets(data_path("quakes/tohoku2011/offsets.csv"))
    start = Hypocenter(origin.longitude, origin.latitude, origin.depth_km)
    job = SlipJob("", 0, offsets, start, Mechanism(*origin.mechanism), 9.0, origin.either_plane)
    model = job.run(SlipSettings())
    assert model.summary.dip_deg == pytest.approx(12, abs=1)
    assert model.summary.magnitude == pytest.approx(9.0, abs=0.15)
    assert model.warnings == ()
