from typing import Annotated, Protocol

import numpy as np

from groundshift.quake.records import EastNorth, Singles, dtype_of


def test_a_record_is_laid_out_in_order_and_aligned():
    class Row(Protocol):
        held: bool
        second: int
        quality: Annotated[int, "u1"]
        peak_m: float
        rest_m: EastNorth
        velocity_m_s: Annotated[Singles, "f4", 3]

    fields = [("held", "?"), ("second", "i8"), ("quality", "u1"), ("peak_m", "f8")]
    fields += [("rest_m", "f8", 2), ("velocity_m_s", "f4", 3)]
    assert dtype_of(Row) == np.dtype(fields, align=True)
