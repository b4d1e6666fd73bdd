"""The disk archive: samples, miniSEED day files and raw streams."""

from groundshift.store.archive.layout import ArchiveSettings
from groundshift.store.archive.reader import read_samples
from groundshift.store.archive.writer import ArchiveWriter

__all__ = [
    "ArchiveSettings",
    "ArchiveWriter",
    "read_samples",
]
