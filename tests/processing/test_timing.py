import math

import msgspec

from streamsmash.processing.timing import Stages

# Written by the first release: the reading 2 in an open interval, and a block and a reading held.
FIRST_RELEASE = bytes.fromhex(
    "92969294cb400000000000000000cb3ff0000000000000c4100000000000001040000000000000184094cb40"
    "2600000000000001cb0000000000000000cb401c0000000000000302cb4026000000000000cbfff000000000"
    "00000097cb4024000000000000a46d65616e00cb4000000000000000cb400000000000000001c2"
)


def test_stages_saved_by_the_first_release_still_open():
    stages = msgspec.msgpack.decode(FIRST_RELEASE, type=Stages)
    block, reading = stages.reordering.drain("a")
    assert (block.time, block.step, block.samples.tolist()) == (2, 1, [4, 6])
    assert (reading.time, reading.samples) == (11, 7)
    assert stages.resampling.add(block, math.inf) == []
    assert [entry.samples for entry in stages.resampling.add(reading, math.inf)] == [4]
