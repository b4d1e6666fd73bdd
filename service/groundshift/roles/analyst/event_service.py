"""A client of another agency's FDSN event service (fdsnws-event 1.2)."""

import asyncio
from collections.abc import Mapping
from typing import Final

import httpx

from groundshift.quake.origins import MAX_ORIGIN_BYTES, Origin, parse_origins
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import to_datetime

_QUERY_PATH: Final = "/fdsnws/event/1/query"
# No standard parameter asks for mechanisms. SeisComP has its own, and the USGS sends them with
# all origins. A service refuses what it does not know, so each is tried in turn.
_ASKING_FOR_MECHANISMS: Final[tuple[Mapping[str, str], ...]] = (
    {"includefocalmechanism": "true"},
    {"includeallorigins": "true"},
    {},
)
_BOTH: Final = {**_ASKING_FOR_MECHANISMS[0], **_ASKING_FOR_MECHANISMS[1]}
_UNKNOWN_PARAMETER: Final = (400, 413, 422, 501)
_MOST_REDIRECTS: Final = 5
# Of the user's own parameters, those that choose which earthquakes are listed, and not from whom.
_FILTER_STEMS: Final = ("min", "max", "lat", "lon", "limit", "offset")


class EventService:
    def __init__(self, client: httpx.AsyncClient, url: str) -> None:
        self._client, self._url = client, url
        # Both first, for a service that ignores what it does not know.
        self._extras = [_BOTH, *_ASKING_FOR_MECHANISMS]

    async def origins(
        self, start_ns: int, end_ns: int, min_magnitude: float | None
    ) -> list[Origin]:
        """Without a magnitude, the limits in the configured address are lifted too."""
        address = httpx.URL(self._url)
        path = address.path.rstrip("/")
        if not path.endswith("/query"):
            path = path.removesuffix(_QUERY_PATH.removesuffix("/query")) + _QUERY_PATH
        own = dict(address.params)
        query = {
            "starttime": f"{to_datetime(start_ns):%Y-%m-%dT%H:%M:%S}",
            "endtime": f"{to_datetime(end_ns):%Y-%m-%dT%H:%M:%S}",
        }
        if min_magnitude is None:
            own = {key: text for key, text in own.items() if not key.startswith(_FILTER_STEMS)}
        elif "minmag" not in own:  # its short name; some services refuse to be given both
            query["minmagnitude"] = f"{min_magnitude:g}"

        extras = list(self._extras)
        while True:
            try:
                body = await self._get(
                    address.copy_with(path=path, params={**extras[0], **own, **query})
                )
                break
            except httpx.HTTPStatusError as error:
                if len(extras) == 1 or error.response.status_code not in _UNKNOWN_PARAMETER:
                    raise
                del extras[0]
        self._extras = extras  # only a query that worked shows what the trouble was
        if body is None:
            return []
        source = "the FDSN event service's answer"
        return await asyncio.to_thread(parse_origins, body, source, skip_bad=True)

    async def _get(self, address: httpx.URL) -> bytes | None:
        """None if there are no data. httpx keeps a password from another host on a redirect."""
        no_data = (204, 404) if address.params.get("nodata") == "404" else (204,)
        request = self._client.build_request("GET", address)
        for _ in range(_MOST_REDIRECTS + 1):
            reply = await self._client.send(request, stream=True)
            try:
                if reply.next_request is None:
                    return None if reply.status_code in no_data else await _body(reply)
            finally:
                await reply.aclose()
            if request.url.scheme == "https" != reply.next_request.url.scheme:
                raise InputError("the FDSN event service redirects from https to plain http")
            request = reply.next_request
            if not request.url.query:  # it names the new place, and has dropped the question
                raise InputError("the FDSN event service redirects to a page; correct fdsn_url")
        raise InputError(f"the FDSN event service redirects over {_MOST_REDIRECTS} times")


async def _body(reply: httpx.Response) -> bytes:
    reply.raise_for_status()
    body = bytearray()
    async for chunk in reply.aiter_bytes():
        body += chunk
        if len(body) > MAX_ORIGIN_BYTES:
            break
    return bytes(body)
