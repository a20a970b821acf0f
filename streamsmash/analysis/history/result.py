"""The result of a backtest: how a scan's incidents compare with the failures in a log.

Times are in epoch seconds. A page is an incident that became critical, and a warning is any other.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from streamsmash.analysis.backtest import ScanIncident
from streamsmash.wording import counted, show_duration


@dataclass(frozen=True, slots=True)
class LoggedFailure:
    """A failure in the maintenance log, and the first incident that came before it."""

    time: float
    asset: str
    """The name as it is written in the log."""
    remarks: dict[str, str] = field(default_factory=dict)
    """The row's other cells, by column name. Empty cells are left out."""
    names: tuple[str, ...] = ()
    """The scanned assets and channels that the row covers. Empty if its name is unknown."""
    problem: str | None = None
    """Why the failure could not have been caught. Such a row counts as neither hit nor miss."""
    incident: ScanIncident | None = None
    """The first incident that opened within the horizon."""
    lead: float | None = None
    """Seconds from the opening of `incident` to the failure."""
    page_lead: float | None = None
    """Seconds from the first page within the horizon to the failure."""
    channel: str | None = None
    """The channel that `incident` named."""
    open_for: float | None = None
    """Seconds for which an incident from before the horizon had been open at the failure."""

    @property
    def outcome(self) -> str:
        """`paged`, `warned`, `missed` or `not tested`."""
        if self.problem:
            return "not tested"
        return "missed" if self.lead is None else "warned" if self.page_lead is None else "paged"


class LeftOut(NamedTuple):
    """A stretch of time, such as a shutdown, in which nothing was checked or learnt."""

    start: float
    end: float
    asset: str
    names: tuple[str, ...]
    remarks: dict[str, str]


class AlarmCount(NamedTuple):
    """Numbers of incidents. An incident is unexplained if no logged failure goes with it."""

    pages: int = 0
    warnings: int = 0
    unexplained_pages: int = 0
    unexplained_warnings: int = 0

    @property
    def unexplained_text(self) -> str:
        """Say how many of the incidents are unexplained.

        >>> AlarmCount(2, 5, 0, 1).unexplained_text
        'Not explained by a logged failure: 0 pages and 1 warning.'
        """
        return (
            f"Not explained by a logged failure: {counted(self.unexplained_pages, 'page')} and "
            f"{counted(self.unexplained_warnings, 'warning')}."
        )


@dataclass(frozen=True, slots=True)
class BacktestResult:
    """The backtest at one sensitivity."""

    sensitivity: float | None
    """None means the sensitivity of the settings file, or the default."""
    horizon: float
    """In seconds."""
    failures: list[LoggedFailure]
    """In time order."""
    left_out: list[LeftOut]
    weeks: dict[float, AlarmCount]
    """By the start of each Monday, for every week from the first sample to the last."""
    watched_weeks: float
    """The time for which anything was watched, in weeks. Divide by it to get a weekly rate."""
    chance: float
    """How many failures as many incidents would catch on average, if they came at random times."""
    luck: float
    """The probability that those random incidents catch at least as many as the real ones did."""

    @property
    def tested(self) -> int:
        """The number of failures that could have been caught."""
        return sum(not failure.problem for failure in self.failures)

    @property
    def caught(self) -> int:
        """The number of failures that had an incident within the horizon."""
        return sum(failure.outcome in ("paged", "warned") for failure in self.failures)

    @property
    def paged(self) -> int:
        """The number of failures that had a page within the horizon."""
        return sum(failure.outcome == "paged" for failure in self.failures)

    @property
    def total(self) -> AlarmCount:
        """The incidents of all weeks."""
        return AlarmCount(*map(sum, zip(*self.weeks.values(), strict=True)))

    @property
    def beats_chance(self) -> bool:
        """Whether random incidents would do as well less than once in twenty times."""
        return self.luck < 0.05

    def per_week(self, count: int) -> str:
        """Format a number of incidents as a weekly rate."""
        rate = count / self.watched_weeks if self.watched_weeks else 0.0
        return f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"

    def sentences(self) -> list[str]:
        """Say what was caught, how that compares with chance, and how many alarms it took."""
        total = self.total
        alarms = (
            f"In {self.watched_weeks:,.1f} weeks there were {counted(total.pages, 'page')} "
            f"({self.per_week(total.pages)} a week) and {counted(total.warnings, 'warning')} "
            f"({self.per_week(total.warnings)} a week). {total.unexplained_text}"
        )
        if not self.tested:
            return ["No failure in the log could be tested.", alarms]
        caught = (
            f"{self.caught:,} of {counted(self.tested, 'failure')} had an incident in the "
            f"{show_duration(self.horizon)} before, and {self.paged:,} had a page."
        )
        verdict = "better than chance" if self.beats_chance else "not clearly better than chance"
        chance = (
            f"The same number of incidents at random times would catch {self.chance:,.1f}, "
            f"so this is {verdict}."
        )
        return [caught, chance, alarms]
