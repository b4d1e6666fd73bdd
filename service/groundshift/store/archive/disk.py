"""Writes that leave a file whole, whether the disk fills, the process dies or the power fails."""

import contextlib
import ctypes
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

_sync_data = getattr(os, "fdatasync", os.fsync)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_disk(folder: Path) -> None:
    """Flush a whole file system, which is far cheaper than a thousand files one by one."""
    syncfs = getattr(ctypes.CDLL(None), "syncfs", None)
    if syncfs is None:
        os.sync()
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        syncfs(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[int]:
    """A descriptor for reading and writing. The file and its folders are made if need be."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def write_end(descriptor: int, data: bytes, *, back_bytes: int = 0, sync: bool = True) -> None:
    """Append, starting `back_bytes` before the end. On failure the file keeps its old size."""
    size = os.fstat(descriptor).st_size
    try:
        done = 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], size - back_bytes + done)
        if sync:
            _sync_data(descriptor)
    except OSError:
        os.ftruncate(descriptor, size)
        raise


def replace_file(path: Path, data: bytes) -> None:
    """Readers see the old content or the new. The draft's name is hidden from SDS readers."""
    draft = path.with_name(".draft")
    try:
        with opened(draft) as descriptor:
            os.ftruncate(descriptor, 0)
            write_end(descriptor, data)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def read_or_empty(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def try_lock(descriptor: int) -> bool:
    """The lock ends when the descriptor is closed, so also when its process dies."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
