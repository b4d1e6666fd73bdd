"""The load generator: a caster that costs one `send` per station and epoch.

It prints its port, takes all connections, waits for a line, sends each epoch to every station at
the top of a second, and saves when each was sent.
"""

import math
import resource
import socket
import sys
import time

import numpy as np

from benchmarks.speed import recording

EPHEMERIDES = "EPHEMERIDES"

_REPLY = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


def station_name(index):
    return f"{index:05d}"


def _chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


def _accept(server, mountpoints):
    connections = {}
    while len(connections) < len(mountpoints):
        connection, _ = server.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if mountpoint := connection.recv(4096).split()[1][1:].decode():
            connections[mountpoint] = connection
            connection.sendall(_REPLY)
        else:  # a client that has heard nothing yet asks for the source table
            connection.close()
    return [connections[name] for name in mountpoints]


def _send(connections, chunks):
    sent_s = np.empty((len(chunks), len(connections)))
    senders, clock = [connection.sendall for connection in connections], time.monotonic
    start_s = math.ceil(clock() + 0.5)
    for second, chunk in enumerate(chunks):
        time.sleep(max(start_s + second - clock(), 0))
        times_s = []
        for send in senders:
            times_s.append(clock())
            send(chunk)
        sent_s[second] = times_s
    return sent_s


def main(stations, seconds, path):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    wanted = stations + 1024
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if most < 0 else min(wanted, most), most))
    chunks = [_chunk(chunk) for _, chunk in recording.epochs()[:seconds]]
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as server:
        print(server.getsockname()[1], flush=True)
        server.settimeout(300)
        shared, *connections = _accept(server, [EPHEMERIDES, *map(station_name, range(stations))])
        shared.sendall(_chunk(recording.ephemerides()))
        print("connected", flush=True)
        if sys.stdin.readline():
            np.save(path, _send(connections, chunks))
            print("sent", flush=True)
            sys.stdin.read()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
