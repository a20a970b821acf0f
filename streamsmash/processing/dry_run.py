"""What some records show of their channels: pace, partitions, order, and what would be refused."""

import math
from collections import Counter, deque
from collections.abc import AsyncIterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from operator import attrgetter
from statistics import median

from streamsmash.detection.kernels.pace import GAP_INTERVALS, MIN_GAP
from streamsmash.detection.limits import (
    BASELINE_BURSTS,
    DEFAULT_BASELINE_SECONDS,
    ENVELOPE_START,
    LONGEST_BURST,
    SLOWEST_BURST,
    SLOWEST_PACE,
)
from streamsmash.formats.payloads.channel_names import check_name
from streamsmash.formats.payloads.decoder import Decoded, Decoder
from streamsmash.formats.payloads.discovery.layout_guess import only_counts
from streamsmash.formats.payloads.entries import Entry
from streamsmash.formats.payloads.record import BadRecord, Record
from streamsmash.processing.dead_letters import DeadLetter
from streamsmash.processing.intake import Intake
from streamsmash.processing.rules import Rules
from streamsmash.settings import Settings

MAX_CHANNELS = 100_000
FIRST_LOOK = 20
"""The last records of each partition, which tell how large its records are."""
_MOST_RECORDS = 100_000
_MOST_BYTES = 64 << 20
_RECENT = 33
_KEPT_RECORDS = 4000
_FEWEST_INTERVALS = 16
_UNEVEN_RATIO = 2
_HOUR, _DAY = 3600.0, 86_400.0

_place = attrgetter("topic", "partition")


@dataclass(slots=True)
class SeenChannel:
    """One channel. `step` is the spacing within its blocks, or 0."""

    samples: int = 0
    step: float = 0.0
    backwards: int = 0
    missing: int = 0
    rises: int = 0
    falls: int = 0
    whole: bool = True
    last: float = math.nan
    pause: float = 0.0
    """The latest pause between its bursts; 0 unless it sends in bursts."""
    burst_time: float = math.nan
    latest: dict[tuple[str, int], float] = field(default_factory=dict)
    """The time of its last entry in each partition that has it."""
    recent: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=_RECENT))

    def add(self, entry: Entry, place: tuple[str, int]) -> None:
        """Note a reading or a block."""
        size = getattr(entry.samples, "size", 1)
        self.samples += size
        self.step = entry.step or self.step
        self.backwards += entry.time < self.latest.get(place, entry.time)
        self.latest[place] = entry.time
        if size and entry.time == entry.time:
            self._note_pause(entry.time)
            self.recent.append((entry.time, size))
        if isinstance(sample := entry.samples, float):
            self.missing += sample != sample
            self.rises += sample > self.last
            self.falls += sample < self.last
            if sample == sample:
                self.last, self.whole = sample, self.whole and sample.is_integer()

    def _note_pause(self, time: float) -> None:
        """Follow the bursts as `kernels/pace` does, without waiting for its compilation."""
        if not self.recent:
            self.burst_time = time
            return
        last, size = self.recent[-1]
        before = last - self.recent[-2][0] if len(self.recent) > 1 else math.inf
        end, inner = last + size * self.step, self.step or before
        burst = end - self.burst_time
        if time - end > max(GAP_INTERVALS * inner, MIN_GAP):
            brief = burst <= min(time - end, LONGEST_BURST) and inner <= SLOWEST_BURST
            self.pause, self.burst_time = (time - self.burst_time) * brief, time
        elif burst > LONGEST_BURST:
            self.pause = 0.0

    @property
    def only_counts(self) -> bool:
        """Whether it is a sequence number or a running total."""
        return only_counts(self.rises, self.falls, whole=self.whole)

    def _spacings(self) -> list[float]:
        entries = sorted(self.recent)
        return sorted((later - time) / size for (time, size), (later, _) in pairwise(entries))

    @property
    def spacing(self) -> float | None:
        """The usual seconds from one sample to the next, pauses between blocks included."""
        spacings = self._spacings() or [0.0]
        # Under a coarse clock most neighbours share a time, and only the mean tells the pace.
        return max(median(spacings) or sum(spacings) / len(spacings), self.step) or None

    @property
    def uneven(self) -> bool:
        """Whether the middle half of its intervals differ by more than a factor of two."""
        spacings = self._spacings()
        quarter = len(spacings) // 4
        if self.step or len(spacings) < _FEWEST_INTERVALS:
            return False
        return 0 < _UNEVEN_RATIO * spacings[quarter] < spacings[~quarter]


class _OpenDecoder(Decoder):
    """Keeps its last result. A decoder has state, so the same records cannot be decoded twice."""

    last: Decoded

    def decode(self, records: Sequence[Record]) -> Decoded:
        self.last = super().decode(records)
        return self.last


class DryRun:
    """Decodes as a worker would, and feeds nothing to detection."""

    def __init__(self, settings: Settings, rules: Rules) -> None:
        self._settings = settings
        self._rules = rules
        self._decoder = _OpenDecoder(settings.input, settings.limits.record_bytes)
        self._memories: dict[tuple[str, int], bytes] = {}
        self.kept: deque[Record] = deque(maxlen=_KEPT_RECORDS)
        """The last records."""
        self._intakes: dict[tuple[str, int], Intake] = {}
        self.records = 0
        self.newest = 0.0
        """The latest timestamp of a record, in epoch seconds."""
        self.channels: dict[str, SeenChannel] = {}
        self.refused: Counter[str] = Counter()
        self.examples: dict[str, DeadLetter] = {}
        self._last_read: Record | None = None
        self._last_refused: Record | None = None

    @property
    def partitions(self) -> int:
        """How many have had records."""
        return len(self._intakes)

    @property
    def all_refused(self) -> bool:
        """Whether there were records, and nothing could be read of them."""
        return 0 < self.records == self.refused.total() and not self.channels

    @property
    def typical(self) -> Record | None:
        """A typical record: the last one read, or the last refused if most were refused."""
        if self.refused.total() > self.records / 2:
            return self._last_refused or self._last_read
        return self._last_read or self._last_refused

    def add(self, records: Sequence[Record]) -> None:
        """Take records of any partitions."""
        self.records += len(records)
        self.newest = max([self.newest, *((record.timestamp or 0) / 1000 for record in records)])
        self.kept += records
        # Repartitioning brings Sparkplug's records together before they are decoded.
        together = self._settings.input.repartition and self._settings.input.format == "sparkplug"
        for place, group in groupby(records if together else sorted(records, key=_place), _place):
            run = list(group)
            if place not in self._intakes:
                self._intakes[place] = Intake(self._settings, self._rules, self._decoder)
            if not together:
                self._decoder.memory.restore(self._memories.get(place, b""))
            letters = self._intakes[place].take(run).dead_letters
            if not together:
                self._memories[place] = self._decoder.memory.save()
            bad = {letter.record.offset for letter in letters}
            latest = {record.offset in bad: record for record in run if record.value}
            self._last_read = latest.get(False, self._last_read)
            self._last_refused = latest.get(True, self._last_refused)
            for letter in letters:
                self.refused[letter.cause] += 1
                self.examples.setdefault(letter.cause, letter)
            # The intake drops ignored channels and reshapes others; here they show as sent.
            for _, entry in self._decoder.last.entries.rows():
                if sighting := self.channels.get(entry.channel) or self._open(entry.channel):
                    sighting.add(entry, place)

    def _open(self, channel: str) -> SeenChannel | None:
        try:
            check_name(channel)
        except BadRecord:
            return None
        if len(self.channels) >= MAX_CHANNELS:
            return None
        return self.channels.setdefault(channel, SeenChannel())

    def stuck_clocks(self) -> set[str]:
        """The channels whose clock stood still at the end of the records."""
        return {name for intake in self._intakes.values() for name in intake.timing.stuck_clocks}

    def cohorts(self) -> dict[str, list[str]]:
        """The members of each cohort of the settings."""
        members: dict[str, list[str]] = {rule.name: [] for rule in self._settings.cohorts}
        for channel in sorted(self.channels):
            if cohort := self._rules.cohort_of(channel):
                members[cohort].append(channel)
        return members

    def learning_time(self, channel: str) -> float | None:
        """The seconds of data until the channel is watched; None if its pace is unknown."""
        policy = self._rules.policy_for(channel)
        seen, interval = self.channels[channel], self._rules.rule_for(channel).interval
        spacing, pause = interval or seen.spacing, 0.0 if interval else seen.pause
        if not spacing:
            return None
        seconds, pace = policy.baseline_seconds, max(spacing, pause)
        if pause and seconds == DEFAULT_BASELINE_SECONDS:
            recorded = (
                seconds * spacing / seen.step if seen.step and spacing > seen.step else math.inf
            )
            seconds = min(max(BASELINE_BURSTS * pause, _DAY), recorded)
        envelope = ENVELOPE_START * (pace / _HOUR if pace > SLOWEST_PACE else 1)
        return min(max(seconds, policy.baseline_samples * spacing), envelope)


async def affordable_records(first_look: AsyncIterable[Sequence[Record]]) -> int:
    """How many records of each partition a dry run can afford, going by a first look at them."""
    sizes: list[int] = []
    busy: set[tuple[str, int]] = set()
    async for records in first_look:
        sizes += [len(record.value or b"") for record in records]
        busy.update(map(_place, records))
    fitting = _MOST_BYTES * len(sizes) // sum(sizes) if any(sizes) else _MOST_RECORDS
    return max(FIRST_LOOK, min(fitting, _MOST_RECORDS) // max(1, len(busy)))
