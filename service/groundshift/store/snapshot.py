"""What must outlive the embedded server, as one file: checkpoints, ephemerides, events, stations.

Redis's own persistence would also write the history, which is a hundred times larger and already
in the archive, and would stop all publishing once the disk is full.
"""

import contextlib
import os
import time
import zlib
from pathlib import Path
from typing import Any, Final

import msgspec
from redis import Redis

from groundshift.store import keys
from groundshift_streams.errors import InputError

VERSION: Final = 1
_KEYS_PER_STEP: Final = 100
# Only keys that live less than this age while the service is off, as the clock may be years wrong.
_SHORT_LIFE_MS: Final = 86_400_000


class _File(msgspec.Struct):
    version: int
    checksum: int = 0
    content: bytes = b""
    saved_unix_ms: int = 0


class _Entry(msgspec.Struct, array_like=True):
    key: bytes
    life_ms: int  # what was left; 0 is for ever
    dump: bytes  # Redis's DUMP format, which every later server reads


def _unix_ms() -> int:
    return time.time_ns() // 1_000_000


def save(redis: Redis, path: Path) -> int:
    """Replace the file in one step, and return its size."""
    live = keys.LIVE.encode()
    found = set(redis.scan_iter(keys.PREFIX + "*", count=1000))
    names = [name for name in found if not name.startswith(live)]
    entries = []
    for at in range(0, len(names), _KEYS_PER_STEP):
        step = names[at : at + _KEYS_PER_STEP]
        pipeline: Any = redis.pipeline(transaction=False)
        for name in step:
            pipeline.pttl(name).dump(name)
        replies = pipeline.execute()
        entries += [
            _Entry(name, max(life_ms, 0), dump)
            for name, life_ms, dump in zip(step, replies[::2], replies[1::2], strict=True)
            if dump is not None and life_ms != 0
        ]
    content = msgspec.msgpack.encode(entries)
    draft = path.with_suffix(".new")
    try:
        # Stations added through the API may hold passwords.
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(
                msgspec.msgpack.encode(_File(VERSION, zlib.crc32(content), content, _unix_ms()))
            )
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    return len(content)


def restore(redis: Redis, path: Path) -> bool:
    """Load the file, if there is one. False if it is damaged."""
    if not path.exists():
        return True
    try:
        file = msgspec.msgpack.decode(path.read_bytes(), type=_File)
    except msgspec.DecodeError:
        return False
    if file.version != VERSION:
        raise InputError(f"{path} was written by a later release; upgrade, or move the file away")
    if not file.content or zlib.crc32(file.content) != file.checksum:
        return False
    pipeline: Any = redis.pipeline(transaction=False)
    off_ms = _unix_ms() - file.saved_unix_ms
    for entry in msgspec.msgpack.decode(file.content, type=list[_Entry]):
        if not 0 < entry.life_ms < min(off_ms, _SHORT_LIFE_MS):
            pipeline.restore(entry.key, entry.life_ms, entry.dump)
    return not any(isinstance(each, Exception) for each in pipeline.execute(raise_on_error=False))
