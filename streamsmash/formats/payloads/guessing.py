"""Which format a record seems to have. Only `check` asks: a worker reads what it is told to."""

from streamsmash.formats.payloads.decoder import Decoder
from streamsmash.formats.payloads.json_text import parse_json
from streamsmash.formats.payloads.record import BadRecord, Record
from streamsmash.settings.sections import Format, Input

_SELF_NAMING: tuple[Format, ...] = ("telegraf", "senml", "influx")
_BINARY = ("avro", "float32", "int16")


def better_format(record: Record, source: Input) -> Format | None:
    """A format that fits the record more closely than the one that is set, if one plainly does."""
    data = record.value or b""
    # Whoever has written paths for Telegraf's or SenML's JSON means to read it as plain JSON.
    by_paths = source.format == "json" and bool(source.channel or source.fields.value)
    if by_paths and _is_document(data):
        return None
    fitting = next((form for form in _SELF_NAMING if _reads(form, record)), None)
    if fitting is None and _is_document(data):
        fitting = "json"
    # Avro's framing: a zero, and the high byte of a schema's number.
    if fitting is None and source.format not in _BINARY and data.startswith(b"\0\0"):
        fitting = "avro"
    return None if fitting == source.format else fitting


def _reads(form: Format, record: Record) -> bool:
    decoder = Decoder(Input(topics=(record.topic,), format=form), len(record.value or b""))
    entries, refusals = decoder.decode([record])
    return not refusals and bool(entries.channels) and all(entries.channels)


def _is_document(data: bytes) -> bool:
    try:
        return isinstance(parse_json(data), dict | list)
    except BadRecord:
        return False
