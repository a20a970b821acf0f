"""The samples that a channel's reference is fitted from, in bounded memory."""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.calibration import reservoir
from streamsmash.detection.calibration.fitting import fit_reference
from streamsmash.detection.reference import Reference
from streamsmash.operators.arrays import Floats

SHORT_STRETCH = 1024
"""The stretch of a slow channel. Otherwise all its samples would stay unpacked in its buffer."""
LONGEST_STRETCH = 1 << 22
_FEW_VALUES = 128
_BLOCK, _FINENESS = 64, 32
"""Samples are rounded to one part in so many of the roughness of their calmest block."""
_DECIMALS = struct.Struct("<Bq")
"""Their places after the point, and the whole number that a code of 0 would stand for."""
_MISSING, _MINUS_ZERO, _LOWEST_CODE = range(3)
_POWERS_OF_TEN = np.array([float(10**places) for places in range(10)])
_LARGEST_WHOLE = 2.0**53
_TRIED = 16
"""About so many samples say how many decimals the rest may have."""


class Stretch(msgspec.Struct, frozen=True, gc=False):
    """Contiguous samples. `planes` has the first byte of each, then the second, and so on.

    `decimals` has a code of two or four bytes for each. An asset keeps its rows as `singles`, and
    reads them itself.
    """

    size: Annotated[int, msgspec.Meta(ge=0, le=LONGEST_STRETCH)]
    form: Literal["plain", "deflated", "planes", "singles", "decimals"]
    data: bytes
    surprise: float = 0.0
    """The highest score that the channel kept up in it."""

    def samples(self) -> Floats:
        """Unpack the samples. A damaged stretch gives none; checking at restore would be slow."""
        data = self.data
        if self.form == "decimals":
            return _from_decimals(data, self.size)
        if self.form == "singles" and len(data) == 4 * self.size:
            return np.frombuffer(data, "<f4").astype(np.float64)
        if self.form != "plain":
            try:
                data = zlib.decompressobj().decompress(data, 8 * self.size + 1)
            except zlib.error:
                return np.empty(0)
        if len(data) != 8 * self.size:
            return np.empty(0)
        if self.form == "planes":
            data = np.frombuffer(data, np.uint8).reshape(8, -1).T.tobytes()
        return np.frombuffer(data, "<f8").astype(np.float64)


def pack(samples: Floats, *, exact: bool, surprise: float = 0.0) -> Stretch:
    """Compress samples to under two bytes each, by rounding off what is only noise.

    With `exact`, nothing is lost. They then take two or four bytes each if they were sent with few
    decimals or in single precision, and otherwise eight.
    """
    if exact:
        with np.errstate(over="ignore"):
            if decimals := _as_decimals(samples):
                return Stretch(len(samples), "decimals", decimals, surprise)
            singles = samples.astype("<f4")
        if ((singles == samples) | (samples != samples)).all():
            return Stretch(len(samples), "singles", singles.tobytes(), surprise)
        return Stretch(len(samples), "plain", samples.astype("<f8").tobytes(), surprise)
    unit = _rounding_unit(samples)
    if not unit:
        data = zlib.compress(samples.astype("<f8").tobytes())
        return Stretch(len(samples), "deflated", data, surprise)
    planes = (np.rint(samples / unit) * unit).astype("<f8").view(np.uint8).reshape(-1, 8).T
    return Stretch(len(samples), "planes", _deflate_planes(planes), surprise)


def _deflate_planes(planes: NDArray[np.uint8]) -> bytes:
    """One zlib stream, with separate Huffman codes for each plane. That saves about a sixth."""
    stream = zlib.compressobj(1, strategy=zlib.Z_RLE)
    blocks = [
        stream.compress(plane) + (stream.flush(zlib.Z_BLOCK) if plane.strip(b"\0") else b"")
        for plane in map(np.ndarray.tobytes, planes)
    ]
    return b"".join(blocks) + stream.flush()


def _as_decimals(samples: Floats) -> bytes | None:
    """Encode the samples as decimals; None if that would change any of them."""
    tried = samples[:: max(len(samples) // _TRIED, 1), None]
    fitting = ~(np.abs(np.rint(tried * _POWERS_OF_TEN) / _POWERS_OF_TEN - np.nan_to_num(tried)) > 0)
    for places in np.flatnonzero(fitting.all(0))[:2].tolist():
        whole = np.rint(samples * _POWERS_OF_TEN[places])
        low, high = (extreme.reduce(whole, initial=math.nan) for extreme in (np.fmin, np.fmax))
        if not (max(-low, high) < _LARGEST_WHOLE and high - low + _LOWEST_CODE < 2**32):
            return None
        origin = int(low) - _LOWEST_CODE
        codes = np.where(whole == whole, whole - origin, _MISSING)
        codes[(samples == 0) & np.signbit(samples)] = _MINUS_ZERO
        kind = "<u2" if high - origin < 2**16 else "<u4"
        data = _DECIMALS.pack(places, origin) + codes.astype(kind).tobytes()
        if np.array_equal(_from_decimals(data, len(samples)), samples, equal_nan=True):
            return data
    return None


def _from_decimals(data: bytes, size: int) -> Floats:
    kind = {2 * size: "<u2", 4 * size: "<u4"}.get(len(data) - _DECIMALS.size)
    if not kind or data[0] >= len(_POWERS_OF_TEN):
        return np.empty(0)
    places, origin = _DECIMALS.unpack_from(data)
    codes = np.frombuffer(data, kind, offset=_DECIMALS.size)
    samples: Floats = (codes.astype(np.float64) + origin) / _POWERS_OF_TEN[places]
    samples[codes == _MISSING], samples[codes == _MINUS_ZERO] = math.nan, -0.0
    return samples


def _rounding_unit(samples: Floats) -> float:
    """A power of two, so that rounding leaves zero bytes; 0 for samples of few values."""
    values = samples[np.isfinite(samples)]
    if len(np.unique(values)) <= _FEW_VALUES:
        return 0.0
    rough = np.abs(np.diff(values, 2))
    rough = rough[rough > 0]
    blocks = rough[: len(rough) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    finest = float(np.median(blocks, axis=1).min()) / _FINENESS if len(blocks) else 0.0
    if finest <= np.spacing(np.abs(values).max()):
        return 0.0
    return float(2.0 ** math.floor(math.log2(finest)))


class History(msgspec.Struct):
    """Stretches by their number in order of arrival.

    A random subset is kept: those whose numbers have the lowest hashes. But up to half of the room
    goes to those that the reference explained least, since a rare start-up matters more than its
    share of the time.
    """

    kept: dict[int, Stretch] = {}
    offered: int = 0
    capacity: int = reservoir.CAPACITY
    pieces: list[Stretch] = []
    """The exact beginning of a long stretch that has not been offered yet."""

    @property
    def size(self) -> int:
        """Samples kept."""
        return sum(stretch.size for stretch in self.kept.values())

    def offer(self, samples: Floats, *, exact: bool, surprise: float = 0.0) -> bool:
        """Take the stretch that follows the last. Returns whether anything kept has changed."""
        number, self.offered = self.offered, self.offered + 1
        if not np.isfinite(samples).any():
            return False
        # Most stretches of a long history are turned away, and need not be packed.
        kept = self._fitting(self.kept | {number: Stretch(len(samples), "plain", b"", surprise)})
        if number in kept:
            self.kept = kept | {number: pack(samples, exact=exact, surprise=surprise)}
        return number in kept

    def add(self, stretch: Stretch) -> None:
        """Add the next stretch, which is already packed."""
        self.kept, self.offered = (
            self._fitting(self.kept | {self.offered: stretch}),
            self.offered + 1,
        )

    def trim(self) -> None:
        """Drop stretches until they fit the capacity."""
        self.kept = self._fitting(dict(self.kept))

    def _fitting(self, kept: dict[int, Stretch]) -> dict[int, Stretch]:
        size = sum(stretch.size for stretch in kept.values())
        while len(kept) > reservoir.LEAST_STRETCHES and size > self.capacity:
            odd = [each for each, stretch in kept.items() if stretch.surprise > 1]
            odd.sort(key=lambda each: (-kept[each].surprise, each))
            size -= kept.pop(max(kept.keys() - odd[: len(kept) // 2], key=reservoir.priority)).size
        return kept

    def pause(self) -> None:
        """Mark a gap, so that the next stretch is not joined to the last."""
        self.offered += 1

    def latest(self) -> Floats:
        """The last stretch that was offered, if it was kept, and the pieces that follow it."""
        stretches = [self.kept.get(self.offered - 1), *self.pieces]
        return np.concatenate([np.empty(0), *(each.samples() for each in stretches if each)])

    def completed(self, rest: Floats) -> Floats:
        """Join the pieces and `rest` into one stretch, and clear the pieces."""
        pieces, self.pieces = self.pieces, []
        return np.concatenate([*(piece.samples() for piece in pieces), rest]) if pieces else rest


class FitJob(msgspec.Struct, frozen=True):
    """All that a fit depends on. Running it changes nothing, so it may be run at any time."""

    stretches: dict[int, Stretch]
    total: int
    window: int | None
    circuit: bool
    codes: Sequence[float]
    """Error codes. Their first visits were kept before they were known."""
    roams: bool

    def run(self) -> Reference | None:
        """None if there is nothing to fit."""
        kept = {number: stretch.samples() for number, stretch in self.stretches.items()}
        for samples in kept.values():
            samples[np.isin(samples, self.codes)] = np.nan
        if not any(np.isfinite(samples).any() for samples in kept.values()):
            return None
        return fit_reference(
            {"normal": reservoir.rejoined(kept)},
            ["normal"],
            total=self.total,
            window=self.window,
            circuit=self.circuit,
            roams=self.roams,
        )
