"""What the running service adds to an update: when it was issued, its place, a drill's mark."""

import contextlib
import time
from collections.abc import Sequence

import msgspec

from groundshift.quake.event import Event
from groundshift.quake.export.places import place_name
from groundshift.quake.origins import Origin
from groundshift.roles.analyst.outbox import Product
from groundshift.store.event_files import DETAIL
from groundshift.store.events import KEPT_EVENTS
from groundshift_streams.gnss.timescales import format_utc, from_unix_ns


def now_utc() -> str:
    return format_utc(from_unix_ns(time.time_ns() // 1_000_000 * 1_000_000))


class Issuer:
    """In a drill the analysis takes everything for real, and all that leaves it is marked."""

    def __init__(self, *, drill: bool) -> None:
        self._drill = drill
        self._newest: dict[str, Event] = {}

    def event_to_resume(self, event: Event) -> Event:
        self._newest.setdefault(event.id, event)
        return msgspec.structs.replace(event, exercise=False) if self._drill else event

    def origin_to_add(self, origin: Origin) -> Origin:
        return msgspec.structs.replace(origin, exercise=False) if self._drill else origin

    def issue(
        self, products: Sequence[Product], updates: Sequence[Event]
    ) -> tuple[list[Product], list[Event]]:
        """A detail holds a copy of its update, which is completed alike."""
        issued = list(map(self._complete, updates))
        known = [*self._newest.values(), *issued]
        products = [
            self._with_issued_event(product, known) if product.name == DETAIL else product
            for product in products
        ]
        for event in issued:
            self._newest.pop(event.id, None)
            self._newest[event.id] = event
        for event_id in list(self._newest)[:-KEPT_EVENTS]:
            del self._newest[event_id]
        return products, issued

    def _complete(self, event: Event) -> Event:
        place, exercise = None, event.exercise or self._drill
        with contextlib.suppress(OSError):  # an alert must not fail for want of a name
            place = place_name(event.longitude, event.latitude)
        return msgspec.structs.replace(event, issued=now_utc(), place=place, exercise=exercise)

    def _with_issued_event(self, product: Product, known: Sequence[Event]) -> Product:
        parts = msgspec.json.decode(product.content, type=dict[str, msgspec.Raw])
        plain = msgspec.json.decode(parts["event"], type=Event)
        same = (each for each in known if (each.id, each.update) == (plain.id, plain.update))
        event = next(same, None) or self._complete(plain)
        return product._replace(content=msgspec.json.encode({**parts, "event": event}))
