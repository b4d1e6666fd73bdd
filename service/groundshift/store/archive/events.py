"""Each event's updates, one a line in the order issued. Retention never removes them."""

import fcntl
import os
from pathlib import Path
from urllib.parse import unquote

import msgspec

from groundshift.store.archive.disk import opened, read_or_empty, sync_folder, write_end
from groundshift.store.archive.layout import VERSION, file_name
from groundshift_streams.errors import InputError


class _Line(msgspec.Struct):
    version: int
    event: msgspec.Raw


def _path(root: Path, event_id: str) -> Path:
    return root / "events" / f"{file_name(event_id)}.jsonl"


def append_event(root: Path, event_id: str, update_json: bytes) -> None:
    """On disk when this returns. An update that is there already is not kept twice."""
    path = _path(root, event_id)
    event = msgspec.Raw(msgspec.json.format(update_json, indent=-1))
    line = msgspec.json.encode(_Line(VERSION, event)) + b"\n"
    with opened(path) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        held = path.read_bytes()
        whole = held[: held.rfind(b"\n") + 1]
        os.ftruncate(descriptor, len(whole))  # a line that a crash cut short
        if line not in whole:
            write_end(descriptor, line)
    if not whole:
        sync_folder(path.parent)


def read_event_updates(root: Path, event_id: str) -> list[bytes]:
    path = _path(root, event_id)
    updates = []
    for text in read_or_empty(path).splitlines():
        try:
            line = msgspec.json.decode(text, type=_Line)
        except (msgspec.DecodeError, UnicodeError):
            continue
        if line.version != VERSION:
            raise InputError(f"{path} has archive format {line.version}; upgrade groundshift")
        updates.append(bytes(line.event))
    return updates


def event_ids(root: Path) -> list[str]:
    return sorted(unquote(path.stem) for path in (root / "events").glob("*.jsonl"))
