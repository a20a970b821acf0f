"""A channel's state as versioned bytes. `restoring.py` builds a channel from what is loaded.

It has four parts, by how often they change, so that a checkpoint need not write them all.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsmash.detection import codec
from streamsmash.detection.channel import history
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.channel.feedback import Feedback
from streamsmash.detection.channel.history import History
from streamsmash.detection.channel.learner import Growth
from streamsmash.detection.detectors.envelope.envelope import Envelope
from streamsmash.detection.detectors.registry import States
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.journal import JournalState
from streamsmash.detection.records import PackedRecord
from streamsmash.detection.reference import Reference
from streamsmash.detection.timeline.drift import Drifts
from streamsmash.detection.timeline.past import EMPTY, Past
from streamsmash.detection.units.steps import Steps
from streamsmash.detection.waiting import Waiting
from streamsmash.errors import StateError
from streamsmash.operators.arrays import Floats

MAGIC, SETTLED_MAGIC, LEARNT_MAGIC = b"SMASHCHN", b"SMASHSET", b"SMASHLRN"
PAST_MAGIC = b"SMASHDAY"
FORMAT_VERSION = 3
"""Format 2 had an `envelope` in each place where this one has `detectors`."""


class SavedLearning(msgspec.Struct, frozen=True):
    reference: Reference | None
    """Only the channel's own; a library's is found again through the settings."""
    history: History
    feedback: Feedback = msgspec.field(name="lessons")


class SavedSettled(msgspec.Struct, omit_defaults=True):
    """What changes with a hop, a quarter hour or an incident."""

    basis: str
    sensitivity: float
    watching: bool
    growth: Growth
    journal: JournalState
    shown: int
    mutes: list[tuple[float, float]]
    capacity: int
    arrays: dict[str, NDArray[Any]]
    detectors: States = {}
    envelope: PackedRecord | None = None
    today: PackedRecord | None = None
    """The timeline's hours of the day under way."""
    has_past: bool = False
    drifts: Drifts = msgspec.field(default_factory=Drifts)


class SavedChannel(msgspec.Struct, omit_defaults=True):
    """What each sample changes. The other parts are None where they are saved apart."""

    heard: float
    record: PackedRecord
    newest: Floats
    """The samples that follow those of the settled buffer."""
    waiting: Waiting | None
    detectors: States = {}
    envelope: PackedRecord | None = None
    settled: SavedSettled | None = None
    learning: SavedLearning | None = None
    hour: PackedRecord | None = None
    """The timeline's hour under way."""
    past: Past | None = None


class _Reservoir1(msgspec.Struct):
    kept: dict[int, Floats] = {}
    offered: int = 0


class _Journal1(JournalState):
    was_flat: bool = False


class _SavedChannel1(msgspec.Struct, frozen=True):
    """Format 1: one part, a record by field name, and no envelope."""

    basis: str
    sensitivity: float
    watching: bool
    reference: Reference | None
    reservoir: _Reservoir1
    ledger: _Journal1
    mutes: list[tuple[float, float]]
    fields: dict[str, int | float]
    arrays: dict[str, NDArray[Any]]


_RENAMED_SINCE_1 = {"leeway": "drift_allowance", "calm": "calm_credit", "naming": "named_after"}


def _learning(channel: Channel) -> SavedLearning:
    plan, learner = channel.store.plan, channel.learner
    own = plan.reference if plan and learner.growth.own else None
    return SavedLearning(own, learner.history, channel.feedback)


def save_learning(channel: Channel) -> bytes:
    """The part that `save_apart` leaves out."""
    return codec.dump(LEARNT_MAGIC, FORMAT_VERSION, _learning(channel))


def take_past(channel: Channel, *, always: bool) -> bytes | None:
    """The timeline's completed days, which `save_apart` also leaves out; None if not needed."""
    timeline = channel.store.timeline
    due, timeline.changed = always or timeline.changed, False
    due &= timeline.past is not EMPTY
    return codec.dump(PAST_MAGIC, FORMAT_VERSION, timeline.past) if due else None


def _split(
    channel: Channel, heard: float, waiting: Waiting | None
) -> tuple[SavedChannel, SavedSettled]:
    policy, store, learner = channel.policy, channel.store, channel.learner
    learner.growth.offered = learner.history.offered
    record, newest, arrays = store.save()
    latest, rest = channel.detectors.save_apart()
    hour, today = store.timeline.save_apart()
    return SavedChannel(heard, record, newest, waiting, latest, hour=hour), SavedSettled(
        policy.basis,
        float(policy.sensitivity),
        store.plan is not None,
        learner.growth,
        channel.incidents.state,
        channel.shown,
        [(since, until) for since, until in store.mutes.tolist()],
        int(store.record["capacity"]),
        arrays,
        rest,
        today=today,
        has_past=store.timeline.past is not EMPTY,
        drifts=channel.drifts,
    )


def save(channel: Channel, heard: float, waiting: Waiting | None) -> bytes:
    """Everything that the channel's later events depend on."""
    saved, settled = _split(channel, heard, waiting)
    saved.settled, saved.learning = settled, _learning(channel)
    saved.past = channel.store.timeline.past if settled.has_past else None
    return codec.dump(MAGIC, FORMAT_VERSION, saved)


def save_apart(channel: Channel, heard: float, waiting: Waiting | None) -> tuple[bytes, bytes]:
    """What each sample changes, and the settled part."""
    saved, rest = _split(channel, heard, waiting)
    return codec.dump(MAGIC, FORMAT_VERSION, saved), codec.dump(SETTLED_MAGIC, FORMAT_VERSION, rest)


def load(
    name: str, data: bytes, learning: bytes | None, settled: bytes | None, past: bytes | None
) -> Steps[tuple[SavedChannel, Any]]:
    """The saved state in today's format, and its record. Raises `StateError`."""
    try:
        yield
        if codec.version_of(data) == 1:
            return _from_format_1(codec.load(MAGIC, 1, data, _SavedChannel1))
        saved = codec.load(MAGIC, FORMAT_VERSION, data, SavedChannel)
        yield
        if not saved.learning:
            if learning is None:
                raise StateError("lacks what the channel had learnt")
            saved.learning = codec.load(LEARNT_MAGIC, FORMAT_VERSION, learning, SavedLearning)
        yield
        if not saved.settled:
            if settled is None:
                raise StateError("lacks the channel's recent samples")
            saved.settled = codec.load(SETTLED_MAGIC, FORMAT_VERSION, settled, SavedSettled)
        yield
        if saved.settled.has_past and past and not saved.past:
            saved.past = codec.load(PAST_MAGIC, FORMAT_VERSION, past, Past)
    except StateError as error:
        raise StateError(f'The checkpoint of "{name}" {error}.') from None
    except (KeyError, ValueError, OverflowError) as error:
        raise StateError(f'The checkpoint of "{name}" is damaged ({error}).') from None
    _from_format_2(saved, saved.settled, saved.learning.feedback)
    return saved, saved.record


def _from_format_2(saved: SavedChannel, settled: SavedSettled, feedback: Feedback) -> None:
    """Move the envelope's state under its name. The parts of one channel may differ in format."""
    for part in (saved, settled):
        if part.envelope:
            part.detectors, part.envelope = {Envelope.name: part.envelope}, None
    if (memento := feedback.memento) and memento.envelope:
        states = {Envelope.name: memento.envelope}
        feedback.memento = msgspec.structs.replace(memento, detectors=states, envelope=None)


def _from_format_1(old: _SavedChannel1) -> tuple[SavedChannel, dict[str, int | float]]:
    fields = {_RENAMED_SINCE_1.get(name, name): value for name, value in old.fields.items()}
    ledger, shown = old.ledger, life_cycle.FLAT * old.ledger.was_flat
    if fields["conditions"]:
        # Every incident of that release was a page, and none was learnt.
        shown = fields["conditions"] = int(fields["conditions"]) | life_cycle.FAR
        shown |= life_cycle.FLAT * ledger.was_flat
    fields["reading"] = fields["good"] = fields["previous"]
    kept = {n: history.pack(samples, exact=True) for n, samples in old.reservoir.kept.items()}
    settled = SavedSettled(
        old.basis,
        old.sensitivity,
        old.watching,
        Growth(own=old.reference is not None, offered=old.reservoir.offered),
        JournalState(ledger.origin, ledger.open, ledger.silence, ledger.silences, ledger.recent),
        shown,
        old.mutes,
        int(fields["capacity"]),
        old.arrays,
    )
    heard, blank = float(fields["heard"]), PackedRecord(b"", b"")
    learning = SavedLearning(old.reference, History(kept), Feedback())
    return SavedChannel(heard, blank, np.empty(0), None, {}, None, settled, learning), fields
