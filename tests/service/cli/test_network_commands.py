"""`replay`, `sourcetable`, `init` and `check`, as a new user runs them."""

import asyncio
import gzip
import json
import os
import socket

import pytest

from groundshift.cli.stream_check import check_streams
from groundshift.config.reading import load_config
from groundshift_streams.ntrip.recordings import Replay
from groundshift_streams.ntrip.sourcetable import Mountpoint
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.message_types import EPHEMERIS_TYPES, message_type
from tests.support.data import POSITIONS_M, data_path, run_cli
from tests.support.replay import casting, replaying

PASSWORD = "s3@cr#t%"


def test_replay_sends_packed_and_split_files_unchanged_and_ends(tmp_path):
    data = data_path("live/aira/station.rtcm3").read_bytes()
    (tmp_path / "a1.gz").write_bytes(gzip.compress(data[:30_000]))
    (tmp_path / "a2").write_bytes(data[30_000:])
    with replaying(f"AIRA={tmp_path}/a*", "--speed", 0) as (process, announced):
        assert announced["date"] == "2026-05-22"
        with socket.create_connection(("127.0.0.1", announced["port"])) as link:
            link.sendall(b"GET /AIRA HTTP/1.0\r\n\r\n")
            assert link.makefile("rb").read() == b"ICY 200 OK\r\n" + data
        assert process.wait(60) == 0


def test_replay_paces_streams_together_and_greets_latecomers(monkeypatch):
    paths = {name: [data_path(f"live/stromlo/{name}.rtcm3")] for name in ("STR1", "STR2")}
    sent, greetings, clock_s = {name: [] for name in paths}, {}, [0.0]

    class Recorder:
        def publish(self, name, data):
            sent[name].append(clock_s[0])

        set_greeting = greetings.__setitem__

    async def sleep(delay_s):
        clock_s[0] += delay_s

    async def play():
        monkeypatch.setattr(asyncio.get_running_loop(), "time", lambda: clock_s[0])
        monkeypatch.setattr(asyncio, "sleep", sleep)
        await Replay(paths).play(Recorder(), 2.0, lambda share: None)

    asyncio.run(play())
    # STR2 opens with part of an epoch, 9 s before the first of STR1's 1,126.
    assert (sent["STR2"][0], sent["STR1"][0]) == pytest.approx((0, 9 / 2))
    assert sent["STR1"][-1] - sent["STR1"][0] == pytest.approx(1125 / 2)
    recorded = split_frames(paths["STR1"][0].read_bytes())
    ephemerides = {payload for payload in recorded if message_type(payload) in EPHEMERIS_TYPES}
    assert len(ephemerides - set(split_frames(greetings["STR1"]))) == 0 < len(ephemerides)


@pytest.mark.parametrize(
    ("argument", "message"),
    [("A=absent", "no such file"), (f"A={__file__}", "no RTCM 3"), (f"<b>={__file__}", "letters")],
    ids=["absent", "text", "name"],
)
def test_replay_refuses_bad_arguments(argument, message):
    result = run_cli("replay", argument)
    assert (result.returncode, message in result.stderr) == (2, True)


def test_init_and_check_turn_a_replay_into_a_working_configuration(tmp_path):
    station, ssr = data_path("live/aira/station.rtcm3"), data_path("live/aira/ssr.rtcm3")
    with replaying(f"AIRA={station}", f"SSR={ssr}", "--speed", 0, "--wait") as (_, announced):
        url = f"ntrip://127.0.0.1:{announced['port']}"
        assert run_cli("init", url, cwd=tmp_path).returncode == 0
        again = run_cli("init", url, cwd=tmp_path)
        assert (again.returncode, "--force" in again.stderr) == (2, True)
        result = run_cli("check", cwd=tmp_path)
    assert str(load_config(tmp_path / "groundshift.toml").date) == "2026-05-22"
    assert load_config(tmp_path / "groundshift.toml").methods == ("tpp",)
    assert result.returncode == 0, result.stdout
    for expected in ("ok     SSR (corrections)", "every 30 s", "orbits: GPS", "2 of 2 streams"):
        assert expected in result.stdout


MOUNTS = [
    Mountpoint("AIRA00JPN0", details="1077(1)", latitude_deg=31.82, longitude_deg=130.6),
    Mountpoint("AIRA00JPN1", latitude_deg=31.82, longitude_deg=130.6),
    Mountpoint("0550", details="1004,1019", latitude_deg=38.3, longitude_deg=141.5),
    Mountpoint("<img src=x onerror=alert(1)>"),
    Mountpoint("=1+1"),
    Mountpoint("VRS", needs_gga=True),
    Mountpoint("OLD", format="RTCM 2.3"),
    Mountpoint("BCEP00BKG0"),
    Mountpoint("SSRC02IGS0", details="4076_023"),
    Mountpoint("SSRA02IGS0", details="4076_023"),
]


def test_init_takes_real_stations_only_and_saves_no_password(tmp_path, monkeypatch):
    with casting(MOUNTS, PASSWORD) as url:
        result = run_cli("init", url, "--seconds", 1, "--json", "-o", tmp_path / "new" / "net.toml")
    report = json.loads(result.stdout)
    assert report["stations"] == ["AIRA00JPN0", "AIRA00JPN1", "0550"]
    assert (report["ephemerides"], report["corrections"]) == (["BCEP00BKG0"], ["SSRA02IGS0"])
    assert all(word in " ".join(report["notes"]) for word in ("=1+1", "<img", "virtual", "export"))
    assert "s3" not in result.stdout + "".join(p.read_text() for p in tmp_path.glob("new/*"))
    monkeypatch.setenv("NTRIP_PASSWORD", PASSWORD)
    config = load_config(tmp_path / "new" / "net.toml")
    stations = config.stations
    assert config.methods == ("network", "tpp")
    assert [station.code for station in stations] == ["AIRA", "AIRA1", "0550"]
    assert all(station.rough_position and not station.position for station in stations)


def test_sourcetable_lists_chooses_and_writes(tmp_path):
    with casting(MOUNTS, PASSWORD) as url:
        listing = run_cli("sourcetable", url).stdout.splitlines()
        near = ("--near", 141, 38, 100, "--json", "-o", tmp_path / "near.csv")
        chosen = json.loads(run_cli("sourcetable", url, *near).stdout)["mountpoints"]
    assert len(listing) == 1 + len(MOUNTS)
    assert listing[6].split()[:2] == ["VRS", "virtual"]
    assert [(mount["name"], mount["role"]) for mount in chosen] == [("0550", "station")]
    assert (tmp_path / "near.csv").read_text().splitlines()[1].endswith("/0550,141.5,38.3,0550")
    gone = run_cli("sourcetable", url)
    assert (gone.returncode, "refused" in gone.stderr, "s3" in gone.stderr) == (1, True, False)


def test_check_names_what_each_stream_lacks(tmp_path):
    real = data_path("live/stromlo/STR1.rtcm3").read_bytes()[:150_000]
    ssr = data_path("live/aira/ssr.rtcm3").read_bytes()[:20_000]
    greetings = {"GOOD": real, "VRS": real, "NMEA": b"$GPGGA\r\n" * 50, "SSR": ssr}
    mounts = ["GOOD", Mountpoint("VRS", needs_gga=True), "NMEA", "SSR", "MUTE"]
    with casting(mounts, PASSWORD, greetings) as url:
        urls = {name: f"{url}/{name}" for name in ("VRS", "NMEA", "SSR", "MUTE", "ABSENT")}
        urls |= {"LOCKED": url.replace("s3", "s4") + "/GOOD", "GOOD": f"{url}/GOOD"}
        (tmp_path / "a.toml").write_text(
            f'date = 2018-07-14\n[[corrections]]\nname = "WRONG"\nurl = "{url}/GOOD"\n'
            + "".join(f'[[stations]]\nid = "{name}"\nurl = "{at}"\n' for name, at in urls.items())
            + f"position = {list(POSITIONS_M['STR1'])}\n"
        )
        report = asyncio.run(check_streams(load_config(tmp_path / "a.toml"), 3, lambda share: None))
    streams = {stream["name"]: stream for stream in report["streams"]}
    for name, words in {
        "WRONG": "no SSR corrections",
        "VRS": "virtual",
        "NMEA": "not RTCM 3",
        "SSR": "no observations",
        "MUTE": "no data",
        "ABSENT": "no mountpoint ABSENT",
        "LOCKED": "refused the password",
    }.items():
        assert words in streams[name]["problem"]
    good = streams["GOOD"]
    assert (good["problem"], good["interval_s"], report["ok"]) == (None, 1, False)
    assert good["last_epoch"].startswith("2018-07-14T23:5")
    assert any("m from the configured one" in note for note in good["notes"])
    assert "cr#t" not in json.dumps(report)


def test_check_says_who_can_correct_whom(tmp_path):
    real = data_path("live/stromlo/STR1.rtcm3").read_bytes()[:150_000]
    places_m = {name: POSITIONS_M[name] for name in ("STR1", "STR2")}
    places_m |= {
        "FAR": (-3530186.0, 4118797.0, 3344036.0),
        "MUTE": (-3530180.0, 4118797.0, 3344036.0),
    }
    with casting(list(places_m), PASSWORD, dict.fromkeys(("STR1", "STR2", "FAR"), real)) as url:
        (tmp_path / "a.toml").write_text(
            'date = 2018-07-14\nmethods = ["network"]\n'
            + "".join(
                f'[[stations]]\nid = "{name}"\nurl = "{url}/{name}"\nposition = {list(place_m)}\n'
                for name, place_m in places_m.items()
            )
        )
        report = asyncio.run(check_streams(load_config(tmp_path / "a.toml"), 2, lambda share: None))
    notes = {stream["name"]: " ".join(stream["notes"]) for stream in report["streams"]}
    assert notes["STR1"].endswith("it can be corrected by STR2 (0 km)")
    assert "no working station with two frequencies is near enough" in notes["FAR"]
    assert not any("drift" in note for note in report["notes"])


def test_check_exits_by_what_is_wrong(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        text = f'[redis]\nurl = "redis://{address}"\n[[stations]]\nid = "A"\nurl = "tcp://${{AT}}"'
        (tmp_path / "groundshift.toml").write_text(text)
        unset = run_cli("check", cwd=tmp_path)
        options = {"cwd": tmp_path, "env": os.environ | {"AT": address}}
        offline, online = run_cli("check", "--offline", **options), run_cli("check", **options)
    assert [unset.returncode, offline.returncode, online.returncode] == [2, 0, 1]
    assert "connection refused" in online.stdout
    assert "Redis cannot be reached" in online.stdout
