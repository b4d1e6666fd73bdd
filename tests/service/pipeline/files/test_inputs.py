import gzip
from dataclasses import replace

import numpy as np
import pytest

import groundshift
from groundshift import InputError
from groundshift.engine.engine import Engine
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.pipeline.files.coverage import sound_ephemerides
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import solve_inputs
from groundshift.pipeline.pipeline import Pipeline
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.gnss.satellites import GALILEO, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import format_utc, parse_utc
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES, message_type
from tests.streams.files.samples import refuse, saved, tarred, zipped
from tests.support.data import POSITIONS_M, data_path

ESBC_ORBITS = "rinex/esbc/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"


def aira(files, **options):
    return groundshift.process(files, position=POSITIONS_M["aira"], station="AIRA", **options)


def recordings():
    return [data_path("live/aira/station.rtcm3"), data_path("live/aira/ssr.rtcm3")]


def rinex_parts():
    """The header, and each epoch."""
    header, *epochs = gzip.decompress(data_path("rinex/aira/aira.obs.gz").read_bytes()).split(b">")
    return header, [b">" + epoch for epoch in epochs]


def split_by_kind(path):
    """A recording's ephemerides, and the rest."""
    parts = {True: b"", False: b""}
    for payload in split_frames(path.read_bytes()):
        parts[message_type(payload) in EPHEMERIS_TYPES] += frame(payload)
    return parts[True], parts[False]


@pytest.fixture(scope="module")
def whole():
    return aira(recordings()).samples()


def test_order_names_and_packing_do_not_matter(tmp_path, whole):
    station, corrections = (gzip.compress(path.read_bytes()) for path in recordings())
    files = [saved(tmp_path, corrections, "a.sp3"), saved(tmp_path, station, "b.txt")]
    assert aira(files).samples() == whole
    assert {sample.orbits for sample in whole[3:]} == {"ssr"}


def test_recordings_cut_at_any_byte_join_up(tmp_path, whole):
    files = []
    for path in recordings():
        data = path.read_bytes()
        cut = 2 * len(data) // 3
        files += [
            saved(tmp_path, data[cut:], f"late-{path.name}"),
            saved(tmp_path, data[:cut], f"early-{path.name}"),
        ]
    assert aira(files).samples() == whole


def test_a_copy_of_a_recording_counts_once(tmp_path, whole):
    copy = saved(tmp_path, recordings()[0].read_bytes())
    assert aira([*recordings(), copy]).samples() == whole


def test_rinex_files_join_and_overlaps_count_once(tmp_path):
    header, epochs = rinex_parts()
    navigation = data_path("rinex/aira/aira.nav.gz")
    late = saved(tmp_path, header + b"".join(epochs[30:]), "a")
    early = saved(tmp_path, header + b"".join(epochs[:40]), "b")
    joined = aira([late, navigation, early]).samples()
    assert joined == aira([data_path("rinex/aira/aira.obs.gz"), navigation]).samples()
    assert len(joined) == len(epochs)


@pytest.mark.parametrize("bundle", [tarred, zipped])
def test_a_bundle_stands_for_its_files_and_a_bad_one_costs_only_itself(tmp_path, bundle):
    header, epochs = rinex_parts()
    navigation = data_path("rinex/aira/aira.nav.gz")
    parts = [gzip.compress(header + b"".join(epochs[at : at + 10])) for at in range(0, 90, 10)]
    junk = [b"Read me", np.random.default_rng(0).bytes(100_000), header[:500]]
    long = gzip.compress(header + epochs[0] * 1000)
    junk.append(long[:-8] + bytes(8))  # only its checksum is wrong
    path = saved(tmp_path, bundle(*parts[::-1], navigation.read_bytes(), *junk), "day")
    result = aira([path])
    assert result.samples() == aira([data_path("rinex/aira/aira.obs.gz"), navigation]).samples()
    for name in ("day/10.txt", "day/11.txt", "day/12.txt", "day/13.txt"):
        assert sum(name in one and "not used" in one for one in result.warnings) == 1


def test_later_data_do_not_change_earlier_samples(tmp_path, whole):
    station, corrections = recordings()
    data = station.read_bytes()
    early = aira([saved(tmp_path, data[: 2 * len(data) // 3]), corrections]).samples()[:-1]
    assert len(early) > 20
    assert early == whole[: len(early)]


def test_the_same_numbers_as_the_live_pipeline():
    path, setup = data_path("live/stromlo/STR2.rtcm3"), StationSetup("STR2", POSITIONS_M["STR2"])
    pipeline, data = Pipeline(Engine(EngineSettings())), path.read_bytes()
    handle = pipeline.add_station(setup, parse_utc("2018-07-14T12:00"))
    parts = [pipeline.feed([(handle, data[i : i + 1400])]) for i in range(0, len(data), 1400)]
    live = np.concatenate([*parts, pipeline.flush([handle], final=True)])
    ours = solve_inputs(gather_inputs([path]), setup=setup).solutions
    for name in ("time_ns", "displacement_m", "velocity_m_s", "flags"):
        np.testing.assert_array_equal(ours[name], live[name])
    assert format_utc(int(ours["time_ns"][-1])).startswith("2018-07-15T00:0")


def test_a_recording_without_ephemerides_is_dated_by_the_other_files(tmp_path):
    ephemerides, observations = split_by_kind(recordings()[0])
    station = saved(tmp_path, observations)
    for source in (saved(tmp_path, ephemerides, "eph"), data_path("rinex/aira/aira.nav.gz")):
        assert aira([station, source]).samples()[0].time == "2026-05-22T14:23:12Z"
    with pytest.raises(InputError, match="give --date"):
        aira([station])
    with pytest.raises(InputError, match="no orbits for it"):
        aira([station], date="2026-05-22")


def test_a_wrong_date_is_named():
    with pytest.raises(InputError, match="its ephemerides are of 2026-05-22, not of the date"):
        aira(recordings()[:1], date="2026-04-01")


def test_simultaneous_correction_files_are_fall_backs_in_the_order_given(tmp_path):
    station, corrections = recordings()
    data = corrections.read_bytes()
    brief = saved(tmp_path, data[len(data) // 4 : len(data) // 2])
    streams = gather_inputs([station, brief, corrections]).corrections
    assert [[one.path for one in stream] for stream in streams] == [[brief], [corrections]]
    assert aira([station, brief]).samples()[-1].orbits == "broadcast"
    assert aira([station, brief, corrections]).samples()[-1].orbits == "ssr"


@pytest.mark.parametrize(
    ("observations", "products", "what"),
    [
        ("rinex/aira/aira.obs.gz", [ESBC_ORBITS], "orbits"),
        ("rinex/formats/delf0010.21o", ["rinex/aira/aira.nav.gz"], "ephemerides"),
        ("rinex/formats/AJAC3550.21O", ["rinex/tohoku/brdc0700.11n.gz"], "ephemerides"),
    ],
)
def test_products_for_the_wrong_day(observations, products, what):
    name = products[0].rpartition("/")[2]
    with pytest.raises(InputError, match=f"{name}: these {what} are for the wrong day"):
        groundshift.process([data_path(one) for one in (observations, *products)])


@pytest.mark.parametrize(
    ("name", "what"),
    [
        (ESBC_ORBITS, "orbits"),
        ("rinex/tohoku/brdc0700.11n.gz", "ephemerides"),
        ("rinex/formats/COD20352.CLK", "clocks"),
        ("live/tokyo/ssr.rtcm3", "corrections"),
    ],
)
def test_a_product_of_another_day_is_named_and_the_rest_are_used(whole, name, what):
    result = aira([data_path(name), *recordings()])
    assert result.samples() == whole
    assert any(f"{name}: these {what} are for the wrong day" in one for one in result.warnings)


def test_a_product_that_cannot_be_read_is_named_and_the_rest_are_used(tmp_path):
    text = gzip.decompress(data_path(ESBC_ORBITS).read_bytes())
    inputs = gather_inputs([saved(tmp_path, text[:600], "cut.sp3"), *recordings()])
    assert any("cut.sp3: the SP3 file holds no epochs; the file" in one for one in inputs.warnings)


def test_a_wrong_navigation_file_costs_only_its_own_satellites():
    files = sorted(data_path("sky/oslo").glob("OPEC*"))
    result = groundshift.process(files, end="2022-01-01T00:20")
    sound = groundshift.process([f for f in files if "_CN" not in f.name], end="2022-01-01T00:20")
    assert len(result) == 41
    assert result.samples() == sound.samples()
    (warning,) = set(result.warnings) - set(sound.warnings)
    assert "_CN.rnx.gz: its BeiDou ephemerides are wrong" in warning


def test_a_system_whose_sets_contradict_each_other_is_left_out_of_a_mixed_file():
    path = data_path("rinex/formats/KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    sets, warnings = read_navigation(path, refuse), []
    assert sound_ephemerides(path, sets, refuse) == sets
    others = [one for one in sets if one.satellite // SYSTEM_SIZE != GALILEO]
    wrong = [
        replace(one, mean_anomaly_rad=one.mean_anomaly_rad / np.pi)
        for one in sets
        if one not in others
    ]
    assert sound_ephemerides(path, wrong + others, warnings.append) == others
    assert "its Galileo ephemerides are wrong" in warnings[0]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["live/stromlo/STR1.rtcm3", "live/stromlo/STR2.rtcm3"], "different stations .7. m apart"),
        (["rinex/formats/AJAC3550.21O", "rinex/formats/delf0010.21o"], "different stations"),
        (["live/aira/ssr.rtcm3", "rinex/aira/aira.nav.gz"], "no observations"),
        (["rinex/aira/aira.obs.gz"], "no orbits for it"),
    ],
)
def test_files_that_do_not_make_a_job(names, message):
    with pytest.raises(InputError, match=message):
        groundshift.process([data_path(name) for name in names])


def test_random_bytes_are_not_taken_for_rtcm(tmp_path):
    noise = saved(tmp_path, np.random.default_rng(0).bytes(100_000), "photo.jpg")
    for files in ([noise], [*recordings(), noise]):
        with pytest.raises(InputError, match=r"photo\.jpg.*not a format"):
            groundshift.process(files)


def test_a_truncated_file_gives_what_it_holds(tmp_path):
    header, epochs = rinex_parts()
    cut = saved(tmp_path, header + b"".join(epochs[:20]) + epochs[20][:300])
    result = aira([cut, data_path("rinex/aira/aira.nav.gz")])
    assert len(result) == 20
    assert sum("truncated" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("year", [b"2025", b"2027"])
def test_one_misdated_epoch_costs_only_itself(tmp_path, year):
    header, epochs = rinex_parts()
    epochs[20] = epochs[20].replace(b"> 2026", b"> " + year)
    result = aira([saved(tmp_path, header + b"".join(epochs)), data_path("rinex/aira/aira.nav.gz")])
    assert len(result) == len(epochs) - 1
    assert any("stray epoch" in warning for warning in result.warnings)


def test_clocks_without_their_orbits_are_said_to_be_unused():
    files = [path for path in data_path("rinex/esbc").glob("*.gz") if "SP3" not in path.name]
    assert any("CLK.gz: not used" in warning for warning in gather_inputs(files).warnings)


def test_final_products_need_no_navigation_file():
    files = [*data_path("rinex/ccj2").glob("WUM*"), data_path("rinex/ccj2/ccj22100.21o.gz")]
    samples = groundshift.process(files, position=POSITIONS_M["ccj2"]).samples()
    assert len(samples) == 120
    assert {(sample.station, sample.orbits) for sample in samples} == {("CCJ200JPN", "precise")}
