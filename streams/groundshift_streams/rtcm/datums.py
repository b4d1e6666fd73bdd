"""Whether a stream's corrections are in the global frame, or in one that moves with a plate."""

import contextlib
import re
from dataclasses import dataclass, field
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.rtcm.data_fields import printable, read_fields
from groundshift_streams.rtcm.fields import Reader
from groundshift_streams.rtcm.message_types import CORRECTION_TYPES, DATUM_TYPES, message_type
from groundshift_streams.rtcm.ssr import datum_bit

_RTCM_CRS: Final = 1302
# In the order of belief: the frame of the messages' own coordinates; the one from which a client
# is to transform them; and that of the service's results, which may be after the transformation.
_NAMING_TYPES: Final = (_RTCM_CRS, 1301, 1300)
# The ITRF, and the frames that are kept within centimetres of it.
_GLOBAL: Final = re.compile(r"(?i)\s*(ITR[FS]|IG[SBC]|WGS|GTRF|PZ-?90|BDCS|JGS)")


def crs_name(payload: bytes) -> str:
    """The frame that 1300 or 1302 names, or the one from which 1301 transforms."""
    if message_type(payload) != _RTCM_CRS:
        fields = read_fields(payload)
        return str(fields.get("DF563") or fields.get("DF144", ""))
    reader = Reader(payload)  # pyrtcm raises on the links that follow the name in real frames
    size = reader.take(17) & 31
    return printable(reader.take(8 * size).to_bytes(size).decode("latin-1"))


@dataclass(slots=True)
class Datum:
    """What a stream has said so far. A name outweighs the datum bit, which is often left unset."""

    _names: dict[int, str] = field(default_factory=dict)
    _bits: dict[int, bool] = field(default_factory=dict)  # the latest of each system

    def hear(self, payload: bytes) -> None:
        number = message_type(payload)
        with contextlib.suppress(InputError):
            if number in DATUM_TYPES:
                self._names[number] = crs_name(payload)
            elif number in CORRECTION_TYPES and (marked := datum_bit(payload)):
                self._bits.update([marked])

    @property
    def name(self) -> str | None:
        return next(filter(None, map(self._names.get, _NAMING_TYPES)), None)

    @property
    def regional(self) -> str | None:
        """The frame in words, if it is not the global one."""
        if self.name:
            return None if _GLOBAL.match(self.name) else self.name
        return "a regional datum" if any(self._bits.values()) else None


def regional_warning(frame: str) -> str:
    return (
        f"the corrections are in {frame}, not the ITRF, which shifts positions by up to 2 m; "
        "prefer a global stream"
    )
