"""An event's files, made on demand from its stored updates, detail and slip model."""

import asyncio
import io
import zipfile
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Final

from groundshift.quake.event import FORECAST_FILES, Event, standing_forecast
from groundshift.store.event_files import FORECAST_ARCHIVE
from groundshift.store.events import EventStore

_KEPT_FILES: Final = 32


class EventDownloads:
    """One file is made at a time, and kept: after an earthquake everyone wants the same ones."""

    def __init__(self, events: EventStore) -> None:
        self._events = events
        self._lock = asyncio.Lock()
        self._kept: OrderedDict[tuple[str, str, int, int], tuple[bytes, str]] = OrderedDict()

    async def names(self, updates: Sequence[Event]) -> list[str]:
        makers, _ = await self._makers(updates)
        return [*makers, *(FORECAST_FILES if standing_forecast(updates[-1]) else ())]

    async def file(self, updates: Sequence[Event], name: str) -> tuple[bytes, str] | None:
        """The content and its media type."""
        if name in FORECAST_FILES:
            return await self._forecast_file(updates[-1], name)
        makers, edition = await self._makers(updates)
        if name not in makers:
            return None
        from groundshift.quake.export.files import media_type

        key = (updates[-1].id, name, updates[-1].update, edition)
        async with self._lock:
            if key not in self._kept:
                self._kept[key] = await asyncio.to_thread(makers[name]), media_type(name)
                if len(self._kept) > _KEPT_FILES:
                    self._kept.popitem(last=False)
            return self._kept[key]

    async def _forecast_file(self, event: Event, name: str) -> tuple[bytes, str] | None:
        """These were made with the forecast, since only the analyst has the relief."""
        if not (
            standing_forecast(event)
            and (archive := await self._events.product(event.id, FORECAST_ARCHIVE))
        ):
            return None

        def unpack() -> tuple[bytes, str]:
            from groundshift.quake.export.exercise import marked
            from groundshift.quake.export.files import media_type

            content = zipfile.ZipFile(io.BytesIO(archive)).read(name)
            return marked(name, lambda: content) if event.exercise else content, media_type(name)

        return await asyncio.to_thread(unpack)

    async def _makers(self, updates: Sequence[Event]) -> tuple[dict[str, Callable[[], bytes]], int]:
        """Also a number that changes with the detail or the model, which lag behind updates."""
        detail = await self._events.detail(updates[-1].id)
        model = await self._events.slip_model(updates[-1].id)

        def prepare() -> dict[str, Callable[[], bytes]]:
            from groundshift.quake.export.files import event_files
            from groundshift.quake.slip.model import decode_model

            return event_files(updates, detail, decode_model(model) if model else None)

        return await asyncio.to_thread(prepare), hash((detail and detail.event.update, model))
