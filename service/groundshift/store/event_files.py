"""Events on disk: a folder for each, with every update, the newest detail and the slip model."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import msgspec

from groundshift.quake.event import EVENT_ID_PATTERN, Event

UPDATES: Final = "updates.jsonl"
DETAIL: Final = "detail.json"
SLIP_MODEL: Final = "slip_model.json"
FORECAST: Final = "forecast.json"
FORECAST_ARCHIVE: Final = "forecast.zip"  # its files, which are replaced together
_TAIL_BYTES: Final = 8192  # several updates, as a rule


class EventFiles:
    """A kill or a full disk costs at most the line being written."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory

    def append(self, updates: Sequence[Event]) -> None:
        for event_id in dict.fromkeys(update.id for update in updates):
            lines = [msgspec.json.encode(update) for update in updates if update.id == event_id]
            with self._new_path(event_id, UPDATES).open("a+b") as file:
                file.seek(max(file.tell() - 1, 0))
                torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * torn + b"\n".join(lines) + b"\n")
                file.flush()
                os.fsync(file.fileno())

    def replace(self, event_id: str, name: str, content: bytes) -> None:
        replace_whole(self._directory / event_id / name, content)

    def read(self, event_id: str, name: str, last_bytes: int | None = None) -> bytes | None:
        if not EVENT_ID_PATTERN.fullmatch(event_id):
            return None
        try:
            with (self._directory / event_id / name).open("rb") as file:
                if last_bytes is not None:
                    file.seek(max(file.seek(0, os.SEEK_END) - last_bytes, 0))
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def updates(self, event_id: str) -> list[Event]:
        return _whole_lines(self.read(event_id, UPDATES))

    def latest(self) -> list[Event]:
        """The newest update of every event."""
        newest = []
        for path in self._directory.glob(f"*/{UPDATES}"):
            tail = _whole_lines(self.read(path.parent.name, UPDATES, _TAIL_BYTES))
            newest += (tail or self.updates(path.parent.name))[-1:]
        return newest

    def _new_path(self, event_id: str, name: str) -> Path:
        folder = self._directory / event_id
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name


def replace_whole(path: Path, content: bytes) -> None:
    """A reader, or the next start, finds the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _whole_lines(content: bytes | None) -> list[Event]:
    """In order and without repeats, which the second try of a failed write may leave."""
    updates = {}
    for line in (content or b"").splitlines():
        try:
            update = msgspec.json.decode(line, type=Event)
        except (msgspec.DecodeError, UnicodeDecodeError):
            continue  # cut short by a power failure, or by reading only the tail
        updates[update.update] = update
    return [updates[number] for number in sorted(updates)]
