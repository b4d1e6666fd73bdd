"""One bad record must not cost a file: it is skipped, and its line is named."""

from pathlib import Path
from typing import Final

from groundshift_streams.files.unpacking import Warn

MOST_NAMED: Final = 10  # of one file; more would bury the other warnings


class Damage:
    """The skipped records of one file, or the skipped files of a bundle."""

    def __init__(self, path: Path, warn: Warn, what: str = "bad records") -> None:
        self._path, self.warn = path, warn
        self._what = what
        self._count = 0

    def add(self, message: str) -> None:
        self._count += 1
        if self._count <= MOST_NAMED:
            self.warn(message)

    def skip(self, number: int, cause: str, lost: str = "the record") -> None:
        self.add(f"{self._path}, line {number}: {cause}; {lost} is skipped")

    def finish(self) -> None:
        if self._count > MOST_NAMED:
            self.warn(f"{self._path}: {self._count - MOST_NAMED:,} more {self._what} are skipped")
