"""An earthquake's tsunami forecast."""

from fastapi import APIRouter, HTTPException, Response

from groundshift.api.backend import UsesBackend
from groundshift.api.replies import described
from groundshift.quake.event import standing_forecast
from groundshift.store.event_files import FORECAST
from groundshift.tsunami.record import Forecast

router = APIRouter(prefix="/v1/events", tags=["events"])


@router.get("/{id}/forecast", responses=described(Forecast))
async def show_forecast(id: str, backend: UsesBackend) -> Response:
    """Offshore sea level at every point. No run-up, and no official warning."""
    if not (updates := await backend.events.updates(id)):
        raise HTTPException(404, f"there is no event {id!r}")
    event = updates[-1]
    content = await backend.events.product(id, FORECAST) if standing_forecast(event) else None
    if content is None:
        reason = event.forecast.reason if event.forecast else None
        raise HTTPException(404, ": ".join(filter(None, ("this event has no forecast", reason))))
    return Response(content, media_type="application/json")
