from aiokafka.record.default_records import DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.processing.dead_letters import DeadLetter
from tests.records import Record


def test_a_letter_is_the_record_untouched_with_its_cause_in_headers():
    headers = (("trace", b"\1"), ("streamsmash.cause", b"from an earlier trip"))
    sent = Record(b"\xff\x00", b"\xfe", timestamp=5, offset=7, partition=2, headers=headers)
    assert DeadLetter(sent, "malformed", "Not JSON.").message(1000) == (
        b"\xfe",
        b"\xff\x00",
        [
            ("trace", b"\1"),
            ("streamsmash.cause", b"malformed"),
            ("streamsmash.detail", b"Not JSON."),
            ("streamsmash.topic", b"sensors"),
            ("streamsmash.partition", b"2"),
            ("streamsmash.offset", b"7"),
            ("streamsmash.timestamp", b"5"),
            ("streamsmash.size", b"2"),
            ("streamsmash.truncated", b"false"),
        ],
    )


def test_a_tombstone_stays_one():
    _, value, headers = DeadLetter(Record(None), "empty", "").message(1000)
    assert (value, dict(headers)["streamsmash.size"]) == (None, b"-1")


@given(*[st.sampled_from([1, 300, 600, 5000])] * 3)
def test_a_letter_too_big_for_the_topic_is_cut_to_fit_and_says_so(key_size, size, header_size):
    sent = Record(b"v" * size, b"k" * key_size, headers=(("h", b"h" * header_size),))
    key, value, headers = DeadLetter(sent, "too_large", "Too large.").message(1000)
    assert DefaultRecordBatchBuilder.estimate_size_in_bytes(key, value, headers) <= 1000
    assert value and sent.value.startswith(value)
    whole = (key, value, headers[0]) == (sent.key, sent.value, sent.headers[0])
    assert dict(headers)["streamsmash.truncated"] == (b"false" if whole else b"true")
    assert dict(headers)["streamsmash.size"] == b"%d" % size
