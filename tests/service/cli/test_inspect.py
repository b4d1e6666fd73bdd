import collections
import gzip
import io
import json
import time
from dataclasses import replace

import pytest
from pyrtcm import RTCMReader

from groundshift.cli.inspect import inspect
from groundshift.cli.stream_tally import Tally
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, from_unix_ns
from groundshift_streams.rtcm.encode import encode_corrections
from groundshift_streams.rtcm.encode_msm import encode_epoch
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.inspection import identity, spell_out
from groundshift_streams.rtcm.messages import decode_message
from tests.streams.rtcm.recordings import CORRECTIONS, RECEIVERS, recording
from tests.streams.rtcm.support import START_NS, decode_all, framed, messages_at, pack, rows_for
from tests.support.data import data_path, run_cli
from tests.support.replay import casting

FILES = [f"receivers/{name}" for name in RECEIVERS] + [f"corrections/{n}" for n in CORRECTIONS]


def first(name, kind):
    data, reference_ns = recording(name)
    return next(each for each in split_frames(data) if identity(each) == kind), reference_ns


@pytest.mark.parametrize("name", FILES)
def test_counts_equal_the_decoders_and_every_type_is_spelt_out(name, capsys):
    data, reference_ns = recording(name)
    path, date = str(data_path(f"rtcm/{name}.rtcm3")), format_utc(reference_ns)
    inspect(path, ["all"], date=date, as_json=True)
    report, counts = json.loads(capsys.readouterr().out), decode_all(data, reference_ns).statistics
    assert {int(number): n for number, n in report["messages"].items()} == counts.frames
    assert sum(kind["count"] for kind in report["types"]) == counts.valid_frames
    del report["counters"]["malformed"]
    assert report["counters"] == {key: getattr(counts, key) for key in report["counters"]}
    assert report["epochs"] == counts.epochs
    used = {kind["type"] for kind in report["types"] if kind["used"]}
    assert used <= {each["type"] for each in report["decoded"] if each["decoded_by"]}


def test_counts_equal_those_of_pyrtcms_own_reader_on_an_undamaged_file():
    data, reference_ns = recording("corrections/igs_ssr_4076")
    tally = Tally(reference_ns, (), 1)
    for at in range(0, len(data), 7):
        tally.feed(data[at : at + 7])
    theirs = collections.Counter(parsed.identity for _, parsed in RTCMReader(io.BytesIO(data)))
    assert {kind["type"]: kind["count"] for kind in tally.report(dated=False)["types"]} == theirs


def test_what_pyrtcm_misreads_is_put_right():
    payload, reference_ns = first("corrections/igs_ssr_4076", "4076_023")
    orbits = replace(decode_message(payload, reference_ns), clocks=())
    decoder, fields = spell_out(split_frames(encode_corrections(orbits, igs=True))[0])
    orbit = orbits.orbits[0]
    assert (decoder, fields["satellites"][0]["cross_m"]) == ("groundshift", orbit.offset_m[2])
    payload, reference_ns = first("receivers/novatel", "1020")
    assert spell_out(payload)[1]["DF124"] == -decode_message(payload, reference_ns).clock_s
    rows = rows_for("J02 1E", phase_m=float("nan"))
    fields = spell_out(encode_epoch(START_NS, rows)[3:-3])[1]
    assert (fields["CELLSIG_01"], fields["DF406_01"]) == ("1E", None)
    text = "Zürich\x1b".encode()
    notice = pack((12, 1029), (45, 0), (7, 7), (8, len(text)), *((8, byte) for byte in text))
    assert spell_out(notice)[1]["DF140"] == "Zürich"


def test_any_number_with_any_body_is_shown_somehow():
    for number in (0, *range(1001, 1305), 4076, 4095):
        for body in (b"", b"\xff" * 30, bytes(200)):
            json.dumps(spell_out(pack((12, number), (4, 0)) + body), allow_nan=False)


def test_rates_and_latency_of_a_live_stream():
    tally = Tally(START_NS, (), 1)
    for tenth in range(0, 40, 2):
        slow = ("E01",) * (tenth % 10 == 0)
        sent = framed(messages_at(tenth / 10, ("G01", "G02", *slow)))
        tally.feed(sent, START_NS + tenth * SECOND_NS // 10 + 350_000_000)
    report = tally.report(dated=True)
    assert {kind["type"]: kind["interval_s"] for kind in report["types"]} == {
        "1077": 0.2,
        "1097": 1,
    }
    assert (report["latency_s"]["median"], report["interval_s"]) == (0.35, 0.2)


def test_the_command_on_a_stream_and_on_a_packed_file(tmp_path):
    start_ns = from_unix_ns(time.time_ns()) // SECOND_NS * SECOND_NS
    epochs = b"".join(framed(messages_at(at, start_ns=start_ns)) for at in (-3, -2, -1))
    with casting(["A"], "s3cret", {"A": epochs}) as url:
        live = run_cli("inspect", f"{url}/A", "--seconds", 1, "--json")
        locked = run_cli("inspect", f"{url}/A".replace("s3", "s4"))
    report = json.loads(live.stdout)
    assert (report["epochs"], report["signals"]["BeiDou"]) == (3, ["2I"])
    assert report["latency_s"]["most"] - report["latency_s"]["least"] == pytest.approx(2, abs=0.01)
    assert (locked.returncode, "refused the password" in locked.stderr) == (1, True)
    assert "cret" not in live.stdout + locked.stderr
    (tmp_path / "a.gz").write_bytes(gzip.compress(recording("receivers/novatel")[0]))
    text = run_cli("inspect", tmp_path / "a.gz", "--message", "1033,1004").stdout
    for expected in (
        "in 59 s from 2022-12-13T01:09:04Z",
        "GPS MSM7",
        "NOV OEM729",
        "no message 1004",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (__file__, {}, "no RTCM 3 frames"),
        ("me:s3cret@caster/A", {}, "no such file"),
        ("ntrip://me:s3cret@127.0.0.1:1", {}, "add a mountpoint"),
        ("push://:s3cret@/A", {}, "cannot be dialled"),
        (__file__, {"message": ["MSM7"]}, "takes a number"),
    ],
)
def test_bad_input(source, options, words):
    with pytest.raises(InputError, match=words) as caught:
        inspect(source, **options)
    assert "s3cret" not in str(caught.value)
