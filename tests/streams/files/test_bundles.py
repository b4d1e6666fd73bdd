import bz2
import contextlib
import gzip
import io
import tarfile

import ncompress
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.files import bundles
from groundshift_streams.files.unpacking import ignore, members_of, open_unpacked
from tests.streams.files.samples import refuse, saved, tarred, zipped

TEXTS = [b"%d " % number * 1000 for number in range(4)]
PACKED = [TEXTS[0], gzip.compress(TEXTS[1]), ncompress.compress(TEXTS[2]), zipped(TEXTS[3])]


def unpack(path, warn=refuse):
    found = {}
    for member in members_of(path, warn) or []:
        with open_unpacked(member, warn) as file:
            found[str(member.relative_to(path))] = file.read()
    return found


@pytest.mark.parametrize(
    "content",
    [
        zipped(*PACKED),
        tarred(*PACKED),
        gzip.compress(tarred(*PACKED)),
        bz2.compress(tarred(*PACKED)),
        ncompress.compress(tarred(*PACKED)),
    ],
    ids=["zip", "tar", "tar.gz", "tar.bz2", "tar.Z"],
)
def test_members_are_read_however_they_are_packed(tmp_path, content):
    path = saved(tmp_path, content)
    assert list(unpack(path).values()) == TEXTS
    with (
        pytest.raises(InputError, match="input/other: No such file"),
        open_unpacked(path / "other", refuse),
    ):
        pass


def test_a_zip_of_one_file_is_a_bundle_only_if_that_is_packed(tmp_path):
    assert members_of(saved(tmp_path, zipped(TEXTS[1])), refuse) is None
    assert unpack(saved(tmp_path, zipped(PACKED[1]), "other")) == {"0.txt": TEXTS[1]}


def test_names_stay_under_the_bundle_and_links_are_not_followed(tmp_path):
    names = ["../up", "/a/./b\x1b", "up", "day/._up"]
    packed = io.BytesIO(tarred(*TEXTS, names=names))
    with tarfile.open(fileobj=packed, mode="a") as archive:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, "input"
        archive.addfile(link)
    found = unpack(saved(tmp_path, packed.getvalue()))
    assert found == dict(zip(["up", "a/b?", "up~3"], TEXTS, strict=False))
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def changed(data, at):
    return data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("content", "kept", "message"),
    [
        (tarred(*TEXTS)[:6000], [0, 1], "using the 2 whole files"),
        (changed(tarred(*TEXTS), 2560), [0, 2, 3], "bytes 2,560 to 5,120 hold no file"),
        (changed(zipped(*TEXTS), 40), [1, 2, 3], "input/0.txt: skipped"),
    ],
    ids=["cut tar", "tar header", "zip member"],
)
def test_damage_costs_only_the_files_that_it_touches(tmp_path, content, kept, message):
    warnings = []
    found = unpack(saved(tmp_path, content), warnings.append)
    assert list(found.values()) == [TEXTS[index] for index in kept]
    assert [message in warning for warning in warnings] == [True]


@pytest.mark.parametrize("bundle", [zipped, lambda *parts: gzip.compress(tarred(*parts))])
def test_limits(tmp_path, monkeypatch, bundle):
    with pytest.raises(InputError, match="unpacks to over 200 times its size"):
        unpack(saved(tmp_path, bundle(bytes(9 << 20), bytes(9 << 20)), "bomb"))
    for limit, message in (("MAX_MEMBERS", "more than 3 files"), ("MAX_BUNDLE_BYTES", "GiB")):
        monkeypatch.setattr(bundles, limit, 3)
        with pytest.raises(InputError, match=message):
            unpack(saved(tmp_path, bundle(*TEXTS)))


@pytest.mark.parametrize("bundle", [zipped, tarred])
def test_damage_never_crashes_or_mixes_up_members(tmp_path, bundle):
    whole = bundle(*map(gzip.compress, TEXTS)).rstrip(b"\0") + bytes(8)

    @settings(max_examples=100)
    @given(st.integers(0, len(whole) - 1))
    def check(at):
        with contextlib.suppress(InputError):
            found = unpack(saved(tmp_path, changed(whole, at), str(at)), ignore)
            assert all(text in TEXTS or len(text) < 100 for text in found.values())

    check()
