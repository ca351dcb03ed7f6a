"""Benchmarking of an indicator to slower totals by the proportional Denton method.

The result is r_t x_t for the indicator x, where the ratio r minimises Σ (r_t − r_{t−1})² subject to
the totals, with a free start (Cholette's form). Each total fixes a weighted mean m_q of r. With a_t
the share of period q's weight that lies before t, the solution has
r_t − r_{t−1} = a_t λ_q + (1 − a_t) λ_{q−1}, where λ_q is the multiplier of m_{q+1} − m_q. The λ
solve a tridiagonal system, so the cost is linear in the length of the series.

Beside a collapse that ratio overshoots, and may pass zero. Then log r takes its place.
"""

import warnings

import numpy as np
import pandas as pd

from ssmjax.accounts.labels import Labelled, as_frame, companion, like, per_year, refuse
from ssmjax.errors import DataWarning, InputError

ROUNDS = 30  # of the iteration in logs, which gains about a digit in each


def denton(indicator: np.ndarray, totals: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Benchmark a positive indicator, (..., time), to sums, (..., totals).

    `period`, (time,), is the position in `totals` of the sum that each value is part of, or -1 for
    none. The positions rise with time, and each occurs. Positive totals give positive values.
    """
    found = indicator * _ratio(indicator, totals, period, False)
    sunk = (found <= 0).any(axis=-1) & (totals > 0).all(axis=-1) & (indicator > 0).all(axis=-1)
    if sunk.any():
        x = np.broadcast_to(indicator, found.shape)[sunk]
        sums = np.broadcast_to(totals, (*found.shape[:-1], totals.shape[-1]))[sunk]
        for _ in range(ROUNDS):
            x = x * np.exp(_ratio(x, sums, period, True))
        found[sunk] = x * _ratio(x, sums, period, False)
    return found


def _ratio(indicator: np.ndarray, totals: np.ndarray, period: np.ndarray, log: bool) -> np.ndarray:
    """The smoothest path whose weighted means are the totals over the indicator's, or their log."""
    inside = period >= 0
    count = period.max() + 1
    # A value outside all totals goes with the next total, at a share of zero.
    group = np.minimum.accumulate(np.where(inside, period, count)[::-1])[::-1]
    end = np.searchsorted(group, count)
    group = group[:end]
    starts = np.searchsorted(group, np.arange(count))

    def sums(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts, axis=-1)

    x = (indicator * inside)[..., :end]
    size = sums(x)
    weights = x / size[..., group]
    a = (weights.cumsum(axis=-1) - weights - group) * inside[:end]
    b = 1 - a
    means = np.log(totals / size) if log else totals / size
    multipliers = _solve_tridiagonal(
        sums(a * a)[..., :-1] + sums(b * b)[..., 1:], sums(a * b)[..., 1:], np.diff(means, axis=-1)
    )
    padded = np.pad(multipliers, [(0, 0)] * (multipliers.ndim - 1) + [(1, 1)])
    ratio = (a * padded[..., group + 1] + b * padded[..., group]).cumsum(axis=-1)
    ratio += means[..., :1] - sums(weights * ratio)[..., :1]
    return ratio[..., np.minimum(np.arange(len(period)), end - 1)]


def _solve_tridiagonal(diagonal: np.ndarray, upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a batch of positive definite systems along the last axis; upper[-1] is not used."""
    d, u, x = (np.moveaxis(v, -1, 0).copy() for v in np.broadcast_arrays(diagonal, upper, right))
    for i in range(1, len(d)):
        factor = u[i - 1] / d[i - 1]
        d[i] -= factor * u[i - 1]
        x[i] -= factor * x[i - 1]
    x /= d
    for i in range(len(d) - 2, -1, -1):
        x[i] -= u[i] / d[i] * x[i + 1]
    return np.moveaxis(x, 0, -1)


def locate(periods: pd.PeriodIndex, totals: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """The totals that are known and lie wholly within unbroken `periods`, and `denton`'s period."""
    known = totals.dropna().sort_index()
    first, last = (known.index.asfreq(periods.freq, how) for how in ("start", "end"))
    known = known[(first >= periods[0]) & (last <= periods[-1])]
    return known, known.index.get_indexer(periods.asfreq(totals.index.freq))


def benchmark(indicator: Labelled, totals: Labelled, *, aggregation: str = "sum") -> Labelled:
    """Scale an indicator so that it meets slower totals exactly and keeps its own movement.

    The ratio of result to indicator changes as little as it can. It runs in a straight line across
    missing totals, and stays level before the first total and after the last.

    Args:
        indicator: positive monthly or quarterly values on a PeriodIndex, with no gaps inside.
        totals: quarterly or annual values; NaN is missing. Columns are paired by name.
        aggregation: what a total is of its months or quarters: "sum", "mean" or "last".
    """
    if aggregation not in ("sum", "mean", "last"):
        raise InputError(f'aggregation must be "sum", "mean" or "last", not {aggregation!r}.')
    frame = as_frame(indicator, "indicator")
    slow = companion(totals, "totals", of=frame)
    if per_year(slow) > per_year(frame):
        raise InputError("totals has a higher frequency than indicator. Swap the two.")
    refuse(frame <= 0, "indicator is not positive", "Proportional benchmarking needs levels.")
    refuse(
        frame.isna() & frame.ffill().notna() & frame.bfill().notna(),
        "indicator has a gap",
        "Fill it first.",
    )
    if aggregation == "mean":
        slow = slow * (per_year(frame) // per_year(slow))
    elif aggregation == "last":
        slow = slow.set_axis(slow.index.asfreq(frame.index.freq, "end"))
    columns = {name: _benchmark_one(frame[name].dropna(), slow[name]) for name in frame}
    return like(pd.DataFrame(columns, index=frame.index, columns=frame.columns), indicator)


def _benchmark_one(indicator: pd.Series, totals: pd.Series) -> pd.Series:
    if indicator.empty:
        raise InputError(f"indicator has no values for {indicator.name}. Drop that series.")
    used, period = locate(indicator.index, totals)
    if used.empty:
        raise InputError(
            f"No total for {indicator.name} lies wholly within {indicator.index[0]} to "
            f"{indicator.index[-1]}. Pass at least one."
        )
    touched = indicator.index.asfreq(totals.index.freq)
    for label in totals.dropna().index.intersection(touched).difference(used.index):
        warnings.warn(
            f"The total of {indicator.name} for {label} is not used: "
            "the indicator covers only part of that period.",
            DataWarning,
            stacklevel=3,
        )
    found = pd.Series(denton(indicator.to_numpy(), used.to_numpy(), period), indicator.index)
    if (found < 0).any() and (used >= 0).all():
        warnings.warn(
            f"{indicator.name} comes out negative in {found.idxmin()}, because its total for "
            f"{used.idxmin()} is zero and the indicator is not. Leave that total out.",
            DataWarning,
            stacklevel=3,
        )
    return found
