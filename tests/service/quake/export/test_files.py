import csv
import io
import json
import re

import numpy as np
import obspy
import pytest
from matplotlib.path import Path as Outline
from msgspec.structs import replace
from obspy.io.quakeml.core import _validate
from PIL import Image

from groundshift.quake.event import Event, EventDetail, SlipSummary, StationReading, Waveform
from groundshift.quake.export.coastlines import Box, coastlines
from groundshift.quake.export.files import event_files, media_type
from groundshift.quake.slip.inputs import Hypocenter, Mechanism
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.tables import read_offsets
from tests.service.quake.slip.truth import uniform_slip

ODD_NAMES = ("=1+1", "<img src=x onerror=alert(1)>", 'a,"b', r"$\frac{$", "仙台", "0550")
BARE = Event(
    id="20260522-120000",
    time="2026-05-22T12:00:12Z",
    origin_time="2026-05-22T12:00:00.25Z",
    longitude=179.9,
    latitude=-38.0,
    depth_km=20.0,
    stations=4,
)
SIZED = replace(
    BARE,
    time="2026-05-22T12:01:30Z",
    update=2,
    magnitude=8.2,
    magnitude_sigma=0.1,
    magnitude_type="Mw",
    slip=SlipSummary(8.2, 5.0, 0.99),
    pgd_magnitude=8.0,
    epicentre_sigma_km=12.0,
)


@pytest.fixture(scope="module")
def model():
    """It lies across 180 degrees."""
    start, plane = Hypocenter(179.9, -38, 20), Mechanism(215, 15, 90)
    return invert(uniform_slip(start, plane, (200, 80), 4.0)[0], start, SlipSettings(plane))


@pytest.fixture(scope="module")
def files(model):
    reading = StationReading(station="", longitude=178, latitude=-38, distance_km=90)
    moved = replace(reading, offset_m=(-1.5, 0.25, 0.0), offset_sigma_m=(0.01, 0.01, 0.03))
    readings = [replace(moved, station=name) for name in ODD_NAMES[:-1]]
    readings += [
        replace(moved, station=ODD_NAMES[-1], left_out="too sparse to catch the peak"),
        replace(reading, station="SHAKING"),
        replace(reading, station="BAD", left_out="jump"),
    ]
    trace = (0.0, None, 0.5, 0.4)
    parts = {"start_s": -1, "interval_s": 1, "east_m": trace, "north_m": trace, "up_m": (None,) * 4}
    waveforms = [
        Waveform(station=name, distance_km=50.0 * rank, **parts)
        for rank, name in enumerate(ODD_NAMES)
    ]
    detail = EventDetail(event=SIZED, stations=tuple(readings), waveforms=tuple(waveforms))
    return event_files([BARE, replace(SIZED, time="2026-05-22T12:01:00Z"), SIZED], detail, model)


def read_quakeml(content):
    assert _validate(io.BytesIO(content), verbose=True)
    (event,) = obspy.read_events(io.BytesIO(content))
    return event


def test_obspy_reads_and_validates_the_quakeml(files, model):
    event = read_quakeml(files["event.xml"]())
    origin, magnitude = event.preferred_origin(), event.preferred_magnitude()
    assert (origin.time, origin.depth) == (obspy.UTCDateTime(BARE.origin_time), 20_000)
    assert origin.origin_uncertainty.horizontal_uncertainty == 12_000
    assert (magnitude.mag, magnitude.magnitude_type) == (8.2, "Mw")
    assert {each.magnitude_type: each.mag for each in event.magnitudes} == {"Mw": 8.2, "Mpgd": 8}
    mechanism = event.preferred_focal_mechanism()
    assert mechanism.nodal_planes.nodal_plane_1.dip == 15
    assert mechanism.moment_tensor.scalar_moment == model.summary.moment_nm


@pytest.mark.parametrize(
    ("status", "kind"),
    [("active", "earthquake"), ("withdrawn", "not existing"), ("merged", "not existing")],
)
def test_an_event_without_a_size_has_only_its_quakeml(model, status, kind):
    event = replace(BARE, status=status, merged_into="other" if status == "merged" else None)
    files = event_files([event], EventDetail(event=event), model)
    assert list(files) == ["event.xml"]
    read = read_quakeml(files["event.xml"]())
    assert (read.event_type, read.magnitudes) == (kind, [])


def test_geojson_rings_are_closed_anticlockwise_and_cut_at_180_degrees(files, model):
    features = json.loads(files["slip.geojson"]())["features"]
    shapes = [each["geometry"] for each in features if each["properties"]["kind"] == "patch"]
    assert len(shapes) == len(model.patches)
    assert {shape["type"] for shape in shapes} == {"Polygon", "MultiPolygon"}
    for shape, patch in zip(shapes, model.patches, strict=True):
        parts = shape["coordinates"] if shape["type"] == "MultiPolygon" else [shape["coordinates"]]
        area_deg2 = 0
        for (ring,) in parts:
            x, y = np.array(ring).T
            assert ring[0] == ring[-1]
            assert np.abs(x).max() <= 180
            area_deg2 += (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
        area_km2 = area_deg2 * 111.195**2 * np.cos(np.radians(patch.latitude))
        seen_from_above_km2 = patch.length_km * patch.width_km * np.cos(np.radians(patch.dip_deg))
        assert area_km2 == pytest.approx(seen_from_above_km2, rel=0.01)


def test_the_fsp_header_agrees_with_its_rows(files, model):
    text = files["slip.fsp"]().decode()
    header = {name: float(value) for name, value in re.findall(r"(\w+) = ([-+.\de]+)", text)}
    latitude, _, _, _, depth_km, slip_m, _, _, _, moment_nm, *_ = np.loadtxt(
        io.StringIO(text), comments="%", unpack=True
    )
    assert "Coordinates are given for center of each subfault" in text
    assert len(slip_m) == header["Nsbfs"] == header["Nx"] * header["Nz"]
    assert moment_nm.sum() == pytest.approx(header["Mo"], rel=1e-3)
    assert slip_m.max() == pytest.approx(model.summary.peak_slip_m, abs=1e-3)
    half_drop_km = header["Dz"] / 2 * np.sin(np.radians(header["DIP"]))
    assert depth_km[0] - half_drop_km == pytest.approx(header["Htop"], abs=0.02)
    row, column = int(header["HypZ"] / header["Dz"]), int(header["HypX"] / header["Dx"])
    assert latitude[row * model.columns + column] == pytest.approx(header["LAT"], abs=0.12)


def test_offsets_keep_odd_names_as_text_and_are_read_back(files, tmp_path):
    content = files["offsets.csv"]()
    assert list(csv.reader(io.StringIO(content.decode())))[1][0] == "'=1+1"
    (tmp_path / "offsets.csv").write_bytes(content)
    offsets = read_offsets(tmp_path / "offsets.csv")
    assert offsets.stations == ODD_NAMES
    assert offsets.offset_m[0].tolist() == [-1.5, 0.25, 0]


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", ["magnitude.png", "waveforms.png", "slip.png"])
def test_figures_are_drawn_despite_gaps_and_odd_names(files, name):
    pixels = np.array(Image.open(io.BytesIO(files[name]())).convert("RGB")).astype(int)
    assert media_type(name) == "image/png"
    assert (np.ptp(pixels, axis=-1) > 80).sum() > 200  # data are in colour, and axes are not


@pytest.mark.parametrize(
    ("box", "land", "sea"),
    [
        (Box(139, 36, 144, 40), (140.6, 38.3), (142.4, 38.3)),
        (Box(170, -48, 190, -34), (183.45, -43.85), (179.9, -38)),
        (Box(83, 27, 86, 29), (85.3, 27.7), None),
        (Box(-200, -80, 160, 80), (-100, 40), (-30, 30)),
    ],
    ids=["Tohoku", "past 180", "inland", "world"],
)
def test_coastlines_tell_land_from_sea(box, land, sea):
    rings = [Outline(ring) for ring in coastlines(box).land]
    assert any(ring.contains_point(land) for ring in rings)
    assert sea is None or not any(ring.contains_point(sea) for ring in rings)
