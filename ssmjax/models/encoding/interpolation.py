"""Making estimated values agree with the published levels on both sides of a hole.

Where the likelihood has used those levels exactly, this changes nothing. It cannot for percentages,
which do not add up, nor for a slow series' second differences or changes over several periods,
which need more than one running total. The missing levels are then those whose changes come closest
to the estimates, by least squares.
"""

from dataclasses import replace

import numpy as np

from ssmjax.data.dates import PER_YEAR
from ssmjax.data.transforms import Transform

PASSES = 40  # for differences of percentages; each shrinks the error by about the growth rate
FURTHEST = 500.0  # that those passes may take 100 × a log level from steady growth
COLLAPSE = -99.0  # stands for a draw of a percentage below −100, which no level has


def inside(missing: np.ndarray) -> np.ndarray:
    """Those of the missing periods that have a value both before and after them."""
    before, after = np.logical_or.accumulate(~missing), np.logical_or.accumulate(~missing[::-1])
    return missing & before & after[::-1]


def can_interpolate(raw: np.ndarray, transform: Transform) -> bool:
    """Whether there are changes to spread. Percentages of levels that reach zero have no path."""
    return transform.differences > 0 and not (transform.percent and (raw <= 0).any())


class Interpolation:
    """``holes`` marks the levels to find, and ``touched`` the values that rest on one of them.

    Time is the last axis of the values, which may have any others before it.
    """

    def __init__(self, raw: np.ndarray, transform: Transform, frequency: str) -> None:
        self.raw, self.transform, self.frequency = raw, transform, frequency
        self.holes = inside(np.isnan(raw)) & can_interpolate(raw, transform)
        self.touched = np.zeros(len(raw), bool)
        if not self.holes.any():
            return
        time, seen = np.arange(len(raw)), ~np.isnan(raw)
        self._in_logs = transform.log or transform.percent
        known = 100 * np.log(raw) if self._in_logs else raw
        self._start = np.where(self.holes, np.interp(time, time[seen], known[seen]), known)
        plain = replace(transform, log=False, percent=False, annualised=False)
        effects = plain.forward(np.eye(len(raw))[self.holes] + 0 * self._start, frequency)
        self.touched = np.nan_to_num(effects).any(axis=0)
        self._solution = np.linalg.pinv(effects[:, self.touched], rtol=1e-10)
        # A month of the year that is never published has changes over a year, but no level.
        self._determined = np.isclose(np.diag(effects[:, self.touched] @ self._solution), 1)

    def values(self, values: np.ndarray) -> np.ndarray:
        """The same, but for the least change that makes them lead to the published levels."""
        if not self.holes.any():
            return values
        return np.where(self.touched, self._forward(self._fitted(values)), values)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """The published levels, with the holes filled."""
        levels = np.array(np.broadcast_to(self.raw, values.shape))
        if self.holes.any():
            found = self._in_units(self._fitted(values))[..., self.holes]
            levels[..., self.holes] = np.where(self._determined, found, np.nan)
        return levels

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        """The levels, in logs for a growth rate."""
        own, levels = self.transform, np.array(np.broadcast_to(self._start, values.shape))
        wanted, curved = self._additive(values), own.percent and own.differences > 1
        for _ in range(PASSES if curved else 1):
            gaps = wanted - self._additive(self._forward(levels))
            levels[..., self.holes] += gaps @ self._solution
            if curved:
                levels = levels.clip(self._start - FURTHEST, self._start + FURTHEST)
        return levels

    def _additive(self, values: np.ndarray) -> np.ndarray:
        """The touched values as plain differences of the levels or their logs, or nearly so."""
        own, values = self.transform, values[..., self.touched]
        if own.percent and own.differences == 1:
            values = 100 * np.log1p(np.where(values > -100, values, COLLAPSE) / 100)
        return values / (PER_YEAR[self.frequency] if own.annualised else 1)

    def _in_units(self, levels: np.ndarray) -> np.ndarray:
        return np.exp(levels / 100) if self._in_logs else levels

    def _forward(self, levels: np.ndarray) -> np.ndarray:
        return self.transform.forward(self._in_units(levels), self.frequency)
