"""What files say on the way: another antenna, an unhealthy satellite, an unknown calibration."""

import gzip
from dataclasses import replace

import hatanaka
import numpy as np
import pytest

import groundshift
from benchmarks.recordings import FAULTY_RECORDINGS, RECORDINGS
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Flag
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import solve_inputs
from groundshift_streams.gnss.satellites import parse_satellite
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.service.engine.rig import flagged, good
from tests.streams.files.samples import labelled, saved
from tests.support.data import POSITIONS_M, data_path

HEIGHT = ("        1.5000        0.0000        0.0000", "ANTENNA: DELTA H/E/N")
ANTENNA = ("123                 LEIAR25.R4      LEIT", "ANT # / TYPE")
FAR = ("  4627921.8000   119640.0000  4372993.5000", "APPROX POSITION XYZ")
NEAR = ("  4627853.8000   119642.0000  4372993.5000", "APPROX POSITION XYZ")


def solved(paths, position_m=None, **options):
    setup = StationSetup("", position_m)
    return solve_inputs(gather_inputs(paths), EngineSettings(systems="GE"), setup, **options)


@pytest.fixture(scope="module")
def tlse():
    """The header, three minutes of epochs, and the rest of the inputs."""
    path = data_path("rinex/tlse/TLSE00FRA_R_20240011200_15M_01S_MO.crx.gz")
    header, *epochs = hatanaka.decompress(path.read_bytes()).decode().split("\n>")[:181]
    inputs = gather_inputs([path, data_path("rinex/tlse/BRDC00IGS_R_20240010000_01D_MN.rnx.gz")])
    return header + "\n", [f">{epoch}\n" for epoch in epochs], inputs


def played(tlse, folder, *texts):
    whole = tlse[2]
    files = []
    for number, text in enumerate(texts):
        path = saved(folder, text, f"{number}.rnx")
        first_ns = whole.first_ns + number * 60 * SECOND_NS
        files.append(replace(whole.observations[0], path=path, first_ns=first_ns))
    setup = StationSetup("", POSITIONS_M["tlse"])
    return solve_inputs(replace(whole, observations=files), EngineSettings(systems="GE"), setup)


def event(flag, *lines):
    return f">{'':30}{flag}{len(lines):3}\n" + labelled(*lines)


def marked(run):
    return np.flatnonzero(flagged(run.solutions, Flag.ANTENNA_CHANGED)).tolist()


@pytest.mark.parametrize(
    ("text", "why", "source"),
    [
        (event(4, HEIGHT), "height changed from 1.053 to 1.500 m", "configured"),
        (event(5, ANTENNA), "to 'LEIAR25.R4      LEIT'", "configured"),
        (event(3, ("TLSG", "MARKER NAME")), "to 'TLSG'", "stream"),
        (event(3), "new site occupation", "stream"),
        (event(4, FAR), "header's position changed", "stream"),
        (event(4, ("a remark", "COMMENT")) + event(5), None, "configured"),
        (event(4, NEAR, ("tlse", "MARKER NAME")), None, "configured"),
    ],
    ids=["height", "antenna", "marker", "new site", "position", "comment", "respelt"],
)
def test_an_event_that_names_another_antenna_starts_anew(tlse, tmp_path, text, why, source):
    header, epochs, _ = tlse
    run = played(tlse, tmp_path, "".join([header, *epochs[:60], text, *epochs[60:122]]))
    assert marked(run) == (list(range(60, 120)) if why else [])
    assert (not run.solutions["displacement_m"][60].any()) == bool(why)
    assert why in run.warnings[0] if why else not run.warnings
    assert (run.engine.report(run.station).position_source == "configured") == (
        source == "configured"
    )


def test_an_antenna_that_is_carried_is_suspect_until_it_stands_again(tlse, tmp_path):
    header, epochs, _ = tlse
    parts = [header, *epochs[:10], event(2), *epochs[10:100], event(3), *epochs[100:]]
    assert marked(played(tlse, tmp_path, "".join(parts))) == list(range(10, 160))


def test_events_before_the_first_epoch_are_part_of_the_header(tlse, tmp_path):
    header, epochs, _ = tlse
    parts = [header, event(2), event(3, ("TLSG", "MARKER NAME"), HEIGHT), *epochs[:20]]
    run = played(tlse, tmp_path, "".join(parts))
    assert (marked(run), run.warnings) == ([], ())
    assert run.engine.report(run.station).position_source == "configured"


def test_the_next_files_header_counts_too_and_each_change_is_told(tlse, tmp_path):
    header, epochs, _ = tlse
    raised = header.replace("1.0530", "1.5000")
    texts = ["".join([own, *epochs[at : at + 60]]) for own, at in ((header, 0), (raised, 60))]
    run = played(tlse, tmp_path, *texts, "".join([header, *epochs[120:]]))
    assert marked(run) == list(range(60, 180))
    assert sum("height changed" in warning for warning in run.warnings) == 2


@pytest.mark.parametrize("known", [True, False])
def test_a_mountpoint_that_switches_to_an_antenna_70_m_away(known):
    data_path("faults")
    recording = FAULTY_RECORDINGS["str2_becomes_str1"]
    run = solved(recording.paths(), recording.position_m if known else None)
    assert len(good(run.solutions)) > 0.9 * run.epochs
    assert np.abs(good(run.solutions)["displacement_m"]).max() < 0.25
    assert "position changed by 70.31 m" in " ".join(run.warnings)


def test_a_satellite_that_turns_unhealthy_is_dropped_before_it_manoeuvres():
    data_path("faults")
    recording = FAULTY_RECORDINGS["tokyo_g03_unhealthy"]
    run = solve_inputs(
        gather_inputs(recording.paths()), setup=StationSetup("", recording.position_m)
    )
    assert np.abs(run.solutions["displacement_m"]).max() < 0.09
    assert "G03" not in {point.satellite for point in run.engine.sky(run.station)}


def test_final_products_do_not_overrule_the_navigation_files_health():
    data_path("rinex/esbc")
    inputs = gather_inputs(RECORDINGS["esbc"].paths())

    def used(ephemerides):
        end_ns = inputs.first_ns + 300 * SECOND_NS
        run = solve_inputs(replace(inputs, ephemerides=ephemerides), end_ns=end_ns)
        assert run.engine.report(run.station).orbits == "precise"
        return {point.satellite for point in run.engine.sky(run.station) if point.used}

    before = used(inputs.ephemerides)
    name = min(name for name in before if name[0] == "G")
    marked_sets = [
        replace(one, healthy=False) if one.satellite == parse_satellite(name) else one
        for one in inputs.ephemerides
    ]
    assert used(marked_sets) == before - {name}


@pytest.mark.parametrize(
    ("kept", "lacks"),
    [
        (lambda entry: "BLOCK" in entry, "no calibration for antenna"),
        (lambda entry: "BLOCK" not in entry, "the ANTEX file lacks G"),
        (lambda entry: "ASH700936D_M" in entry, "no calibration for the station's antenna"),
    ],
    ids=["receiver", "satellites", "both"],
)
def test_an_antenna_that_antex_lacks_is_named(tmp_path, kept, lacks):
    start = f"{'':60}START OF ANTENNA"
    head, *entries = (
        gzip.decompress(data_path("models/igs14_1958.atx.gz").read_bytes()).decode().split(start)
    )
    antex = saved(tmp_path, start.join([head, *filter(kept, entries)]), "some.atx")
    files = [path for path in RECORDINGS["ccj2"].paths() if "atx" not in path.name]
    assert lacks in " ".join(groundshift.process([*files, antex]).warnings)


def test_process_says_why_samples_are_suspect():
    result = groundshift.process(data_path("faults/str2_becomes_str1.rtcm3.gz"))
    (warning,) = (one for one in result.warnings if "antenna changed (" in one)
    assert "samples are suspect, the first at 2018-07-14T23:58:" in warning
