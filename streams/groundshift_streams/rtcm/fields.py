"""Bit layouts of the rarer messages, written once for both decoding and encoding.

Python's own integers hold a whole payload, which is far quicker than reading field by field.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from groundshift_streams.errors import InputError


class Field(NamedTuple):
    name: str
    width: int
    coding: Literal["unsigned", "signed", "sign-magnitude"] = "unsigned"
    unit: float = 1


def signed(name: str, width: int, unit: float = 1) -> Field:
    return Field(name, width, "signed", unit)


def unsigned(name: str, width: int, unit: float = 1) -> Field:
    return Field(name, width, "unsigned", unit)


def spare(width: int) -> Field:
    """Bits that are not used here, and are written as zeros."""
    return Field("", width)


class Layout:
    def __init__(self, *fields: Field) -> None:
        self.fields = fields
        self.width = remaining = sum(field.width for field in fields)
        self.steps = []
        self.magnitudes = []
        for name, width, coding, unit in fields:
            remaining -= width
            sign = 0 if coding == "unsigned" else 1 << (width - 1)
            if coding == "sign-magnitude":
                self.magnitudes.append((name, remaining, sign, unit))
            elif name:
                self.steps.append((name, remaining, (1 << width) - 1, sign, unit))


class Reader:
    def __init__(self, payload: bytes) -> None:
        self._bits = int.from_bytes(payload)
        self.remaining = 8 * len(payload)

    def take(self, width: int) -> int:
        self.remaining -= width
        if self.remaining < 0:
            raise InputError("the message is shorter than its fields")
        return self._bits >> self.remaining & ((1 << width) - 1)

    def read(self, layout: Layout) -> dict[str, Any]:
        bits = self.take(layout.width)
        values = {
            name: ((bits >> shift & mask ^ sign) - sign) * unit
            for name, shift, mask, sign, unit in layout.steps
        }
        for name, shift, sign, unit in layout.magnitudes:
            values[name] = (bits >> shift & (sign - 1)) * (-unit if bits >> shift & sign else unit)
        return values


class Writer:
    def __init__(self, message_type: int) -> None:
        self._bits = message_type
        self.width = 12

    def put(self, width: int, value: int) -> None:
        self._bits = self._bits << width | int(value) & ((1 << width) - 1)
        self.width += width

    def write(self, layout: Layout, values: Mapping[str, Any]) -> None:
        """Fields without a value are zero. A value that does not fit is a ValueError."""
        for name, width, coding, unit in layout.fields:
            count = round(values.get(name, 0) / unit)
            sign = 1 << (width - 1)
            lowest = {"unsigned": 0, "signed": -sign, "sign-magnitude": 1 - sign}[coding]
            if not lowest <= count < (2 * sign if coding == "unsigned" else sign):
                raise ValueError(f"{name} = {values[name]} does not fit {width} bits")
            self.put(width, sign - count if coding == "sign-magnitude" and count < 0 else count)

    def text(self, text: str) -> None:
        data = text.encode("latin-1", "replace")[:255]
        self.put(8, len(data))
        self.put(8 * len(data), int.from_bytes(data))

    def payload(self) -> bytes:
        return (self._bits << -self.width % 8).to_bytes((self.width + 7) // 8)
