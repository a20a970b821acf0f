"""A reference laid out for the kernels, at one sensitivity. Many channels may share one."""

import math
import struct
from functools import lru_cache
from itertools import accumulate, compress
from statistics import median

import numpy as np

from streamsmash.detection.kernels.addresses import address
from streamsmash.detection.kernels.memory import PLAN
from streamsmash.detection.reference import Accepted, Reference
from streamsmash.operators.arrays import Integers
from streamsmash.operators.codebook import Codebook
from streamsmash.operators.distance import profile
from streamsmash.operators.pipeline import no_anti_streams
from streamsmash.operators.views import View

RELEASE = 0.3
"""An incident ends at this share of the way from the threshold to the typical distance, in logs."""
LOWEST_RELEASE = 0.7

_FIELDS = PLAN.names or ()
_RECORD = struct.Struct("=" + "".join("d" if PLAN[name].kind == "f" else "q" for name in _FIELDS))
_NONE_ACCEPTED, _NO_ANTI = Accepted(()), no_anti_streams()


class Plan:
    """Owns a `PLAN` record and the arrays that it points to.

    The record and the small or derived arrays are one block of memory. The larger arrays of the
    reference are shared with it.
    """

    __slots__ = (
        "_block",
        "_shared",
        "address",
        "antis",
        "errors",
        "reach",
        "reference",
        "sensitivity",
    )

    def __init__(self, reference: Reference, sensitivity: float) -> None:
        self.reference, self.sensitivity = reference, sensitivity
        codebook, circuit = reference.codebook, reference.circuit
        fitted, alphabet = circuit or reference.modes, codebook.alphabet
        labels = np.arange(len(reference.labels)) if circuit else reference.modes.labels
        normal = [reference.normal[int(label)] for label in labels.tolist()]
        # Sensitivity divides the margin, so no setting puts a threshold below the typical window.
        divisors = np.array([sensitivity if each else 1.0 for each in normal], np.float64)
        margins = np.log(fitted.thresholds / fitted.typical) / divisors
        frequencies, logs = profile(reference.modes.counts, alphabet)
        accepted, shifts = reference.accepted or _NONE_ACCEPTED, reference.rules.shifts
        filters, self.reach = _filters_and_reach(codebook.views, codebook.depth)
        self.antis = len(circuit.anti) if circuit else 0
        self.errors = [
            None if math.isnan(e) else round(e, 6) for e in reference.binary.self_errors.tolist()
        ]
        # Those of 4-byte numbers come last, so that every array is aligned.
        arrays = {
            name: np.asarray(array, dtype).tobytes()
            for name, array, dtype in (
                ("filters", filters, np.int64),
                ("weights", reference.weights, np.float64),
                ("coverage", reference.coverage, np.float64),
                ("thresholds", fitted.typical * np.exp(margins), np.float64),
                ("mode_labels", labels, np.int64),
                ("normal", reference.normal, np.int64),
                ("accepted", accepted.ranges, np.float64),
                ("frequencies", frequencies, np.float32),
                ("logs", logs, np.float32),
            )
        }
        self._shared = cuts, seen, anti = (
            np.ascontiguousarray(codebook.cuts, np.float64),
            np.ascontiguousarray(reference.binary.seen, np.int32),
            np.ascontiguousarray(circuit.anti, np.uint64) if circuit else _NO_ANTI,
        )
        usual_margin = median(compress(margins.tolist(), normal))
        fields = {
            "cuts": address(cuts),
            "seen": address(seen),
            "anti": address(anti),
            "window": reference.window,
            "reach": self.reach,
            "views": len(codebook.views),
            "cells": frequencies.shape[-1],
            "alphabet": alphabet,
            "depth": codebook.depth,
            "modes": len(labels),
            "labels": len(reference.labels),
            "antis": self.antis,
            "persistence": reference.persistence,
            "ranges": len(accepted.ranges),
            "passage": accepted.passage,
            "cut": reference.binary.cut,
            "release": max(math.exp(-RELEASE * usual_margin), LOWEST_RELEASE),
            "short_shift": shifts.short.bounds(sensitivity)[1],
            "long_shift": shifts.long.bounds(sensitivity)[1],
            "drift": shifts.drift,
        }
        self._block = bytearray().join((bytes(_RECORD.size), *arrays.values()))
        self.address = address(np.frombuffer(self._block, np.uint8))
        starts = accumulate(map(len, arrays.values()), initial=self.address + _RECORD.size)
        fields.update(zip(arrays, starts, strict=False))
        try:
            _RECORD.pack_into(self._block, 0, *map(fields.__getitem__, _FIELDS))
        except struct.error:
            raise ValueError("a number in its reference is too large") from None


@lru_cache(maxsize=256)
def _filters_and_reach(views: tuple[View, ...], depth: int) -> tuple[Integers, int]:
    """What follows from a codebook's views and depth, which most channels have in common."""
    codebook = Codebook(views, np.zeros((len(views), 1)), depth)
    # The pipelines need three filtered values of context, even where n-grams need none.
    return codebook.filters, max(codebook.reach, views[0].span + 3)
