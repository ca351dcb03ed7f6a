"""What can be nowcast: anything with a value per period that is a function of the monthly paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.data.dates import frequency_of
from ssmjax.data.transforms import Transform
from ssmjax.models.inference.posterior import Posterior

NUDGE = 1e-4  # of a transformed value's typical size, for the derivatives of levels


class Target(ABC):
    """``raw`` holds its published levels on the grid. ``linear`` says whether ``values`` is."""

    def __init__(
        self, posterior: Posterior, raw: pd.Series, transform: Transform, linear: bool
    ) -> None:
        self.posterior, self.raw, self.transform, self.linear = posterior, raw, transform, linear
        self.frequency = frequency_of(raw.index)

    @abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray:
        """Transformed values ``(…, periods)`` along paths ``(…, months, series)``."""

    @abstractmethod
    def gradient(self, mix: np.ndarray) -> np.ndarray:
        """Of ``mix @ values`` at the mode, ``(months, series)``."""

    @cached_property
    def published(self) -> np.ndarray:
        """The transformed values that the data give outright."""
        return self.transform.apply(self.raw).to_numpy()

    def path(self, x: np.ndarray, levels: bool = False) -> np.ndarray:
        """``values`` with the published ones in place, or the levels that they lead to."""
        values = np.where(np.isnan(self.published), self.values(x), self.published)
        return self._levels(values) if levels else values

    def known(self, levels: bool = False) -> np.ndarray:
        return ~np.isnan(self.raw.to_numpy() if levels else self.published)

    def gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        """Of ``path`` in each of these periods."""
        mixes = np.eye(len(self.raw))
        if levels:
            values, open_ = self.path(self.posterior.x), ~self.known()
            size = NUDGE * np.nanstd(values)
            up, down = (self._levels(values + step * mixes[open_]) for step in (size, -size))
            mixes[:] = 0.0
            mixes[:, open_] = np.nan_to_num(up - down).T / (2 * size)
        return map(self.gradient, mixes[positions])

    def reweighed(self, newer: "Target", position: int) -> tuple[float, float, float]:
        """For an average of estimates: its newer and own weight, and the effect of the change."""
        return 1.0, 1.0, 0.0

    def _levels(self, values: np.ndarray) -> np.ndarray:
        """Fill each gap from the levels before it. What precedes the first level stays NaN."""
        raw, lags = self.raw.to_numpy(), self.transform.lags(self.frequency)
        levels = np.array(np.broadcast_to(raw, values.shape))
        edges = np.flatnonzero(np.diff(np.isnan(raw), prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if start >= lags:
                history = levels[..., start - lags : start]
                levels[..., start:stop] = self.transform.invert(
                    values[..., start:stop], history, self.frequency
                )
        return levels


class SeriesTarget(Target):
    """One of the model's own series."""

    def __init__(self, posterior: Posterior, name: str) -> None:
        self.column = posterior.record.encoding.column(name)
        self.measurement = measurement = posterior.record.encoding.measurements[self.column]
        linear = not (measurement.exact and measurement.modelled.log)
        super().__init__(posterior, posterior.data[self.column], measurement.reported, linear)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.measurement.values(x[..., self.column])

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        weights = np.zeros_like(self.posterior.x)
        weights[:, self.column] = mix @ self._jacobian
        return weights

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return self.measurement.jacobian(self.posterior.x[:, self.column])
