import json

import numpy as np
import pytest

from groundshift.offline.recordings import check_origin, read_recording
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc
from tests.support.data import data_path, run_cli
from tests.support.shaking import START_NS, Ground

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # ObsPy's


def write(folder, ground, *, scale=1, header="time,station,east_m,north_m,up_m", tail=""):
    names = list(ground.places)
    rows = [
        f"{format_utc(int(row['time_ns']))},{names[row['station']]},"
        + ",".join(f"{value * scale:.6f}" for value in row["displacement_m"])
        + tail
        for row in ground.samples()
    ]
    (folder / "moved.csv").write_text("\n".join([header, *rows]) + "\n")
    places = [f"{name},{lon},{lat}" for name, (lon, lat) in ground.places.items()]
    (folder / "stations.csv").write_text("\n".join(["station,lon,lat", *places]) + "\n")
    return folder / "moved.csv", folder / "stations.csv"


def read(folder, ground, **options):
    moved, stations = write(folder, ground, **options)
    return read_recording([moved], stations)


def test_nicoya_gives_updates_and_files(tmp_path):
    import obspy

    folder = data_path("quakes/nicoya2012")
    origin = ("--origin", "2012-09-05 14:42:07.8", -85.315, 10.085, 35)
    result = run_cli(
        *("quake", folder / "displacement.csv.gz", "--stations", folder / "stations.csv"),
        *(*origin, "--mechanism", 308, 17, 102, "-o", tmp_path, "--json"),
    )
    assert (result.returncode, result.stderr) == (0, "")
    (event,) = json.loads(result.stdout)["events"]
    updates = [json.loads(line) for line in (tmp_path / "updates.jsonl").read_text().splitlines()]
    assert updates[-1] == event
    assert updates[0]["magnitude"] is updates[0]["slip"] is None
    assert event["magnitude"] == pytest.approx(7.6, abs=0.3)
    assert {path.name for path in (tmp_path / event["id"]).iterdir()} == {
        *("event.json", "event.xml", "stations.json", "offsets.csv", "slip.geojson", "slip.fsp"),
        *("magnitude.png", "waveforms.png", "slip.png"),
    }
    (read_back,) = obspy.read_events(tmp_path / event["id"] / "event.xml")
    assert read_back.preferred_magnitude().mag == event["magnitude"]


def test_a_quiet_day_gives_an_empty_file_and_names_the_station_without_coordinates(tmp_path):
    moved, stations = write(tmp_path, Ground.grid(2, seconds=30))
    stations.write_text(stations.read_text().replace("S002", "other"))
    (tmp_path / "out" / "gs20110311T054624").mkdir(parents=True)
    (tmp_path / "out" / "gs20110311T054624" / "event.json").write_text("{}")
    result = run_cli("quake", moved, "--stations", stations, "-o", tmp_path / "out")
    assert (result.returncode, result.stdout) == (0, "No earthquake was declared.\n")
    assert "earlier run, in gs20110311T054624" in result.stderr
    assert "station S002 is skipped" in result.stderr
    assert (tmp_path / "out" / "updates.jsonl").read_text() == ""


def test_bad_input_exits_with_2(tmp_path):
    moved, stations = write(tmp_path, Ground.grid(2, seconds=30), scale=1000)
    result = run_cli("quake", moved, "--stations", stations, "-o", tmp_path / "out")
    assert result.returncode == 2
    assert "moved.csv" in result.stderr
    assert "millimetres" in result.stderr
    assert not (tmp_path / "out").exists()


def test_millimetres_that_are_called_so_are_read(tmp_path):
    ground = Ground.grid(2, seconds=30)
    recording = read(tmp_path, ground, scale=1000, header="Time,Site,east_mm,north_mm,up_mm")
    assert recording.samples["displacement_m"] == pytest.approx(
        ground.moved_m.reshape(-1, 3), abs=1e-8
    )


def test_station_names_may_differ_in_case_between_the_files(tmp_path):
    moved, stations = write(tmp_path, Ground.grid(2, seconds=5))
    same = read_recording([moved], stations)
    text = moved.read_text().replace("S001", "s001", 2).replace("S002", "\uff33002")  # full-width
    moved.write_text(text, "utf-8")
    recording = read_recording([moved], stations)
    assert (recording.places, recording.warnings) == (same.places, ())
    assert recording.samples["station"].tolist() == same.samples["station"].tolist()


def test_samples_that_cannot_be_used_do_not_pass_for_still_ground(tmp_path):
    ground, header = Ground.grid(2, seconds=5), "time,station,east_m,north_m,up_m,se,sn"
    with pytest.raises(InputError, match=r"moved\.csv: 20 of 20 samples .* sigma over 0\.5 m"):
        read(tmp_path, ground, header=header, tail=",4,4")
    ground.moved_m[:, 1:, 2] = np.nan
    assert "15 of 20 samples cannot be used" in read(tmp_path, ground).warnings[0]


def test_our_own_csv_gives_its_first_method_with_qualities_and_velocities(tmp_path):
    ground = Ground.grid(2, seconds=5)
    header = "time,station,east_m,north_m,up_m,method,quality,flags,east_m_s"
    moved, stations = write(tmp_path, ground, header=header, tail=",ppp,good,held,0.25")
    later = format_utc(START_NS + 5 * 10**9)
    with moved.open("a") as file:
        file.write(f"{later},S000,9,9,9,tpp,good,,\n{later},S000,0,0,0,ppp,suspect,poor_fit,\n")
        file.write(f"{later},S001,0,0,0,ppp,suspect,link_lost,\n")
    samples = read_recording([moved], stations).samples
    assert samples["quality"].tolist() == [0] * 20 + [1, 2]
    assert set(samples["velocity_m_s"][:20, 0]) == {0.25}


def test_an_origin_that_cannot_be_this_recordings_is_refused(tmp_path):
    ground = Ground.grid(2, seconds=30, centre=(-70, -20))
    recording, origin = read(tmp_path, ground), ground.origin(10)
    check_origin(origin, recording)
    with pytest.raises(InputError, match="outside the displacements"):
        check_origin(ground.origin(9 * 3600), recording)
    ground.places = {name: place[::-1] for name, place in ground.places.items()}
    with pytest.raises(InputError, match="swapped"):
        check_origin(origin, read(tmp_path, ground))


def test_miniseed_and_stationxml_that_obspy_wrote(tmp_path):
    import obspy
    from obspy.core import inventory

    ground = Ground.grid(2, seconds=60)
    ground.shake(20, 7.0)
    stream, stations = obspy.Stream(), []
    for number, (name, (longitude, latitude)) in enumerate(ground.places.items()):
        east_m, north_m, up_m = ground.moved_m[:, number].T
        # Channel: azimuth, dip, values. The second station is turned, and counts downwards.
        series = {"LYE": (90, 0, east_m), "LYN": (0, 0, north_m), "LYZ": (0, -90, up_m)}
        series["LY1"] = (90, 0, 0 * east_m + 0.004)
        if number == 1:
            series = {"LY1": (180, 0, -north_m), "LY2": (270, 0, -east_m), "LYZ": (0, 90, -up_m)}
        channels = []
        for code, (azimuth, dip, values_m) in series.items():
            header = {"network": "XX", "station": name, "channel": code}
            header["starttime"] = obspy.UTCDateTime(format_utc(START_NS))
            stream += obspy.Trace(np.round(values_m * 2e6).astype(np.int32), header)
            gain = inventory.InstrumentSensitivity(2e6, 0.1, "m", "count")
            channels.append(
                inventory.Channel(
                    *(code, "", latitude, longitude, 0, 0, azimuth, dip),
                    response=inventory.Response(instrument_sensitivity=gain),
                )
            )
        stations.append(inventory.Station(name, latitude, longitude, 0, channels))
    paths = [tmp_path / "early", tmp_path / "late"]
    middle = stream[0].stats.starttime + 30
    stream.slice(endtime=middle).write(paths[0], "MSEED")
    stream.slice(starttime=middle).write(paths[1], "MSEED")
    listing = inventory.Inventory([inventory.Network("XX", stations[:3])])
    listing.write(str(tmp_path / "stations.xml"), "STATIONXML")

    recording = read_recording(paths, tmp_path / "stations.xml")
    assert list(recording.places) == ["S000", "S001", "S002"]
    assert "XX.S003 is skipped" in recording.warnings[0]
    by_time = recording.samples["displacement_m"].reshape(3, 60, 3).swapaxes(0, 1)
    assert by_time == pytest.approx(ground.moved_m[:, :3], abs=1e-6)
    assert recording.samples["time_ns"][0] == START_NS
    with pytest.raises(InputError, match="needs StationXML"):
        read_recording(paths, write(tmp_path, ground)[1])
