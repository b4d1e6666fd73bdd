from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

import groundshift
from groundshift import InputError
from groundshift.engine.solutions import SOLUTION, Flag
from groundshift.offline.detrending import detrended
from groundshift.offline.schemes import SCHEMES
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.data import POSITIONS_M, data_path


def aira(*more, **options):
    files = [data_path("rinex/aira/aira.obs.gz"), data_path("rinex/aira/aira.nav.gz"), *more]
    return groundshift.process(files, **{"position": POSITIONS_M["aira"], **options})


def test_an_anchor_is_the_last_epoch_up_to_its_time():
    result = aira(anchor="2026-05-22T14:30:11Z")
    assert {sample.anchor for sample in result.samples()} == {"2026-05-22T14:29:42Z"}
    assert result.time[0] == np.datetime64("2026-05-22T14:29:42")
    assert not result.displacement_m[0].any()
    assert result.displacement_m[1].all()


def test_times_may_have_a_space_an_offset_or_be_datetimes():
    tokyo = datetime(2026, 5, 22, 23, 30, tzinfo=timezone(timedelta(hours=9)))
    spellings = ("2026-05-22T14:30:00Z", "2026-05-22 14:30", "2026-05-22T16:30+02:00", tokyo)
    first, *others = (aira(anchor=time).samples() for time in spellings)
    assert all(other == first for other in others)


def test_regular_anchors_count_from_the_start():
    result = aira(start="2026-05-22T14:30:12", end="2026-05-22T14:50:12", anchor_every=600)
    assert len(result) == 41
    assert np.flatnonzero(result.time == result.anchor).tolist() == [0, 20, 40]
    assert not result.displacement_m[::20].any()


def test_an_anchor_may_lie_before_the_start():
    result = aira(anchor="2026-05-22T14:30:12", start="2026-05-22T14:40:12")
    assert result.time[0] - result.anchor[0] == np.timedelta64(600, "s")


def test_systems_choose_the_satellites():
    counts = {s: aira(systems=s).samples()[-1].satellites for s in ("G", "e", "G,E")}
    assert counts["G"] + counts["e"] == counts["G,E"]


def test_every_scheme_gives_a_series_of_its_own():
    ends_m = set()
    for scheme in (scheme for scheme in SCHEMES if scheme.name):
        result = aira(
            data_path("live/aira/ssr.rtcm3"),
            method=scheme.method.name,
            scheme=scheme.name.upper(),
            anchor="2026-05-22T14:25",
            end="2026-05-22T14:30",
        )
        assert result.samples()[-1].orbits == ("broadcast" if "bobc" in scheme.name else "ssr")
        ends_m.add(tuple(result.displacement_m[-1]))
    assert len(ends_m) == 8


def test_detrending_removes_drift_and_keeps_an_offset():
    elapsed_s = np.tile(np.arange(300), 2)
    rows = np.zeros(600, SOLUTION)
    rows["time_ns"] = np.arange(600) * SECOND_NS
    rows["anchor_ns"] = rows["time_ns"] - elapsed_s * SECOND_NS
    offset_m = np.outer(elapsed_s > 100, [1.0, -0.5, 0.2])
    rows["displacement_m"] = offset_m + (elapsed_s * np.repeat([1e-3, -2e-3], 300))[:, None]
    np.testing.assert_allclose(detrended(rows, 60)["displacement_m"], offset_m, atol=1e-9)


def test_detrending_helps_the_classic_method():
    options = {"method": "variometric", "scheme": "bobc-l1", "anchor_every": 600}
    plain, trendless = aira(**options), aira(**options, detrend=300)
    assert np.std(trendless.displacement_m) < 0.7 * np.std(plain.displacement_m)


def test_the_sidereal_filter_says_when_it_has_nothing_to_go_on():
    result = aira(sidereal_filter=True, start="2026-05-22T14:30:12")
    assert result.time[0] == np.datetime64("2026-05-22T14:30:12")
    assert any("needs the day before" in warning for warning in result.warnings)


def test_miniseed_is_refused_rather_than_written_empty_or_misnamed(tmp_path):
    rows, path = np.zeros(3, SOLUTION), tmp_path / "a.mseed"
    rows["time_ns"] = np.arange(3) * SECOND_NS
    with pytest.raises(InputError, match="network code 'GEONET'"):
        groundshift.Displacements("A", rows, None, ()).write(path, network="GEONET")
    rows["flags"] = Flag.CONVERGING
    with pytest.raises(InputError, match="every sample is suspect"):
        groundshift.Displacements("A", rows, None, ()).write(path)
    assert not path.exists()


def test_progress_runs_up_to_one():
    shares = []
    aira(progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.5 < shares[-1] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rtk"}, "no method 'rtk'"),
        ({"systems": "GPS"}, "use letters such as GE"),
        ({"systems": "R"}, "none of its epochs gave a displacement"),
        ({"position": (31.8, 130.6, 314)}, "not on the Earth's surface"),
        ({"position": (float("nan"),) * 3}, "not on the Earth's surface"),
        ({"date": "22/05/2026"}, "is not a date"),
        ({"anchor": "noon"}, "is not a time"),
        ({"anchor": "2026-05-22T14:00"}, "before the first epoch, 2026-05-22T14:23:12Z"),
        ({"anchor": "2026-05-22T16:00"}, "after the last epoch, 2026-05-22T15:02:42Z"),
        ({"anchor": "2026-05-22T14:30", "start": "2026-05-22T18:00"}, "no epoch lies between"),
        ({"anchor": "2026-05-22T14:30", "anchor_every": 60}, "not both"),
        ({"anchor_every": 0}, "must be from"),
        ({"anchor_every": float("inf")}, "must be from"),
        ({"detrend": 60}, "counts from an anchor"),
        ({"detrend": 10, "anchor_every": 600}, "needs two samples within 10 s"),
        ({"detrend": 90, "anchor": "2026-05-22T14:30", "start": "2026-05-22T14:40"}, "no start"),
        ({"start": "2026-05-22T14:40", "end": "2026-05-22T14:30"}, "is before the start"),
        ({"start": "2026-05-23"}, "no epoch lies between"),
        ({"scheme": "bobc-l1"}, "tpp has no scheme 'bobc-l1'.*variometric has"),
        ({"scheme": "popc"}, "needs an SP3 file or SSR"),
    ],
    ids=str,
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        aira(**options)
