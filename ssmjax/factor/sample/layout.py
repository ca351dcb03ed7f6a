"""Lay observations out as a ``Sample``. This fixes shapes, so it is NumPy, before any ``jit``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ssmjax.factor.model import STEP, YEAR, Holes, Sample, Totals
from ssmjax.factor.sample.holes import FastSeries as FastSeries
from ssmjax.factor.sample.holes import lay_out_fast, until_last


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

    def observations(self) -> np.ndarray:
        return self.values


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
    values, active, holes, noise = lay_out_fast(fast, months, white)
    totals, shares, slow_active = _totals(slow, months)
    active = np.hstack([active, slow_active])
    linked = np.vstack([np.zeros_like(active[:1]), active[1:] & active[:-1]])
    span = until_last(active.sum(axis=1) > 0)
    arrays: list[Any] = [values, active, linked, span, holes, totals, shares, None, noise]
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
