"""The M-step, and the complete-data information that scales gradients.

Parameters move in *coordinates*: the same pytree with the log of each variance. A restricted entry
has zero inverse information, so no step built from it can leave the restrictions.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..kalman.linalg import cholesky, solve_triangular
from .model import Params
from .moments import Moments, at_ar, residual_sums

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
        high = jax.tree.map(lambda mask: jnp.full(mask.shape, jnp.inf), self.free)
        low = jax.tree.map(jnp.negative, high)
        low = low._replace(ar=self.lowest_ar, variance=jnp.log(self.lowest_variance))
        return low, high._replace(ar=self.highest_ar)


class Metric(NamedTuple):
    """The inverse of the complete-data information, which is block diagonal."""

    loadings: Float[Array, "series z z"]
    ar: Float[Array, " series"]
    log_variance: Float[Array, " series"]
    lags: Float[Array, "factors lagged lagged"]
    shock_cov: Float[Array, "factors factors"]
    span: Float[Array, ""]

    def scale(self, gradient: Params, restrictions: Restrictions) -> Params:
        """The step for a gradient in coordinates."""
        free = restrictions.free
        by_equation = (self.lags * gradient.transition[:, None, :]).sum(axis=-1)
        root = self.shock_cov @ (gradient.shock_root * free.shock_root) / (2 * self.span)
        variance = jnp.where(restrictions.tied, gradient.variance.sum(), gradient.variance)
        return Params(
            loadings=(self.loadings * gradient.loadings[:, None, :]).sum(axis=-1),
            ar=self.ar * gradient.ar,
            variance=self.log_variance * variance,
            transition=self.shock_cov @ by_equation,
            shock_root=root * free.shock_root,
        )


def to_coordinates(params: Params) -> Params:
    return params._replace(variance=jnp.log(params.variance))


def from_coordinates(coordinates: Params) -> Params:
    return coordinates._replace(variance=jnp.exp(coordinates.variance))


def inverse_information(params: Params, moments: Moments, restrictions: Restrictions) -> Metric:
    """At the parameters that gave the moments. Series with no data do not move."""
    free, r, seen = restrictions.free, params.factors, moments.months > 0
    information = at_ar(moments.zz, params.ar) / params.variance[:, None, None]
    sums = residual_sums(moments, params.loadings)
    curvature = _ar_curvature(params.ar, sums / params.variance, moments.runs)
    months = jnp.where(restrictions.tied, moments.months.sum(), moments.months)
    shock_cov = params.shock_root @ params.shock_root.T
    if params.shock_root.shape[1] < r:
        shock_cov *= 1 + SPARE_SHOCKS * jnp.eye(r)
    return Metric(
        loadings=jax.vmap(_restricted_inverse)(information, free.loadings & seen[:, None]),
        ar=jnp.where(free.ar & seen, 1 / curvature, 0.0),
        log_variance=jnp.where(free.variance & seen, 2 / months, 0.0),
        lags=jax.vmap(_restricted_inverse, (None, 0))(moments.factors[r:, r:], free.transition),
        shock_cov=shock_cov,
        span=moments.span,
    )


def maximise(params: Params, moments: Moments, step: Params, restrictions: Restrictions) -> Params:
    """The next EM estimates, given the ``step`` of the scaled gradient.

    That step is already the exact maximum for the loadings. ψ and then σ² are maximised given
    them. The VAR has no closed form, because its start is stationary, and takes the scaled step.
    """
    free, seen = restrictions.free, moments.months > 0
    loadings, ar = params.loadings + step.loadings, params.ar
    sums = residual_sums(moments, loadings) / params.variance
    for _ in range(2):
        slope = sums[1] / 2 - ar * sums[2] - moments.runs * ar / (1 - ar**2)
        newton = jnp.where(free.ar & seen, slope / _ar_curvature(ar, sums, moments.runs), 0.0)
        ar = jnp.clip(ar + newton, restrictions.lowest_ar, restrictions.highest_ar)
    squares = at_ar(sums, ar)
    ratio = jnp.where(
        restrictions.tied, squares.sum() / moments.months.sum(), squares / moments.months
    )
    variance = params.variance * jnp.where(free.variance & seen, ratio, 1.0)
    return Params(
        loadings=loadings,
        ar=ar,
        variance=jnp.maximum(variance, restrictions.lowest_variance),
        transition=params.transition + step.transition,
        shock_root=params.shock_root + step.shock_root,
    )


def _ar_curvature(ar: Array, sums: Array, runs: Array) -> Array:
    return jnp.maximum(sums[2], 0.0) + jnp.maximum(runs, 1) * (1 + ar**2) / (1 - ar**2) ** 2


def _restricted_inverse(information: Array, free: Array) -> Array:
    """The inverse of the block of free entries, and zero elsewhere."""
    both, identity = free[:, None] & free, jnp.eye(len(free))
    root = cholesky(jnp.where(both, information * (1 + RIDGE * identity), identity))
    whiten = solve_triangular(root, identity)
    return jnp.where(both, whiten.T @ whiten, 0.0)
