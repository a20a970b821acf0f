"""Read a backup for `restore` or `check`, and say which live channels have history."""

from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from streamsmash.cli.shared.terminal import say
from streamsmash.errors import InputError, StateError
from streamsmash.settings import Settings
from streamsmash.wording import counted, listing

if TYPE_CHECKING:
    from streamsmash.detection.backup.backup_file import Backup

_MOST_NAMED = 20


def load_backup(
    path: Path, rename: list[str] | None, settings: Settings, warn: Callable[[str], None]
) -> "tuple[Backup, list[str]]":
    """Return the backup with `--rename` applied, and the keys that it no longer has."""
    from streamsmash.analysis.history.renaming import Renaming
    from streamsmash.detection.backup.backup_file import read_backup
    from streamsmash.kafka.backup.renamed import new_names, renamed
    from streamsmash.processing.rules import Rules

    backup, renaming = read_backup(path), Renaming(rename or ())
    names = new_names(backup, renaming)
    for text in renaming.warnings(backup.channels):
        warn(text)
    try:
        result = renamed(backup, names, Rules(settings)) if names else backup
    except StateError as error:
        raise InputError(f"{path}: {error}") from None
    return result, [key for key in backup.units if key not in result.units]


def report_history(live: list[str], saved: list[str]) -> dict[str, list[str]]:
    """Print which live channels have history, and return the same for `check --json`."""
    known, present = set(saved), set(live)
    found = {
        "with": [name for name in live if name in known],
        "without": [name for name in live if name not in known],
        "not_live": sorted(known - present),
    }
    having, lacking, unused = found.values()
    named = f": {listing(having, _MOST_NAMED)}" if having else "."
    say(f"History     Found for {len(having):,} of {counted(len(live), 'live channel')}{named}")
    if lacking:
        say(f"            None for {listing(lacking, _MOST_NAMED)}")
    if unused:
        say(f"            Not seen live: {listing(unused, _MOST_NAMED)}")
    if lacking and unused:
        mapping = _likely_mapping(unused, lacking[0])
        say(f"            If only the names differ, restore with --rename '{mapping}'.")
    return found


def _likely_mapping(saved: list[str], live: str) -> str:
    """Guess a `--rename` that gives this live name. It covers the whole machine if it can.

    >>> _likely_mapping(["pump_7/flow", "pump_7/speed"], "P7/flow"), _likely_mapping(["t1"], "T-1")
    ('pump_7/*=P7/*', 't1=T-1')
    """
    old = get_close_matches(live, saved, n=1, cutoff=0)[0]
    (before, _, part), (after, _, live_part) = old.rpartition("/"), live.rpartition("/")
    return f"{before}/*={after}/*" if before and after and part == live_part else f"{old}={live}"
