import io

import msgspec
import numpy as np
import pandas
import pytest
import xarray

from groundshift.quake.export.geojson import slip_geojson
from groundshift.quake.slip.model import encode_model
from groundshift.tsunami.files import forecast_files
from groundshift.tsunami.forecast import make_forecast
from groundshift.tsunami.grid import Box, Grid
from groundshift.tsunami.points import Placing, Point, read_points
from groundshift.tsunami.readings import read_wave
from groundshift.tsunami.record import NoForecast
from groundshift.tsunami.region import choose_grid, choose_region
from groundshift.tsunami.relief import open_relief
from groundshift.tsunami.slip_file import read_slip_model
from groundshift_streams.errors import InputError
from tests.service.tsunami.seas import COAST_DEG, thrust_model, write_relief
from tests.support.grids import write_grid

POINTS = [
    Point("buoy", 179.7, -30),
    Point("gauge", 179.7, -30, on_floor=True),
    Point("far", 174, -30),
    Point("=beach $x^$", COAST_DEG - 360 + 0.1, -30.5),
    Point("inland", -177, -30),
    Point("late", 171, -37),
    Point("elsewhere", 20, 35),
]


def forecast_on(path, points=POINTS[:1], hours=0.2, arcmin=4):
    with open_relief([path]) as relief:
        return make_forecast(thrust_model(180.6), relief, points, hours, arcmin)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    return forecast_on(write_relief(tmp_path_factory.mktemp("sea") / "relief.nc"), POINTS, 1.35)


@pytest.fixture(scope="module")
def files(outcome):
    return {name: make() for name, make in forecast_files(outcome).items()}


def test_the_wave_crosses_the_date_line_in_time_and_with_a_range(outcome):
    far = outcome.forecast.points[2]
    crest = outcome.source.grid.longitude[outcome.source.surfaces_m[0].max(axis=0).argmax()]
    assert far.peak_s == pytest.approx((crest - 174) * 96.3e3 / 198.1, abs=150)
    assert far.peak_s - 600 < far.arrival_s < far.peak_s
    assert 0.03 < far.peak_low_m < far.peak_m < far.peak_high_m < 0.5
    assert far.peak_m == max(outcome.forecast.levels_m["far"])
    row, column = np.round(outcome.grid.position(174, -30)).astype(int)
    assert outcome.peak_m[row, column] == pytest.approx(far.peak_m, rel=0.02)
    assert outcome.travel_s[row, column] == pytest.approx(far.arrival_s, abs=240)


def test_a_pressure_gauge_does_not_see_its_own_uplift(outcome):
    buoy_m, gauge_m = (outcome.forecast.levels_m[name] for name in ("buoy", "gauge"))
    row, column = np.round(outcome.source.grid.position(179.7, -30)).astype(int)
    uplift_m = outcome.source.uplifts_m[0, row, column]
    assert uplift_m > 0.3
    assert buoy_m[4] == pytest.approx(uplift_m, rel=0.2)
    assert abs(gauge_m[4]) < 0.15 * uplift_m
    assert buoy_m[-1] - gauge_m[-1] == pytest.approx(uplift_m, rel=0.1)


def test_each_point_is_moved_refused_or_late_by_itself(outcome):
    beach, inland, late, elsewhere = outcome.forecast.points[3:]
    assert beach.peak_m > 0.1
    assert (beach.depth_m >= 50, 10 < beach.moved_km < 20) == (True, True)
    assert beach.note.startswith(f"moved {beach.moved_km:.0f} km to deep water: it is on land")
    assert inland.note.startswith("refused")
    assert late.note.startswith("not reached in 1.35 h: the wave takes about 1.5 h")
    assert elsewhere.note == "refused: it lies outside the relief"
    assert [each.peak_m for each in (inland, late, elsewhere)] == [None] * 3
    assert not {"inland", "elsewhere"} & outcome.forecast.levels_m.keys()


@pytest.mark.parametrize(
    ("crests", "note"),
    [
        ({1800: 1.0, 9000: 0.5}, None),
        ({1800: 1.0, 9000: 1.5}, "the first 2 h of waves reach 1.000 m"),
        ({1800: 1.0, 14_500: 9.0}, "a higher wave may come after 4 h"),
    ],
)
def test_a_peak_that_is_late_or_cut_off_is_marked(crests, note):
    times_s = np.arange(0, 14_401, 10.0)
    level_m = sum(m * np.exp(-(((times_s - s) / 200) ** 2)) for s, m in crests.items())
    reading = read_wave(POINTS[0], Placing(0, 0), times_s, level_m[None], 0 * level_m, 1400, 900)
    assert reading.arrival_s == 1460
    assert note in reading.note if note else reading.note is None


def test_the_outputs_say_what_they_are_not(files):
    for name in ("forecast.json", "points.csv", "source.nc", "source.tt3", "peak.nc"):
        for words in (b"no run-up", b"not an official warning", b"cannot see the shallow part"):
            assert words in files[name], name
    assert files["tsunami.png"].startswith(b"\x89PNG")
    levels = pandas.read_csv(io.BytesIO(files["sea_level.csv"]))
    assert list(levels) == ["point", "after_origin_s", "level_m"]
    points = pandas.read_csv(io.BytesIO(files["points.csv"]), index_col="point")
    assert not any(name.startswith("=") for name in (*points.index, *levels.point))
    crest = levels.loc[levels[levels.point == "far"].level_m.idxmax()]
    assert (crest.level_m, crest.after_origin_s) == (points.peak_m["far"], points.peak_s["far"])


def test_the_source_reads_back_by_xarray_and_as_geoclaw_specifies(outcome, files, tmp_path):
    for name in ("source.nc", "peak.nc"):
        (tmp_path / name).write_bytes(files[name])
    source, peaks = (xarray.load_dataset(tmp_path / name) for name in ("source.nc", "peak.nc"))
    assert float(source.dz.max()) == pytest.approx(outcome.forecast.source_rise_m, abs=1e-3)
    assert source.lon[0] < 180 < source.lon[-1]
    assert np.isnan(peaks.peak.sel(lon=181.5, lat=-30, method="nearest"))

    lines = files["source.tt3"].decode("ascii").splitlines()
    names = [line.split()[1] for line in lines[:9]]
    assert names == ["mx", "my", "mt", "xlower", "ylower", "t0", "dx", "dy", "dt"]
    mx, my, mt = (int(line.split()[0]) for line in lines[:3])
    xlower, ylower, t0, dx, dy, dt = (float(line.split()[0]) for line in lines[3:9])
    dz = np.loadtxt(lines[9:]).reshape(mt, my, mx)[:, ::-1]
    np.testing.assert_allclose(xlower + dx * np.arange(mx), source.lon)
    np.testing.assert_allclose(ylower + dy * np.arange(my), source.lat)
    np.testing.assert_allclose(dz, [0 * source.dz, source.dz], atol=6e-5)
    assert 0 < t0 < t0 + dt < 60


def test_an_earthquake_under_land_gets_no_forecast_even_beside_a_depression(tmp_path):
    def valley_m(longitude, latitude):
        return np.where(np.hypot(longitude - 179.7, latitude + 30) < 0.3, -80.0, 500)

    with pytest.raises(NoForecast, match="lies under land, with no sea near"):
        forecast_on(write_relief(tmp_path / "relief.nc", valley_m))


def test_relief_that_misses_the_source_and_a_vast_grid_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"misses the source.*a.nc \(longitude 170.0 to 176.0"):
        forecast_on(write_relief(tmp_path / "a.nc", east=176))
    with pytest.raises(InputError, match=r"the limits are 10,000,000 .* a resolution of 0\.\d+ or"):
        forecast_on(write_relief(tmp_path / "b.nc"), hours=10, arcmin=0.1)
    with pytest.raises(InputError, match="hours is nan"):
        forecast_on(tmp_path / "b.nc", hours=float("nan"))


def test_the_region_holds_the_paths_that_matter(tmp_path):
    path = write_grid(
        tmp_path / "a.nc", np.arange(360.0), np.arange(-90, 91.0), np.zeros((181, 360))
    )
    japan, california = Box(138, 33, 148, 43), np.array([(-125.0, 40)])
    with open_relief([path]) as relief:
        across = choose_region(japan, 200, california, 10.5, relief)
        near, wide = (
            choose_region(japan, 200, each, 4, relief)
            for each in (np.array([(143, 38)]), california)
        )
        globe = choose_region(japan, 200, california, 40, relief)
    assert (across.west < 138, 235 < across.east < 260, across.north > 55) == (True,) * 3
    assert 1.7 < (wide.north - wide.south) / (near.north - near.south) < 2.1
    assert choose_grid(globe, 40, 6, None) == Grid.over(globe, 6)
    assert choose_grid(globe, 40, 6, None).encircles
    assert choose_grid(japan, 1, 6, None) == Grid.over(japan, 2)
    assert choose_grid(japan, 1, 0.25, None) == Grid.over(japan, 1)


def test_a_model_reads_back_from_each_of_its_forms(tmp_path):
    model = thrust_model(180.6)
    (tmp_path / "slip.geojson").write_bytes(b"\xef\xbb\xbf" + slip_geojson(model))
    (tmp_path / "stored.json").write_bytes(encode_model(model))
    assert read_slip_model(tmp_path / "stored.json") == model
    read = read_slip_model(tmp_path)
    assert (read.summary, read.fits, read.rows) == (model.summary, model.fits, model.rows)
    assert read.patches == [msgspec.structs.replace(each, corners=[]) for each in model.patches]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "not a slip model"),
        (lambda _: b"[1]", "not a slip model"),
        (lambda text: text.replace(b'"slip":', b'"other":'), "lacks 'slip'"),
        (lambda text: text.replace(b'"patch"', b'"other"'), "0 patches"),
        (lambda text: text.replace(b'"slip_m":', b'"slip_m":-1,"x":', 1), "patch 1 has slip_m -1"),
        (lambda text: text.replace(b'"properties":', b'"properties":null,"x":'), "not a slip"),
    ],
)
def test_what_is_no_slip_model_is_refused(tmp_path, change, message):
    (tmp_path / "slip.geojson").write_bytes(change(slip_geojson(thrust_model(180.6))))
    with pytest.raises(InputError, match=f"slip.geojson: .*{message}"):
        read_slip_model(tmp_path)


def test_tables_of_points(tmp_path):
    def read(rows):
        (tmp_path / "points.csv").write_text("Gauge;Lon;Lat;Kind\n" + rows)
        return read_points(tmp_path / "points.csv")

    assert read("021;210,5;-3;DART\nb;1;2;gps_buoy\nb;1;2;\n") == [
        Point("021", 210.5, -3, True),
        Point("b", 1, 2),
    ]
    for rows, message in (
        ("a;38;142;\n", "line 2: .*swapped"),
        ("a;;3;\n", "line 2: point a has no longitude"),
        ("a;1;2;\na;1;3;\n", "line 3: point a is on an earlier line"),
        ("".join(f"{n};1;2;\n" for n in range(1001)), "the limit is 1,000"),
    ):
        with pytest.raises(InputError, match=message):
            read(rows)
