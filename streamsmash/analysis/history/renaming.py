"""Map the names that channels had, in a historian or before a tag was renamed, to live names."""

import re
from collections.abc import Iterable
from pathlib import Path

from streamsmash.errors import InputError
from streamsmash.formats.files.text_rows import read_text_rows
from streamsmash.wording import listing

_MOST_STARS = 4


class Renaming:
    """Each item of `given` is `OLD=NEW`, or a table file whose first two columns are those.

    Each `*` in NEW stands for the text that the same `*` in OLD matched. An exact name comes before
    any pattern, and otherwise the first pattern that matches is used.

    >>> renaming = Renaming(["PI:*_*.PV=*/*", "TT-101=pump-7/temperature"])
    >>> renaming.find("PI:pump-7_flow_in.PV"), renaming.find("TT-101"), renaming.find("TT-102")
    ('pump-7/flow_in', 'pump-7/temperature', None)
    """

    def __init__(self, given: Iterable[str] = ()) -> None:
        self.files: list[Path] = []
        self._exact: dict[str, str] = {}
        self._patterns: list[tuple[re.Pattern[str], list[str], str]] = []
        self._unused: dict[str, set[str]] = {}
        """The old names of each item that has not matched anything."""
        for item in given:
            if "=" in item and not Path(item).is_file():
                old, _, new = item.rpartition("=")
                pairs = [(f"--rename {item}", old.strip(), new.strip())]
            else:
                self.files.append(Path(item))
                source, sheets = read_text_rows(item)
                rows = [row for sheet in sheets[:1] for row in sheet if row.cell(1)]
                if not rows:
                    raise source.error("give two columns: the old name, and the live name.")
                pairs = [(f"{item}:{r.line}", r.cell(0), r.cell(1)) for r in rows if r.cell(0)]
            self._unused[item] = {old for _, old, _ in pairs}
            for pair in pairs:
                self._add(*pair)

    def __bool__(self) -> bool:
        return bool(self._exact or self._patterns)

    def _add(self, place: str, old: str, new: str) -> None:
        if not old or not new or not new.isprintable():
            raise InputError(f"{place}: give the old name and the live name, as OLD=NEW.")
        if not new.count("*") <= old.count("*") <= _MOST_STARS:
            raise InputError(
                f"{place}: the old name may have up to {_MOST_STARS} stars (*), and the live name "
                "may not have more stars than the old one."
            )
        if "*" in old:
            pattern = re.compile("(.*?)".join(map(re.escape, old.split("*"))), re.DOTALL)
            self._patterns.append((pattern, new.split("*"), old))
        elif self._exact.setdefault(old, new) != new:
            raise InputError(f'{place}: "{old}" is already renamed to "{self._exact[old]}".')

    def find(self, *names: str) -> str | None:
        """Return the live name for the first of a channel's names that is mapped, or None."""
        for name in names:
            if name in self._exact:
                return self._used(name, self._exact[name])
        for name in names:
            for pattern, pieces, old in self._patterns:
                if found := pattern.fullmatch(name):
                    texts = zip(("", *found.groups()), pieces, strict=False)
                    return self._used(old, "".join(text + piece for text, piece in texts))
        return None

    def _used(self, old: str, new: str) -> str:
        self._unused = {item: olds for item, olds in self._unused.items() if old not in olds}
        return new

    def warnings(self, names: list[str]) -> list[str]:
        """Say which items have matched nothing. `names` are those that they were tried on."""
        return [
            f"--rename {item} matches no name. The names are {listing(names, 4)}."
            for item in self._unused
        ]
