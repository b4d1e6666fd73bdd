"""A message's fields under the standard's names, such as DF025, as pyrtcm reads them."""

import re
from typing import Any, Final

from pyrtcm import RTCM_DATA_FIELDS, RTCMMessage, RTCMMessageError, RTCMStreamError, RTCMTypeError

from groundshift_streams.errors import InputError

Fields = dict[str, Any]

_UNICODE_TEXT: Final = "DF140"  # of message 1029
_NUMBERED: Final = re.compile(r"(_\d{2,})+$")


def unnumbered(name: str) -> str:
    """`DF405_03` is the third `DF405`."""
    return _NUMBERED.sub("", name)


def describe_field(name: str) -> str:
    return str(RTCM_DATA_FIELDS.get(unnumbered(name), [""])[-1])


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).rstrip()


def read_fields(payload: bytes) -> Fields:
    """Text comes whole, and without control characters. Raises InputError."""
    try:
        message = RTCMMessage(payload)
    except (RTCMMessageError, RTCMStreamError, RTCMTypeError):
        raise InputError("the message is shorter than its fields") from None
    fields: Fields = {}
    for name, value in vars(message).items():
        if isinstance(value, str) and name.startswith("DF"):  # pyrtcm gives it letter by letter
            fields[unnumbered(name)] = fields.get(unnumbered(name), "") + value
        elif not name.startswith("_"):
            fields[name] = value
    if _UNICODE_TEXT in fields:
        fields[_UNICODE_TEXT] = fields[_UNICODE_TEXT].encode("latin-1").decode(errors="replace")
    return {name: printable(v) if isinstance(v, str) else v for name, v in fields.items()}
