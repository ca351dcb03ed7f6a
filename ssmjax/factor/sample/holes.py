"""The fast series with their holes: what is observed across one, and the slots of what is not."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssmjax.factor.model import STEP, Holes


class FastSeries(NamedTuple):
    """Standardised values on the grid, with NaN for gaps.

    If ``cumulated`` once or twice, they are levels whose first or second differences are the
    series, so that the level after a hole still counts. Second differences must start with two
    levels in a row. First differences may be over a ``lag`` of several months, and the months that
    far apart then form a chain of their own. The months that are ``dropped`` are not bridged:
    ``u`` starts afresh. A value with ``noise``, a variance, is only a reading of the true one. If
    it is a level, no later level may be measured from it.
    """

    values: np.ndarray
    cumulated: int = 0
    dropped: np.ndarray | None = None
    lag: int = 1
    noise: np.ndarray | None = None

    def variances(self) -> np.ndarray:
        """Of the errors in the ``observations``."""
        if self.noise is None:
            return np.zeros(len(self.values))
        return np.where(np.isnan(self.observations()), 0.0, self.noise)

    def chains(self) -> list["FastSeries"]:
        dropped = np.zeros(len(self.values), bool) if self.dropped is None else self.dropped
        parts = (slice(start, None, self.lag) for start in range(self.lag))
        return [FastSeries(self.values[part], self.cumulated, dropped[part]) for part in parts]

    def observations(self) -> np.ndarray:
        """The values; if cumulated, each level less the last one, or the line through two."""
        if not self.cumulated:
            return self.values
        if self.lag > 1:
            return _interleave([chain.observations()] for chain in self.chains())[0]
        seen, found = np.flatnonzero(~np.isnan(self.values)), np.full(len(self.values), np.nan)
        changes, gaps = np.diff(self.values[seen]), np.diff(seen)
        if self.cumulated == 2:
            changes = gaps[1:] * np.diff(changes / gaps)
        found[seen[int(self.cumulated) :]] = changes
        return found

    def schedule(self) -> tuple[np.ndarray, ...]:
        """Each month's weight in the next observation and in the one after; where one closes."""
        if self.lag > 1:
            return _interleave(chain.schedule() for chain in self.chains())
        months, seen = len(self.values), np.flatnonzero(~np.isnan(self.values))
        now, later, closes = np.ones(months), np.zeros(months), np.ones(months, bool)
        if self.cumulated and len(seen):
            time, gaps = np.arange(seen[0] + 1, seen[-1] + 1), np.diff(seen)
            closes[time] = ~np.isnan(self.values[time])
            if self.cumulated == 2:
                now[time] = seen[1:].repeat(gaps) - time + 1
                following = np.append(gaps, 0)[1:].repeat(gaps)
                later[time] = (1 - now[time] / gaps.repeat(gaps)) * following
        return now, later, closes

    def by_observation(self, weights: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """The smoother's ``weights`` on the months, and a path ``x``, as those of observations.

        Both are given in the months of the ``observations``.
        """
        if self.lag > 1:
            parts = (array.reshape(-1, self.lag).T for array in (weights, x))
            return _interleave(map(FastSeries.by_observation, self.chains(), *parts))
        now, later, closes = self.schedule()
        due = np.cumsum(closes) - closes
        totals = np.bincount(due, now * x) + np.bincount(due + 1, later * x)[:-1]
        return (weights / now)[np.searchsorted(due, due)], totals[due]


class _Unknown(NamedTuple):
    """A missing level that enters so many ``differences``, or with none a value or its error."""

    month: int
    owner: int
    differences: int
    lag: int

    @property
    def quarters(self) -> range:
        """Those whose ``x``, or the ``x`` of the month before, it moves or has yet to move."""
        return range(self.month // STEP, (self.month + self.differences * self.lag + 1) // STEP + 1)


def lay_out_fast(
    fast: Sequence[FastSeries], months: int, white: bool
) -> tuple[np.ndarray, np.ndarray, Holes, np.ndarray | None]:
    """Their ``values``, ``active`` months, ``holes`` and ``noise`` in a ``Sample``."""
    values, active = np.zeros((months, len(fast))), np.zeros((months, len(fast)), bool)
    noise = np.zeros(values.shape)
    unknowns: list[_Unknown] = []
    for i, series in enumerate(fast):
        values[:, i], active[:, i], levels, others = _bridge(series, white)
        noise[:, i] = series.variances() * active[:, i]
        unknowns += [
            _Unknown(month, i, series.cumulated * int(levels[month]), series.lag)
            for month in np.flatnonzero(levels | others | (noise[:, i] > 0)).tolist()
        ]
    return values, active, _slots(unknowns, months), noise if noise.any() else None


def until_last(marks: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(marks[::-1])[::-1]


def _interleave(chains: Iterable[Sequence[np.ndarray]]) -> tuple[np.ndarray, ...]:
    """Some arrays for each chain, as arrays over all the months."""
    return tuple(np.column_stack(parts).ravel() for parts in zip(*chains, strict=True))


def _bridge(series: FastSeries, white: bool) -> tuple[np.ndarray, ...]:
    """Values that fit the observations, the active months, and the unknowns: levels, and others."""
    if series.lag > 1:
        values, spanned, levels, _ = _interleave(_bridge(one, white) for one in series.chains())
        plain = FastSeries(np.where(spanned, values, np.nan), dropped=series.dropped)
        values, active, _, others = _bridge(plain, white)
        return values, active, levels, others
    seen = ~np.isnan(series.values)
    active = np.logical_or.accumulate(seen) & until_last(seen)
    values, direct = np.where(seen, series.values, 0.0), seen
    if series.cumulated and seen.any():
        time = np.arange(len(seen))
        values, holes = np.interp(time, time[seen], values[seen]), active & ~seen
        for _ in range(series.cumulated):
            values = values - values[time - 1]
            active, direct = active & active[time - 1] & (time > 0), direct & direct[time - 1]
        if series.cumulated == 2 and holes.any():
            # Straight lines have kinks, which starting values would take for shocks.
            effects = _effect(time[:, None] - time[holes], 2) * active[:, None]
            values -= effects @ np.linalg.lstsq(effects, values)[0]
    elif white:
        active = seen.copy()
    if series.dropped is not None and series.dropped.any():
        intact = direct & ~series.dropped
        gap = np.cumsum(intact)
        active &= intact | ~np.isin(gap, gap[series.dropped])
    missing, of_levels = active & ~seen, np.bool_(series.cumulated)
    return np.where(active, values, 0.0), active, missing & of_levels, missing & ~of_levels


def _effect(lags: np.ndarray, differences: int) -> np.ndarray:
    """Of a level on the differences so many lags later: 1; 1, −1; or 1, −2, 1."""
    return 1.0 * (lags == 0) - differences * (lags == 1) + (differences == 2) * (lags == 2)


def _slots(unknowns: list[_Unknown], months: int) -> Holes:
    """Give each unknown a slot in its quarter, and in each later one that still needs it."""
    quarters = months // STEP
    later = Counter(q for one in unknowns for q in one.quarters[1:] if q < quarters)
    handed = max(later.values(), default=0)
    width = handed + max(Counter(one.quarters[0] for one in unknowns).values(), default=0)
    own, taken = np.zeros((2, quarters), int)
    owner, pattern = np.zeros((quarters, width), int), np.zeros((quarters, width, STEP + 1))
    handover = np.zeros((quarters, handed, width))
    for one in unknowns:
        first = one.quarters[0]
        slot = handed + own[first]
        own[first] += 1
        for quarter in range(first, min(one.quarters.stop, quarters)):
            if quarter > first:
                handover[quarter - 1, taken[quarter], slot] = 1.0
                slot = taken[quarter]
                taken[quarter] += 1
            window = np.arange(STEP * quarter - 1, STEP * (quarter + 1))
            owner[quarter, slot] = one.owner
            pattern[quarter, slot] = _effect((window - one.month) / one.lag, one.differences)
    arrays: list[Any] = [owner, pattern, handover]
    return Holes(*arrays)
