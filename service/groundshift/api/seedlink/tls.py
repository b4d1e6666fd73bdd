"""The certificate that SeedLink shows over TLS."""

import logging
import ssl
from pathlib import Path

from groundshift.config.schema import SeedLinkConfig
from groundshift_streams.errors import InputError

_log = logging.getLogger(__name__)


def load_certificate(config: SeedLinkConfig) -> ssl.SSLContext:
    certificate, key = _files(config)
    for name, path in (("certificate_file", certificate), ("key_file", key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"seedlink.{name}: {path}: {error.strerror}") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")  # or OpenSSL would ask a terminal
    except OSError as error:
        cause = "give a certificate and its key in PEM form, the key without a password"
        if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = f"{key} is the key of another certificate"
        raise InputError(f"seedlink.certificate_file: {certificate}: {cause}") from None
    return context


def _files(config: SeedLinkConfig) -> tuple[Path, Path]:
    assert config.certificate_file is not None
    return config.certificate_file, config.key_file or config.certificate_file


def _marks(config: SeedLinkConfig) -> list[tuple[int, int] | None]:
    """They change when a file is replaced or its permissions are mended."""
    marks: list[tuple[int, int] | None] = []
    for path in _files(config):
        try:
            status = path.stat()
            marks.append((status.st_ino, status.st_ctime_ns))
        except OSError:
            marks.append(None)
    return marks


class Certificate:
    """Certificates last months and the service years, so a renewed one is taken as it appears."""

    def __init__(self, config: SeedLinkConfig) -> None:
        self._marks, self._context = _marks(config), load_certificate(config)

    def context(self, config: SeedLinkConfig) -> ssl.SSLContext:
        if config.certificate_file is not None and (marks := _marks(config)) != self._marks:
            self._marks = marks
            try:
                self._context = load_certificate(config)
            except InputError as error:
                _log.warning("%s; the certificate that was loaded before stays", error)
        return self._context
