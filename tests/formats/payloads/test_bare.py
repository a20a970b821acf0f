import struct

import numpy as np
import pytest

from tests.records import STAMP, accepted, decoder, record, refused


@pytest.mark.parametrize(
    ("text", "sample"), [("21.5\n", 21.5), ('"-3"', -3), ("ON", 1), ("nan", None)]
)
def test_a_number_is_named_by_its_key(text, sample):
    assert accepted(text, "a", format="number") == [("a", STAMP, sample)]


def test_blocks_are_little_endian():
    floats, shorts = struct.pack("<2f", 1.5, -2), struct.pack("<2h", 258, -32768)
    assert accepted(floats, "a", format="float32") == [("a", STAMP, [1.5, -2])]
    assert accepted(shorts, format="int16", channel="{@topic}") == [
        ("sensors", STAMP, [258, -32768])
    ]


def test_bad_bare_records_are_refused():
    assert refused("21.5 C", "a", format="number") == "bad_value"
    assert refused("21.5", format="number") == "bad_channel"
    assert refused(b"123456", "a", format="float32") == "malformed"


@pytest.mark.filterwarnings("error")
def test_batches_keep_every_sample_in_order_whatever_the_bytes():
    random = np.random.default_rng(0)
    blocks = [random.bytes(4 * size) for size in (1, 200_000, 7, 90_000, 90_000, 3)]
    records = [record(data, str(index)) for index, data in enumerate(blocks)]
    batches = list(decoder(format="float32", rate=4).decode(records).entries.batches())
    assert len(batches) > 1
    assert [name for batch in batches for name in batch.channels] == list("012345")
    assert all(b.lengths.sum() == len(b.values) and (b.steps == 0.25).all() for b in batches)
    values = np.concatenate([batch.values for batch in batches]).astype("<f4")
    np.testing.assert_array_equal(values, np.frombuffer(b"".join(blocks), "<f4"))
