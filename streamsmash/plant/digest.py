"""The digest: a summary of a period, for the start of a shift or of a week."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from typing import NamedTuple

import msgspec

from streamsmash.plant.incident import Incident, iso_time
from streamsmash.plant.incident_log import IncidentLog
from streamsmash.plant.machines import by_forecast
from streamsmash.plant.mute_list import ListedMute
from streamsmash.wording import counted, epoch_time, local, local_time

_MOST_NOISY = 5


class NoisyChannel(msgspec.Struct):
    """A channel that opened several incidents in the period."""

    channel: str
    incidents: int


class DigestLine(NamedTuple):
    """One line of a section. `incident` is an id, if the line is about one incident."""

    text: str
    incident: str | None = None
    time: str | None = None


class Digest(msgspec.Struct, kw_only=True, tag_field="type", tag="digest"):
    """What `streamsmash digest --json` prints, and what a JSON receiver gets."""

    version: int = 1
    since: str
    until: str
    problems: list[str] = []
    """What is wrong with the monitoring itself, so that a short digest is not taken for calm."""
    opened: list[Incident]
    """The incidents that opened in the period, criticals first."""
    open: list[Incident]
    unacknowledged: list[Incident]
    wearing: list[Incident]
    """These three are open now, whenever they opened."""
    absorbed: list[Incident]
    """The changes that were absorbed in the period, and older ones that wait for a review."""
    noisiest: list[NoisyChannel]
    mutes: list[ListedMute]

    def headline(self) -> str:
        """The digest in one sentence."""
        waiting = sum(each.needs_review for each in self.absorbed)
        return (
            f"{counted(len(self.opened), 'incident')} opened, {len(self.open):,} still open "
            f"({len(self.unacknowledged):,} unacknowledged), {len(self.wearing):,} wearing, "
            f"{counted(waiting, 'change')} to review."
            + f" The monitoring has {counted(len(self.problems), 'problem')}."
            * bool(self.problems)
        )

    def sections(self, zone: tzinfo | None = None) -> list[tuple[str, list[DigestLine]]]:
        """The title and the lines of each section that has any. Times in the text are in `zone`."""

        def muted(mute: ListedMute) -> DigestLine:
            start = f" from {_minute(mute.since, zone)}" * mute.planned
            signed = f", by {mute.by}" * bool(mute.by) + f": {mute.note}" * bool(mute.note)
            return DigestLine(f"{mute.pattern}{start} until {_minute(mute.until, zone)}{signed}")

        noisy = (f"{n.channel}  {counted(n.incidents, 'incident')}" for n in self.noisiest)
        ended = (each for each in self.opened if each.resolved and each.resolution != "absorbed")
        sections = {
            "Problems with the monitoring": [DigestLine(problem) for problem in self.problems],
            "Still open": _lines((each for each in self.open if not each.is_wear), _still_open),
            "Wearing": _lines(self.wearing, _still_open),
            "Opened and ended": _lines(ended, _ended),
            "Absorbed": _lines(self.absorbed, _absorbed),
            "Noisiest channels": list(map(DigestLine, noisy)),
            "Mutes": list(map(muted, self.mutes)),
        }
        return [(title, lines) for title, lines in sections.items() if lines]

    def text(self, zone: tzinfo | None, most: int) -> list[str]:
        """The lines of the whole digest, with at most `most` for each section."""
        since, until = (_minute(each, zone) for each in (self.since, self.until))
        name = local(epoch_time(self.until), zone).tzname()
        text = [f"From {since} to {until} {name}: {self.headline()}"]
        for title, lines in self.sections(zone):
            text += ["", f"{title} ({len(lines):,})"]
            for line in lines[:most]:
                text.append(f"  {f'{_minute(line.time, zone)}  ' if line.time else ''}{line.text}")
            text += [f"  and {len(lines) - most:,} more"] * (len(lines) > most)
        return text


def digest(
    history: IncidentLog,
    since: float,
    now: float,
    problems: Sequence[str] = (),
    chosen: Callable[[Incident], bool] = lambda _: True,
) -> Digest:
    """Summarise the `chosen` incidents from `since` up to now. `problems` are the status's."""
    start = iso_time(since)
    still_open, past = list(filter(chosen, history.open())), list(filter(chosen, history.past()))
    opened = [each for each in still_open + past if each.opened >= start]
    absorbed = (each for each in past if each.resolution == "absorbed")
    counts = Counter(each.channel for each in opened).most_common(_MOST_NOISY)
    return Digest(
        since=start,
        until=iso_time(now),
        problems=list(problems),
        opened=sorted(opened, key=lambda each: each.severity),
        open=still_open,
        unacknowledged=[each for each in still_open if not each.acknowledged],
        wearing=by_forecast(still_open),
        absorbed=[each for each in absorbed if each.needs_review or each.overlaps(since)],
        noisiest=[NoisyChannel(channel, count) for channel, count in counts if count > 1],
        mutes=history.mutes(now),
    )


def _minute(time: str, zone: tzinfo | None) -> str:
    return local_time(epoch_time(time), zone)


def _lines(incidents: Iterable[Incident], words: Callable[[Incident], str]) -> list[DigestLine]:
    return [DigestLine(words(each), each.incident, each.opened) for each in incidents]


def _finding(incident: Incident) -> str:
    return f"{incident.severity.upper()}  {incident.channel}  {incident.summary}"


def _still_open(incident: Incident) -> str:
    if not (entry := incident.acknowledged):
        return f"{_finding(incident)} (unacknowledged)"
    signed = f" by {entry.by}" * bool(entry.by) + f": {entry.note}" * bool(entry.note)
    return f"{_finding(incident)} (acknowledged{signed})"


def _ended(incident: Incident) -> str:
    return f"{_finding(incident)} ({incident.resolution or 'resolved'})"


def _absorbed(incident: Incident) -> str:
    verdict = incident.reviewed.text if incident.reviewed else "Not reviewed yet."
    return f"{incident.channel}  {incident.ending} {verdict}"
