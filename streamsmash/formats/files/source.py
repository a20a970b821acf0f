"""One file being read: the user's options, and the place for what a reader has to tell them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType

from streamsmash.errors import InputError
from streamsmash.formats.files.file_limits import MAX_CHANNELS, MAX_UNPACKED_BYTES
from streamsmash.formats.files.options import Options, matches
from streamsmash.formats.files.recording import Stream
from streamsmash.wording import listing


class Source:
    """What every reader is given."""

    def __init__(self, about: Stream, options: Options, progress: Callable[[float], None]) -> None:
        self.path = Path(about.path)
        self.about = about
        self.options = options
        self.progress = progress
        self.undated: set[str] = set()
        """Channels whose times are seconds from some start, and no dates."""
        self.in_order = False
        """True where the format itself keeps samples in time order."""
        self.guessed_encoding: str | None = None
        self.stated_rates: dict[str, float | None] = {}
        self.unitless: set[str] = set()
        """Channels whose times are in no known unit, and so show no rate."""
        self._counted: dict[str, int] = {}
        self._offered: dict[str, None] = {}
        self._unmatched = dict.fromkeys(options.columns)
        self._tallies: dict[str, tuple[int, int, str]] = {}

    def error(self, problem: str, line: int | None = None) -> InputError:
        """The error to raise, led by the file's name and the line."""
        return InputError(f"{self._place(line)}: {problem}")

    def note(self, text: str) -> None:
        """Say how the file was understood."""
        if text not in self.about.notes:
            self.about.notes.append(text)

    def warn(self, text: str) -> None:
        """Say what was guessed or lost."""
        if (warning := f"{self.about.path}: {text}") not in self.about.warnings:
            self.about.warnings.append(warning)

    def tally(self, kind: str, count: int, line: int, example: str) -> None:
        """Keep one warning for each kind of trouble: its first case, and how many followed.

        Rows may be gone through twice, so `line` must be past the last that was counted.
        """
        if line <= self._counted.get(kind, -1):
            return
        self._counted[kind] = line
        warnings = self.about.warnings
        if kind not in self._tallies:
            self._tallies[kind] = len(warnings), 0, f"{self._place(line)}: {example}"
            warnings.append("")
        index, total, first = self._tallies[kind]
        total += count
        self._tallies[kind] = index, total, first
        warnings[index] = first + (f" ({total - 1:,} more like it.)" if total > 1 else "")

    def wants(self, name: str, *aliases: str) -> bool:
        """Whether `--column` lets this channel through."""
        if len(self._offered) < MAX_CHANNELS:
            self._offered[name] = None
        found = [pattern for pattern in self.options.columns if matches(pattern, (name, *aliases))]
        for pattern in found:
            self._unmatched.pop(pattern, None)
        return bool(found) or not self.options.columns

    def check_columns(self) -> None:
        """Refuse a `--column` that fitted nothing. Call it once all names have been offered."""
        for pattern in self._unmatched:
            raise self.error(f'no channel is called "{pattern}". {hint(pattern, [*self._offered])}')

    def check_unpacked(self, size: int, instead: str) -> None:
        """Refuse a file that has to be loaded whole and is too big for that."""
        if size > MAX_UNPACKED_BYTES:
            raise self.error(
                f"this kind of file is loaded whole, and it holds {size >> 20:,} MB, over the "
                f"limit of {MAX_UNPACKED_BYTES >> 20} MB. Save it as {instead}."
            )

    def extra(self, module: str, extra: str) -> ModuleType:
        """Import a library that only comes with an extra."""
        try:
            return import_module(module)
        except ImportError:
            package = module.partition(".")[0]
            raise self.error(
                f"reading {self.about.format} needs {package}, from the {extra} extra. "
                f"Install it with: python -m pip install {package}"
            ) from None

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Around calls to a format's library: these fail in any way at all on a damaged file."""
        try:
            yield
        except BaseException as error:
            # A panic in a library written in Rust is no Exception.
            fault = isinstance(error, Exception) or type(error).__name__ == "PanicException"
            if not fault or isinstance(error, InputError | PermissionError):
                raise
            cause = re.sub("^Error opening <.*>: ", "", " ".join(str(error).split()))
            cause = cause[:200].rstrip(".") or type(error).__name__
            raise self.error(
                f"this {self.about.format} file is damaged or cut short ({cause}). Export it again."
            ) from error

    def _place(self, line: int | None) -> str:
        return self.about.path if line is None else f"{self.about.path}:{line}"


def hint(wanted: str, names: list[str]) -> str:
    """What to say after a name that is not among `names`."""
    folded = {name.casefold(): name for name in names}
    close = [key for key in folded if key.startswith(wanted.casefold())]
    close = close or get_close_matches(wanted.casefold(), folded, n=1)
    if close:
        return f'Did you mean "{folded[close[0]]}"?'
    return f"There is {listing(names)}." if names else ""
