"""Opens a file whatever it is packed with, going by its content."""

import bz2
import contextlib
import errno
import functools
import gzip
import io
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO, Final, cast

from groundshift_streams.errors import InputError
from groundshift_streams.files.bundles import Bundle

Warn = Callable[[str], None]

# GNSS files shrink by a factor of 3 to 15.
MAX_EXPANSION: Final = 200
_ALWAYS_ALLOWED_BYTES: Final = 16 << 20
_OPEN_BUNDLES: Final = 4  # each holds temporary disk space; others are unpacked again when needed
_ZIP_MAGIC: Final = b"PK\x03\x04"
_PACKED_MAGICS: Final = (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", _ZIP_MAGIC, b"\x1f\x9d")
_ZIP_DAMAGE: Final = (
    *(zipfile.BadZipFile, RuntimeError, ValueError, OSError, EOFError),
    *(zlib.error, lzma.LZMAError),
)


def ignore(_warning: str) -> None:
    """For a first look at a file that will be read in full later."""


def _check_size(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"{path}: unpacks to over {MAX_EXPANSION} times its size, which no GNSS file does"
        )


class _Unpacked(io.RawIOBase):
    """Bounds the size, and turns an early end into a warning and damage into an error."""

    def __init__(self, path: Path, file: io.BufferedIOBase, packed_bytes: int, warn: Warn) -> None:
        self._path, self._file, self._warn = path, file, warn
        self._packed_bytes = packed_bytes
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
    def __init__(self, path: Path, file: IO[bytes], packed_bytes: int) -> None:
        self._path, self._file = path, file
        self._packed_bytes = packed_bytes

    def write(self, data: bytes) -> int:
        _check_size(self._path, self._file.tell() + len(data), self._packed_bytes)
        return self._file.write(data)


def _uncompress(path: Path, packed: BinaryIO, packed_bytes: int, target: IO[bytes]) -> None:
    """ncompress pushes its output, so it goes through a temporary file to keep memory bounded."""
    import ncompress

    try:
        ncompress.decompress(packed, _BoundedWriter(path, target, packed_bytes))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: the compressed data are damaged ({error})") from None
    target.seek(0)


def _zip_files(path: Path, packed: BinaryIO) -> tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]:
    try:
        archive = zipfile.ZipFile(packed)
        return archive, [member for member in archive.infolist() if not member.is_dir()]
    except (*_ZIP_DAMAGE, IndexError) as error:
        raise InputError(f"{path}: cannot open the zip archive ({error})") from None


def _only_member(path: Path, packed: BinaryIO) -> IO[bytes]:
    archive, members = _zip_files(path, packed)
    if len(members) != 1:
        raise InputError(f"{path}: the zip archive holds {len(members)} files; unpack it first")
    try:
        return archive.open(members[0])
    except _ZIP_DAMAGE as error:
        raise InputError(f"{path}: cannot open the zip archive ({error})") from None


@functools.lru_cache(_OPEN_BUNDLES)
def _unpack_bundle(path: Path, _version: tuple[int, ...]) -> Bundle:
    packed, packed_bytes = _open_packed(path)
    bundle = Bundle(path, lambda total_bytes: _check_size(path, total_bytes, packed_bytes))
    with packed:
        if packed.peek(4).startswith(_ZIP_MAGIC):
            bundle.add_zip(_zip_files(path, packed)[0], _ZIP_DAMAGE)
        else:
            with open_unpacked(path, bundle.warnings.append) as file:
                bundle.add_tar(file)
    return bundle


def _bundle(path: Path) -> Bundle | None:
    """None for a file that `open_unpacked` can read as one."""
    status = path.stat()
    version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
    return _unpack_bundle(path, version) if _is_bundle(path, version) else None


@functools.lru_cache(1024)
def _is_bundle(path: Path, _version: tuple[int, ...]) -> bool:
    with _open_packed(path)[0] as packed:
        zipped = packed.peek(4).startswith(_ZIP_MAGIC)
        if zipped and len(_zip_files(path, packed)[1]) > 1:
            return True
    with open_unpacked(path, ignore) as file:
        head = file.read(512)
    return head.startswith(_PACKED_MAGICS) if zipped else head[257:262] == b"ustar"


def members_of(path: Path, warn: Warn) -> list[Path] | None:
    """The files in a zip or tar bundle, as `day.tar/hour.crx.gz`, which `open_unpacked` opens."""
    if not os.path.isfile(path) or (bundle := _bundle(path)) is None:  # noqa: PTH113 - never raises
        return None
    for warning in bundle.warnings:
        warn(warning)
    return [path / name for name in bundle.spans]


def _open_packed(path: Path) -> tuple["io.BufferedReader[Any]", int]:
    """The bytes as they are, and their number."""
    try:
        if path.is_file():
            return path.open("rb"), path.stat().st_size
        if path.exists():
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}")
        for outer in filter(Path.is_file, path.parents):
            name = path.relative_to(outer).as_posix()
            if (bundle := _bundle(outer)) and name in bundle.spans:
                return bundle.open(name), bundle.spans[name][1]
        raise InputError(f"{path}: {os.strerror(errno.ENOENT)}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@contextlib.contextmanager
def open_unpacked(path: Path, warn: Warn) -> Iterator[BinaryIO]:
    """The content of a plain, gzip, `.Z`, bzip2, xz or one-member zip file, as a stream."""
    with contextlib.ExitStack() as stack:
        packed, packed_bytes = _open_packed(path)
        stack.enter_context(packed)
        magic = packed.peek(6)
        file: object
        if magic.startswith(b"\x1f\x8b\x08"):
            file = stack.enter_context(gzip.GzipFile(fileobj=packed))
        elif magic.startswith(b"BZh"):
            file = stack.enter_context(bz2.BZ2File(packed))
        elif magic.startswith(b"\xfd7zXZ"):
            file = stack.enter_context(lzma.LZMAFile(packed))
        elif magic.startswith(_ZIP_MAGIC):
            file = stack.enter_context(_only_member(path, packed))
        elif magic.startswith(b"\x1f\x9d"):
            file = temporary = stack.enter_context(tempfile.TemporaryFile())
            _uncompress(path, packed, packed_bytes, temporary)
        else:
            yield packed
            return
        yield io.BufferedReader(
            _Unpacked(path, cast("io.BufferedIOBase", file), packed_bytes, warn)
        )


def check_packing(path: Path) -> None:
    """Damage to compressed data may show only in the checksum at their end."""
    with open_unpacked(path, ignore) as file:
        while file.read(1 << 20):
            pass
