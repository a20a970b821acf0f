"""One partition's channels: records in, events and dead letters out, and their saved state."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.backup.unit_state import UnitState
from streamsmash.detection.batch import Batch
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.incidents.events import AnomalyEvent, Event
from streamsmash.detection.limits import MIN_BASELINE
from streamsmash.detection.policy import Policy
from streamsmash.detection.units.steps import Steps, finish
from streamsmash.errors import InputError, StateError
from streamsmash.formats.payloads.record import Record, quote
from streamsmash.processing.dead_letters import DeadLetter
from streamsmash.processing.intake import Intake, Taken
from streamsmash.processing.isolation import PASSING, Suspects, feed_with_care
from streamsmash.processing.repartition import internal_decoder
from streamsmash.processing.rules import Rules
from streamsmash.processing.timing import Stages
from streamsmash.settings import Settings
from streamsmash.wording import listing

# In a full partition, a channel with very few samples is removed after so many seconds of silence.
STRAY_EXPIRY = 3600.0

_MOST_NAMED = 20


@dataclass(frozen=True, slots=True)
class Outcome:
    """`scattered` is a channel whose records have no key, or not always the same one."""

    events: list[Event]
    dead_letters: list[DeadLetter]
    samples: int
    scattered: str | None
    batches: Sequence[Batch] = ()


class Processor:
    """Events and dead letters depend on the records alone, however they are batched or saved.

    With `input.repartition` it takes the internal topic's records. One thread at a time.
    """

    def __init__(self, settings: Settings, rules: Rules, suspects: Suspects | None = None) -> None:
        self.rules = rules
        self.suspects = suspects or Suspects()
        self.fleet = Fleet(
            self._policy_for,
            similarity_interval=settings.output.similarity_interval,
            asset_for=lambda name: None if rules.rule_for(name).ignore else rules.asset_for(name),
        )
        decoder = internal_decoder(settings.input) if settings.input.repartition else None
        self._intake = Intake(settings, rules, decoder, self._open_channel)
        self.find_waiting: Callable[[str], None] = lambda unit: None
        """Called before each unit is created. It may `adopt` a saved state for that unit."""
        self.before_change: Callable[[set[str]], None] | None = None
        """Called with the keys of the units that a batch is about to change."""
        self._intake.on_admitted = self._announce_changes
        self._adopted: set[str] = set()
        self._unwatched: dict[str, bytes] = {}
        self.stuck_clocks = self._intake.timing.stuck_clocks
        self.decoder_memory = self._intake.decoder.memory
        self._expire_after = settings.limits.expire_after

    def process(self, records: Sequence[Record], now: float) -> Outcome:
        """Decode records and feed them to their channels.

        If this raises, restore the saved state and try again with the same `suspects`: after a
        pause for `RegistryUnavailable`, and at once for a bug.
        """
        with self.suspects.noting(records):
            if not self.suspects.cover(records):
                return self._feed(records, self._intake.take(records), now)
            parts = [self._process_alone(record, now) for record in records]
        return Outcome(
            [event for part in parts for event in part.events],
            [letter for part in parts for letter in part.dead_letters],
            sum(part.samples for part in parts),
            None,
            [batch for part in parts for batch in part.batches],
        )

    def _process_alone(self, record: Record, now: float) -> Outcome:
        try:
            taken = self._intake.take([record])
        except PASSING:
            raise
        except Exception as error:
            detail = self.suspects.describe("Taking this record in", error)
            return Outcome([], [DeadLetter(record, "internal", detail)], 0, None)
        for channel in taken.entries.channels:
            self.suspects.channels.setdefault(channel, 1)
        return self._feed([record], taken, now)

    def _feed(self, records: Sequence[Record], taken: Taken, now: float) -> Outcome:
        brought = self._adopted_incidents()
        if not self.suspects.channels:
            batches = list(taken.entries.batches())
            events = [event for batch in batches for event in self.fleet.feed(batch, now)]
            samples = sum(len(batch.values) for batch in batches)
            return Outcome(brought + events, taken.dead_letters, samples, taken.scattered, batches)
        letters = {letter.record.offset: letter for letter in taken.dead_letters}

        def refuse(origin: int, channel: str, error: Exception) -> None:
            record = records[origin]
            detail = self.suspects.describe(f"Watching {quote(channel)}", error)
            letters.setdefault(record.offset, DeadLetter(record, "internal", detail))

        suspected = self.suspects.channels
        events, samples = feed_with_care(self.fleet, taken.entries, now, suspected, refuse)
        refused, batches = [letters[at] for at in sorted(letters)], list(taken.entries.batches())
        return Outcome(brought + events, refused, samples, taken.scattered, batches)

    def _announce_changes(self, channels: Sequence[str]) -> None:
        if self.before_change:
            names, units = set(channels), self.fleet.registry.units
            # A sample of one channel can change every other channel of its asset.
            assets = {key for name in names for key in self.fleet.units_of(name)[1:]} & units.keys()
            self.before_change(names.union(*(units[key].related_keys() for key in assets)))

    def _open_channel(self, channel: str) -> None:
        for unit in reversed(self.fleet.units_of(channel)):
            if unit == channel or unit not in self.fleet:
                self.find_waiting(unit)
        if channel not in self.fleet:
            self._intake.timing.open(channel)

    def adopt(self, unit: str, data: bytes, now: float) -> None:
        """Restore a unit from a backup. Its open incidents are published with the next batch."""
        self.restore(unit, data, now)
        self._adopted.add(unit.removeprefix(ASSET))
        self.fleet.mark_changed(unit)

    def _adopted_incidents(self) -> list[Event]:
        adopted, self._adopted = self._adopted, set()
        return (
            [each for each in self.fleet.open_incidents() if each.channel in adopted]
            if adopted
            else []
        )

    def check_silence(self, now: float) -> list[AnomalyEvent]:
        """Fire `silent` where it is due. All input up to `now` must have been processed."""
        return self.fleet.check_silence(now)

    def expire(self, now: float) -> list[AnomalyEvent]:
        """Remove the channels that have stopped sending.

        All input up to `now` must have been processed. No replay repeats this, so save afterwards.
        """
        retired = set(self.fleet.idle(now, self._expire_after))
        if self._intake.admission.full and (quiet := set(self.fleet.idle(now, STRAY_EXPIRY))):
            small = (status for status in self.fleet.status() if status.samples < MIN_BASELINE)
            retired |= quiet.intersection(status.channel for status in small)
        why = "The channel has stopped sending and is no longer watched."
        return [event for channel in sorted(retired) for event in self.remove(channel, why, now)]

    def remove(self, channel: str, why: str, now: float) -> list[AnomalyEvent]:
        """Forget a channel, and resolve its incidents with `why` as their summary."""
        self._intake.forget(channel)
        return self.fleet.remove(channel, why, now) if channel in self.fleet else []

    def reconfigure(self, rules: Rules, now: float) -> list[AnomalyEvent]:
        """Switch to reloaded libraries. No replay repeats this, so save afterwards."""
        self.rules = rules
        self._intake.admission.follow(rules)
        events = []
        for channel in self.fleet.channels():
            if why := self._why_unwatched(channel):
                events += self._give_up(channel, why, now)
        return events + self.fleet.reconfigure(self._policy_for, now)

    def take_changed(self) -> set[str]:
        """The channels to save since the last call. Those no longer in `fleet` were removed."""
        return self.fleet.take_changed()

    def save_apart(self, channel: str) -> tuple[bytes, bytes | None]:
        """As `Fleet.save_apart`, with the samples that are held back."""
        latest, settled = self.fleet.save_apart(channel)
        return UnitState.of(latest, self._intake.timing.save(channel)).to_bytes(), settled

    def save(self, channel: str) -> bytes:
        """One channel's whole state."""
        return UnitState.of(self.fleet.save(channel), self._intake.timing.save(channel)).to_bytes()

    def restore(
        self, channel: str, data: bytes, now: float, *apart: bytes | None
    ) -> list[AnomalyEvent]:
        """Run all the steps of `restoring`."""
        return finish(self.restoring(channel, data, now, *apart))

    def restoring(
        self,
        channel: str,
        data: bytes,
        now: float,
        learning: bytes | None = None,
        settled: bytes | None = None,
        past: bytes | None = None,
    ) -> Steps[list[AnomalyEvent]]:
        """Put a unit back, or raise `StateError`. `take_losses` says what new settings cost it.

        An ignored channel, or an asset with no watched channel, goes to `take_unwatched` instead.
        """
        saved = UnitState.from_bytes(channel, data)
        stages = _stages(channel, saved)
        apart = learning or saved.learning, settled or saved.settled, past or saved.past
        is_asset = channel.startswith(ASSET)
        events = []
        if is_asset or not self.rules.rule_for(channel).ignore:
            events = yield from self.fleet.restoring(channel, saved.detection, now, *apart)
        if is_asset and not self.fleet.is_configured(channel):
            shared = self.fleet.save_shared()  # a removal would change the ids that a replay gives
            self.fleet.remove(channel, "", now)
            self.fleet.restore_shared(shared)
        if channel not in self.fleet:
            self._unwatched[channel] = (
                joined(channel, data, learning, settled, past) if learning else data
            )
        if is_asset or channel not in self.fleet:
            return events
        if why := self._why_unwatched(channel):
            return events + self._give_up(channel, why, now)
        if not self._intake.timing.restore(channel, stages):
            self._intake.timing.open(channel)
            self.fleet.change_pace(channel)
        self._intake.admission.enter(channel)
        return events

    def take_unwatched(self) -> dict[str, bytes]:
        """The whole state of each unit that `restore` has left out since the last call."""
        unwatched, self._unwatched = self._unwatched, {}
        return unwatched

    def _give_up(self, channel: str, why: str, now: float) -> list[AnomalyEvent]:
        losses = self.fleet.losses
        losses[channel] = list(dict.fromkeys(losses[channel] + self.fleet.holdings(channel)))
        return self.remove(channel, why, now)

    def take_losses(self) -> list[str]:
        """What units lost through changed settings since the last call, grouped by the loss."""
        alike = defaultdict(list)
        for channel, lost in self.fleet.losses.items():
            alike[", ".join(lost)].append(channel.removeprefix(ASSET))
        self.fleet.losses.clear()
        return [f"{listing(names, _MOST_NAMED)}: {lost}" for lost, names in alike.items() if lost]

    def save_shared(self) -> bytes:
        """The state that belongs to no one channel."""
        return self.fleet.save_shared()

    def restore_shared(self, data: bytes) -> None:
        """Put back what `save_shared` gave. Call this before restoring any unit."""
        self.fleet.restore_shared(data)

    def _why_unwatched(self, channel: str) -> str | None:
        try:
            self.rules.policy_for(channel).check(channel)
        except InputError:
            return "The channel's library no longer has a reference for it."
        return None

    def _policy_for(self, channel: str) -> Policy:
        # A channel that is no longer watched is still restored, to resolve its incidents.
        return Policy() if self._why_unwatched(channel) else self.rules.policy_for(channel)


def joined(
    channel: str, state: bytes, learning: bytes, settled: bytes | None, past: bytes | None = None
) -> bytes:
    """Join the separately saved parts of a unit. Raises `StateError`."""
    saved = UnitState.from_bytes(channel, state)
    return msgspec.structs.replace(saved, learning=learning, settled=settled, past=past).to_bytes()


def _stages(channel: str, saved: UnitState) -> Stages:
    try:
        return msgspec.msgpack.decode(saved.stages, type=Stages)
    except msgspec.DecodeError:
        raise StateError(f"The state of {channel!r} is damaged.") from None
