"""From `LABEL=PATH` and `FOLDER` arguments to recordings by label, all at one rate."""

import argparse
import glob
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING

from streamsmash.cli.reading import read_recording
from streamsmash.cli.terminal import progress_bar, warn
from streamsmash.errors import InputError

if TYPE_CHECKING:
    from streamsmash.operators.arrays import Floats

    Labelled = dict[str, list[dict[str, Floats]]]

MAX_SAMPLES = 500_000_000
_NO_RECORDING = re.compile(
    r"(readme|licen[cs]e|notes?)(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|pdf|png|jpe?g|svg|html?|docx?|py|ipynb|ya?ml|smash)",
    re.IGNORECASE,
)


def labelled_files(sources: Sequence[str]) -> dict[str, list[Path]]:
    """The files of each label, in the order given."""
    files: dict[str, list[Path]] = {}
    owners: dict[Path, str] = {}
    for source in sources:
        for name, place in _places(source):
            label = unicodedata.normalize("NFC", name.strip())
            for path in recordings_at(place):
                if path.resolve() not in owners:
                    files.setdefault(label, []).append(path)
                if (owner := owners.setdefault(path.resolve(), label)) != label:
                    raise InputError(f'{path} is given as "{owner}" and as "{label}". Pick one.')
    return files


def _places(source: str) -> list[tuple[str, Path]]:
    if Path(source).is_dir():
        inside = [path for path in sorted(Path(source).iterdir()) if not _hidden(path)]
        if not any(path.is_dir() for path in inside):
            raise InputError(
                f"{source} has no sub-folders to name labels. If its recordings are all healthy, "
                f"pass normal={source}"
            )
        loose = [
            path for path in inside if path.is_file() and not _NO_RECORDING.fullmatch(path.name)
        ]
        if loose:
            warn(f"{loose[0]} is in no label's folder, so it and any like it were left out.")
        return [(path.name, path) for path in inside if path.is_dir()]
    label, _, place = source.partition("=")
    if not label or not place:
        if Path(source).exists():
            raise InputError(f"{source} needs a label. If it is healthy, pass normal={source}")
        raise InputError(f"{source} is not a folder, nor of the form LABEL=PATH.")
    return [(label, Path(place).expanduser() if place.startswith("~/") else Path(place))]


def recordings_at(place: Path) -> list[Path]:
    """The file itself, the recordings in a folder, or those that match a pattern."""
    if place.is_file():
        return [place]
    if place.is_dir():
        found = [
            path
            for path in sorted(place.rglob("*"))
            if not any(_hidden(Path(part)) for part in path.relative_to(place).parts)
        ]
    else:
        found = [Path(name) for name in sorted(glob.glob(str(place), recursive=True))]  # noqa: PTH207
    found = [path for path in found if path.is_file() and not _NO_RECORDING.fullmatch(path.name)]
    if not found:
        problem = "there are no recordings in it" if place.is_dir() else "there is no such file"
        raise InputError(f"{place}: {problem}.")
    return found


def _hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$", "__"))


def read_labelled(
    files: dict[str, list[Path]], args: argparse.Namespace
) -> "tuple[Labelled, float | None]":
    """The channels of every file, and the rate to record."""
    labelled: Labelled = {label: [] for label in files}
    pairs = [(label, path) for label, paths in files.items() for path in paths]
    rates: dict[str, dict[Path, float]] = {}
    samples = 0
    with progress_bar("Reading") as progress:
        for done, (label, path) in enumerate(pairs):
            progress(done / len(pairs))
            recording = read_recording(path, args)
            labelled[label].append(recording.channels)
            for name, rate in recording.rates.items():
                if rate:
                    rates.setdefault(name if len(recording.rates) > 1 else "", {})[path] = rate
            samples += sum(map(len, recording.channels.values()))
            if samples > MAX_SAMPLES:
                raise InputError(
                    f"With {path} there are more than {MAX_SAMPLES:,} samples in all, the limit. "
                    "Give fewer files, or choose channels with --column."
                )
    return labelled, _one_rate(rates)


def _one_rate(rates: dict[str, dict[Path, float]]) -> float | None:
    from streamsmash.detection.limits import RATE_TOLERANCE

    found = [(rate, path, name) for name, each in rates.items() for path, rate in each.items()]
    if not found:
        return None
    slow, fast = min(found), max(found)
    if fast[0] / slow[0] - 1 <= RATE_TOLERANCE:
        return median_low(rate for rate, _, _ in found)
    first, second = (f'"{name}" of {path}' if name else str(path) for _, path, name in (slow, fast))
    raise InputError(
        f"{first} has {slow[0]:g} samples a second, and {second} has {fast[0]:g}. A library is for "
        "one rate: learn one for each, "
        + ("choosing channels with --column." if slow[2] != fast[2] else "or resample the files.")
    )
