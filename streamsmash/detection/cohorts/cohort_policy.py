"""How one cohort is to be judged. Importing this loads no numba."""

from datetime import timedelta
from typing import Literal, NamedTuple

Kind = Literal["level", "pattern"]

MIN_MEMBERS, MAX_MEMBERS = 3, 5000
DEFAULT_WAIT = 60.0
DEFAULT_WINDOW, SHORTEST_WINDOW = 1024, 256
COHORT = "\r"
"""The prefix of a cohort's key. No channel's name contains it."""


class CohortPolicy(NamedTuple):
    """A cohort's settings. Those that are None are chosen from the members' pace."""

    kind: Kind | None = None
    baseline: int | timedelta | None = None
    window: int | None = None
    sensitivity: float = 1.0
    wait: float = DEFAULT_WAIT
    """Seconds for which a late member may delay the others, in addition to one row's time."""

    @property
    def row_samples(self) -> int:
        """How many samples of each member make one row, when judging by pattern."""
        return max(self.window or DEFAULT_WINDOW, SHORTEST_WINDOW)

    @property
    def basis(self) -> str:
        """Differs between policies under which a cohort would learn something different."""
        return repr((self.kind, self.baseline, self.window))
