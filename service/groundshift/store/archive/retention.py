"""Removes whole days, oldest first, by age and by size. Work is done in small steps."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from groundshift.store.archive.layout import ArchiveSettings, day_folder, days_held


def _size_bytes(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


class Retention:
    def __init__(self, settings: ArchiveSettings) -> None:
        self.problem: str | None = None
        self._settings = settings
        # A year of a large network is millions of files, so each day is measured once it is over.
        self._sizes_bytes: dict[tuple[date, str], int] = {}

    def _files(self, day: date, kind: str) -> Iterator[list[Path]]:
        """A folder's worth at a time."""
        root = self._settings.root
        if kind == "samples":
            ending = f".D.{day:%Y.%j}"
            for folder in root.glob(f"{day.year}/*/*/*.D"):
                yield [
                    folder / entry.name
                    for entry in os.scandir(folder)
                    if entry.name.endswith(ending)
                ]
        for place, _, names in os.walk(day_folder(root, kind, day)):
            yield [Path(place, name) for name in names]

    def _remove(self, day: date, kind: str) -> Iterator[None]:
        root = self._settings.root
        for files in self._files(day, kind):
            for file in files:
                file.unlink(missing_ok=True)
            yield
        # The day's folder goes last: while it is there, an interrupted removal is taken up again.
        shutil.rmtree(day_folder(root, kind, day), ignore_errors=True)
        if kind == "samples" and all(held.year != day.year for held in days_held(root, kind)):
            for place, _, _ in os.walk(root / str(day.year), topdown=False):
                with contextlib.suppress(OSError):
                    Path(place).rmdir()
        self._sizes_bytes.pop((day, kind), None)

    def _expired(self, day: date, kind: str, today: date) -> bool:
        limits = [self._settings.keep_days] + [self._settings.raw_keep_days] * (kind == "raw")
        return any(limit is not None and (today - day).days - 1 >= limit for limit in limits)

    def apply(self, today: date) -> Iterator[None]:
        """Today is never removed. Of one day, the raw streams go before the samples."""
        root, max_bytes = self._settings.root, self._settings.max_bytes
        kept = []
        for day, kind in sorted((d, k) for k in ("raw", "samples") for d in days_held(root, k)):
            if self._expired(day, kind, today):
                yield from self._remove(day, kind)
            else:
                kept.append((day, kind))
        if max_bytes is None:
            return
        for day, kind in kept:
            if (day, kind) not in self._sizes_bytes or (today - day).days < 2:
                size_bytes = 0
                for files in self._files(day, kind):
                    size_bytes += sum(map(_size_bytes, files))
                    yield
                self._sizes_bytes[day, kind] = size_bytes
        excess_bytes = sum(self._sizes_bytes[key] for key in kept) - max_bytes
        for day, kind in kept:
            if excess_bytes > 0 and day < today:
                excess_bytes -= self._sizes_bytes[day, kind]
                yield from self._remove(day, kind)
        over = "the archive is over its size limit, and has no past day left to remove"
        self.problem = over if excess_bytes > 0 else None
