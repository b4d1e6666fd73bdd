"""Whom a TLS connection trusts, and how it proves who we are."""

import functools
import hashlib
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from groundshift_streams.errors import InputError


@dataclass(frozen=True, slots=True)
class Identity:
    """A certificate with its chain, and its key, in PEM. One file may hold both."""

    cert_file: Path
    key_file: Path | None = None
    key_password: str = field(default="", repr=False)

    def load_into(self, context: ssl.SSLContext) -> None:
        try:  # without a password, OpenSSL would ask on the terminal and wait
            context.load_cert_chain(self.cert_file, self.key_file, lambda: self.key_password)
        except (OSError, ValueError) as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise InputError(f"{self.key_file} is not the key of {self.cert_file}") from None
            files = " and ".join(str(path) for path in (self.cert_file, self.key_file) if path)
            raise InputError(
                f"no certificate and key could be read from {files}; "
                "both must be in PEM, and an encrypted key needs its key_password"
            ) from None


@dataclass(frozen=True, slots=True)
class Trust:
    ca_file: Path | None = None  # trusted beside the usual authorities
    pins: tuple[str, ...] = ()  # fingerprints; with any, only these certificates are trusted
    identity: Identity | None = None


def parse_pin(text: str) -> str:
    """As `openssl x509 -fingerprint -sha256` prints it, or the bare digits."""
    digits = re.sub(r"[:\s]", "", text.rpartition("=")[2].lower()).removeprefix("sha256")
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise InputError(
            "give the certificate's SHA-256 fingerprint, 64 hexadecimal digits; "
            "`openssl x509 -in FILE -noout -fingerprint -sha256` prints it"
        )
    return digits


def fingerprint(link: ssl.SSLObject) -> str:
    return hashlib.sha256(link.getpeercert(binary_form=True) or b"").hexdigest()


@functools.lru_cache(maxsize=256)
def _client_context(usual_file: Path | None, trust: Trust, _changed: object) -> ssl.SSLContext:
    path = usual_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := trust.ca_file:
            context.load_verify_locations(path)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # the file may hold no root
    except OSError:
        raise InputError(f"no certificates could be read from {path}; they must be PEM") from None
    if trust.pins:  # the connection compares them, before it sends anything
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if trust.identity:
        trust.identity.load_into(context)
    return context


def client_context(usual_file: Path | None, trust: Trust) -> ssl.SSLContext:
    """`usual_file` stands for the system's authorities. A renewed file is read again."""
    paths = [usual_file, trust.ca_file]
    if trust.identity:
        paths += [trust.identity.cert_file, trust.identity.key_file]
    try:
        changed = tuple(path.stat().st_mtime_ns for path in paths if path)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return _client_context(usual_file, trust, changed)


def server_context(identity: Identity) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    identity.load_into(context)
    return context
