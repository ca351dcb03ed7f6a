"""The layer's monthly residual, as a sum of kinds of shock: AR(1)s, noise in the level, a drift.

Each kind is a filter ``R``, so no matrix of months by months is ever formed. Time is the last axis.
"""

import numpy as np

from ssmjax.factor.posterior.variances import discounted

PERSISTENCES = (0.0, 0.5, 0.9)
NOISE, DRIFT = len(PERSISTENCES), len(PERSISTENCES) + 1
KINDS = DRIFT + 1


def response(kind: int, shocks: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """``R ε``: the months that these unit shocks make."""
    return _summed(kind, (shocks * _sizes(kind, volatility))[:, ::-1])[:, ::-1]


def on_shocks(kind: int, weights: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """``weights R``: from weights on the months to weights on their unit shocks."""
    return _summed(kind, weights) * _sizes(kind, volatility)


def covariances(weights: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """Of these weighted sums of the months, under each kind."""
    roots = (on_shocks(kind, weights, volatility) for kind in range(KINDS))
    return np.array([root @ root.T for root in roots])


def unit_variances(weights: np.ndarray) -> np.ndarray:
    """Of a period with these weights on its months, under each AR and the noise, when calm."""
    weights = np.append(0.0, np.trim_zeros(weights))
    return covariances(weights[None], np.ones(len(weights)))[:DRIFT, 0, 0]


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
