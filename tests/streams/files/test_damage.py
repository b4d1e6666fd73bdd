"""Whatever is done to a file, a reader gives a result or an InputError."""

import contextlib

import hatanaka
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.files.kinds import Kind
from groundshift_streams.files.unpacking import ignore
from tests.streams.files.samples import OBSERVATIONS, READERS, SAMPLES, saved

FILES = [(kind, text.encode("latin-1")) for kind, text in SAMPLES.items()]
FILES.append((Kind.OBSERVATIONS, hatanaka.rnx2crx(OBSERVATIONS.encode("latin-1"))))
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 2, 20, 80, 10_000]),
        st.text("0123456789 .-&>*EDGR\n\xff", max_size=3),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "original"), FILES, ids=[kind.name for kind, _ in FILES])
def test_damage_never_crashes_a_reader(tmp_path, kind, original):
    @settings(max_examples=150)
    @given(EDITS)
    def check(edits):
        data = bytearray(original)
        for share, removed, inserted in edits:
            place = int(share * len(data))
            data[place : place + removed] = inserted.encode("latin-1")
        with contextlib.suppress(InputError):
            READERS[kind](saved(tmp_path, bytes(data)), ignore)

    check()
