"""The Python side of a channel. It runs only when a condition changes or a kernel requests it."""

import hashlib
import logging
import math

from streamsmash.detection.channel import bounds, findings, history, pace_change
from streamsmash.detection.channel.feedback import Feedback
from streamsmash.detection.channel.learner import Learner
from streamsmash.detection.channel.plan import Plan
from streamsmash.detection.channel.store import EVIDENCE_WINDOWS, SHORT_EVIDENCE_WINDOWS, Store
from streamsmash.detection.detectors.envelope import features
from streamsmash.detection.detectors.envelope.envelope import Envelope
from streamsmash.detection.detectors.registry import REASONS, DetectorSet
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.events import AnomalyEvent, Resolution
from streamsmash.detection.incidents.journal import Finding, Journal
from streamsmash.detection.incidents.life_cycle import FLAT, HOUR, RANGE, STUCK, Standing
from streamsmash.detection.kernels import conditions, memory
from streamsmash.detection.policy import Policy
from streamsmash.detection.timeline import watch
from streamsmash.detection.timeline.drift import Drifts
from streamsmash.detection.timeline.rhythm_kernel import OFF_RHYTHM
from streamsmash.operators.arrays import Floats

log = logging.getLogger(__name__)


class Channel:
    """Ties a channel's record to its learning, its envelope and its incidents."""

    __slots__ = (
        "detectors",
        "drifts",
        "feedback",
        "incidents",
        "learner",
        "name",
        "shown",
        "store",
    )

    def __init__(self, name: str, policy: Policy, era: int, *, restoring: bool = False) -> None:
        """With `restoring`, the caller must fill the store, and then call `apply`."""
        self.name = name
        seed = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
        self.store = Store(int.from_bytes(seed, "little"))
        self.incidents = Journal(name, self.store.record, f"{era} {policy.basis}")
        self.learner, self.feedback = Learner(self.store, policy), Feedback()
        self.detectors = DetectorSet(self.store.record)
        self.drifts = Drifts()
        self.shown = 0
        """Every condition that the latest incident has had."""
        if not restoring:
            self.learner.begin(policy.plan(name), 0.0)
            self.apply(policy)

    @property
    def policy(self) -> Policy:
        """The settings that the channel runs under."""
        return self.learner.policy

    @property
    def envelope(self) -> Envelope | None:
        """The detector that also widens the reference's bounds."""
        return self.detectors.get(Envelope)

    def apply(self, policy: Policy) -> None:
        """Apply the settings that do not change the reference."""
        self.learner.follow(policy)
        self.incidents.unit = findings.unit_of(self.store.record, policy) or None
        self.store.timeline.set_zone(policy.time_zone)
        self.detectors.follow(policy)
        bounds.set_sensor(self.store.record, policy)
        self.set_bounds()

    def set_bounds(self) -> None:
        """Update the kernel's bounds, after any change of the reference or the envelope."""
        bounds.set_bounds(self.store, self.envelope, self.policy)

    def begin(self, plan: Plan | None) -> None:
        """Drop the reference. Then use a library's plan, or learn a new baseline."""
        self.learner.begin(plan, self.envelope.age if self.envelope else 0.0)
        self.feedback = Feedback(level_faults=self.feedback.level_faults)
        if self.envelope:
            self.envelope.forget(slice(features.RISE, None))
            self.envelope.record["inherited"] = 0.0
        self.set_bounds()

    def start_afresh(self) -> None:
        """Forget all that has been learnt from the samples."""
        self.detectors.reset(self.policy)
        self.drifts.first_day = self.store.timeline.day
        self.store.record["wild"], self.feedback, self.shown = 0, Feedback(), 0
        self.begin(None)

    def handle_requests(self) -> list[AnomalyEvent]:
        """Carry out the kernel's requests, except a fit, and turn the conditions into events."""
        record, learner = self.store.record, self.learner
        requests = int(record["requests"])
        record["requests"] = requests & memory.FIT
        if requests & memory.KEEP_STRETCH:
            learner.keep_stretch()
        if requests & memory.MAKE_ROOM:
            learner.make_room()
        if requests & memory.FIT and not self.store.plan:
            # It may be saved while it waits, and a saved buffer is never full.
            self.store.set_buffer(self.store.samples, len(self.store.samples) + 1)
        for detector in self.detectors if requests & memory.UPDATE else ():
            detector.update(self.policy)
        if requests & memory.NEW_COUNTER:
            return self._change_scale()
        events = watch.end_day(self) if requests & memory.NEW_DAY else []
        if requests & memory.ON_TRIAL:
            pace_change.follow_trial(self)
        if (record["conditions"] or self.incidents.state.open) and not pace_change.must_wait(self):
            events += self._react(worse=bool(requests & memory.WORSE))
        if requests & memory.ABSORB and self.incidents.state.open:
            events += self._absorb()
        if requests & memory.NEW_CODE:
            events += self._remark("code", Standing("out_of_range", "warning"))
        if requests & memory.NEW_PACE:
            events += self._remark("pace", Standing("unknown", "warning"))
            record["interval"] = record["beat"]
            pace_change.change_pace(self)
        if requests & memory.NEW_ANGLE:
            learner.growth.outdated |= self.policy.adapts and not self.policy.library
            if self.envelope:
                self.envelope.forget(features.LEVELS)
            self.set_bounds()
        if not record["conditions"]:
            if learner.growth.outdated:
                self.begin(None)
            if requests & memory.MOVE_LIMITS:
                self._move_limits()
        return events

    def _change_scale(self) -> list[AnomalyEvent]:
        """The channel is a counter from now on, or no longer one, so its values change scale."""
        record, policy = self.store.record, self.policy
        why = f"The channel is now watched as a {'counter' if record['counts'] else 'level'}."
        events = self.close("reset", why, float(record["time"]))
        self.incidents.unit = findings.unit_of(record, policy) or None
        if (
            not record["counts"]
            and policy.counter is None
            and self.envelope
            and self.envelope.started
        ):
            events += self._remark("counter", Standing("unknown", "warning"))
        events += watch.forget(self, why)
        self.store.forget_steps()
        self.start_afresh()
        self.begin(policy.plan(self.name))
        return events

    def _move_limits(self) -> None:
        if self.envelope and not self.store.record["conditions"]:
            self.envelope.move_limits(self.policy.sensitivity)
            self.learner.check(self.envelope)
        self.set_bounds()

    def fit(self) -> bool:
        """Run the fit that has been asked for, and install it. False if it failed."""
        before, reference, worked = self.store.plan, None, True
        if not before:
            self.learner.end_baseline()
        try:
            reference = self.learner.job().run()
        except Exception:
            worked = False
            log.exception('The fit of "%s" failed. The channel goes on as it was.', self.name)
        if before and reference and self.feedback.evidence and not self.feedback.before_refit:
            self.feedback.before_refit = before.reference
        self.learner.install(reference, self.envelope)
        if self.incidents.state.open and self.store.plan:
            self._begin_evidence()
        self.set_bounds()
        return worked

    def _react(self, *, worse: bool) -> list[AnomalyEvent]:
        record, plan, before = self.store.record, self.store.plan, self.incidents.state.open
        holding = int(record["conditions"])
        fault = plan.reference.labels[record["fault"]] if plan and record["fault"] >= 0 else None
        if fault is None and self.envelope and (row := int(self.envelope.record["fault"])) >= 0:
            fault = next(iter(self.feedback.level_faults[row:]), None)
        if self.policy.in_cohort and not self.policy.library and fault is None:
            holding = life_cycle.of_member(holding)
        standing = life_cycle.standing(holding, fault, REASONS)
        if not standing:
            return self._recover() if before else []
        if not before:
            self._open()
        # An odd rhythm can last for days, and must not hide what another detector finds meanwhile.
        worse |= self.shown == OFF_RHYTHM != holding
        self.shown |= holding
        events = self.incidents.show(standing, lambda: self._find(standing), again=worse)
        if events:
            bounds.set_worse(self.store, events[-1], findings.usual(self.store, self.envelope))
        return events

    def _find(self, standing: Standing) -> Finding:
        return findings.find(self.store, self.detectors, self.policy, standing)

    def _open(self) -> None:
        record, feedback = self.store.record, self.feedback
        self.shown = 0
        self.learner.changed |= bool(feedback.evidence or feedback.before_refit)
        feedback.evidence = feedback.before_refit = None
        self.learner.collect(False)
        if self.store.plan:
            self._begin_evidence()
        for detector in self.detectors:
            detector.open()
        if not record["conditions"] & RANGE:
            record["wildest_step"] = 0.0
        if not record["drift_allowance"]:
            record["shift"] = 0.0

    def _begin_evidence(self) -> None:
        """Start to keep the incident's samples: fewer if a history is being kept as well."""
        growing = self.learner.growth.stretch
        self.store.begin_evidence(SHORT_EVIDENCE_WINDOWS if growing else EVIDENCE_WINDOWS)

    def _recover(self) -> list[AnomalyEvent]:
        record = self.store.record
        time = float(record["time"])
        if time < self.store.muted_until(time):
            return self._end("muted", "The channel is muted.", time)
        if record["idle"]:
            return self._end("muted", "The machine is not running.", time)
        why = findings.recovered(self.store, self.envelope, self.policy)
        return self._end("recovered", why, time)

    def _absorb(self) -> list[AnomalyEvent]:
        """Call a lasting change normal, if it may be and every detector finds it settled."""
        record, envelope, incident = self.store.record, self.envelope, self.incidents.state.open
        assert envelope and incident
        allowed = life_cycle.may_absorb(
            int(record["conditions"]), incident.label, self.policy.adapts
        )
        if not (
            allowed and all(each.is_settled() for each in {envelope, *self.detectors.holding()})
        ):
            envelope.record["absorb_at"] += HOUR
            return []
        why = findings.absorbed(self.store, envelope, self.policy)
        return self.close("absorbed", why, float(record["time"]))

    def close(self, how: Resolution, why: str, now: float) -> list[AnomalyEvent]:
        """End the incident from the samples, if there is one, though its conditions hold."""
        events = self._end(how, why, now) if self.incidents.state.open else []
        conditions.clear(self.store.record)
        return events

    def _end(self, how: Resolution, why: str, time: float) -> list[AnomalyEvent]:
        store, envelope, before = self.store, self.envelope, self.incidents.state.open
        assert before
        opened_at = float(envelope.record["opened_at"]) if envelope else math.inf
        # What an operator calls a fault is never learnt, however young the channel.
        learnt = life_cycle.is_learnt(how, before.severity, opened_at) and not before.label
        if (evidence := store.evidence()) is not None:
            exact = self.learner.exact or bool(self.shown & (FLAT | STUCK))
            self.feedback.evidence, self.learner.changed = history.pack(evidence, exact=exact), True
            store.end_evidence()
            changed = self.shown & (life_cycle.PATTERN | FLAT | STUCK) == life_cycle.PATTERN
            if learnt and changed and self.learner.growth.stretch:
                self._learn_evidence(evidence)
        self.learner.collect(True)
        for detector in self.detectors:
            detector.close(self.policy.sensitivity, learnt=learnt)
        self.set_bounds()
        bounds.set_worse(store, None, None)
        value = findings.known(store.record["reading"])
        return self.incidents.resolve(how, why, time, float(store.record["score"]), value)

    def _learn_evidence(self, evidence: Floats) -> None:
        assert self.envelope
        surprise = float(self.envelope.record["held"][features.SCORE])
        self.learner.offer(evidence[-2 * self.learner.growth.stretch :], max(surprise, 0.0))

    def check_silence(self, heard: float, allowed: float, now: float) -> list[AnomalyEvent]:
        """Fire `silent` if nothing has come for too long since `heard`."""
        # After a planned stop, a sensor gets its usual time to come back.
        waited = now - max(heard, self.store.muted_until(now))
        return self.incidents.fall_silent(waited, allowed, now) if waited > allowed else []

    def _remark(self, kind: str, standing: Standing) -> list[AnomalyEvent]:
        time = float(self.store.record["time"])
        if time < self.store.muted_until(time):
            return []
        found = findings.data_quality(kind, self.store, self.envelope, self.policy)
        return self.incidents.remark(kind, standing, found)
