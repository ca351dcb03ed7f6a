"""The M-step: the gradient, scaled by the inverse of the complete-data information.

The complete data are the factors and the monthly paths ``x``. (With ``u`` in place of ``x``, EM
could never move a loading.)

Parameters move in *coordinates*: the same pytree with the log of each variance. A restricted entry
has zero inverse information, so no step built from it can leave the restrictions.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..kalman.linalg import transpose
from .collapse import whitening
from .model import STEP, Params, Sample, by_month, month_slice
from .score import Score

RIDGE = 1e-10  # relative; keeps the information invertible when regressors are collinear
SPARE_SHOCKS = 0.1  # relative; lets steps leave the span of the shocks when there are too few


class Restrictions(NamedTuple):
    """Which entries are estimated, and within which bounds.

    With ``tied`` the variances move by one common factor.
    """

    free: Params
    lowest_ar: Float[Array, " series"]
    highest_ar: Float[Array, " series"]
    lowest_variance: Float[Array, " series"]
    tied: Bool[Array, ""]

    def bounds(self) -> tuple[Params, Params]:
        """The lowest and the highest coordinates."""
        high = jax.tree.map(lambda mask: np.full(mask.shape, np.inf), self.free)
        low = jax.tree.map(np.negative, high)
        low = low._replace(ar=self.lowest_ar, variance=jnp.log(self.lowest_variance))
        return low, high._replace(ar=self.highest_ar)


class Metric(NamedTuple):
    """The inverse of the complete-data information, which is block diagonal.

    ``loadings`` and ``lags`` hold roots ``U`` of their blocks ``U U′``.
    """

    loadings: Float[Array, "series z z"]
    ar: Float[Array, " series"]
    log_variance: Float[Array, " series"]
    lags: Float[Array, "factors lagged lagged"]
    shock_cov: Float[Array, "factors factors"]
    span: Float[Array, ""]

    def scale(self, gradient: Params, restrictions: Restrictions) -> Params:
        """The step for a gradient in coordinates."""
        free = restrictions.free
        by_equation = _through(self.lags, gradient.transition)
        root = self.shock_cov @ (gradient.shock_root * free.shock_root) / (2 * self.span)
        variance = jnp.where(restrictions.tied, gradient.variance.sum(), gradient.variance)
        return Params(
            loadings=_through(self.loadings, gradient.loadings),
            ar=self.ar * gradient.ar,
            variance=self.log_variance * variance,
            transition=self.shock_cov @ by_equation,
            shock_root=root * free.shock_root,
        )


def to_coordinates(params: Params) -> Params:
    return params._replace(variance=jnp.log(params.variance))


def from_coordinates(coordinates: Params) -> Params:
    return coordinates._replace(variance=jnp.exp(coordinates.variance))


def inverse_information(
    params: Params, sample: Sample, found: Score, restrictions: Restrictions
) -> Metric:
    """At the parameters that gave the score. Series with no data do not move."""
    free, r, ar = restrictions.free, params.factors, params.ar
    active, linked = sample.active.astype(float), sample.linked.astype(float)
    months = active.sum(axis=0)

    def products(lag: int) -> Array:
        """``E[z_t z′_{t−lag}]`` month by month, with ``z = (1, stacked factors)``."""
        mean, blocks = found.smoothed.mean, []
        for j in range(1, STEP + 1):
            now, then = month_slice(params, j), month_slice(params, j - lag)
            ones = jnp.ones((len(mean), 1, 1))
            rows = [[ones, mean[:, None, then]], [mean[:, now, None], found.second[:, now, then]]]
            blocks.append(jnp.block(rows))
        return by_month(jnp.stack(blocks, axis=1))

    # A month enters its own quasi-difference, and the next month's; a first month is scaled.
    inner = jnp.pad(linked[1:], ((0, 1), (0, 0))) - (active - linked)
    weights = jnp.concatenate([active + ar**2 * inner, -2 * ar * linked]) / params.variance
    moments = jnp.concatenate([products(0), products(1)])
    information = jnp.tensordot(lax.optimization_barrier(weights.T), moments, axes=1)
    shock_cov = params.shock_root @ params.shock_root.T
    if params.shock_root.shape[1] < r:
        shock_cov *= 1 + SPARE_SHOCKS * np.eye(r)
    # The stationary start adds a curvature that grows without bound towards a unit root.
    start = found.stationary[: params.transition.shape[1], :r]
    lags = found.lagged[r:, r:] + 2 * (start / jnp.diag(shock_cov)) @ start.T
    seen = months > 0
    return Metric(
        loadings=_restricted_root(information, free.loadings & seen[:, None]),
        ar=jnp.where(free.ar & seen, (1 - ar**2) / (months + 2 * ar**2 / (1 - ar**2)), 0.0),
        log_variance=jnp.where(
            free.variance & seen, 2 / jnp.where(restrictions.tied, months.sum(), months), 0.0
        ),
        lags=_restricted_root(lags[None], free.transition),
        shock_cov=shock_cov,
        span=found.span,
    )


def em_step(gradient: Params, scaled: Params, metric: Metric, tied: Array) -> Params:
    """The EM step in coordinates, from the ``scaled`` gradient.

    That is already the exact maximum for the loadings, and a scoring step for ψ and the VAR, which
    have no closed form because they start stationary. The variances are exact given the loadings.
    """
    saved = jnp.sum(gradient.loadings * scaled.loadings, axis=1)
    saved = jnp.where(tied, saved.sum(), saved) * metric.log_variance / 2
    return scaled._replace(variance=jnp.log(jnp.maximum(1 + scaled.variance - saved, RIDGE)))


def _restricted_root(information: Array, free: Array) -> Array:
    """For a stack: a root of the inverse of the symmetric part's free entries; zero elsewhere."""
    both, identity = free[:, :, None] & free[:, None, :], np.eye(free.shape[1])
    information = (information + transpose(information)) * (0.5 + RIDGE * identity)
    whiten = jax.vmap(whitening)(jnp.where(both, information, identity))[1]
    return whiten * both


def _through(roots: Array, rows: Array) -> Array:
    """Each row times its own ``U U′``."""
    return jnp.einsum("nij,nj->ni", roots, jnp.einsum("nji,nj->ni", roots, rows))
