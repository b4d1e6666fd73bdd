from typing import Annotated

import numpy as np

from groundshift_streams.jit import Array
from groundshift_streams.records import Byte, Durable, Pair, Record, Records, Starts


class Inner(Record):
    held: bool
    second: Durable[int]
    quality: Byte
    scale: Annotated[float, Starts(1.5)]
    rest_m: Pair
    velocity_m_s: Annotated[Array, "f4", 3]


class Outer(Record):
    one: Inner
    many: Annotated[Records[Inner], 4]


def test_a_record_is_laid_out_in_order_and_aligned():
    fields = [("held", "?"), ("second", "i8"), ("quality", "u1"), ("scale", "f8")]
    fields += [("rest_m", "f8", 2), ("velocity_m_s", "f4", 3)]
    assert Inner.dtype == np.dtype(fields, align=True)
    assert Outer.dtype.itemsize == 5 * Inner.dtype.itemsize


def test_starting_values_and_durability_reach_nested_fields():
    records = Outer.array(2)
    assert (records["many"]["scale"] == 1.5).all()
    assert Outer.read(records[1]).one.scale == 1.5
    durable = [field.path for field in Outer.fields() if field.durable]
    assert durable == [("one", "second"), ("many", "second")]
