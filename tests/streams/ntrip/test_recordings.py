import asyncio
import bz2
import gzip

from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.recordings import Replay
from tests.streams.rtcm.support import START_NS, framed, messages_at


class Recorder(Caster):
    sent = b""

    def publish(self, mountpoint, data):
        self.sent += data


def test_any_packing_plays_and_a_file_cut_short_does_not_end_the_replay(tmp_path, caplog):
    first, second = (
        b"".join(framed(messages_at(start + step)) for step in range(5)) for start in (0, 5)
    )
    (tmp_path / "cut").write_bytes(gzip.compress(first)[:-8])
    (tmp_path / "whole").write_bytes(bz2.compress(second))
    caster, replay = Recorder(["A"]), Replay({"A": sorted(tmp_path.iterdir())}, START_NS)
    asyncio.run(replay.play(caster, 0, lambda share: None))
    assert caster.sent == first + second
    (warning,) = caplog.messages
    assert "cut: the compressed file is truncated" in warning
