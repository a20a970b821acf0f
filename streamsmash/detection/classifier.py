"""Name a whole recording after the labelled recording that it is nearest to."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from streamsmash.detection.signature import MIN_SAMPLES, Signatures, fit_codebook, present
from streamsmash.detection.weighting import learn_weights
from streamsmash.errors import InputError
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.codebook import Codebook, Counts

Recording = Mapping[str, Floats]
Confusion = dict[str, dict[str, int]]

_MAX_PIECES = 256
"""For one label; fewer when many labels or channels would pass `_MAX_CELLS` in all."""
_MAX_CELLS = 1 << 23
_CELLS_A_PIECE = 3072
_LONG_PIECE = 16_384
_MAX_HELD_OUT = 512
_MAX_WEIGHED = 1 << 23
"""Distances, by pair and view, beyond which views keep equal weights."""
_MAX_WARNINGS = 10


class _Piece(NamedTuple):
    label: int
    group: int
    """Pieces of one recording share a group, unless it is its label's only recording."""
    channels: Recording


class _Channel(msgspec.Struct, frozen=True, dict=True):
    """One channel's tables, by piece, view and cell."""

    names: tuple[str, ...]
    codebook: Codebook
    pieces: Integers
    tables: Counts
    weights: Floats

    @cached_property
    def signatures(self) -> Signatures:
        return Signatures(self.tables, self.codebook.alphabet)

    def measure(self, tables: Counts) -> Floats:
        """Weighted sums of distances from `tables` to each piece, and of their weights."""
        return Signatures(tables, self.codebook.alphabet).summed(self.signatures, self.weights)


class Classifier(msgspec.Struct, frozen=True):
    """Pieces of labelled recordings as count tables, and how well they tell their labels apart."""

    labels: tuple[str, ...]
    piece_labels: Integers
    channels: tuple[_Channel, ...]
    confusion: Confusion | None
    """True label, label given, count: each piece named from other recordings only."""

    @classmethod
    def learn(cls, labelled: Mapping[str, Sequence[Recording]]) -> Self:
        """Keep each label's recordings, and cross-validate. NaN is a missing sample."""
        pieces = _cut(labelled)
        labels = np.array([piece.label for piece in pieces], np.int64)
        groups = np.array([piece.group for piece in pieces], np.int64)
        channels = _tabulate(pieces)
        confusion = None
        if len(labelled) > 1:
            channels, named = _cross_validate(channels, labels, groups)
            confusion = _confusion(tuple(labelled), labels, named)
        return cls(tuple(labelled), labels, channels, confusion)

    def distances(self, recording: Recording) -> dict[str, float]:
        """The distance to the nearest piece of each label that shares a channel with it."""
        total, weight = np.zeros((2, len(self.piece_labels)))
        for channel, samples in self._match(recording):
            if present(samples) >= MIN_SAMPLES:
                distances, shared = channel.measure(channel.codebook.count(samples))
                total[channel.pieces] += distances[0]
                weight[channel.pieces] += shared[0]
        if not weight.any():
            raise InputError(
                f"The recording is too short: it needs {MIN_SAMPLES} samples in a row."
            )
        nearest = np.full(len(self.labels), np.inf)
        np.minimum.at(nearest, self.piece_labels, _mean(total, weight))
        return {
            name: d for name, d in zip(self.labels, nearest.tolist(), strict=True) if d < np.inf
        }

    @property
    def warnings(self) -> list[str]:
        """A sentence for each pair of labels that are often taken for each other."""
        rows = self.confusion or {}
        order = {name: index for index, name in enumerate(self.labels)}
        pairs = {
            (min(a, b, key=order.__getitem__), max(a, b, key=order.__getitem__))
            for a, row in rows.items()
            for b in row
            if a != b
        }
        found = []
        for a, b in sorted(pairs):
            both = [(rows.get(a, {}), a, b), (rows.get(b, {}), b, a)]
            wrong = sum(row.get(other, 0) for row, _, other in both)
            tried = wrong + sum(row.get(own, 0) for row, own, _ in both)
            if 4 * wrong >= tried or any(
                row.get(other, 0) > row.get(own, 0) for row, own, other in both
            ):
                found.append(
                    f'"{a}" and "{b}" cannot be told apart reliably: {wrong} of {tried} held-out '
                    "pieces got the other label. Merge them, or give more or longer recordings."
                )
        if len(found) > _MAX_WARNINGS:
            more = len(found) - _MAX_WARNINGS
            found[_MAX_WARNINGS:] = [f"{more:,} more pairs of labels cannot be told apart."]
        return found

    def check(self) -> None:
        """Raise ValueError if the parts of a loaded classifier do not fit together."""
        fits = _indexes(self.piece_labels, len(self.labels)) and all(
            _indexes(channel.pieces, len(self.piece_labels))
            and channel.tables.dtype == np.int32
            and channel.tables.shape
            == (len(channel.pieces), len(channel.codebook.views), channel.codebook.cells)
            and channel.tables.min(initial=0) >= 0
            and channel.weights.dtype == np.float64
            and channel.weights.shape == (len(channel.codebook.views),)
            and ((channel.weights > 0) & (channel.weights < np.inf)).all()
            for channel in self.channels
        )
        rows = self.confusion or {}
        if not fits or not set(rows).union(*rows.values()) <= set(self.labels):
            raise ValueError("the classifier's tables do not match its labels")

    def _match(self, recording: Recording) -> list[tuple[_Channel, Floats]]:
        if len(recording) == len(self.channels) == 1:
            return [(self.channels[0], next(iter(recording.values())))]
        found = [
            (c, recording[name]) for c in self.channels for name in c.names if name in recording
        ]
        if not found:
            names = [name or "one unnamed channel" for c in self.channels for name in c.names]
            raise InputError(
                f"The recording has no channel of the library, which has {', '.join(names[:8])}"
                f"{', …' * (len(names) > 8)}. Choose or rename its columns."
            )
        return found


def _indexes(array: Integers, size: int) -> bool:
    return (
        array.dtype == np.int64 and array.ndim == 1 and bool(((array >= 0) & (array < size)).all())
    )


def _mean(total: Floats, weight: Floats) -> Floats:
    return np.divide(total, weight, out=np.full_like(total, np.inf), where=weight > 0)


def _cut(labelled: Mapping[str, Sequence[Recording]]) -> list[_Piece]:
    """Whole recordings, or parts of those that are long or their label's only one."""
    pieces: list[_Piece] = []
    for label, (name, recordings) in enumerate(labelled.items()):
        own: list[_Piece] = []
        for recording in recordings:
            size = max(map(present, recording.values()), default=0)
            parts = min(max(size // _LONG_PIECE, 1), 8)
            if len(recordings) == 1:
                parts = max(parts, min(size // (4 * MIN_SAMPLES), 4))
            first = len(pieces) + len(own)
            for part in range(parts):
                cuts = {
                    channel: samples[
                        len(samples) * part // parts : len(samples) * (part + 1) // parts
                    ]
                    for channel, samples in recording.items()
                }
                if usable := {
                    c: samples for c, samples in cuts.items() if present(samples) >= MIN_SAMPLES
                }:
                    own.append(
                        _Piece(
                            label, len(pieces) + len(own) if len(recordings) == 1 else first, usable
                        )
                    )
        if not own:
            raise InputError(f'"{name}" needs a recording of at least {MIN_SAMPLES} samples.')
        pieces += own
    return _thin(pieces, len(labelled))


def _thin(pieces: list[_Piece], labels: int) -> list[_Piece]:
    """An even selection of each label's pieces, where they are too many to keep."""
    by_label = defaultdict(list)
    for piece in pieces:
        by_label[piece.label].append(piece)
    width = max(len(piece.channels) for piece in pieces)
    # Short recordings have small tables, so more of them fit.
    longest = max(len(samples) for piece in pieces for samples in piece.channels.values())
    room = _MAX_CELLS // (labels * width * min(_CELLS_A_PIECE, 3 * longest // 2))
    limit = min(max(room, 4), _MAX_PIECES)
    return [
        own[index]
        for own in by_label.values()
        for index in np.linspace(0, len(own) - 1, min(len(own), limit)).round().astype(int)
    ]


def _tabulate(pieces: Sequence[_Piece]) -> tuple[_Channel, ...]:
    """Recordings of one channel each are compared whatever it is called; others go by name."""
    lone = all(len(piece.channels) == 1 for piece in pieces)
    members = defaultdict(list)
    for index, piece in enumerate(pieces):
        for name, samples in piece.channels.items():
            members["" if lone else name].append((index, name, samples))
    channels = []
    for found in members.values():
        indexes, names, series = zip(*found, strict=True)
        codebook = fit_codebook(series)
        tables = np.concatenate([codebook.count(samples) for samples in series])
        weights = np.ones(len(codebook.views))
        channels.append(
            _Channel(
                tuple(dict.fromkeys(names)), codebook, np.array(indexes, np.int64), tables, weights
            )
        )
    return tuple(channels)


def _cross_validate(
    channels: tuple[_Channel, ...], labels: Integers, groups: Integers
) -> tuple[tuple[_Channel, ...], Integers]:
    """The channels with the weights to use, and each piece's label when held out, or -1."""
    named = np.full(len(labels), -1)
    first_groups = groups[np.searchsorted(labels, labels)]
    testable = np.isin(labels, labels[groups != first_groups])
    tried = np.flatnonzero(testable)
    if not len(tried):
        return channels, named
    tried = tried[
        np.linspace(0, len(tried) - 1, min(len(tried), _MAX_HELD_OUT)).round().astype(int)
    ]
    total, weight = np.zeros((2, len(tried), len(labels)))
    for channel in channels:
        rows = np.isin(tried, channel.pieces)
        distances, shared = channel.measure(channel.tables[np.isin(channel.pieces, tried)])
        total[np.ix_(rows, channel.pieces)] += distances
        weight[np.ix_(rows, channel.pieces)] += shared
    weight[groups[tried, None] == groups] = 0
    named[tried] = np.where(weight.any(1), labels[_mean(total, weight).argmin(1)], -1)
    if (named[tried] != labels[tried]).any() and (
        better := _reweigh(channels, tried, labels, groups)
    ):
        channels, named[tried] = better
    return channels, named


def _reweigh(
    channels: tuple[_Channel, ...], tried: Integers, labels: Integers, groups: Integers
) -> tuple[tuple[_Channel, ...], Integers] | None:
    """Weigh views by the labels, where every piece has every channel and that is affordable."""
    sizes = [len(channel.weights) for channel in channels]
    if (
        len(tried) ** 2 * sum(sizes) > _MAX_WEIGHED
        or len(tried) < 3 * len(set(labels[tried]))
        or any(len(channel.pieces) < len(labels) for channel in channels)
    ):
        return None
    views = []
    for channel in channels:
        signatures = Signatures(channel.tables[tried], channel.codebook.alphabet)
        for distances, shared in signatures.against(signatures):
            usual = distances.sum() / max(shared.sum(), 1)
            views.append(np.where(shared, distances, usual).astype(np.float32))
    if not (learnt := learn_weights(np.stack(views, axis=-1), labels[tried], groups[tried])):
        return None
    shares = zip(channels, np.split(learnt[0], np.cumsum(sizes)[:-1]), strict=True)
    return tuple(msgspec.structs.replace(c, weights=weights) for c, weights in shares), learnt[1]


def _confusion(names: Sequence[str], labels: Integers, named: Integers) -> Confusion | None:
    rows: Confusion = {}
    for (true, given), count in sorted(
        Counter(zip(labels.tolist(), named.tolist(), strict=True)).items()
    ):
        if given >= 0:
            rows.setdefault(names[true], {})[names[given]] = count
    return rows or None
