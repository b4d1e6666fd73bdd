"""What may stand between a receiver and the service: a real proxy, certificates, `str2str`."""

import contextlib
import hashlib
import os
import socket
import ssl
import subprocess

import trustme

from tests.support.data import program
from tests.support.service import free_port, wait_for

PROXY_PASSWORD = "Pr0xyS3cret"


def without_proxies(**variables):
    kept = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    return kept | variables


def _listens(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@contextlib.contextmanager
def _running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def tinyproxy(folder, *settings):
    """Gives its URL, password included, and its log."""
    port = free_port()
    config, log = folder / f"proxy-{port}.conf", folder / f"proxy-{port}.log"
    lines = [f"Port {port}", "Listen 127.0.0.1", f"BasicAuth me {PROXY_PASSWORD}", "Timeout 600"]
    config.write_text("\n".join([*lines, "LogLevel Connect", f'LogFile "{log}"', *settings, ""]))
    with _running([program("tinyproxy"), "-d", "-c", config], stdout=subprocess.DEVNULL):
        wait_for(lambda: _listens(port))
        yield f"http://me:{PROXY_PASSWORD}@127.0.0.1:{port}", log


def str2str(source, target):
    command = [program("str2str"), "-in", source, "-out", target, "-r", "1000"]
    return _running(command, stderr=subprocess.DEVNULL)


class Certificates:
    """An authority of its own, a caster's certificate and a client's, as files in a folder."""

    def __init__(self, folder, host="127.0.0.1"):
        folder.mkdir(exist_ok=True)
        self._authority = trustme.CA()
        self._server, client = map(self._authority.issue_cert, (host, "client.test"))
        self.ca_file, self.cert_file, self.key_file, self.server_file = (
            folder / f"{name}.pem" for name in ("ca", "cert", "key", "server")
        )
        self._authority.cert_pem.write_to_path(self.ca_file)
        client.cert_chain_pems[0].write_to_path(self.cert_file)
        client.private_key_pem.write_to_path(self.key_file)
        self._server.private_key_and_cert_chain_pem.write_to_path(self.server_file)
        pem = self._server.cert_chain_pems[0].bytes().decode()
        self.pin = hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).hexdigest()

    def caster_context(self, demands_certificate=False):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._server.configure_cert(context)
        if demands_certificate:
            self._authority.configure_trust(context)
            context.verify_mode = ssl.CERT_REQUIRED
        return context
