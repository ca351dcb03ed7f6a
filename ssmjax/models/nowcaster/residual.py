"""The layer's monthly residual, as a sum of kinds of shock: AR(1)s, noise in the level, a drift.

Each kind is a filter ``R`` of unit shocks. Time is the last axis.
"""

from functools import cached_property

import numpy as np

from ssmjax.factor.posterior.variances import discounted

PERSISTENCES = (0.0, 0.5, 0.9)
NOISE, DRIFT = len(PERSISTENCES), len(PERSISTENCES) + 1
KINDS = DRIFT + 1


class Calendar:
    """``A`` makes periods of months. What follows from it serves every target that shares it."""

    def __init__(self, A: np.ndarray, volatility: np.ndarray) -> None:
        self.A, self.volatility = A, volatility

    @cached_property
    def among_periods(self) -> np.ndarray:
        """The periods' covariance under each kind."""
        return _covariances(self.A, self.volatility)

    @cached_property
    def among_months(self) -> np.ndarray:
        """The same for the months, which only monthly results need."""
        return _covariances(np.eye(len(self.volatility)), self.volatility)

    @cached_property
    def unit_variances(self) -> np.ndarray:
        """Of a calm period, under each AR and the noise."""
        weights = np.append(0.0, np.trim_zeros(self.A[-1]))
        return _covariances(weights[None], np.ones(len(weights)))[:DRIFT, 0, 0]

    @cached_property
    def turmoil(self) -> np.ndarray:
        """The volatility of each period."""
        return np.sqrt(self.A**2 @ self.volatility**2 / np.sum(self.A**2, axis=1))

    @cached_property
    def evenly(self) -> np.ndarray:
        """For each period, the smallest months that move it alone, by one."""
        return np.linalg.solve(self.A @ self.A.T, self.A)


def among_observed(S: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """``S cov S′``, for an ``S`` of zeros and ones. Picking is cheaper than multiplying."""
    rows, periods = np.nonzero(S)
    if len(rows) > len(S):
        return S @ cov @ S.T
    return cov.take(periods, axis=-2).take(periods, axis=-1)


def _covariances(weights: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """Of these weighted sums of the months, under each kind."""
    roots = (_summed(kind, weights) * _sizes(kind, volatility) for kind in range(KINDS))
    return np.array([root @ root.T for root in roots])


def _summed(kind: int, rows: np.ndarray) -> np.ndarray:
    """Each month with what the filter carries back to it from the later ones."""
    if kind == NOISE:
        return -np.diff(rows, append=0.0)
    if kind == DRIFT:
        return rows[:, ::-1].cumsum(axis=1)[:, ::-1]
    return discounted(rows, PERSISTENCES[kind])


def _sizes(kind: int, volatility: np.ndarray) -> np.ndarray:
    sizes = np.ones(len(volatility)) if kind == DRIFT else volatility.copy()
    if kind < NOISE:
        sizes[0] /= np.sqrt(1 - PERSISTENCES[kind] ** 2)
    return sizes
