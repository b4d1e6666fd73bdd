"""What `init` makes of source tables that mislead, and of regional corrections."""

import asyncio
import contextlib
import functools
import json

import pytest
from pynmeagps import NMEAReader

from groundshift.cli import stream_roles
from groundshift.cli.stream_check import check_streams
from groundshift.cli.stream_choice import Choice, choose_shared, choose_stations
from groundshift.cli.stream_roles import RoleJudge
from groundshift.config.reading import load_config
from groundshift.models.geodesy import ecef_m
from groundshift_streams.gnss.stations import StationPosition
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.connection import ClientOptions
from groundshift_streams.ntrip.recordings import Replay
from groundshift_streams.ntrip.sourcetable import Mountpoint, parse_source_table
from groundshift_streams.ntrip.urls import parse_url
from groundshift_streams.rtcm.encode import encode_station
from groundshift_streams.rtcm.framing import split_frames
from tests.streams.ntrip.support import answering, in_loop
from tests.streams.rtcm.support import framed, messages_at, service_crs, with_datum_bit
from tests.support.data import POSITIONS_M, data_path, run_cli
from tests.support.replay import casting


def observing(position_m=POSITIONS_M["aira"], physical=True):
    epochs = b"".join(framed(messages_at(second)) for second in range(3))
    return encode_station(StationPosition(position_m, physical=physical)) + epochs


@functools.cache
def corrections(kind):
    payloads = split_frames(data_path("live/tokyo/ssr.rtcm3").read_bytes())[:30]
    marked = list(map(with_datum_bit, payloads)) if kind == "bit" else payloads
    return framed(marked + ([] if kind in ("bit", "plain") else [service_crs(kind)]))


async def chosen(url, table, seconds=1.0, most=50):
    judge = RoleJudge(parse_url(url), ClientOptions(), seconds)
    choice = await choose_stations(table, [], judge, most)
    await choose_shared(choice, table, judge)
    return choice


def names(mounts):
    return [mount.name for mount in mounts]


@in_loop
async def test_real_lines_give_all_eight_stations_and_no_regional_corrections(tmp_path):
    """The caster has only its table, as when the account is not yet open."""
    lines = data_path("faults/sourcetable_lines.txt").read_bytes()
    table = b"SOURCETABLE 200 OK\r\n\r\n" + lines + b"ENDSOURCETABLE\r\n"
    async with answering(b"HTTP/1.0 401 No\r\n\r\n", True, table) as (address, requests):

        async def init(*options):
            command = ("init", f"ntrip://{address}", "--json", "--force", *options)
            return json.loads((await asyncio.to_thread(run_cli, *command, cwd=tmp_path)).stdout)

        report = await init()
        assert len(requests) == 2  # the table, and one refused login
        asked = await init("--corrections", "SSRA02IGS0_EUREF")
    everything = names(parse_source_table(lines))
    assert report["stations"] == [name for name in everything if not name.startswith("SSR")]
    assert (len(report["stations"]), report["corrections"]) == (8, [])
    assert any("ETRS89" in note and "--corrections" in note for note in report["notes"])
    assert any("ETRS89" in note for note in asked["notes"])
    assert [each.regional for each in load_config(tmp_path / "groundshift.toml").corrections] == [
        True
    ]


@in_loop
async def test_corrections_chosen_from_a_real_table_are_global_and_at_the_phase_centre():
    table = parse_source_table(data_path("ntrip/sourcetable_reply.txt").read_bytes())
    choice = Choice()
    await choose_shared(choice, table, RoleJudge(parse_url("127.0.0.1:1"), ClientOptions(), 0))
    assert [mount.identifier for mount in choice.corrections] == ["BRDC_APC_ITRF"] * 2
    assert names(choice.ephemerides) == ["RTCM3EPH01"]


@pytest.mark.parametrize("listed_format", ["", "RTCM", "RTCM 3"])
@in_loop
async def test_a_table_of_bare_names_is_settled_by_listening(listed_format):
    greetings = {
        "A": corrections("ETRF2000"),
        "B": corrections("bit"),
        "C": corrections("plain"),
        "D": data_path("rtcm/corrections/ephemerides.rtcm3").read_bytes()[:5000],
        "SSR_HILL": observing(),
        "F": observing(physical=False),
        "G": b"$GPGGA,\r\n" * 1000,
        "H": observing(),
    }
    table = [Mountpoint(name, format=listed_format) for name in greetings]
    async with Caster(table) as caster:
        for name, data in greetings.items():
            caster.set_greeting(name, data)
        choice = await chosen(caster.url(), table)
    found = [names(each) for each in (choice.stations, choice.ephemerides, choice.corrections)]
    assert found == [["SSR_HILL", "H"], ["D"], ["C"]]
    assert any("left out A, B: regional" in remark for remark in choice.remarks)


@in_loop
async def test_streams_that_want_a_position_are_judged_by_what_they_give_for_two(monkeypatch):
    monkeypatch.setattr(stream_roles, "_SILENCE_S", 0.5)

    async def answer(reader, writer):
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            name = (await reader.readuntil(b"\r\n\r\n")).split()[1][1:].decode()
            writer.write(b"ICY 200 OK\r\n")
            if name == "FLOWS":
                writer.write(observing())
            elif name != "DOWN":
                latitude_deg = NMEAReader.parse(await reader.readuntil(b"\n")).lat
                nearest_m = ecef_m(round(latitude_deg) / 57.3, 2.4, 0.0)
                writer.write(observing(nearest_m) if name == "FOLLOWS" else observing())
            await reader.read()

    place = {"details": "1077", "latitude_deg": 35.0, "longitude_deg": 139.0, "needs_gga": True}
    table = [Mountpoint(name, virtual=True, **place) for name in ("FLOWS", "FIXED")]
    table += [Mountpoint(name, **place) for name in ("FOLLOWS", "DOWN")]
    with contextlib.closing(await asyncio.start_server(answer, "127.0.0.1", 0)) as server:
        choice = await chosen(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", table, 1.5)
    assert names(choice.stations) == ["FLOWS", "FIXED", "DOWN"]
    assert "one antenna: FOLLOWS" in choice.remarks[0]
    assert "took DOWN unheard" in choice.remarks[1]


@in_loop
async def test_no_more_streams_are_opened_than_the_limit_needs():
    table = [Mountpoint(f"S{at}", details="1077", needs_gga=True) for at in range(100)]
    async with answering(b"ICY 200 OK\r\n" + observing()) as (address, requests):
        choice = await chosen(address, table, most=3)
    assert names(choice.stations) == ["S0", "S1", "S2"]
    assert len(requests) <= 3 + stream_roles.MOST_AT_ONCE


def test_the_user_overrules_and_check_judges_by_the_stream(tmp_path, monkeypatch):
    real = data_path("live/stromlo/STR1.rtcm3").read_bytes()[:150_000]
    flagged = {"details": "1077", "needs_gga": True, "virtual": True}
    mounts = [Mountpoint("VRS", **flagged), Mountpoint("FLAGGED", **flagged)]
    mounts.append(Mountpoint("SSRA", details="1060"))
    greetings = {"VRS": real, "FLAGGED": real, "SSRA": corrections("GDA2020")}
    monkeypatch.setenv("NTRIP_PASSWORD", "word")
    with casting(mounts, "word", greetings) as url:
        report = json.loads(run_cli("init", url, "--station", "VRS", "--json", cwd=tmp_path).stdout)
        assert (report["stations"], report["corrections"]) == (["VRS", "FLAGGED"], [])
        with (tmp_path / "groundshift.toml").open("a") as file:
            file.write(f'[[corrections]]\nurl = "{url}/SSRA"\n')
        config = load_config(tmp_path / "groundshift.toml")
        streams = asyncio.run(check_streams(config, 1, lambda share: None))["streams"]
    assert [stream["problem"] for stream in streams] == [None] * 3
    assert "in GDA2020, not the ITRF" in streams[0]["notes"][0]


def test_a_replay_lists_its_regional_corrections_as_such(tmp_path):
    for kind in ("bit", "plain"):
        (tmp_path / kind).write_bytes(corrections(kind))
    mounts = Replay({kind: [tmp_path / kind] for kind in ("bit", "plain")}).mountpoints()
    assert [mount.regional_frame for mount in mounts] == ["a regional datum", None]
