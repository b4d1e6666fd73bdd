"""The disk archive: samples, miniSEED day files, events and raw streams."""

from groundshift.store.archive.events import append_event, event_ids, read_event_updates
from groundshift.store.archive.layout import ArchiveSettings
from groundshift.store.archive.reader import read_samples
from groundshift.store.archive.writer import ArchiveWriter

__all__ = [
    "ArchiveSettings",
    "ArchiveWriter",
    "append_event",
    "event_ids",
    "read_event_updates",
    "read_samples",
]
