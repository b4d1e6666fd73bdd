"""Opens a file whatever it is packed with, going by its content."""

import bz2
import contextlib
import gzip
import io
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO, Final, cast

from groundshift_streams.errors import InputError

Warn = Callable[[str], None]

# GNSS files shrink by a factor of 3 to 15.
MAX_EXPANSION: Final = 200
_ALWAYS_ALLOWED_BYTES: Final = 16 << 20


def ignore(_warning: str) -> None:
    """For a first look at a file that will be read in full later."""


def _check_size(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"{path}: unpacks to over {MAX_EXPANSION} times its size, which no GNSS file does"
        )


class _Unpacked(io.RawIOBase):
    """Bounds the size, and turns an early end into a warning and damage into an error."""

    def __init__(self, path: Path, file: io.BufferedIOBase, warn: Warn) -> None:
        self._path, self._file, self._warn = path, file, warn
        self._packed_bytes = path.stat().st_size
        self._unpacked_bytes = 0
        self._ended = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = b"" if self._ended else self._file.read1(len(buffer))
        except EOFError:
            self._warn(f"{self._path}: the compressed file is truncated; using what it holds")
            self._ended, data = True, b""
        except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"{self._path}: the compressed data are damaged ({error})") from None
        self._unpacked_bytes += len(data)
        _check_size(self._path, self._unpacked_bytes, self._packed_bytes)
        buffer[: len(data)] = data
        return len(data)


class _BoundedWriter:
    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file = path, file
        self._packed_bytes = path.stat().st_size

    def write(self, data: bytes) -> int:
        _check_size(self._path, self._file.tell() + len(data), self._packed_bytes)
        return self._file.write(data)


def _uncompress(path: Path, packed: BinaryIO, target: IO[bytes]) -> None:
    """ncompress pushes its output, so it goes through a temporary file to keep memory bounded."""
    import ncompress

    try:
        ncompress.decompress(packed, _BoundedWriter(path, target))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: the compressed data are damaged ({error})") from None
    target.seek(0)


def _only_member(path: Path, packed: BinaryIO) -> IO[bytes]:
    try:
        archive = zipfile.ZipFile(packed)
        members = [member for member in archive.infolist() if not member.is_dir()]
        if len(members) == 1:
            return archive.open(members[0])
    except (zipfile.BadZipFile, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path}: cannot open the zip archive ({error})") from None
    raise InputError(f"{path}: the zip archive holds {len(members)} files; unpack it first")


@contextlib.contextmanager
def open_unpacked(path: Path, warn: Warn) -> Iterator[BinaryIO]:
    """The content of a plain, gzip, `.Z`, bzip2, xz or one-member zip file, as a stream."""
    with contextlib.ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                what = "a folder" if path.is_dir() else "not a regular file"
                raise InputError(f"{path}: is {what}")
            packed = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        magic = packed.peek(6)
        file: object
        if magic.startswith(b"\x1f\x8b\x08"):
            file = stack.enter_context(gzip.GzipFile(fileobj=packed))
        elif magic.startswith(b"BZh"):
            file = stack.enter_context(bz2.BZ2File(packed))
        elif magic.startswith(b"\xfd7zXZ"):
            file = stack.enter_context(lzma.LZMAFile(packed))
        elif magic.startswith(b"PK\x03\x04"):
            file = stack.enter_context(_only_member(path, packed))
        elif magic.startswith(b"\x1f\x9d"):
            file = temporary = stack.enter_context(tempfile.TemporaryFile())
            _uncompress(path, packed, temporary)
        else:
            yield packed
            return
        yield io.BufferedReader(_Unpacked(path, cast("io.BufferedIOBase", file), warn))
