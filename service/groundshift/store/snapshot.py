"""What must outlive the embedded server: checkpoints, ephemerides, events and stations in one
file, and in another the latest corrections, which are small and soon stale.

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
from groundshift.store.notices import NOTICES_KEPT_S, as_stored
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
    return _write(path, msgspec.msgpack.encode(entries))


def save_corrections(redis: Redis, path: Path) -> int:
    """With the ephemerides that came meanwhile, to which they may refer. Returns the size."""
    posted: Any = redis.xrange(keys.NOTICES, str(max(_unix_ms() - NOTICES_KEPT_S * 1000, 0)))
    entries = as_stored((entry_id, fields[b""]) for entry_id, fields in posted)
    return _write(path, msgspec.msgpack.encode(entries)) if entries else 0


def _write(path: Path, content: bytes) -> int:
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


def _read(path: Path) -> _File | None:
    """None if it is damaged."""
    try:
        file = msgspec.msgpack.decode(path.read_bytes(), type=_File)
    except msgspec.DecodeError:
        return None
    if file.version != VERSION:
        raise InputError(f"{path} was written by a later release; upgrade, or move the file away")
    return file if file.content and zlib.crc32(file.content) == file.checksum else None


def restore_corrections(redis: Redis, path: Path) -> None:
    """Under their own ids, so that they age. What cannot be read, the streams soon send again."""
    with contextlib.suppress(OSError, InputError):
        if file := _read(path):
            pipeline: Any = redis.pipeline(transaction=False)
            now_ms = _unix_ms()
            entries = msgspec.msgpack.decode(file.content, type=list[tuple[bytes, bytes]])
            for entry_id, notice in entries:
                if 0 <= now_ms - int(entry_id.partition(b"-")[0]) < NOTICES_KEPT_S * 1000:
                    pipeline.xadd(keys.NOTICES, {"": notice}, entry_id)
            pipeline.execute(raise_on_error=False)


def restore(redis: Redis, path: Path) -> bool:
    """Load the file, if there is one. False if it is damaged."""
    if not path.exists():
        return True
    if (file := _read(path)) is None:
        return False
    pipeline: Any = redis.pipeline(transaction=False)
    off_ms = _unix_ms() - file.saved_unix_ms
    for entry in msgspec.msgpack.decode(file.content, type=list[_Entry]):
        if not 0 < entry.life_ms < min(off_ms, _SHORT_LIFE_MS):
            pipeline.restore(entry.key, entry.life_ms, entry.dump)
    return not any(isinstance(each, Exception) for each in pipeline.execute(raise_on_error=False))
