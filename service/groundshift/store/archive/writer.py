"""The archive's writer. Callers only queue; a thread of its own touches the disk."""

import contextlib
import errno
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from typing import Final

from groundshift.store.archive.disk import opened, sync_disk, try_lock, write_end
from groundshift.store.archive.filing import MAX_SEGMENT_BYTES, file_segments
from groundshift.store.archive.journal import Entry, Journal, merge
from groundshift.store.archive.layout import ArchiveSettings, day_of, raw_path
from groundshift.store.archive.retention import Retention
from groundshift.store.packing import fits, pack
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, to_unix_ns
from groundshift_streams.jit import Array

# What is held in memory while the disk fails. Beyond it, the oldest is dropped.
MAX_WAITING_SAMPLES: Final = 2_000_000
MAX_WAITING_RAW_BYTES: Final = 128 << 20
MAX_PUT_BACK_SAMPLES: Final = 100_000  # of one station whose own files fail

JOURNAL_EVERY_S: Final = 1.0
# Filing costs the same for a few samples as for hundreds, so large networks file less often.
FILE_EVERY_S: Final = (2.0, 300.0)
_FILE_EVERY_PER_SERIES_S: Final = 0.25
_RETRY_FILING_S: Final = 10.0
_RAW_EVERY_S: Final = 3.0
_RETENTION_EVERY_S: Final = 600.0
_WORK_SPELL_S: Final = 0.005
_HOUR_NS: Final = 3600 * SECOND_NS

_log = logging.getLogger(__name__)


class ArchiveWriter:
    """Any number may share a root; whichever is free files what a dead one left behind."""

    def __init__(self, settings: ArchiveSettings, *, raw_only: bool = False) -> None:
        """A writer that is `raw_only` leaves filing and retention to the others."""
        self.dropped_samples = 0
        self.dropped_raw_bytes = 0
        self._settings = settings
        self._journal = Journal(settings.root)
        self._retention = Retention(settings)
        self._problems: dict[str, str] = {}
        self._queue_lock = threading.Lock()
        self._samples: deque[Entry] = deque()
        self._sample_count = 0
        self._raw: deque[tuple[str, int, bytes]] = deque()
        self._raw_bytes = 0
        self._series: set[tuple[str, int]] = set()  # in the open segment
        self._newest_ns: int | None = None
        self._due_s = dict.fromkeys(("journal", "raw", "retention"), 0.0)
        self._stop_at_s = math.inf
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=self._run_raw if raw_only else self._run, name="archive", daemon=True
        )
        self._thread.start()

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.copy().values()), self._retention.problem)

    def add_samples(self, rows: Array, names: Sequence[str]) -> None:
        """SOLUTION rows, whose `station` indexes `names`. Repeats are harmless."""
        rows = rows[fits(rows)]
        if not len(rows):
            return
        entry = Entry(tuple(names), rows["station"].copy(), pack(rows))
        with self._queue_lock:
            self._samples.append(entry)
            self._sample_count += len(rows)
            while self._sample_count > MAX_WAITING_SAMPLES:
                dropped = len(self._samples.popleft().packed)
                self._sample_count -= dropped
                self.dropped_samples += dropped

    def add_raw(self, stream: str, time_ns: int, data: bytes) -> None:
        with self._queue_lock:
            self._raw.append((stream, time_ns, data))
            self._raw_bytes += len(data)
            while self._raw_bytes > MAX_WAITING_RAW_BYTES:
                dropped = len(self._raw.popleft()[2])
                self._raw_bytes -= dropped
                self.dropped_raw_bytes += dropped

    def close(self, patience_s: float = 8.0) -> None:
        """What is not filed within the time waits in the journal for the next start."""
        self._stop_at_s = time.monotonic() + patience_s
        self._closing.set()
        self._thread.join()

    def _note(self, task: str, error: Exception | None) -> None:
        if error is None:
            if self._problems.pop(task, None) and not self._problems:
                _log.warning("the archive is being written again")
            return
        cause = str(error)
        if isinstance(error, OSError):
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            place = error.filename or self._settings.root
            cause = "the disk is full" if full else f"{place}: {error.strerror}"
        if not self._problems:
            expected = isinstance(error, OSError | InputError)
            _log.error(
                "the archive cannot be written: %s", cause, exc_info=None if expected else error
            )
        self._problems[task] = f"the archive cannot be written: {cause}"

    def _write_journal(self) -> None:
        with self._queue_lock:
            entries, count = self._samples, self._sample_count
            self._samples, self._sample_count = deque(), 0
        if not entries:
            return
        entry = merge(entries)
        self._newest_ns = int(entry.packed["time_ns"].max())
        try:
            self._journal.append(entry)
        except OSError:
            with self._queue_lock:
                self._samples.extendleft(reversed(entries))
                self._sample_count += count
            raise
        methods = set(entry.packed["method"].tolist())
        self._series.update((name, method) for name in entry.names for method in methods)

    def _write_raw(self) -> None:
        with self._queue_lock:
            waiting, self._raw, self._raw_bytes = self._raw, deque(), 0
        hours: dict[tuple[str, int], list[tuple[str, int, bytes]]] = {}
        for piece in waiting:
            hours.setdefault((piece[0], to_unix_ns(piece[1]) // _HOUR_NS), []).append(piece)
        failure = None
        for pieces in hours.values():
            stream, time_ns, _ = pieces[0]
            data = b"".join(piece[2] for piece in pieces)
            try:
                with opened(raw_path(self._settings.root, stream, time_ns)) as descriptor:
                    write_end(descriptor, data, sync=False)
                self._newest_ns = time_ns
            except OSError as error:
                failure = error
                with self._queue_lock:
                    self._raw.appendleft((stream, time_ns, data))
                    self._raw_bytes += len(data)
        if failure:
            raise failure
        if hours:
            sync_disk(self._settings.root)

    def _save(self, *, now: bool = False) -> None:
        """The urgent part: what is only in memory goes to disk."""
        for task, write, every_s in (
            ("journal", self._write_journal, JOURNAL_EVERY_S),
            ("raw", self._write_raw, _RAW_EVERY_S),
        ):
            if now or time.monotonic() >= self._due_s[task]:
                self._due_s[task] = time.monotonic() + every_s
                try:
                    write()
                    self._note(task, None)
                except Exception as error:  # the thread must outlive anything
                    self._note(task, error)

    def _chores(self) -> Generator[None, None, None]:
        """The part that can wait, in steps. One writer at a time does it for all."""
        failures: list[Exception] = []

        def put_back(entry: Entry, error: Exception) -> None:
            failures.append(error)
            self.dropped_samples += max(0, len(entry.packed) - MAX_PUT_BACK_SAMPLES)
            last = slice(-MAX_PUT_BACK_SAMPLES, None)
            self._journal.append(Entry(entry.names, entry.stations[last], entry.packed[last]))

        self._journal.close_segment()
        try:
            with opened(self._settings.root / "journal" / "lock") as lock:
                if not try_lock(lock):
                    return
                # Retention first, since it may be what frees a full disk.
                if self._newest_ns is not None and time.monotonic() >= self._due_s["retention"]:
                    # Neither a wrong system clock nor a wrong time tag alone can age the archive.
                    today = day_of(min(self._newest_ns, from_unix_ns(time.time_ns())))
                    self._due_s["retention"] = time.monotonic() + _RETENTION_EVERY_S
                    yield from self._retention.apply(today)
                yield from file_segments(self._settings, put_back)
        except Exception as error:
            failures.append(error)
        self._note("filing", failures[0] if failures else None)

    def _do_chores(self) -> bool:
        """False if closing cut them short. Rests as long as it computes, to yield the GIL."""
        with contextlib.closing(self._chores()) as chores:
            rested_s = time.thread_time()
            for _ in chores:
                self._save()
                if time.monotonic() > self._stop_at_s:
                    return False
                if (worked_s := time.thread_time() - rested_s) > _WORK_SPELL_S:
                    self._closing.wait(min(worked_s, JOURNAL_EVERY_S / 2))
                    rested_s = time.thread_time()
        return True

    def _run_raw(self) -> None:
        while not self._closing.wait(_RAW_EVERY_S):
            self._save(now=True)
        self._save(now=True)

    def _run(self) -> None:
        while True:
            closing = self._closing.is_set()
            self._save(now=closing)
            self._series.clear()
            started_s = time.monotonic()
            if not self._do_chores() or closing:
                break
            while not self._closing.wait(JOURNAL_EVERY_S / 2):
                self._save()
                every_s = len(self._series) * _FILE_EVERY_PER_SERIES_S
                every_s += _RETRY_FILING_S * ("filing" in self._problems)
                every_s = min(max(every_s, FILE_EVERY_S[0]), FILE_EVERY_S[1])
                full = self._journal.size_bytes > MAX_SEGMENT_BYTES
                if full or time.monotonic() - started_s >= every_s:
                    break
        self._save(now=True)
        self._journal.close_segment()
