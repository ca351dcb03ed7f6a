"""A target whose estimates come from its layer, reconciled with the others."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.factor.posterior.variances import Sums
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import REMAINDER, Release, Target
from ssmjax.models.nowcaster.periods import Periods
from ssmjax.models.nowcaster.regression import spread
from ssmjax.models.nowcaster.system import System

INTERCEPT, RESIDUAL = "(intercept)", "(residual)"
ROUNDING = 1e-9  # of the contributions' size


class LayerTarget(Target):
    """It stands in for ``plain``, the factor model's own target on the same posterior."""

    learns = True
    shifted = "in turbulence"

    def __init__(self, plain: Target, system: Callable[[], System]) -> None:
        super().__init__(plain.posterior, plain.raw, plain.transform, not plain.transform.percent)
        self._plain, self._system = plain, system

    @cached_property
    def system(self) -> System:
        return self._system()

    @cached_property
    def place(self) -> int:
        return self.system.names.index(self.raw.name)

    @property
    def source(self) -> tuple[Posterior, np.ndarray]:
        return self.system.completion.posterior, self.system.x

    def values(self, x: np.ndarray) -> np.ndarray:
        at_mode = np.array_equal(x, self.posterior.x)
        working = self._working if at_mode else self.system.working(self.place, x)
        return self.periods.reported(working)

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        return self.system.gradient(self.place, mix @ self._jacobian)

    def errors(self, positions: np.ndarray, levels: bool = False) -> Iterable[Sums]:
        """Without the weights on values that are published, which the variances would carry."""
        unsure = self.system.completion.unsure
        weights = np.array(list(self.error_gradients(positions, levels))) * unsure
        columns = np.union1d(0, np.flatnonzero(weights.any(axis=(0, 1))))  # never none
        return [Sums(columns, weights[..., columns])]

    def own_covariance(self, positions: np.ndarray, levels: bool = False) -> np.ndarray:
        J = self.periods.jacobian(self._working, True) if levels else self._jacobian
        return self.system.covariance(self.place, J[positions])

    def shared_covariance(self, mixes: np.ndarray, other: Target, its: np.ndarray) -> np.ndarray:
        if not isinstance(other, LayerTarget) or other.system is not self.system:
            return super().shared_covariance(mixes, other, its)
        pairs = (self, mixes), (other, its)
        both = [self.system.opened(one.place, own @ one._jacobian) for one, own in pairs]
        return self.system.joint.covariance(np.concatenate(both))[: len(mixes), len(mixes) :]

    def draw(self, x: np.ndarray, levels: bool, rng: np.random.Generator) -> np.ndarray:
        working, periods = self.system.drawn(self.place, x, rng), self.periods
        found = periods.levels_of(working) if levels else periods.reported(working)
        return np.where(self.known(levels), self.raw if levels else self.published, found)

    def reweighed(self, newer: Target, position: int) -> tuple[float, float, float]:
        """The multiple of the slopes in the most turbulent months, and the effect of its change."""
        if not isinstance(newer, LayerTarget):
            return 1.0, 1.0, 0.0
        x, held = self.posterior.x, self._responding_like(newer)
        change = 0.0 if held is self else held.path(x)[position] - self.path(x)[position]
        new, old = (1 + one.system.smoothers[one.place].response for one in (held, self))
        return new, old, change

    def on_source(self, mix: np.ndarray) -> np.ndarray:
        return self.system.on_data(self.place, mix @ self._jacobian)[0]

    def releases(self, older: Target, mix: np.ndarray) -> list[Release]:
        if not isinstance(older, LayerTarget):
            return []
        system, held, found = self.system, older._responding_like(self).system, []
        weights = system.on_data(self.place, mix @ self._jacobian)[1]
        for place, (name, member) in enumerate(zip(system.names, system.members, strict=True)):
            if name not in held.names:
                continue
            before, (S, y) = held.names.index(name), member.periods.observations
            had, periods = held.members[before].periods, member.periods
            earlier = np.full(len(member.index), np.nan)
            earlier[had.observed] = had.observations[1]
            if (changed := (y != earlier[periods.observed]) & (weights[place] != 0)).any():
                expected = held.working(before)
                impacts = weights[place] * (y - S @ expected)
                values = periods.reported(system.working(place)), had.reported(expected)
                found += [
                    Release(name, member.index[at], values[0][at], values[1][at], impact)
                    for at, impact in zip(periods.observed[changed], impacts[changed], strict=True)
                ]
        return found

    def contributions(self, position: int) -> pd.Series:
        """By indicator, then the intercept and the residual, and what a percentage leaves over.

        An open period is a weighted sum of every member's own estimate, and so are its parts.
        """
        system, mix = self.system, self._jacobian[position]
        on_members = np.outer(mix, np.arange(len(system.names)) == self.place)
        for t, P in enumerate(system.joint.balance.projection, system.first):
            if np.isnan(self.periods.levels[t]):
                on_members[t] = mix[t] * P[self.place]
        by_series, intercept = dict.fromkeys(system.layers[self.place].series, 0.0), 0.0
        for layer, smoother, own in zip(system.layers, system.smoothers, on_members.T, strict=True):
            if own.any():
                on_months = own @ smoother.calendar.A * smoother.scale
                z = on_months @ layer.regressors(system.encoding, system.x)[:, 1:]
                for name, part in zip(
                    layer.series, z * layer.regression.coefficients[1:], strict=True
                ):
                    by_series[name] = by_series.get(name, 0.0) + part
                intercept += own @ smoother.intercept()
        parts = pd.Series(by_series | {INTERCEPT: intercept})
        parts[RESIDUAL] = mix @ self._working - parts.sum()
        remainder = self.path(self.posterior.x)[position] - parts.sum()
        if abs(remainder) > ROUNDING * parts.abs().sum():
            parts[REMAINDER] = remainder
        return parts.rename_axis("series").rename("contribution")

    def coefficients(self) -> pd.DataFrame:
        """In the target's working units, per standard deviation of a regressor's periods."""
        system = self.system
        layer, smoother = system.layers[self.place], system.smoothers[self.place]
        Z = layer.regressors(system.encoding, system.x)
        observed = smoother.S @ smoother.calendar.A @ Z[:, 1:]
        names = [
            f"{n}, change" if c else n for n, c in zip(layer.series, layer.changes, strict=True)
        ]
        beta, cov = layer.regression.coefficients, layer.regression.cov
        columns = {"coefficient": beta[1:], "std": np.sqrt(np.diag(cov))[1:]}
        return pd.DataFrame(columns, names).mul(spread(observed), axis=0)

    def _responding_like(self, newer: "LayerTarget") -> "LayerTarget":
        held = self.system.responding_like(newer.system)
        return self if held is self.system else LayerTarget(self._plain, lambda: held)

    @property
    def periods(self) -> Periods:
        return self.system.members[self.place].periods

    @cached_property
    def _working(self) -> np.ndarray:
        return self.system.working(self.place)

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return self.periods.jacobian(self._working)
