"""A target whose estimates come from its layer."""

from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.models.gdp.totals import GDPTarget
from ssmjax.models.inference.targets import Release, Target
from ssmjax.models.nowcaster.layer import Layer, periods_of, volatility_of
from ssmjax.models.nowcaster.regression import spread
from ssmjax.models.nowcaster.smoothing import Calendar, Smoother

INTERCEPT, RESIDUAL = "(intercept)", "(residual)"


class LayerTarget(Target):
    """It stands in for ``plain``, the factor model's own target on the same posterior."""

    learns = True
    shifted = "in turbulence"

    def __init__(self, plain: Target, layer: Layer, response: float | None = None) -> None:
        super().__init__(plain.posterior, plain.raw, plain.transform, not plain.transform.percent)
        self.layer, self.encoding = layer, plain.posterior.record.encoding
        self.periods = periods_of(plain, _known_levels(plain))
        self._plain, self._response = plain, response

    @cached_property
    def smoother(self) -> Smoother:
        layer, (S, y) = self.layer, self.periods.observations
        inflation = np.array([layer.outliers.get(at, 1.0) for at in self.raw.index.asi8])
        calendar = Calendar(self.periods.weights, S, volatility_of(self.posterior), inflation)
        Z = layer.regressors(self.encoding, self.posterior.x)
        return Smoother(layer.regression, calendar, Z, y, self._response)

    def signal(self, x: np.ndarray) -> np.ndarray:
        """What the regression makes of each month along these paths."""
        return self.smoother.signal(self.layer.regressors(self.encoding, x))

    def working(self, x: np.ndarray) -> np.ndarray:
        return self.smoother.months(self.signal(x)) @ self.periods.weights.T

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.periods.reported(self.working(x))

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        on_months = mix @ self._jacobian @ self.periods.weights
        on_slopes = self.smoother.on_signal(on_months) * self.smoother.scale
        return self.layer.on_paths(self.encoding, on_slopes)

    def own_covariance(self, positions: np.ndarray, levels: bool = False) -> np.ndarray:
        J = (self.periods.jacobian(self._working, True) if levels else self._jacobian)[positions]
        return J @ self.smoother.cov @ J.T

    def draw(self, x: np.ndarray, levels: bool, rng: np.random.Generator) -> np.ndarray:
        working = self.smoother.draws(self.signal(x), rng) @ self.periods.weights.T
        found = self.periods.levels_of(working) if levels else self.periods.reported(working)
        return np.where(self.known(levels), self.raw if levels else self.published, found)

    def reweighed(self, newer: Target, position: int) -> tuple[float, float, float]:
        """The multiple of the slopes in the most turbulent months, and the effect of its change."""
        if not isinstance(newer, LayerTarget):
            return 1.0, 1.0, 0.0
        x, held = self.posterior.x, self._responding_like(newer)
        change = held.path(x)[position] - self.path(x)[position]
        return 1 + held.smoother.response, 1 + self.smoother.response, change

    def own_releases(self, newer: Target, position: int) -> list[Release]:
        if not isinstance(newer, LayerTarget):
            return []
        (S, y), periods = newer.periods.observations, newer.periods
        weights = newer._jacobian[position] @ periods.weights @ newer.smoother.gain
        held = self._responding_like(newer)
        impacts = weights * (y - S @ held._working)
        actual, expected = (target.periods.reported(target._working) for target in (newer, held))
        fresh = ~np.isin(periods.observed, self.periods.observed)
        return [
            Release(self.raw.index[at], actual[at], expected[at], impact)
            for at, impact in zip(periods.observed[fresh], impacts[fresh], strict=True)
        ]

    def contributions(self, position: int) -> pd.Series:
        """By indicator, then the intercept and the residual.

        A percentage is not quite linear in them, and its small remainder is shared out by size.
        """
        smoother, beta = self.smoother, self.layer.regression.coefficients
        on_months = self._jacobian[position] @ self.periods.weights
        parts = pd.Series((on_months @ smoother.Z * beta)[1:], self.layer.series)
        parts = parts.groupby(level=0, sort=False).sum()
        parts[INTERCEPT] = on_months @ smoother.intercept()
        parts[RESIDUAL] = self._jacobian[position] @ self._working - parts.sum()
        remainder = self.path(self.posterior.x)[position] - parts.sum()
        parts += remainder * parts.abs() / parts.abs().sum()
        return parts.rename_axis("series").rename("contribution")

    def coefficients(self) -> pd.DataFrame:
        """In the target's working units, per standard deviation of a regressor's periods."""
        layer, Z = self.layer, self.layer.regressors(self.encoding, self.posterior.x)
        observed = self.smoother.seen @ Z[:, 1:]
        names = [
            f"{n}, change" if c else n for n, c in zip(layer.series, layer.changes, strict=True)
        ]
        beta, cov = layer.regression.coefficients, layer.regression.cov
        columns = {"coefficient": beta[1:], "std": np.sqrt(np.diag(cov))[1:]}
        return pd.DataFrame(columns, names).mul(spread(observed), axis=0)

    def _responding_like(self, newer: "LayerTarget") -> "LayerTarget":
        if (response := newer.smoother.response) == self.smoother.response:
            return self
        return LayerTarget(self._plain, self.layer, response)

    @cached_property
    def _working(self) -> np.ndarray:
        return self.working(self.posterior.x)

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return self.periods.jacobian(self._working)


def _known_levels(plain: Target) -> np.ndarray:
    """The published ones. GDP is as good as published once all of one side's components are."""
    levels = plain.raw.to_numpy()
    if isinstance(plain, GDPTarget) and all(m.frequency == "Q" for m in plain.sides.measurements):
        later = ~np.logical_or.accumulate(~np.isnan(levels[::-1]))[::-1]
        if (implied := later & plain.sides.covered.any(axis=1)).any():
            return np.where(implied, plain.path(plain.posterior.x, levels=True), levels)
    return levels
