"""Set an asset's time grid, collect its rows, and fit its relations."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from streamsmash.detection import limits
from streamsmash.detection.assets.asset_store import AssetStore
from streamsmash.detection.assets.relations import FITTED, RowOrigins, fit_relations
from streamsmash.detection.channel.history import History, Stretch
from streamsmash.detection.incidents.life_cycle import DAY, WEEK
from streamsmash.detection.kernels.asset_memory import ANGLE, MODELS, UNSENT
from streamsmash.detection.kernels.memory import FIT, Record
from streamsmash.detection.limits import ENVELOPE_START
from streamsmash.detection.policy import Policy, baseline_extent
from streamsmash.operators.arrays import Floats

SHORTEST_STEP = 0.1
"""Seconds. A faster channel contributes its mean to a row, and its own incidents count."""
OTHER_PACE = 1.5
HISTORY_ROWS = 10_240
INCIDENT_ROWS = 2048
LEAD_UP_ROWS = 32
"""A faint fault takes up to this many rows to show. They belong to its incident."""
LEAST_DEFAULT_ROWS = 300
REFIT_GROWTH, LONGEST_REFIT = 0.25, 14 * DAY
"""An asset that adapts is fitted again when its age has grown by this share, or after this long."""
LEAST_REFIT_SHARE = 0.75
"""A refit needs this share of the rows that the latest fit had, or it would forget too much."""
_UNEXPLAINED = 2.0
_BREAK_ROWS = 64


class BlockNotes(msgspec.Struct):
    """What is kept beside an asset's history."""

    weeks: dict[int, int] = {}
    """By the number of a block, the week of the asset's age that it is from."""
    incident: History | None = None
    """The rows of the open incident, which join the history only if it is learnt."""
    incident_weeks: dict[int, int] = {}
    opened_at: float = 0.0


class AssetLearner:
    """Collects `history`: blocks of rows, with values relative to each member's origin.

    For an asset that adapts, the history is a sample of its whole life, so it holds every season.
    """

    __slots__ = ("_store", "changed", "history", "notes")

    def __init__(self, store: AssetStore) -> None:
        self._store, self.history, self.changed = store, History(capacity=HISTORY_ROWS), True
        self.notes = BlockNotes()

    def lay_grid(self, channels: Sequence[Record], policy: Policy) -> None:
        """Set the time grid to the median interval of the slow channels.

        If that differs much from the grid in use, learning starts again.
        """
        record, paces = self._store.record, sorted(float(each["interval"]) for each in channels)
        paces = [pace for pace in paces if pace >= SHORTEST_STEP] or paces[-1:]
        pace, before = float(f"{paces[(len(paces) - 1) // 2]:.2g}"), float(record["step"])
        step = max(pace, SHORTEST_STEP) if pace else 1.0
        if before and max(step, before) < OTHER_PACE * min(step, before):
            self.follow(policy)
            return
        record["pace"] = pace
        latest = max(channels, key=lambda each: (each["age"], each["count"]))
        dated, age = math.isfinite(latest["time"]), float(latest["age"])
        age = age if latest["interval"] else latest["count"] - 1.0
        record["step"], record["dated"], record["origin"] = (
            step,
            dated,
            latest["time"] if dated else age,
        )
        record["head"], record["next_row"], record["age"] = 0, 1, age
        record["count"] = max(record["count"], round(age / step) + 1)
        members = self._store.members
        members["row"], members["value"] = 0, math.nan
        members["next_row"][members["next_row"] != UNSENT] = 1
        self._store.arrays["means"][:] = self._store.arrays["counts"][:] = 0
        self.begin()
        record["learnt"] = round(age / step) + 1 if not before else 0
        self.follow(policy)

    def begin(self) -> None:
        """Learn a baseline from the next row on."""
        record, members = self._store.record, self._store.members
        self.history, self.notes, self.changed = History(capacity=HISTORY_ROWS), BlockNotes(), True
        members["off"] = members["blamed"] = members["shift"] = 0
        members["widened"] = 1.0
        record["fitted"] = record["learnt"] = record["learnt_valid"] = record["mode_count"] = 0
        record["requests"] &= ~FIT
        members["spread"] = members["scores"] = 0
        self._store.collect(True)

    def follow(self, policy: Policy) -> None:
        """Convert the policy's baseline from samples to rows, at the pace of the grid."""
        record = self._store.record
        step, interval = float(record["step"]) or 1.0, float(record["pace"])
        samples, seconds = policy.baseline_samples, policy.baseline_seconds * bool(interval)
        if (samples, policy.baseline_seconds) == baseline_extent(None):
            rows = max(
                min(samples, ENVELOPE_START / step if interval else samples), LEAST_DEFAULT_ROWS
            )
        else:
            rows = samples * (interval or step) / step
        record["needed"] = needed = round(max(rows, seconds / step, limits.MIN_BASELINE))
        record["needed_valid"] = max(min(needed, HISTORY_ROWS) // 2, limits.MIN_BASELINE // 2)

    def keep_block(self, *, leaving: int = 0) -> None:
        """Move the rows of the current block to the history, except for the last few."""
        store, notes, age = self._store, self.notes, float(self._store.record["age"])
        if "block" not in store.arrays:
            return
        block, fill = store.arrays["block"], int(store.record["block_fill"])
        rows = block[: max(fill - leaving, 0)]
        history, weeks, week = self.history, notes.weeks, age // WEEK
        if notes.incident:
            # One event counts as one week, unless it lasts longer.
            week = notes.opened_at // WEEK + (age - notes.opened_at) // WEEK
            history, weeks = notes.incident, notes.incident_weeks
        if np.isfinite(rows).any():
            stretch = Stretch(len(rows), "singles", rows.astype("<f4").tobytes(), 0.0)
            _add(history, weeks, stretch, int(week))
            self.changed |= history.offered - 1 in history.kept or bool(notes.incident)
        elif len(rows):
            history.pause()
            self.changed |= bool(notes.incident)
        store.record["block_fill"] = left = fill - len(rows)
        block[:left] = block[len(rows) : fill].copy()

    def begin_incident(self, rows: int) -> None:
        """Keep the rows apart from here on, and this many before that."""
        if "block" in self._store.arrays:
            self.keep_block(leaving=rows + LEAD_UP_ROWS)
            self.notes.incident, self.notes.incident_weeks = History(capacity=INCIDENT_ROWS), {}
            self.notes.opened_at, self.changed = float(self._store.record["age"]), True

    def end_incident(self, *, learnt: bool) -> None:
        """Add the incident's rows to the history, or drop them."""
        notes = self.notes
        if notes.incident:
            self.keep_block()
            for number, block in sorted(notes.incident.kept.items()) if learnt else ():
                stretch = Stretch(block.size, "singles", block.data, _UNEXPLAINED)
                _add(self.history, notes.weeks, stretch, notes.incident_weeks.get(number, 0))
            notes.incident, notes.incident_weeks, self.changed = None, {}, True

    def forget_since(self, first: int) -> None:
        """Drop the rows from the block with this number on, unless that would leave none."""
        if rest := {number: block for number, block in self.history.kept.items() if number < first}:
            self.history.kept, self.changed = rest, True
            self._store.record["block_fill"] = 0

    def forget_member(self, slot: int) -> None:
        """Drop all that was gathered from a member, because its values now mean something else."""
        store, member = self._store, self._store.members[slot]
        for history in filter(None, (self.history, self.notes.incident)):
            for number, block in history.kept.items():
                rows = np.frombuffer(block.data, "<f4").reshape(block.size, -1).copy()
                rows[:, slot : slot + 1] = np.nan
                history.kept[number] = Stretch(
                    block.size, "singles", rows.tobytes(), block.surprise
                )
        for name, array in store.arrays.items():
            array[:, slot] = 0 if name in ("means", "counts") else np.nan
        member["origin"] = member["value"] = member["standard"] = math.nan
        member["spread"] = member["off"] = member["blamed"] = member["modes"] = member["shift"] = 0
        self.changed = True

    def keep_growing(self, wanted: bool) -> None:
        """Go on collecting a history for later fits, or keep the relations as they are."""
        if wanted != ("block" in self._store.arrays):
            self.history, self.notes = History(capacity=HISTORY_ROWS), BlockNotes()
            self._store.collect(wanted)
            self.changed = True

    def is_enough(self) -> bool:
        """Whether the history is large enough for another fit."""
        needed = LEAST_REFIT_SHARE * int(self._store.record["fitted_rows"])
        return self.history.size >= max(needed, 1)

    def request_refit(self) -> bool:
        """Ask for a fit, if the history is large enough for one."""
        if possible := self.is_enough():
            self._store.record["requests"] |= FIT
        return possible

    def _rows(self) -> tuple[Floats, RowOrigins]:
        """The history as one table, with gaps between its parts; and where each row is from."""
        size = len(self._store.members)
        parts, weeks = [np.empty((0, size))], [(0, 0)]
        for number, block in sorted(self.history.kept.items()):
            rows = np.frombuffer(block.data, "<f4").reshape(block.size, -1)
            gap = 0 if number - 1 in self.history.kept else _BREAK_ROWS
            parts.append(np.full((gap + block.size, size), np.nan))
            parts[-1][gap:, : rows.shape[1]] = rows
            weeks.append((self.notes.weeks.get(number, 0), block.surprise > 0))
        rows = np.concatenate(parts)
        rows = np.where(np.isfinite(rows), rows + self._store.members["origin"], np.nan)
        week, in_incident = np.repeat(weeks, [len(part) for part in parts], axis=0).T
        return rows, RowOrigins(week, in_incident > 0)

    def fit(self, *, adapts: bool) -> None:
        """Fit the history, and use the result from the next row on. A failure changes nothing."""
        record, members = self._store.record, self._store.members
        rows, origins = self._rows()
        rows[:, members["scale"] == ANGLE] = np.nan
        fitted = fit_relations(rows, members["fresh_rows"], origins if adapts else None)
        gain = members["spread"] / np.where(fitted["spread"] > 0, fitted["spread"], np.inf)
        # What was accepted stays as wide as it was, in the channel's unit.
        before, after = (
            each["models"]["limits"][:, [0, MODELS - 1], 0] for each in (members, fitted)
        )
        kept = members["widened"] * before * gain[:, None] / np.where(after > 0, after, np.inf)
        accepted = (members["widened"] > 1) & (record["mode_count"] > 0)
        members["widened"] = np.where(accepted, np.maximum(kept, 1.0), 1.0)
        members["modes"] *= gain[:, None]
        members["shift"] *= gain
        recent = self._store.arrays["recent"]
        moved = (members["mean"] - fitted["mean"]) / np.where(gain > 0, fitted["spread"], np.nan)
        with np.errstate(over="ignore"):
            recent[:, :-1] = recent[:, :-1] * gain + moved
        for name in FITTED:
            members[name] = fitted[name]
        members["residuals"] = math.nan
        members["averages"] = members["bias"] = members["scores"] = members["peaks"] = 0
        record["fitted"], record["fitted_rows"], self.changed = 1, self.history.size, True

    def plan_refit(self, began_at: float) -> None:
        """Set the age of the next regular fit."""
        age = float(self._store.record["age"])
        wait = min(max(REFIT_GROWTH * (age - began_at), DAY), LONGEST_REFIT)
        self._store.record["refit_at"] = age + wait


def _add(history: History, weeks: dict[int, int], stretch: Stretch, week: int) -> None:
    weeks[history.offered] = week
    history.add(stretch)
    for number in weeks.keys() - history.kept.keys():
        del weeks[number]
