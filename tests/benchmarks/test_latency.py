from types import SimpleNamespace

import pytest

from benchmarks.speed.latency import Load
from benchmarks.speed.sensors import SPIKE_ENDING, Sensors


@pytest.mark.parametrize(("sends", "expected"), [(None, 70), (10, 20), (1000, 70)])
def test_a_load_has_its_rate_and_each_spike_on_another_channel(sends, expected):
    load = Load(rate=700, seconds=2, spikes=15, sends=sends)
    schedule = load.schedule(SimpleNamespace(pack=list), sensors := Sensors(20))
    assert len(schedule) == expected
    assert sum(len(records) for _, records in schedule) == 1400
    for spikes, records in schedule:
        marked = [key.decode() for _, key, value, _ in records if SPIKE_ENDING.encode() in value]
        assert marked == [sensors.names[number] for number in spikes]
    assert [number for spikes, _ in schedule for number in spikes] == list(range(15))
