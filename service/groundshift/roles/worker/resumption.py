"""A recording may go on from a checkpoint, or be played again from its start."""

from groundshift.store.upkeep import Checkpoint
from groundshift_streams.rtcm.decoder import Decoder


class Resumption:
    """Looks at a replayed stream's bytes just before the pipeline does."""

    def __init__(self, checkpoint: Checkpoint, reference_ns: int) -> None:
        self.checkpoint = checkpoint
        self._decoder = Decoder()
        self._stream = self._decoder.add_stream(reference_ns)

    def goes_on(self, data: bytes) -> bool | None:
        """Whether the first epoch follows the checkpoint. None until there is an epoch."""
        times_ns = self._decoder.feed([(self._stream, data)]).batch.epochs["time_ns"]
        return bool(times_ns[0] >= self.checkpoint.time_ns) if len(times_ns) else None
