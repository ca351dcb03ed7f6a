"""Quarterly GDP: the published figures, carried on by the growth of the two sides.

Growth is combined, never levels: the sides may stand far apart, and a weight that moved between
them would show up as growth.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.gdp.sides import Sides
from ssmjax.models.inference.targets import Target

WEIGHED = 4  # open quarters with weights of their own; later ones keep the last
ROUNDING = 1e-20  # a squared relative error below this is none


class GDPTarget(Target):
    """One area's GDP, by one side or by both."""

    shifted = "weights"

    def __init__(self, sides: Sides, approach: str = "combined") -> None:
        sides.area.check(approach)
        self.sides, self.approach = sides, approach
        self.anchors = np.flatnonzero(sides.published.notna())
        raw = sides.published
        if not len(self.anchors):
            # The components' own quarters then stand for published GDP.
            quarterly = all(measurement.frequency == "Q" for measurement in sides.measurements)
            levels = pd.Series(np.exp(np.log(sides.levels) @ self._usual), raw.index, name=raw.name)
            raw = levels.where(sides.covered.all(axis=1) & quarterly)
        super().__init__(sides.posterior, raw, TRANSFORMS["dlog"], linear=False)

    def settle(self, totals: np.ndarray) -> np.ndarray:
        """GDP ``(…, quarters)`` from the sides' levels ``(…, quarters, sides)``."""
        growth = np.diff(np.log(totals), axis=-2, prepend=0.0)
        index = (growth * self.weights).sum(axis=-1).cumsum(axis=-1)
        published = self.sides.published.to_numpy()
        gaps = np.log(published[self.anchors]) - index[..., self.anchors]
        return np.where(np.isnan(published), np.exp(index + gaps @ self._spread.T), published)

    def values(self, x: np.ndarray) -> np.ndarray:
        return 100 * np.diff(np.log(self._settled(x)), axis=-1, prepend=np.nan)

    def gradient(self, mix: np.ndarray) -> np.ndarray:
        return self._log_gradient(-100 * np.diff(mix, append=0.0))

    def path(self, x: np.ndarray, levels: bool = False) -> np.ndarray:
        return self._settled(x) if levels else super().path(x)

    def gradients(self, positions: np.ndarray, levels: bool = False) -> Iterator[np.ndarray]:
        if not levels:
            return super().gradients(positions)
        return map(self._log_gradient, np.diag(self.settle(self.sides.levels))[positions])

    def reweighed(self, newer: Target, position: int) -> tuple[float, float, float]:
        assert isinstance(newer, GDPTarget)
        held, x = copy.copy(self), self.posterior.x
        held.weights = newer.weights
        change = held.path(x)[position] - self.path(x)[position]
        return newer.weights[position, 0], self.weights[position, 0], change

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each side's growth, ``(quarters, sides)``: by precision after the last known GDP."""
        sides, count = self.sides, len(self.sides.index)
        weights = np.tile(self._usual, (count, 1))
        if self.approach != "combined" or len(sides.sides) == 1:
            return weights
        closed = np.flatnonzero(sides.covered.all(axis=1) | sides.published.notna().to_numpy())
        first = int(closed.max(initial=0)) + 1
        begun = int(np.flatnonzero(sides.released.any(axis=1)).max())
        stop = min(max(first, begun) + WEIGHED, count)
        growth = np.diff(np.eye(count), axis=0, prepend=0.0)[first:stop]
        mixes = (1, 0), (0, 1), (1, -1)
        gradients = (sides.gradient(np.outer(g, mix)) for g in growth for mix in mixes)
        one, other, apart = sides.posterior.variances(gradients).reshape(-1, len(mixes)).T
        both = (one + other - apart) / 2
        pairs = np.stack([one, both, both, other], axis=-1).reshape(-1, 2, 2)
        weights[first:stop] = precision_weights(pairs, self._usual[0])
        weights[stop:] = weights[stop - 1]
        return weights

    @cached_property
    def _usual(self) -> np.ndarray:
        """The weights where the model has no say, because the components are published.

        They follow how closely each side has tracked published growth. Without that record they
        are equal, unless only one side covers the whole past.
        """
        sides = self.sides
        if self.approach != "combined" or len(sides.sides) == 1:
            return np.array([self.approach in (side, "combined") for side in sides.sides], float)
        both = sides.covered[:, 0] & sides.covered[:, 1]
        gaps = np.log(sides.levels / sides.published.to_numpy()[:, None])
        errors = np.diff(np.where(both[:, None], gaps, np.nan), axis=0)
        errors = errors[~np.isnan(errors).any(axis=1)]
        if len(errors):
            return precision_weights(errors.T @ errors / len(errors))
        counts = sides.covered[: np.flatnonzero(both).max(initial=0) + 1].sum(axis=0)
        return (1 + np.sign(counts - counts[::-1])) / 2

    @cached_property
    def _spread(self) -> np.ndarray:
        """Carries gaps from the published quarters to all: straight between them, level outside."""
        quarters = np.arange(len(self.raw))
        rows = [np.interp(quarters, self.anchors, row) for row in np.eye(len(self.anchors))]
        return np.reshape(rows, (-1, len(quarters))).T

    def _settled(self, x: np.ndarray) -> np.ndarray:
        sides = self.sides
        volumes = sides.quarters(sides.months(x[..., sides.columns]))
        return self.settle(sides.totals(volumes, sides.prices))

    def _log_gradient(self, mix: np.ndarray) -> np.ndarray:
        """Of ``mix @ log(GDP)``: the steps of ``settle``, transposed."""
        on_index = mix.copy()
        on_index[self.anchors] -= mix @ self._spread
        on_growth = on_index[::-1].cumsum()[::-1, None] * self.weights
        return self.sides.gradient(-np.diff(on_growth, axis=0, append=0.0))


def precision_weights(cov: np.ndarray, otherwise: float = 0.5) -> np.ndarray:
    """The average of two estimates with the least variance, from their relative errors' ``cov``.

    Both weights lie in [0, 1]. If the two errors are the same, the first weight is ``otherwise``.
    """
    second = cov[..., 1, 1] - cov[..., 0, 1]
    apart = second + cov[..., 0, 0] - cov[..., 0, 1]
    first = np.where(apart > ROUNDING, second / np.maximum(apart, ROUNDING), otherwise).clip(0, 1)
    return np.stack([first, 1 - first], axis=-1)
