"""/healthz and /readyz for the roles that have no API. A thread answers, even during a compile."""

import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from typing import Final

from groundshift_streams.errors import InputError

_STUCK_AFTER_S: Final = 60.0


class Probe:
    """A role reports here about once a second, as soon as it runs."""

    def __init__(self) -> None:
        self.ready = False
        self._reported_at_s: float | None = None

    def report(self, *, ready: bool) -> None:
        self.ready, self._reported_at_s = ready, time.monotonic()

    @property
    def healthy(self) -> bool:
        since_s = self._reported_at_s
        return since_s is None or time.monotonic() - since_s < _STUCK_AFTER_S

    def listen(self, host: str, port: int) -> None:
        probe = self

        class Handler(BaseHTTPRequestHandler):
            timeout = 5

            def do_GET(self) -> None:
                answers = {"/healthz": probe.healthy, "/readyz": probe.healthy and probe.ready}
                status = HTTPStatus.OK if answers.get(self.path) else HTTPStatus.SERVICE_UNAVAILABLE
                self.send_response(status if self.path in answers else HTTPStatus.NOT_FOUND)
                self.end_headers()

            def log_message(self, *_: object) -> None:
                """Probes come every few seconds."""

        class Server(ThreadingHTTPServer):
            address_family = AF_INET6 if ":" in host else AF_INET

            def handle_error(self, *_: object) -> None:
                """A prober that hangs up early is no news."""

        try:
            server = Server((host, port), Handler)
        except OSError as error:
            raise InputError(f"--probe-port {port}: {error.strerror}; choose another") from None
        threading.Thread(target=server.serve_forever, args=(3600,), daemon=True).start()
