"""Zip and tar archives of many files, as 1 Hz observations come.

The members are copied into one nameless temporary file, so nothing is ever written under a name
that an archive chose. A compressed tar could otherwise be read only from its start.
"""

import io
import os
import re
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, BinaryIO, Final

from groundshift_streams.errors import InputError

MAX_MEMBERS: Final = 10_000  # three months of 15-minute files
MAX_BUNDLE_BYTES: Final = 8 << 30
_COPY_BYTES: Final = 1 << 20


class _Member(io.RawIOBase):
    def __init__(self, bundle: "Bundle", start: int, size: int) -> None:
        self._bundle, self._start, self._size = bundle, start, size  # keeps the store open
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._position), 0)
        data = os.pread(self._bundle.store.fileno(), count, self._start + self._position)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class Bundle:
    """`check_size` hears the bytes unpacked so far, and raises where they are too many."""

    def __init__(self, path: Path, check_size: Callable[[int], None]) -> None:
        self._path, self._check_size = path, check_size
        self._entries = 0
        self.store = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the last reference
        weakref.finalize(self, self.store.close)
        self.spans: dict[str, tuple[int, int]] = {}  # start and size in the store, by name
        self.warnings: list[str] = []

    def open(self, name: str) -> "io.BufferedReader[Any]":
        return io.BufferedReader(_Member(self, *self.spans[name]))

    def _name(self, written: str) -> str | None:
        """One that stays under the archive's own path, and is unique. None for macOS's litter."""
        self._entries += 1
        if self._entries > MAX_MEMBERS:
            raise InputError(f"{self._path}: holds more than {MAX_MEMBERS:,} files")
        printable = "".join(letter if letter.isprintable() else "?" for letter in written[-200:])
        parts = [part for part in re.split(r"[/\\]", printable) if part.strip(".")] or ["?"]
        if parts[-1].startswith(("._", ".DS_Store")):
            return None
        name = "/".join(parts)
        return f"{name}~{self._entries}" if name in self.spans else name

    def _copy(self, name: str, source: IO[bytes]) -> None:
        start = self.store.tell()
        while data := source.read(_COPY_BYTES):
            total_bytes = self.store.tell() + len(data)
            self._check_size(total_bytes)
            if total_bytes > MAX_BUNDLE_BYTES:
                raise InputError(f"{self._path}: unpacks to over {MAX_BUNDLE_BYTES >> 30} GiB")
            self.store.write(data)
        self.store.flush()
        self.spans[name] = start, self.store.tell() - start

    def add_zip(self, archive: zipfile.ZipFile, damage: tuple[type[Exception], ...]) -> None:
        for member in archive.infolist():
            if (name := self._name(member.filename)) and not member.is_dir():
                try:
                    with archive.open(member) as source:
                        self._copy(name, source)
                except InputError:
                    raise
                except damage as error:
                    cause = "it is encrypted" if member.flag_bits & 1 else error
                    self.warnings.append(f"{self._path / name}: skipped, since {cause}")

    def add_tar(self, file: BinaryIO) -> None:
        try:
            # Without `ignore_zeros`, a damaged header would pass for the end.
            with tarfile.open(fileobj=file, mode="r|", ignore_zeros=True) as archive:
                reached = 0
                for member in archive:
                    if member.offset > reached:
                        self.warnings.append(
                            f"{self._path}: bytes {reached:,} to {member.offset:,} hold no file "
                            "that can be read"
                        )
                    reached = archive.offset
                    name = self._name(member.name)
                    if name and member.isfile() and (source := archive.extractfile(member)):
                        self._copy(name, source)
        except InputError:
            raise
        except (tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
            self.warnings.append(
                f"{self._path}: the archive is cut short or damaged ({error}); "
                f"using the {len(self.spans)} whole files before that"
            )
