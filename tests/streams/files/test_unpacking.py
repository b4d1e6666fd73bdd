import bz2
import gzip
import lzma

import ncompress
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.files.kinds import identify
from tests.streams.files.samples import CLOCKS, OBSERVATIONS, SAMPLES, contents, saved, zipped

WAYS_TO_SAVE = {
    "gzip": gzip.compress,
    "compress": lambda data: ncompress.compress(data),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "UTF-8 with a mark": lambda data: data.decode("latin-1").encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode("latin-1").encode("utf-16"),
    "no last line end": lambda data: data.rstrip(b"\n"),
    "blank lines at the end": lambda data: data + b"\n\n",
    "DOS end mark": lambda data: data + b"\x1a",
    "padded lines": lambda data: data.replace(b"\n", b"   \n"),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_each_kind_reads_the_same_however_it_was_saved(tmp_path, kind):
    data = SAMPLES[kind].encode("latin-1")
    expected = contents(saved(tmp_path, data))
    for way, save in WAYS_TO_SAVE.items():
        path = saved(tmp_path, save(data), "misleading.rtcm3")
        assert identify(path) is kind, way
        assert contents(path) == expected, way


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><title>Log in</title>", "web page"),
        (b"time,east\n1,2\n", "not a format that can be read"),
        (b"\x1f\x8b\x08" + bytes(range(200)), "damaged"),
        (b"\x1f\x9d\xff\xff\xff\xff", "damaged"),
        (zipped(b"a", b"b"), "holds 2 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_files_are_named_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        identify(saved(tmp_path, content))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        identify(tmp_path / "absent")
    with pytest.raises(InputError, match="xx: File name too long"):
        identify(tmp_path / ("x" * 300))
    with pytest.raises(InputError, match="is a folder"):
        identify(tmp_path)


@pytest.mark.parametrize("way", ["gzip", "compress"])
def test_the_unpacked_size_is_limited(tmp_path, way):
    filler = (b" " * 4000 + b"\n") * 5000
    with pytest.raises(InputError, match="unpacks to over 200 times its size"):
        contents(saved(tmp_path, WAYS_TO_SAVE[way](CLOCKS.encode() + filler)))


def test_a_records_length_is_limited(tmp_path):
    with pytest.raises(InputError, match="line 12: a record longer than 4 MB"):
        contents(saved(tmp_path, OBSERVATIONS + "9" * 6_000_000))
