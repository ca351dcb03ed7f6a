"""What can be nowcast: anything with a value per period that is a function of the monthly paths."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import frequency_of
from ssmjax.data.transforms import Transform
from ssmjax.factor.posterior.variances import Sums
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.interpolation import Interpolation
from ssmjax.models.inference.posterior import Posterior

NUDGE = 1e-4  # of a transformed value's typical size, for the derivatives of levels
ROUNDING = 1e-9  # of the same size
REMAINDER = "(remainder)"  # the row of what a linear account leaves over
STEP = 1e-20  # of a complex-step derivative, which is exact to rounding


def complex_step(
    function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, by: np.ndarray | None = None
) -> np.ndarray:
    """The Jacobian of an analytic function of the last axis, by the entries that ``by`` marks."""
    columns = np.arange(len(at)) if by is None else np.flatnonzero(by)
    size = STEP * (np.nanmax(np.abs(at), initial=0.0) or 1.0)
    stepped = function(at + 1j * size * (columns[:, None] == np.arange(len(at))))
    found = np.zeros((stepped.shape[-1], len(at)))
    found[:, columns] = np.nan_to_num(stepped.imag.T / size)
    return found


def holding_gdp(grid: Grid, panel: Panel) -> Grid:
    """The grid, made long enough for any GDP that is published or assumed beyond the series."""
    last = panel.gdp.last_valid_index()
    if last is None or grid.base != "M":
        return grid
    return grid.reaching(grid.position(last.asfreq("M", "end")) + 1)


class Release(NamedTuple):
    """A new or changed value that moves a target other than through the paths, and its impact."""

    series: str
    period: pd.Period
    actual: float
    expected: float
    impact: float


class Target(ABC):
    """``raw`` holds its published levels on the grid. ``linear`` says whether ``values`` is."""

    shifted = "levels"  # the name, in news, of what ``reweighed`` measures
    learns = False  # whether its published values move its other estimates directly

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

    @property
    def modelled(self) -> "Target":
        """The same in the units that the model works in, from which any others are derived."""
        return self

    @property
    def proportional(self) -> bool:
        """Whether its levels' errors grow with them, so that their intervals are skewed."""
        return self.transform.log or self.transform.percent

    def mix(self, position: int, newer: "Target | None" = None) -> np.ndarray:
        """The weight of each ``modelled`` value in this period's, or in its change to ``newer``."""
        return (np.arange(len(self.raw)) == position).astype(float)

    @cached_property
    def published(self) -> np.ndarray:
        """The transformed values that the data give outright."""
        return self.transform.apply(self.raw).to_numpy()

    def path(self, x: np.ndarray, levels: bool = False) -> np.ndarray:
        """``values`` as they agree with all that is published, or the levels that they lead to."""
        values = self._with_published(x)
        return self._levels(values) if levels else self._interpolation.values(values)

    def known(self, levels: bool = False) -> np.ndarray:
        return ~np.isnan(self.raw.to_numpy() if levels else self.published)

    def gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        """Of the levels in each of these periods, or of ``values``."""
        return map(self.gradient, self._mixes(positions, levels))

    def error_gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        """Of ``path``, whose errors cancel across a hole."""
        if levels:
            return self.gradients(positions, levels)
        return map(self.gradient, self._error_mixes(positions, levels))

    def errors(self, positions: np.ndarray, levels: bool = False) -> Iterable[Sums | np.ndarray]:
        """``error_gradients``, in any form that ``Posterior.variances`` takes."""
        return self.error_gradients(positions, levels)

    def own_covariance(self, positions: np.ndarray, levels: bool = False) -> np.ndarray:
        """Of the errors that would be left if the paths were known."""
        return np.zeros((len(positions), len(positions)))

    def shared_covariance(self, mixes: np.ndarray, other: "Target", its: np.ndarray) -> np.ndarray:
        """Of those errors in ``mixes @ values`` with those in another target's."""
        return np.zeros((len(mixes), len(its)))

    def draw(self, x: np.ndarray, levels: bool, rng: np.random.Generator) -> np.ndarray:
        """``path`` along draws of ``x``, with a draw of those errors."""
        return self.path(x, levels)

    @property
    def source(self) -> tuple[Posterior, np.ndarray]:
        """The posterior through which data move it, and the paths that it expects."""
        return self.posterior, self.posterior.x

    def on_source(self, mix: np.ndarray) -> np.ndarray:
        """The gradient of ``mix @ values`` by the paths of that posterior."""
        return self.gradient(mix)

    def releases(self, older: "Target", mix: np.ndarray) -> list[Release]:
        """For a target that ``learns``: what has moved ``mix @ values`` directly since then."""
        return []

    def reweighed(self, newer: "Target", position: int) -> tuple[float, float, float]:
        """What moves ``path`` beside ``values``: its newer and own size, and the change's effect.

        Here that is the amount by which a value in a hole is brought to meet the levels.
        """
        new, old = newer._adjustment(position), self._adjustment(position)
        return new, old, new - old

    @cached_property
    def _interpolation(self) -> Interpolation:
        return Interpolation(self.raw.to_numpy(), self.transform, self.frequency)

    def _mixes(self, positions: np.ndarray, levels: bool) -> np.ndarray:
        """The weights of ``values`` in each of these periods' levels, or in its own value."""
        if levels:
            return self._derivatives(self._levels)[positions]
        return (positions[:, None] == np.arange(len(self.raw))).astype(float)

    def _error_mixes(self, positions: np.ndarray, levels: bool) -> np.ndarray:
        """The same for ``path``, which differs where it rests on a level inside a hole."""
        if levels or not self._interpolation.touched[positions].any():
            return self._mixes(positions, levels)
        return self._derivatives(self._interpolation.values)[positions]

    def _with_published(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.published), self.values(x), self.published)

    def _adjustment(self, position: int) -> float:
        values = self._with_published(self.posterior.x)
        change = self._interpolation.values(values)[position] - values[position]
        return float(change) if abs(change) > ROUNDING * np.nanstd(values) else 0.0

    def _derivatives(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Of a function of the values, by those that are not published: ``(periods, periods)``."""
        values, open_ = self._with_published(self.posterior.x), ~self.known()
        size, found = NUDGE * np.nanstd(values), np.zeros((len(values), len(values)))
        up, down = (function(values + step * np.eye(len(values))[open_]) for step in (size, -size))
        found[:, open_] = np.nan_to_num(up - down).T / (2 * size)
        return found

    def _levels(self, values: np.ndarray) -> np.ndarray:
        """Holes are filled, and other gaps follow on. What precedes the first level stays NaN."""
        levels, lags = self._interpolation.levels(values), self.transform.lags(self.frequency)
        gaps = np.isnan(self.raw.to_numpy()) & ~self._interpolation.holes
        edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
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
        weights[:, self.column] = self._on_path(mix)
        return weights

    def errors(self, positions: np.ndarray, levels: bool = False) -> Iterable[Sums | np.ndarray]:
        mixes = self._error_mixes(positions, levels)
        return [Sums(np.array([self.column]), self._on_path(mixes)[..., None])]

    def _on_path(self, mixes: np.ndarray) -> np.ndarray:
        return self.measurement.gradients(self.posterior.x[:, self.column], mixes)
