"""Lay observations out as a ``Sample``. This fixes shapes, so it is NumPy, before any ``jit``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ssmjax.factor.model import STEP, YEAR, Holes, Sample, Totals


class FastSeries(NamedTuple):
    """Standardised values on the grid, with NaN for gaps.

    If ``cumulated``, they are levels whose changes are the series, so that the change across a
    hole is still known. The months that are ``dropped`` are not bridged: ``u`` starts afresh.
    """

    values: np.ndarray
    cumulated: bool = False
    dropped: np.ndarray | None = None

    def observations(self) -> np.ndarray:
        """The values; if cumulated, the change since the last level, however long ago."""
        if not self.cumulated:
            return self.values
        seen, changes = np.flatnonzero(~np.isnan(self.values)), np.full(len(self.values), np.nan)
        changes[seen[1:]] = np.diff(self.values[seen])
        return changes


class SlowSeries(NamedTuple):
    """Standardised observations in the last month of each period of the grid, NaN elsewhere.

    A ``"triangular"`` one weighs the months 1-2-3-2-1. A ``"level"`` is the period's weighted mean
    of ``x``. A ``"change"`` is that of the weighted mean of cumulated ``x`` since the ``published``
    period before, times the months in a period. The weights are equal, or all on the ``last``
    month, or the shares of ``exp(curvature × level)``.
    """

    values: np.ndarray
    months: int
    kind: str = "triangular"
    published: np.ndarray | None = None
    last: bool = False
    curvature: float = 0.0


def usual_weights(length: int, level: bool) -> np.ndarray:
    """Of the months in a period's level, or in its change, when their shares are equal."""
    box = np.ones(length)
    return box / length if level else np.convolve(box, box)


def lay_out(
    fast: Sequence[FastSeries], slow: Sequence[SlowSeries], *, white: bool = False
) -> Sample:
    """Build the sample from series on one grid of whole years.

    ``white`` says that ``u`` has no memory, so that a missing value needs no slot.
    """
    months = len((fast or slow)[0].values)
    values = np.zeros((months, len(fast)))
    active = np.zeros((months, len(fast) + len(slow)), bool)
    unknowns: list[tuple[int, int, bool]] = []
    for i, series in enumerate(fast):
        values[:, i], active[:, i], missing = _bridge(series, white)
        unknowns += [(month, i, series.cumulated) for month in np.flatnonzero(missing).tolist()]
    totals, shares, active[:, len(fast) :] = _totals(slow, months)
    linked = np.vstack([np.zeros_like(active[:1]), active[1:] & active[:-1]])
    span = _until_last(active.sum(axis=1) > 0)
    arrays: list[Any] = [values, active, linked, span, _slots(unknowns, months), totals, shares]
    return Sample(*arrays)


def with_slots(sample: Sample, handed: int, own: int) -> Sample:
    """The same sample with spare hole slots, at least this many of each kind."""
    owner, pattern, handover = map(np.asarray, sample.holes)
    had = handover.shape[1]
    more_handed, more_own = max(handed - had, 0), max(own - (owner.shape[1] - had), 0)
    places = np.array([had] * more_handed + [owner.shape[1]] * more_own, int)
    handover = np.pad(np.insert(handover, places, 0, axis=2), ((0, 0), (0, more_handed), (0, 0)))
    arrays: list[Any] = [np.insert(a, places, 0, axis=1) for a in (owner, pattern)] + [handover]
    return sample._replace(holes=Holes(*arrays))


def slot_counts(sample: Sample) -> tuple[int, int]:
    """How many hole slots a quarter is handed, and how many are its own."""
    _, handed, slots = sample.holes.handover.shape
    return handed, slots - handed


def _until_last(marks: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(marks[::-1])[::-1]


def _bridge(series: FastSeries, white: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values that fit the observations, the active months, and the months with an unknown."""
    seen = ~np.isnan(series.values)
    active = np.logical_or.accumulate(seen) & _until_last(seen)
    values, direct = np.nan_to_num(series.values), seen
    if series.cumulated and seen.any():
        time = np.arange(len(seen))
        values = np.diff(np.interp(time, time[seen], values[seen]), prepend=0.0)
        active, direct = active & np.roll(active, 1) & (time > 0), seen & np.roll(seen, 1)
    elif white:
        active = seen.copy()
    if series.dropped is not None:
        intact = direct & ~series.dropped
        gap = np.cumsum(intact)
        active &= intact | ~np.isin(gap, gap[series.dropped])
    return np.where(active, values, 0.0), active, active & ~seen


def _slots(unknowns: list[tuple[int, int, bool]], months: int) -> Holes:
    """Give each unknown a slot in its quarter, and in the next if that one still needs it."""
    quarters = months // STEP
    own: list[list] = [[] for _ in range(quarters)]
    for unknown in unknowns:
        own[unknown[0] // STEP].append(unknown)
    onward = [
        [k for k, (month, _, level) in enumerate(slots) if month % STEP + level >= STEP - 1]
        for slots in own
    ]
    handed = max(map(len, onward))
    width = handed + max(map(len, own))
    owner, pattern = np.zeros((quarters, width), int), np.zeros((quarters, width, STEP + 1))
    handover = np.zeros((quarters, handed, width))

    def place(quarter: int, slot: int, unknown: tuple[int, int, bool]) -> None:
        month, owner[quarter, slot], level = unknown
        window = np.arange(STEP * quarter - 1, STEP * (quarter + 1))
        pattern[quarter, slot] = 1.0 * (window == month) - level * (window == month + 1)

    for quarter, slots in enumerate(own):
        for k, unknown in enumerate(slots):
            place(quarter, handed + k, unknown)
        for slot, k in enumerate(onward[quarter] if quarter + 1 < quarters else []):
            handover[quarter, slot, handed + k] = 1.0
            place(quarter + 1, slot, slots[k])
    arrays: list[Any] = [owner, pattern, handover]
    return Holes(*arrays)


def _totals(slow: Sequence[SlowSeries], months: int) -> tuple[Totals, np.ndarray, np.ndarray]:
    """The totals, the starting shares and the active months of the slow series."""
    shape, time = (months, len(slow)), np.arange(months)
    values, base, spill, shares = (np.zeros(shape) for _ in range(4))
    closes, active, previous = np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape, int)
    for i, series in enumerate(slow):
        length, values[:, i] = series.months, series.values
        ends = time % length == length - 1
        closes[:, i] = ends
        shares[:, i] = ends if series.last else 1 / length
        if series.kind == "change":
            # An unpublished period in between stays open, and its growth joins the next total.
            assert series.published is not None
            closes[:, i] &= series.published | ~np.logical_or.accumulate(series.published)
        closed_by = np.maximum.accumulate(np.where(closes[:, i], time, 0))
        previous[1:, i] = closed_by[:-1]
        if series.kind != "level":
            base[:, i] = length
            spill[:, i] = length * np.repeat(closes[ends, i], length)
        if len(seen := np.flatnonzero(~np.isnan(series.values))):
            first = seen[0] + 1 if series.kind == "level" else previous[seen[0], i] + 2
            active[max(first - length, 0) : seen[-1] + 1, i] = True
    ends = slice(STEP - 1, None, STEP)
    arrays: dict[str, Any] = {
        "values": np.nan_to_num(values[ends]),
        "observed": ~np.isnan(values[ends]),
        "closes": closes[ends],
        "previous": previous[ends] // STEP,
        "base": base,
        "spill": spill,
        "direct": np.array([series.kind == "level" for series in slow], float),
        "curvature": np.array([series.curvature for series in slow], float),
        "annual": np.array([series.months == YEAR for series in slow], bool),
    }
    return Totals(**arrays, any_annual=bool(arrays["annual"].any())), shares, active
