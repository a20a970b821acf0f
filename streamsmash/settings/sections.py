"""The sections of the settings file. Each field's annotation gives its type and its description.

Durations are stored in seconds, and `never` as infinity.
"""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Struct, field
from msgspec.structs import force_setattr

from streamsmash.detection.assets.membership import Running
from streamsmash.detection.cohorts.cohort_policy import DEFAULT_WAIT
from streamsmash.detection.limits import (
    MAX_CODES,
    MAX_SENSITIVITY,
    MAX_WINDOW,
    MIN_SENSITIVITY,
    MIN_WINDOW,
)
from streamsmash.settings.connection import Kafka
from streamsmash.settings.document import Origin
from streamsmash.settings.input import Input
from streamsmash.settings.keys import DERIVED
from streamsmash.settings.receivers import Receiver, with_names
from streamsmash.settings.secret import Secret
from streamsmash.settings.values import (
    ASSET_PATTERN,
    BASELINE,
    LISTEN,
    NAME,
    READING,
    RUNNING,
    TOPIC_NAME,
    UNIT,
    URL,
    Address,
    Conflict,
    duration,
    number,
    whole,
)


class Output(Struct, frozen=True, kw_only=True):
    """The topics to which events are written."""

    similarity: Annotated[
        str, TOPIC_NAME, "The topic for similarity events. Unset: `NAME.similarity`."
    ] = ""
    anomaly: Annotated[str, TOPIC_NAME, "The topic for anomaly events. Unset: `NAME.anomaly`."] = ""
    dead_letter: Annotated[
        str, TOPIC_NAME, "The topic for rejected records. Unset: `NAME.dead-letter`."
    ] = ""
    similarity_interval: Annotated[
        float,
        duration(),
        "The minimum time between a channel's similarity events with the same label, measured by "
        "the samples' timestamps. `0` writes one for every hop.",
    ] = 10.0


class ChannelRule(Struct, frozen=True, kw_only=True):
    """Settings for some channels. A channel uses the first rule that matches, or the defaults."""

    match: Annotated[
        str,
        "A pattern for channel names, with `*`, `?` and `[a-c]`. It is case-sensitive, and "
        "`*` also matches `/`.",
    ]
    ignore: Annotated[bool, "Do not watch these channels."] = False
    library: Annotated[
        Path | None, "A library file from `learn` or `export`, to use instead of a baseline."
    ] = None
    baseline: Annotated[
        int | timedelta | None,
        BASELINE,
        "How much data to learn as normal at the start: a number of samples, or a duration. "
        "Setting it turns `adapt` off by default. Unset: 10,000 samples and 10 minutes, but levels "
        "are checked after 3 days at most.",
    ] = None
    window: Annotated[
        int | None,
        whole(MIN_WINDOW, MAX_WINDOW),
        "The number of samples in a window. Unset: automatic.",
    ] = None
    sensitivity: Annotated[
        float,
        number(MIN_SENSITIVITY, MAX_SENSITIVITY),
        "From 0.1 to 10. Higher values detect smaller changes: 2 halves the margin between "
        "normal and an alarm.",
    ] = 1.0
    method: Annotated[Literal["counts", "circuit"], "How windows are compared."] = "counts"
    silent_after: Annotated[
        float | None,
        duration("1ms", never=True),
        "Fire `silent` after this long without a record, or `never`. Unset: based on the "
        "channel's usual interval; never with `resample: last`.",
    ] = None
    interval: Annotated[
        float | None, duration("1ms", "7d"), "Resample the readings to one sample per interval."
    ] = None
    resample: Annotated[
        Literal["last", "mean"] | None,
        "Whether to use each interval's `last` value or its `mean`. Unset: `last`.",
    ] = None
    adapt: Annotated[
        bool | None,
        "Keep learning the pattern after the baseline, and check for wear, trends and unusual "
        "hours. Unset: on, unless `baseline` or `library` is set.",
    ] = None
    unit: Annotated[str | None, UNIT, "The unit shown in events, such as `°C`."] = None
    min: Annotated[
        float | None,
        READING,
        "A reading below this is critical, even while the channel is learning.",
    ] = None
    max: Annotated[
        float | None,
        READING,
        "A reading above this is critical, even while the channel is learning.",
    ] = None
    missing: Annotated[
        tuple[float, ...],
        READING,
        "Up to 8 error codes to treat as missing samples, such as `[85, -127]`.",
    ] = ()
    wraps: Annotated[
        float | None,
        number(1e-6, 1e18),
        "For an angle, the value of one full turn. Unset: 360 and 2π are recognised.",
    ] = None
    counter: Annotated[
        bool | None,
        "Whether the channel is a running total, and is watched as a rate per hour. `min` and "
        "`max` still apply to the total. Unset: detected, if `adapt` is on.",
    ] = None

    def __post_init__(self) -> None:
        if self.library is not None and self.baseline is not None:
            raise Conflict("baseline", "cannot be used with library, which already defines normal.")
        if self.resample is not None and self.interval is None:
            raise Conflict("resample", "needs an interval, such as interval: 10s.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise Conflict("max", f"must not be below min, which is {self.min:g}.")
        if len(self.missing) > MAX_CODES:
            raise Conflict("missing", f"can list at most {MAX_CODES} error codes.")
        if isinstance(self.baseline, int) and self.window and self.baseline < 2 * self.window:
            raise Conflict("baseline", f"must hold two windows: {2 * self.window} samples or more.")


class AssetRule(Struct, frozen=True, kw_only=True):
    """Groups channels into machines. Each channel uses the first rule that matches it."""

    match: Annotated[
        str,
        ASSET_PATTERN,
        "A pattern for channel names, in which `{asset}` stands for the machine's name. A "
        "pattern without it, such as `boiler/*`, is a single asset.",
    ]
    running: Annotated[
        Running | None,
        RUNNING,
        "The condition under which the machine is running, such as `speed > 100`, or "
        "`run > 0.5 and cleaning < 0.5`. Unset: always.",
    ] = None


class CohortRule(Struct, frozen=True, kw_only=True):
    """Groups the same sensor on similar machines. A channel uses the first rule that matches."""

    name: Annotated[str, NAME, "The cohort's name in events, on the live page and in commands."]
    match: Annotated[str, "A pattern for the members' channel names."]
    kind: Annotated[
        Literal["level", "pattern"] | None,
        "Whether to compare the members' `level` or their `pattern`. Unset: `pattern` above one "
        "sample a second, otherwise `level`.",
    ] = None
    wait: Annotated[
        float, duration("1ms", "7d"), "How long to wait for a member whose samples are late."
    ] = DEFAULT_WAIT


class Limits(Struct, frozen=True, kw_only=True):
    """Limits on memory use. Input that exceeds them goes to the dead-letter topic."""

    record_bytes: Annotated[int, whole(64, 1 << 26), "The maximum size of a record, in bytes."] = (
        1 << 22
    )
    channels: Annotated[
        int,
        whole(1, 10**7),
        "The maximum number of channels in a partition. While a partition is full, channels with "
        "fewer than 64 samples expire after an hour.",
    ] = 20_000
    expire_after: Annotated[
        float,
        duration("1ms", never=True),
        "Forget a channel that has been silent for this long, and resolve its incidents.",
    ] = 30 * 86400.0


class Http(Struct, frozen=True, kw_only=True):
    """The live page, `/metrics`, `/healthz` and `/readyz`."""

    listen: Annotated[
        Address,
        LISTEN,
        "The host:port to listen on. A port alone listens on 127.0.0.1. Port 0 picks a free port.",
    ] = Address("127.0.0.1", 9464)
    metric_channels: Annotated[
        int,
        whole(0, 10**7),
        "How many of a worker's channels get their own metric series. Open incidents are always "
        "exported.",
    ] = 1000
    url: Annotated[
        str | None, URL, "The live page's URL, for links in notices. Unset: this worker's address."
    ] = None
    token: Annotated[
        Secret | None,
        "The token that enables the live page's buttons. Unset: the page is read-only.",
    ] = None


class Logging(Struct, frozen=True, kw_only=True):
    """What a worker writes to standard error."""

    format: Annotated[
        Literal["text", "json"],
        "`json` writes objects with `time`, `level`, `message` and any `exception`.",
    ] = "text"


class Settings(Struct, frozen=True, kw_only=True):
    """The settings of one streamsmash deployment."""

    name: Annotated[
        str,
        NAME,
        "The deployment's name. It is the consumer group, and the prefix of every topic that "
        "streamsmash creates.",
    ]
    kafka: Kafka
    input: Input
    output: Output = Output()
    channels: tuple[ChannelRule, ...] = ()
    assets: tuple[AssetRule, ...] = ()
    cohorts: tuple[CohortRule, ...] = ()
    notify: tuple[Receiver, ...] = ()
    limits: Limits = Limits()
    http: Http = Http()
    log: Logging = Logging()
    origin: Annotated[Origin, DERIVED] = field(default_factory=Origin)

    def __post_init__(self) -> None:
        given = self.output
        output = Output(
            similarity=given.similarity or f"{self.name}.similarity",
            anomaly=given.anomaly or f"{self.name}.anomaly",
            dead_letter=given.dead_letter or f"{self.name}.dead-letter",
            similarity_interval=given.similarity_interval,
        )
        force_setattr(self, "output", output)
        force_setattr(self, "notify", with_names(self.notify))
        for topic in (output.similarity, output.anomaly, output.dead_letter):
            if topic in self.input.topics:
                raise Conflict("input.topics", f'has "{topic}", an output topic. Rename one.')
        for index, cohort in enumerate(self.cohorts):
            if cohort.name in (earlier.name for earlier in self.cohorts[:index]):
                raise Conflict(
                    f"cohorts[{index}].name", "is already used by an earlier cohort. Rename it."
                )
        patterns = [rule.match for rule in self.channels]
        for index, pattern in enumerate(patterns):
            if "*" in patterns[:index] or pattern in patterns[:index]:
                raise Conflict(
                    f"channels[{index}].match",
                    "is never reached: an earlier rule matches its channels. Move it up.",
                )
