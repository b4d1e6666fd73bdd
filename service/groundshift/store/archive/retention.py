"""Removes whole days, oldest first, by age and by size. Work is done in small steps."""

import contextlib
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Final

from groundshift.store.archive.layout import ArchiveSettings, day_folder, days_held

_ENDING: Final = slice(-len(".D.2026.142"), None)

Part = tuple[date, str]  # a day's `raw` or `samples`; the latter include its miniSEED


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
        self._sizes_bytes: dict[Part, int] = {}

    def _files(self, parts: Sequence[Part]) -> Iterator[list[tuple[Part, Path]]]:
        """A folder's worth at a time. A channel's holds a whole year, so it is listed only once."""
        root = self._settings.root
        by_ending = {f".D.{day:%Y.%j}": (day, kind) for day, kind in parts if kind == "samples"}
        for year in sorted({day.year for day, _ in by_ending.values()}):
            for folder in root.glob(f"{year}/*/*/*.D"):
                names = [entry.name for entry in os.scandir(folder)]
                yield [
                    (by_ending[n[_ENDING]], folder / n) for n in names if n[_ENDING] in by_ending
                ]
        for day, kind in parts:
            for place, _, names in os.walk(day_folder(root, kind, day)):
                yield [((day, kind), Path(place, name)) for name in names]

    def _remove(self, parts: Sequence[Part]) -> Iterator[None]:
        root = self._settings.root
        for files in self._files(parts):
            for _, file in files:
                file.unlink(missing_ok=True)
            yield
        # A day's folder goes last: while it is there, an interrupted removal is taken up again.
        for day, kind in parts:
            shutil.rmtree(day_folder(root, kind, day), ignore_errors=True)
            self._sizes_bytes.pop((day, kind), None)
        years = {day.year for day, kind in parts if kind == "samples"}
        for year in years - {held.year for held in days_held(root, "samples")}:
            for place, _, _ in os.walk(root / str(year), topdown=False):
                with contextlib.suppress(OSError):
                    Path(place).rmdir()

    def _measure(self, parts: Sequence[Part]) -> Iterator[None]:
        sizes_bytes: Counter[Part] = Counter()
        for files in self._files(parts):
            for part, file in files:
                sizes_bytes[part] += _size_bytes(file)
            yield
        self._sizes_bytes |= {part: sizes_bytes[part] for part in parts}

    def _expired(self, day: date, kind: str, today: date) -> bool:
        limits = [self._settings.keep_days] + [self._settings.raw_keep_days] * (kind == "raw")
        return any(limit is not None and (today - day).days - 1 >= limit for limit in limits)

    def apply(self, today: date) -> Iterator[None]:
        """Today is never removed. Of one day, the raw streams go before the samples."""
        root, max_bytes = self._settings.root, self._settings.max_bytes
        held = sorted((day, kind) for kind in ("raw", "samples") for day in days_held(root, kind))
        yield from self._remove([part for part in held if self._expired(*part, today)])
        if max_bytes is None:
            return
        kept = [part for part in held if not self._expired(*part, today)]
        yield from self._measure(
            [part for part in kept if part not in self._sizes_bytes or (today - part[0]).days < 2]
        )
        excess_bytes = sum(self._sizes_bytes[part] for part in kept) - max_bytes
        oldest = []
        for day, kind in kept:
            if excess_bytes > 0 and day < today:
                excess_bytes -= self._sizes_bytes[day, kind]
                oldest.append((day, kind))
        yield from self._remove(oldest)
        over = "the archive is over its size limit, and has no past day left to remove"
        self.problem = over if excess_bytes > 0 else None
