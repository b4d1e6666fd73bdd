"""Accepting SeedLink clients and obeying their commands."""

import asyncio
import contextlib
import socket
import time
from typing import Final

from groundshift import __version__
from groundshift.api.access import seedlink_may_read
from groundshift.api.backend import Backend
from groundshift.api.connections import BACKLOG
from groundshift.api.directory import Listing
from groundshift.api.fanout import Dropped
from groundshift.api.guard import RECHECK_ACCESS_S
from groundshift.api.seedlink.transfer import DataTransfer
from groundshift.api.tasks import cancel_all, first_of
from groundshift.engine.solutions import METHOD_NAMES
from groundshift.store.connection import AWAY
from groundshift.store.feed import read_history
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, parse_utc
from groundshift_streams.seismic.seedlink.info import (
    STATION_ITEMS,
    Identity,
    InfoRequest,
    StationInfo,
    info_packets,
)
from groundshift_streams.seismic.seedlink.session import Close, Reply, Session, Transfer

HANDSHAKE_TIMEOUT_S: Final = 120.0
_LINGER_S: Final = 10.0  # after END, for the client to close first


async def serve_seedlink(backend: Backend, listener: socket.socket) -> None:
    """Run until cancelled."""
    identity = Identity(f"Groundshift {__version__}", "Groundshift", from_unix_ns(time.time_ns()))
    clients: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(clients) >= backend.config().api.max_connections:
            writer.write(b"ERROR LIMIT too many connections\r\n")
            writer.close()
            return
        task = asyncio.create_task(_Client(backend, identity, reader, writer).run())
        clients.add(task)
        task.add_done_callback(clients.discard)

    server = await asyncio.start_server(accept, sock=listener, backlog=BACKLOG)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        await cancel_all(list(clients))


class _Client:
    def __init__(
        self,
        backend: Backend,
        identity: Identity,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._backend, self._identity = backend, identity
        self._reader, self._writer = reader, writer
        self._address: str = (writer.get_extra_info("peername") or ("",))[0]
        self._session = Session(identity, self)
        self._transfers: asyncio.Queue[Transfer] = asyncio.Queue()
        self._station_ids: frozenset[str] = frozenset()
        self._ended = False

    @property
    def network(self) -> str:
        return self._backend.config().seedlink.network

    def may_read(self, token: str | None) -> bool:
        return seedlink_may_read(self._backend.config(), self._address, token)

    def has_station(self, station_id: str) -> bool:
        return station_id in self._station_ids

    async def run(self) -> None:
        """Whatever ends the connection, the client can resume from its sequence numbers."""
        with contextlib.closing(self._writer), contextlib.suppress(Dropped, *AWAY):
            listing = await self._backend.directory.listing()
            self._station_ids = frozenset(f"{self.network}_{c}" for c in listing.codes.values())
            await first_of(self._obey(), self._transfer())

    async def _send(self, data: bytes) -> None:
        if self._writer.is_closing():
            raise ConnectionResetError
        self._writer.write(data)
        await self._writer.drain()

    async def _obey(self) -> None:
        while data := await self._reader.read(4096):
            for action in self._session.feed(data):
                match action:
                    case Close():
                        return
                    case Reply():
                        await self._send(action.data)
                    case Transfer():
                        self._transfers.put_nowait(action)
                    case InfoRequest():
                        await self._send_info(action)
            await asyncio.sleep(0)  # a flood of commands must not hold up the feed

    async def _transfer(self) -> None:
        transfer = await asyncio.wait_for(self._transfers.get(), HANDSHAKE_TIMEOUT_S)
        data = DataTransfer(self._backend, transfer, self._session.version, self._send)
        await first_of(data.run(), self._watch_access())
        self._ended = True
        if self._session.authorized:
            await asyncio.sleep(_LINGER_S)

    async def _watch_access(self) -> None:
        while self._session.authorized:
            await asyncio.sleep(RECHECK_ACCESS_S)

    async def _send_info(self, request: InfoRequest) -> None:
        stations = None
        if request.item in STATION_ITEMS and self._session.authorized:
            stations = await self._describe(await self._backend.directory.listing())
        version = self._session.version
        packets = await asyncio.to_thread(info_packets, version, self._identity, request, stations)
        if not self._ended:
            await self._send(packets)

    async def _describe(self, listing: Listing) -> list[StationInfo]:
        names = list(listing.codes)
        oldest = await read_history(self._backend.redis, names, None, limit=1)
        stations = []
        for name, rows in zip(names, oldest, strict=True):
            if not len(rows):
                stations.append(StationInfo(self.network, listing.codes[name], name))
                continue
            start_ns, newest = int(rows["time_ns"][0]), listing.stations[name].last_sample
            method = METHOD_NAMES[rows["method"][0]]
            ids = listing.naming.ids(name, method, listing.interval_ns(name) or SECOND_NS)
            stations.append(
                StationInfo(
                    self.network,
                    listing.codes[name],
                    name,
                    ids[0].location,
                    [each.channel for each in ids],
                    start_ns,
                    parse_utc(newest) if newest else start_ns,
                )
            )
        return stations
