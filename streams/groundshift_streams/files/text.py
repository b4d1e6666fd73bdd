"""Text as people's editors and spreadsheets save it: any usual encoding, perhaps gzipped."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from groundshift_streams.errors import InputError

MAX_LINE_CHARACTERS: Final = 65_536
_BLOCK_CHARACTERS: Final = 1 << 16
_CODE_PAGE: Final = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
_HEAD_BYTES: Final = 1 << 16
# Two kana or common kanji in a row. Windows-1252 has only rare punctuation in their first bytes.
_JAPANESE: Final = re.compile(rb"(?:[\x82\x83\x88-\x98][\x40-\xfc]){2}")
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decodes(head: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return False
    return True


def _encoding(sample: bytes, path: Path) -> str:
    head = sample[:512]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path}: this is a zip file, or a workbook of a kind not read; save it as CSV"
        )
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(f"{path}: this is not a text file")
    if not _decodes(sample, "utf-8") and _JAPANESE.search(sample) and _decodes(sample, "cp932"):
        return "cp932"  # Shift JIS, as Windows has it
    return "utf-8-sig"


def _blocks(path: Path, limit_bytes: int) -> Iterator[str]:
    """The text in pieces. Bytes that are not UTF-8 stay escaped, for `from_code_page`."""
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(io.BufferedReader(io.FileIO(path), _HEAD_BYTES))
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            source: io.BufferedReader[Any] = file
            if zipped:
                source = io.BufferedReader(gzip.GzipFile(fileobj=file), _HEAD_BYTES)
            encoding = _encoding(source.peek(_HEAD_BYTES), path)
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            text = stack.enter_context(io.TextIOWrapper(source, encoding, errors))
            size = 0
            while block := text.read(_BLOCK_CHARACTERS):
                size += len(block)
                if size > limit_bytes:
                    raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data are damaged or cut short") from None
    except UnicodeError:
        raise InputError(f"{path}: the text is damaged or cut short; save it as UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def from_code_page(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return text if text.isascii() else text.translate(_CODE_PAGE)


def read_text(path: Path, limit_bytes: int = 16 << 20) -> str:
    """A whole small file, with plain newlines."""
    return from_code_page("".join(_blocks(Path(path), limit_bytes)).removesuffix("\x1a"))


def line_batches(path: Path, limit_bytes: int) -> Iterator[list[str]]:
    """A file's lines without their ends, a few thousand at a time, in bounded memory."""
    held, count = "", 0
    for block in _blocks(path, limit_bytes):
        lines = (held + block).split("\n")
        if len(lines[0]) > MAX_LINE_CHARACTERS:  # only the first can span blocks
            raise InputError(
                f"{path}, line {count + 1}: longer than {MAX_LINE_CHARACTERS:,} characters"
            )
        held = lines.pop()
        count += len(lines)
        yield lines
    if held := held.removesuffix("\x1a"):  # the end mark of DOS
        yield [held]
