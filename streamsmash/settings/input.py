"""The `input` section: the topics to watch, and how to read their records."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import force_setattr

from streamsmash.settings.connection import SchemaRegistry
from streamsmash.settings.keys import DERIVED
from streamsmash.settings.paths import FIELD, HEADER, KEY, TOPIC, FieldPath, Template
from streamsmash.settings.values import (
    PATH,
    READINGS_PATH,
    TEMPLATE,
    TOPICS,
    VALUE_PATH,
    ZONE,
    Conflict,
    duration,
    is_pattern,
    number,
)

Format = Literal[
    "json",
    "telegraf",
    "influx",
    "senml",
    "sparkplug",
    "avro",
    "protobuf",
    "msgpack",
    "cbor",
    "number",
    "float32",
    "int16",
]
DOCUMENTS: tuple[Format, ...] = ("json", "avro", "protobuf", "msgpack", "cbor")
"""The formats without a fixed layout. Their fields are found by paths."""
METRICS: tuple[Format, ...] = ("telegraf", "influx")

QualityCodes = Literal["opc_da", "opc_ua", "one_is_good", "zero_is_good", "percent"]


class Fields(Struct, frozen=True, kw_only=True):
    """Where to find the fields in a record, as paths such as `data.axes[0].rms`."""

    value: Annotated[
        tuple[FieldPath, ...],
        VALUE_PATH,
        "The path of the measurement, or a list of paths. Each leads to a number, an array of "
        "samples (a block), or an object that contains these. Unset: `value`, `values`, or else "
        "every numeric field.",
    ] = ()
    time: Annotated[
        FieldPath | None,
        PATH,
        "The path of the timestamp. `@timestamp` means the Kafka record's timestamp. Unset: "
        "`time`, `timestamp` or `ts`.",
    ] = None
    date: Annotated[
        FieldPath | None, PATH, "The path of the date, if `time` is only a time of day."
    ] = None
    rate: Annotated[
        FieldPath | None, PATH, "The path of a block's sample rate, in Hz. Unset: `rate`."
    ] = None
    readings: Annotated[
        FieldPath | None,
        READINGS_PATH,
        "The path of the readings, if they are nested. `[*]` means every item of an array or "
        "member of an object.",
    ] = None
    quality: Annotated[
        tuple[FieldPath, ...],
        PATH,
        "The path of the flag that marks a reading as bad, or one path for each path in `value`. "
        "Unset: `quality`, `q` or `StatusCode` next to the value.",
    ] = ()
    quality_codes: Annotated[
        QualityCodes | None,
        "What the quality flag's numbers mean. Unset: chosen from the flag's name.",
    ] = None
    skip_others: Annotated[
        bool, "Skip readings that have text or no value, instead of rejecting them."
    ] = False

    def __post_init__(self) -> None:
        if len(self.quality) > 1 and len(self.quality) != len(self.value):
            raise Conflict("quality", "must be one path, or one for each path of value.")
        if self.quality_codes and not self.quality:
            raise Conflict("quality_codes", "needs quality, the path of the flag.")


class Protobuf(Struct, frozen=True, kw_only=True):
    """The type of Protobuf records that come without a schema registry."""

    descriptor: Annotated[
        Path, "A `.proto` file, or a descriptor set from `protoc --include_imports -o`."
    ]
    message: Annotated[
        str | None, "The name of the message type. Unset: the one that no other message contains."
    ] = None


class Input(Struct, frozen=True, kw_only=True):
    """The topics to watch, and how to read their records."""

    topics: Annotated[
        tuple[str, ...],
        TOPICS,
        "Topic names, or patterns with `*` and `?`. A pattern also matches topics that are "
        "created later, but never streamsmash's own topics.",
    ]
    patterns: Annotated[tuple[str, ...], DERIVED] = ()
    """The patterns that the user wrote in `topics`. After loading, `topics` has only plain
    names."""
    format: Annotated[Format, "The format of the records."] = "json"
    start: Annotated[
        Literal["earliest", "latest"], "Where in the topics the first run starts to read."
    ] = "earliest"
    channel: Annotated[
        Template | None,
        TEMPLATE,
        "A template for channel names, such as `{site}/{device}/{@field}`. Unset: depends on the "
        "format.",
    ] = None
    fields: Fields = Fields()
    time_unit: Annotated[
        Literal["auto", "s", "ms", "us", "ns"],
        "The unit of epoch timestamps. `auto` guesses it from the size of the number.",
    ] = "auto"
    time_zone: Annotated[
        ZoneInfo | None,
        ZONE,
        "The plant's time zone, such as `Europe/Oslo`. It applies to timestamps without a UTC "
        "offset, to the hours of a channel's weekly rhythm, and to the times on the live page and "
        "in reports. Unset: UTC.",
    ] = None
    rate: Annotated[
        float | None, number(1e-6, 1e9), "The sample rate, in Hz, of blocks that do not state one."
    ] = None
    schema_registry: SchemaRegistry | None = None
    protobuf: Protobuf | None = None
    lateness: Annotated[
        float | None,
        duration("1ms", "7d"),
        "Sort samples that arrive up to this late back into time order.",
    ] = None
    repartition: Annotated[
        bool, "Send records through an internal topic, so that each channel is in one partition."
    ] = False

    def __post_init__(self) -> None:
        written = (*self.topics, *self.patterns)
        force_setattr(self, "topics", tuple(each for each in written if not is_pattern(each)))
        force_setattr(self, "patterns", tuple(filter(is_pattern, written)))
        self._check_schemas()
        flags = Fields(quality=self.fields.quality[:1], quality_codes=self.fields.quality_codes)
        if self.format in METRICS and self.fields != flags:
            raise Conflict("fields", f"can hold only quality with {self.format}.")
        if self.format not in DOCUMENTS + METRICS and self.fields != Fields():
            problem = f"is only for json and formats like it, not {self.format}. Remove it."
            raise Conflict("fields", problem)
        for part in self.channel or ():
            if isinstance(part, tuple) and not _names_with(self.format, part):
                offered = _NAME_PARTS.get(self.format, _ANY_FORMAT)
                raise Conflict("channel", f"can hold only {offered} with {self.format}.")

    def _check_schemas(self) -> None:
        if self.format == "avro" and self.schema_registry is None:
            raise Conflict("schema_registry", "is missing. Avro needs the registry's url.")
        if self.format not in ("avro", "protobuf") and self.schema_registry is not None:
            problem = "is only for Avro and Protobuf. Set format: avro, or remove it."
            raise Conflict("schema_registry", problem)
        if self.format != "protobuf" and self.protobuf is not None:
            raise Conflict("protobuf", "needs format: protobuf.")
        if self.format == "protobuf" and (self.protobuf is None) == (self.schema_registry is None):
            raise Conflict("protobuf", "or schema_registry must say the records' type. Set one.")

    def covers(self, topic: str) -> bool:
        """Whether a topic is named, or matches a pattern."""
        return topic in self.topics or any(fnmatchcase(topic, each) for each in self.patterns)


_ANY_FORMAT = "{@key} and {@topic}"
_NAME_PARTS = {
    "telegraf": "{name}, {tags.TAG}, {@field}, " + _ANY_FORMAT,
    "influx": "{name}, {tags.TAG}, {@field}, " + _ANY_FORMAT,
    "senml": "{name}, {unit}, " + _ANY_FORMAT,
    "sparkplug": "{group}, {node}, {device} and {name}",
}


def _names_with(form: Format, path: FieldPath) -> bool:
    if form == "sparkplug":
        return path in (("group",), ("node",), ("device",), ("name",))
    if form in DOCUMENTS or path == TOPIC or path[0] in (*KEY, HEADER):
        return True
    if form in METRICS:
        return path in (("name",), FIELD) or (len(path) == 2 and path[0] == "tags")
    return form == "senml" and path in (("name",), ("unit",))
