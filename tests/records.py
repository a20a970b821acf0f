"""Kafka records and settings for tests that need no broker."""

import json
import math
from dataclasses import dataclass

import numpy as np

from streamsmash.formats.payloads.decoder import Decoder
from streamsmash.settings import parse_settings

T = 1_734_780_000.0  # 2024-12-21T11:20:00Z
STAMP = T + 60


@dataclass
class Record:
    value: bytes | None
    key: bytes | None = None
    timestamp: int | None = int(STAMP * 1000)
    offset: int = 0
    topic: str = "sensors"
    partition: int = 0
    headers: tuple = ()


def record(value, key=None, **fields):
    """Text and bytes are sent as they are; anything else as JSON."""
    if value is not None and not isinstance(value, bytes):
        value = (value if isinstance(value, str) else json.dumps(value)).encode()
    return Record(value, key.encode() if isinstance(key, str) else key, **fields)


def reading(channel, second, value):
    fields = {"channel": channel, "time": T + second, "value": value}
    return record(fields, channel, timestamp=int((T + second) * 1000))


def block(channel, second, values, rate=100):
    values = np.asarray(values).tolist()
    fields = {"channel": channel, "time": T + second, "rate": rate, "values": values}
    return record(fields, channel, timestamp=int((T + second) * 1000))


def settings_with(input=None, **sections):
    source = {"topics": ["sensors"]} | (input or {})
    document = {"name": "plant", "kafka": {"bootstrap": "localhost"}, "input": source}
    return parse_settings(json.dumps(document | sections, default=str), "plant.yaml")


def decoder(**input):
    settings = settings_with(input)
    return Decoder(settings.input, settings.limits.record_bytes)


def plain(samples):
    """A reading as a number and a block as a list, with None for NaN so that they compare."""
    if isinstance(samples, float):
        return None if math.isnan(samples) else samples
    return [plain(float(sample)) for sample in samples]


def rows(entries):
    return [(e.channel, plain(e.time), plain(e.samples)) for _, e in entries.rows()]


def decode(value, key=None, **input):
    """The rows of one record, and the cause of its refusal if there is one."""
    one = value if isinstance(value, Record) else record(value, key)
    entries, refusals = decoder(**input).decode([one])
    return rows(entries), refusals[0][0] if refusals else None


def accepted(value, key=None, **input):
    found, cause = decode(value, key, **input)
    assert cause is None
    return found


def refused(value, key=None, **input):
    found, cause = decode(value, key, **input)
    assert found == []
    return cause
