"""Read many files under one set of options, and tell the user of warnings and progress."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from streamsmash.errors import InputError
from streamsmash.formats.files.opening import load, stream
from streamsmash.formats.files.options import ReadOptions
from streamsmash.formats.files.recording import Recording, Stream
from streamsmash.operators.arrays import Floats
from streamsmash.wording import listing

MAX_SAMPLES = 500_000_000

ProgressBar = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Given a title, it opens a function to call with the share done."""


@dataclass(frozen=True, slots=True)
class Loader:
    """By default it tells nobody."""

    options: ReadOptions
    warn: Callable[[str], None] = lambda text: None
    progress_bar: ProgressBar = lambda title: nullcontext(lambda share: None)

    @contextmanager
    def extra_pass(self, path: str | Path, doing: str) -> Iterator[Stream]:
        """Stream a file whose warnings another pass gives."""
        with self.progress_bar(f"{doing} {Path(path).name}".lstrip()) as progress:
            yield stream(path, progress=progress, **self.options)

    @contextmanager
    def streaming(self, path: str | Path) -> Iterator[Stream]:
        """Stream a file, and give its warnings afterwards."""
        with self.extra_pass(path, "") as source:
            yield source
        for warning in source.warnings:
            self.warn(warning)

    def read(self, path: str | Path) -> Recording:
        """A whole file."""
        with self.streaming(path) as source:
            return load(source)

    def read_all(self, paths: Sequence[str | Path]) -> list[Recording]:
        """Many whole files, under one progress bar. Their times are not kept."""
        recordings, samples = [], 0
        with self.progress_bar("Reading") as progress:
            for done, path in enumerate(paths):
                progress(done / len(paths))
                recordings.append(recording := self.read(path))
                recording.times.clear()
                samples += sum(map(len, recording.channels.values()))
                if samples > MAX_SAMPLES:
                    raise InputError(
                        f"With {path} there are more than {MAX_SAMPLES:,} samples in all, the "
                        "limit. Give fewer files, or choose channels with --column."
                    )
        return recordings

    def leave_out_short(self, recordings: Sequence[dict[str, Floats]], least: int) -> None:
        """Drop channels with fewer samples in all, if others remain: one must not stop hundreds."""
        sizes: Counter[str] = Counter()
        for channels in recordings:
            sizes.update({name: int((values == values).sum()) for name, values in channels.items()})
        short = [name for name, size in sizes.items() if size < least]
        if short and all(channels.keys() - short for channels in recordings):
            self.warn(f"Left out, with fewer than {least} samples: {listing(short)}.")
            for channels, name in product(recordings, short):
                channels.pop(name, None)
