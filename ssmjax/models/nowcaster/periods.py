"""A target in the terms of the layer: what is regressed, and how its periods rest on months."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssmjax.accounts.benchmarking import denton
from ssmjax.data.transforms import Transform
from ssmjax.factor.sample.layout import usual_weights
from ssmjax.models.inference.targets import complex_step


@dataclass(frozen=True, eq=False)
class Periods:
    """``levels`` are those that are known, on the grid, and ``ratio`` the months in a period.

    Whatever the target's differences, its *working* values are the changes from one period to the
    next, in 100 × logs for a growth rate. These add up across a missing level, and they are what
    the indicators of the same months can explain. Time is the last axis.
    """

    levels: np.ndarray
    transform: Transform
    frequency: str
    ratio: int
    aggregation: str

    @property
    def changes(self) -> bool:
        return self.transform.differences > 0

    @property
    def in_logs(self) -> bool:
        return self.transform.log or self.transform.percent

    @property
    def usable(self) -> bool:
        """Whether there is any observation. Percentages of levels that reach zero have no logs."""
        return len(self.observed) > 0 and not (self.in_logs and (self.levels <= 0).any())

    @cached_property
    def known(self) -> np.ndarray:
        """The positions of the known levels."""
        return np.flatnonzero(~np.isnan(self.levels))

    @property
    def observed(self) -> np.ndarray:
        """The period in which each observation ends."""
        return self.known[self.changes :]

    @cached_property
    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        """``S`` and ``y``, such that ``S @ working == y``."""
        time, y = np.arange(len(self.levels)), self._scaled[self.known]
        if not self.changes:
            return (time == self.known[:, None]).astype(float), y
        return np.diff((time <= self.known[:, None]).astype(float), axis=0), np.diff(y)

    @property
    def pattern(self) -> np.ndarray:
        """The weights of the months in one period's working value, the latest first."""
        if self.aggregation == "last":
            return np.ones(self.ratio if self.changes else 1)
        if self.aggregation and not self.changes:
            return usual_weights(self.ratio, level=True)
        return usual_weights(self.ratio, level=False) / self.ratio

    @cached_property
    def weights(self) -> np.ndarray:
        """``A``: of each month in each period's working value."""
        own, ratio, months = self.pattern, self.ratio, len(self.levels) * self.ratio
        lags = np.arange(ratio - 1, months, ratio)[:, None] - np.arange(months)
        return np.append(own, 0.0)[np.clip(lags, -1, len(own))]

    def levels_of(self, working: np.ndarray, anchor: int = -1) -> np.ndarray:
        """In the units of the data. Changes start from this one of the known levels."""
        if self.changes:
            working, at = working.cumsum(axis=-1), self.known[[anchor]]
            working = working - working[..., at] + self._scaled[at]
        return np.exp(working / 100) if self.in_logs else working

    def reported(self, working: np.ndarray) -> np.ndarray:
        """Under the target's own transform."""
        with np.errstate(invalid="ignore"):  # the first periods have no lags
            return self.transform.forward(self.levels_of(working), self.frequency)

    def jacobian(self, working: np.ndarray, levels: bool = False) -> np.ndarray:
        """Of ``reported``, or of ``levels_of``: ``(periods, periods)``."""
        return complex_step(self.levels_of if levels else self.reported, working)

    def monthly_levels(self, months: np.ndarray) -> np.ndarray:
        """From working values by month. They add up exactly to the levels of their periods."""
        totals = self.levels_of(months @ self.weights.T)
        totals = np.where(np.isnan(self.levels), totals, self.levels)
        path = months.cumsum(axis=-1) if self.changes else months
        if self.in_logs and self.aggregation != "last":
            period = np.arange(months.shape[-1]) // self.ratio
            sums = totals * (self.ratio if self.aggregation == "mean" else 1)
            return denton(np.exp((path - path[..., :1]) / 100), sums, period)
        path = path.reshape(*totals.shape, self.ratio)
        path = path - (path[..., -1:] if self.aggregation == "last" else path.mean(-1)[..., None])
        found = totals[..., None] * np.exp(path / 100) if self.in_logs else totals[..., None] + path
        return found.reshape(months.shape) / (self.ratio if self.aggregation == "sum" else 1)

    @cached_property
    def _scaled(self) -> np.ndarray:
        return 100 * np.log(self.levels) if self.in_logs else self.levels
