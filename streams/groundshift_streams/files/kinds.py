"""Tells input files apart by content."""

import re
from enum import Enum
from pathlib import Path
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.files.lines import text_chunks
from groundshift_streams.files.unpacking import ignore, open_unpacked

_SAMPLE_BYTES: Final = 1 << 16


class Kind(Enum):
    OBSERVATIONS = "RINEX observations"
    NAVIGATION = "RINEX navigation"
    ORBITS = "SP3"
    CLOCKS = "CLK"
    BIASES = "Bias-SINEX"
    COORDINATES = "SINEX"
    ANTENNAS = "ANTEX"
    LOADING = "BLQ"
    RTCM = "RTCM 3"


_SIGNATURES: Final = {
    Kind.OBSERVATIONS: rb"\A\s*.*CRINEX VERS|\A\s*[\d.]+ +O.*RINEX VERSION",
    Kind.CLOCKS: rb"\A\s*[\d.]+ +C.*RINEX VERSION",
    Kind.NAVIGATION: rb"\A\s*[\d.]+ +[NGHLJE].*RINEX VERSION",
    Kind.ORBITS: rb"\A\s*#[a-d ][PV ]\d{4} ",
    Kind.BIASES: rb"\A\s*%=BIA",
    Kind.COORDINATES: rb"\A\s*%=SNX",
    Kind.ANTENNAS: rb"\A\s*[\d.]+ .*ANTEX VERSION",
    Kind.LOADING: rb"\A\s*\$\$|(?m:^(?: +\d?\.\d{5}){11}\s*$)",
    # The preamble and six zero bits. Only the decoder can say whether frames follow.
    Kind.RTCM: rb"\xd3[\x00-\x03]",
}


def unknown_format(path: Path) -> InputError:
    known = ", ".join(kind.value for kind in Kind)
    return InputError(f"{path}, line 1: not a format that can be read ({known})")


def identify(path: Path) -> Kind:
    with open_unpacked(path, ignore) as file:
        sample = next(text_chunks(file, _SAMPLE_BYTES), b"")
    for kind, signature in _SIGNATURES.items():
        if re.search(signature, sample if kind is Kind.RTCM else sample[:4096]):
            return kind
    if not sample.strip():
        raise InputError(f"{path}: the file is empty")
    if re.match(rb"\s*<(!doctype|html|\?xml)", sample, re.IGNORECASE):
        raise InputError(f"{path}, line 1: this is a web page; did the download ask for a login?")
    raise unknown_format(path)
