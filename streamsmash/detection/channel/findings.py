"""Say what a channel's conditions mean, in the sensor's own terms."""

import math

from streamsmash.detection.channel.envelope import Envelope
from streamsmash.detection.channel.store import Store
from streamsmash.detection.incidents import life_cycle, summary
from streamsmash.detection.incidents.journal import MAX_SCORE, Finding
from streamsmash.detection.incidents.life_cycle import Standing
from streamsmash.detection.incidents.summary import amount, describe_level, duration, sentence
from streamsmash.detection.kernels import features
from streamsmash.detection.kernels.features import HIGH, LOW, MEANS, ROUGHNESS, RUN, SPAN, WILD
from streamsmash.detection.kernels.shifts import LONG, SHORT
from streamsmash.detection.policy import Policy
from streamsmash.detection.reference import ON_LEVEL

_CODE_LIKE = 5.0
"""A wild sample with this score is more likely an error code than the start of a fault."""
_LEAST_TREND = 3
"""Quarter hours in a row, each beyond the last, that make a rise or a fall."""


def known(value: float) -> float | None:
    """None for what JSON cannot hold."""
    return float(value) if math.isfinite(value) else None


def usual(store: Store, envelope: Envelope | None) -> tuple[float, float] | None:
    """The range of the channel's healthy samples, if it has one."""
    if envelope and envelope.started and (found := envelope.usual()):
        period, base = float(store.record["wraps"]), known(store.record["wrap_base"]) or 0.0
        if not period:
            return found
        turns = period * ((found[0] - base) // period)
        return found[0] - turns, found[1] - turns
    level = store.plan.reference.rules.level if store.plan else None
    return (float(level.low), float(level.high)) if level and math.isfinite(level.low) else None


def find(store: Store, envelope: Envelope | None, policy: Policy, standing: Standing) -> Finding:
    """Where the trouble started, its score, and the words for it."""
    record, unit, reason = store.record, policy.unit or "", standing.reason
    holding, end = int(record["conditions"]), int(record["count"])
    if reason == "limit":
        found = _limit(store, envelope, unit)
    elif holding & life_cycle.FAILED and reason == "flatline":
        run = int(record["code_run"])
        words = (
            f"the sensor has sent nothing but its error code {record['code']:.10g} for "
            f"{summary.extent(run, record['interval'])}, and has probably failed"
        )
        found = Finding(end - run, 1.0, words, float(record["code"]))
    elif reason == "flatline":
        rest, bound = int(record["rest"]), float(record["longest_rest"])
        bound = min(bound, float(envelope.record["limit"][RUN])) if envelope else bound
        words = summary.describe_flatline(record["reading"], rest, record["interval"], unit)
        found = Finding(end - rest, max(rest / bound, 1.0), words)
    elif envelope and reason == "out_of_range" and holding & life_cycle.LEVEL:
        found = _beyond_envelope(store, envelope, unit)
    elif reason == "out_of_range":
        found = _broken_bound(store, envelope, unit)
    elif envelope and not holding & life_cycle.PATTERN:
        found = _beyond_envelope(store, envelope, unit)
    else:
        words = _change(store, unit)
        if standing.label is not None:
            words = f'this matches the known fault "{standing.label}": {words}'
        found = Finding(int(record["above_since"]), float(record["score"]), words)
    return found._replace(
        summary=sentence(found.summary),
        value=known(record["reading"]) if found.value is None else found.value,
        usual=found.usual or usual(store, envelope),
    )


def _change(store: Store, unit: str) -> str:
    assert store.plan
    reference, mode = store.plan.reference, int(store.record["normal_mode"])
    if reference.circuit:
        mode = reference.modes.labels.tolist().index(mode)
    table, interval = store.arrays["ring"].sum(0), float(store.record["interval"])
    return summary.describe_change(reference, mode, table, store.samples, interval, unit)


def _limit(store: Store, envelope: Envelope | None, unit: str) -> Finding:
    record = store.record
    value = float(record["limit_offence"])
    above = value > record["most"]
    limit = float(record["most" if above else "least"])
    shown = amount(summary.numbers(value, limit)[0], unit)
    words = f"{shown}, {'above' if above else 'below'} the limit of {limit:.10g}"
    return Finding(int(record["count"]) - 1, 1.0, words + _trend(envelope, value, above), value)


def _ratio(value: float, mid: float, limit: float) -> float:
    out, room = abs(value - mid), abs(limit - mid)
    return max(out / room, 1.0) if out < MAX_SCORE * room else MAX_SCORE


def _broken_bound(store: Store, envelope: Envelope | None, unit: str) -> Finding:
    assert store.plan
    record, reference = store.record, store.plan.reference
    bound, offence, rules = int(record["broken"]), float(record["offence"]), reference.rules
    if bound == ON_LEVEL and record["far_samples"]:
        offence = float(record["previous"])
    span = (rules.level, rules.step, rules.shifts.short, rules.shifts.long)[bound]
    low, high = span.bounds(store.plan.sensitivity)
    score = _ratio(offence, span.low / 2 + span.high / 2, high if offence > high else low)
    start = (
        int(record["count"]) - (1, 1, 2 * SHORT * reference.hop, 2 * LONG * reference.hop)[bound]
    )
    if bound != ON_LEVEL:
        return Finding(start, score, summary.describe_offence(reference, bound, offence, unit))
    words = describe_level(offence, usual(store, envelope), unit)
    return Finding(start, score, words + _trend(envelope, offence, offence > high), offence)


def _beyond_envelope(store: Store, envelope: Envelope, unit: str) -> Finding:
    channel, record = store.record, envelope.record
    cause, end, reading = int(record["cause"]), int(channel["count"]), float(channel["reading"])
    if cause in (WILD, RUN):
        side = HIGH if reading > channel["good"] else LOW
        words = f"a jump to {describe_level(reading, usual(store, envelope), unit)}"
        score = _ratio((1, -1)[side] * reading, record["mid"][side], record["limit"][side])
        if channel["suspects"] and channel["recognises"] and score >= _CODE_LIKE:
            channel["suspect_told"] = 1
            words += ". If exactly this value comes and goes again, it is skipped as an error code"
        return Finding(end - 1, score, words)
    now, span = float(record["now"][cause]), float(SPAN[cause])
    score = _ratio(now, float(record["mid"][cause]), float(record["limit"][cause]))
    start = end - max(round(span / channel["interval"]), 1)
    over = f" over {duration(max(span, 4 * channel['interval']))}"
    if cause >= ROUGHNESS:
        most = float(record["weeks"][:, cause].max())
        shown, usually = summary.numbers(now / 2, most / 2, 0)[:2]
        words = f"readings jump about by {amount(shown, unit)}{over}, usually by at most {usually}"
        return Finding(start, score, words)
    high = cause % 2 == HIGH
    if cause < MEANS:
        words = describe_level(reading, usual(store, envelope), unit)
        return Finding(start, score, words + _trend(envelope, reading, high))
    means = [mean for ago, mean in envelope.trend().tolist() if ago < span] or [reading]
    mean, among = float(f"{sum(means) / len(means):.9g}"), envelope.usual(cause - cause % 2)
    among = among and (float(f"{among[0]:.9g}"), float(f"{among[1]:.9g}"))
    words = describe_level(mean, among, unit, f" on average over {duration(span)}")
    return Finding(start, score, words + _trend(envelope, reading, high), mean, among)


def _trend(envelope: Envelope | None, value: float, rising: bool) -> str:
    """For how long the quarter hours' means have gone one way, if that is long enough to say."""
    trend, back = envelope.trend().tolist() if envelope else [], 1
    means = [mean if rising else -mean for _, mean in trend]
    # One quarter that is out of line does not end it.
    while back < len(means) and means[-back] > min(means[-back - 2 : -back]):
        back += 1
    # A jump at the end of a gentle rise is no rise.
    if back <= _LEAST_TREND or abs(value - trend[-1][1]) > abs(trend[-1][1] - trend[-back][1]):
        return ""
    seconds = round(trend[-back][0] / 300) * 300
    return f". {'Rising' if rising else 'Falling'} for {summary.hours_and_minutes(seconds)}"


def reached(envelope: Envelope | None, policy: Policy) -> str:
    """The furthest reading of an incident, if one was beyond the envelope."""
    if not envelope or envelope.record["level_count"]:
        return ""
    held = envelope.record["held"][:MEANS]
    beyond = held - envelope.record["limit"][:MEANS]
    if not beyond.max() > 0:
        return ""
    furthest = float(held[HIGH] if beyond[HIGH] > beyond[LOW] else -held[LOW])
    shown = summary.numbers(furthest, float(envelope.record["mid"][HIGH]))[0]
    return f"; it reached {amount(shown, policy.unit or '')}"


def absorbed(store: Store, envelope: Envelope, policy: Policy) -> str:
    """From what to what a lasting change has taken the channel."""
    record, unit = envelope.record, policy.unit or ""
    holding, cause = int(store.record["conditions"]), int(record["cause"])
    lasted = envelope.age - float(record["opened_at"])
    means = [mean for ago, mean in envelope.trend().tolist() if ago < lasted]
    before = record["before"][1]
    if holding & (life_cycle.STUCK | life_cycle.FLAT):
        shown = amount(f"{store.record['reading']:.10g}", unit)
        change = f"the value went from moving to resting at {shown}"
    elif holding & (life_cycle.LEVEL | life_cycle.RANGE) and means:
        now, was = summary.numbers(sum(means) / len(means), float(before[HIGH]))
        change = f"the level went from about {was} to about {amount(now, unit)}"
    elif holding & life_cycle.PATTERN:
        change = _change(store, unit)
    else:
        cause = cause if ROUGHNESS <= cause < RUN else features.ROUGHNESS
        sizes = (known(record["held"][cause]) or 0.0) / 2, float(before[cause]) / 2, 0
        now, was = summary.numbers(*sizes)[:2]
        change = f"readings went from jumping about by {was} to {amount(now, unit)}"
    return f"This has lasted {duration(lasted)} and now counts as normal: {change}."


def news(kind: str, store: Store, envelope: Envelope | None, policy: Policy) -> Finding:
    """A new error code, or a new pace."""
    record = store.record
    value = float(record["code" if kind == "code" else "reading"])
    if kind == "code":
        words = f"{value:.10g} looks like an error code, and is skipped from now on."
    else:
        was, now = duration(record["known_beat"]), duration(record["beat"])
        words = f"The sensor now sends every {now}, where it sent every {was}."
        if policy.adapts and store.plan and not policy.library:
            words += " Its pattern is learnt again; its usual range is kept."
    return Finding(int(record["count"]) - 1, 1.0, words, known(value), usual(store, envelope))
