import tracemalloc

import pytest

from streamsmash.processing.intake import Intake
from streamsmash.processing.rules import Rules
from tests.records import T, reading, record, rows, settings_with


def intake(input=None, **sections):
    settings = settings_with(input, **sections)
    return Intake(settings, Rules(settings))


def causes(taken):
    return [letter.cause for letter in taken.dead_letters]


def samples(taken):
    return [row for row in rows(taken.entries) if row[2] != []]


@pytest.mark.parametrize(
    "name", ["", " ", "n" * 257, "a\nb", "\x1b[2J", "\x9b", "\ud800"], ids=ascii
)
def test_a_name_that_could_not_be_shown_is_refused(name):
    taken = intake().take([record({"channel": name, "value": 1})])
    assert (taken.entries.channels, causes(taken)) == ([], ["bad_channel"])


@pytest.mark.parametrize(
    "name", ["n" * 256, "<script>", "Kühler\xa07/温度", "👨\u200d🔧"], ids=ascii
)
def test_any_other_name_is_kept_as_it_is(name):
    assert intake().take([reading(name, 0, 1)]).entries.channels == [name]


def test_a_key_that_is_not_text_cannot_name_a_channel():
    assert causes(intake().take([record({"value": 1}, b"\xff\xfe")])) == ["bad_channel"]


def test_ignored_channels_take_no_place_and_make_no_dead_letters():
    partition = intake(channels=[{"match": "*/id", "ignore": True}], limits={"channels": 1})
    for _ in range(2):
        taken = partition.take([record({"id": 7, "temp": 20}, "p")])
        assert (taken.entries.channels, causes(taken)) == (["p/temp"], [])


def test_established_channels_go_on_through_a_flood_of_names():
    partition = intake(limits={"channels": 2})
    taken = partition.take([reading(name, 0, 1) for name in "abcab"])
    assert (taken.entries.channels, causes(taken)) == (list("abab"), ["too_many_channels"])
    taken = partition.take([record([{"channel": name, "value": 1} for name in "xay"])])
    assert (taken.entries.channels, causes(taken)) == (["a"], ["too_many_channels"])


def test_refused_names_leave_nothing_in_memory():
    partition = intake({"lateness": "1s"}, limits={"channels": 10})
    floods = [[reading(f"{wave}/{n:0200}", 0, 1) for n in range(500)] for wave in range(6)]
    partition.take(floods[0])
    tracemalloc.start()
    try:
        for flood in floods[1:]:
            assert len(partition.take(flood).dead_letters) == 500
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 2500 * 200 / 4


def test_only_the_channels_of_an_interval_rule_are_resampled():
    partition = intake(channels=[{"match": "valve", "interval": "10s"}])
    sent = [("valve", 1, 5), ("temp", 2, 20), ("valve", 31, 6), ("temp", 32, 21)]
    assert samples(partition.take([reading(*one) for one in sent])) == [
        ("temp", T + 2, 20),
        ("valve", T, 5),
        ("valve", T + 10, [5, 5]),
        ("temp", T + 32, 21),
    ]


def test_samples_are_put_in_order_before_they_are_put_on_an_interval():
    partition = intake({"lateness": "5s"}, channels=[{"match": "*", "interval": "10s"}])
    records = [reading("a", second, second) for second in (1, 11, 9, 21, 30, 31, 2)]
    taken = partition.take(records)
    assert samples(taken) == [("a", T, 9), ("a", T + 10, 11)]
    assert [(letter.cause, letter.record) for letter in taken.dead_letters] == [
        ("late", records[6])
    ]


@pytest.mark.parametrize(
    ("keys", "scattered"), [(["k", "k"], None), ([None, None], "a"), (["k", "j"], "a")]
)
def test_a_channel_without_one_key_is_pointed_out(keys, scattered):
    partition = intake()
    found = [partition.take([record({"channel": "a", "value": 1}, key)]) for key in keys]
    assert found[-1].scattered == scattered
