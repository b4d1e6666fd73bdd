"""Accepting SeedLink clients and obeying their commands."""

import asyncio
import contextlib
import socket
import ssl
import time
from typing import Final

from groundshift import __version__
from groundshift.api.access import seedlink_may_read
from groundshift.api.backend import Backend
from groundshift.api.connections import Sockets
from groundshift.api.directory import Listing
from groundshift.api.fanout import Dropped
from groundshift.api.guard import RECHECK_ACCESS_S
from groundshift.api.seedlink.tls import Certificate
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
_TLS_HANDSHAKE_S: Final = 20.0  # enough for a satellite link; a silent peer holds a place so long
_ACCEPT_AGAIN_S: Final = 0.1
_LINGER_S: Final = 10.0  # after END, for the client to close first


async def serve_seedlink(backend: Backend, sockets: Sockets) -> None:
    """Run until cancelled."""
    identity = Identity(f"Groundshift {__version__}", "Groundshift", from_unix_ns(time.time_ns()))
    clients: set[asyncio.Task[None]] = set()

    async def serve(connection: socket.socket, certificate: Certificate | None) -> None:
        with contextlib.closing(connection), contextlib.suppress(OSError):
            tls = certificate.context(backend.config().seedlink) if certificate else None
            await _Client(backend, identity, *await _streams(connection, tls)).run()

    # asyncio's own server would not count a client until its TLS handshake is over.
    async def accept(listener: socket.socket, certificate: Certificate | None) -> None:
        listener.setblocking(False)
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # as when the process is out of descriptors
                await asyncio.sleep(_ACCEPT_AGAIN_S)
                continue
            if len(clients) < backend.config().api.max_connections:
                clients.add(task := asyncio.create_task(serve(connection, certificate)))
                task.add_done_callback(clients.discard)
            else:
                with connection, contextlib.suppress(OSError):
                    connection.send(b"" if certificate else b"ERROR LIMIT too many connections\r\n")
            await asyncio.sleep(0)

    ports = ((sockets.seedlink, None), (sockets.seedlink_tls, sockets.certificate))
    try:
        await first_of(*(accept(listener, secured) for listener, secured in ports if listener))
    finally:
        for listener, _ in ports:
            if listener:
                listener.close()
        await cancel_all(list(clients))


async def _streams(
    connection: socket.socket, tls: ssl.SSLContext | None
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(reader)
    transport, _ = await loop.connect_accepted_socket(
        lambda: protocol,
        socket.socket(fileno=connection.detach()),  # the transport's to close from here on
        ssl=tls,
        ssl_handshake_timeout=_TLS_HANDSHAKE_S if tls else None,
    )
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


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
