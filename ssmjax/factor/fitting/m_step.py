"""The M-step: the gradient, scaled by the inverse of the complete-data information.

The complete data are the factors and the monthly paths ``x``. (With ``u`` in place of ``x``, EM
could never move a loading.)

Parameters move in *coordinates*: the same pytree with the log of each variance. A restricted entry
has zero inverse information, so no step built from it can leave the restrictions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.factor.fitting.shrinkage import Penalty
from ssmjax.factor.kernel.collapse import (
    Information,
    block_weights,
    per_month,
    quasi_differences,
    whitening,
)
from ssmjax.factor.kernel.score import Score
from ssmjax.factor.model import STEP, Params, Sample
from ssmjax.kalman.numerics.linalg import transpose

RIDGE = 1e-10  # relative; keeps the information invertible when regressors are collinear
SPARE_SHOCKS = 0.1  # relative; lets steps leave the span of the shocks when there are too few


class Restrictions(NamedTuple):
    """Which entries are estimated, and within which bounds.

    With ``tied`` the variances move by one common factor. ``shrinkage`` weighs the ``penalty``.
    """

    free: Params
    lowest_ar: Float[Array, " series"]
    highest_ar: Float[Array, " series"]
    lowest_variance: Float[Array, " series"]
    tied: Bool[Array, ""]
    shrinkage: Float[Array, "series lags"] | None = None

    def bounds(self) -> tuple[Params, Params]:
        """The lowest and the highest coordinates."""
        high = jax.tree.map(lambda mask: np.full(mask.shape, np.inf), self.free)
        low = jax.tree.map(np.negative, high)
        low = low._replace(ar=self.lowest_ar, variance=jnp.log(self.lowest_variance))
        return low, high._replace(ar=self.highest_ar)

    def within(self, params: Params, template: Params) -> Params:
        """Estimates brought within these, on the host. ``template`` has what is not free."""
        kept = Params(*map(np.where, self.free, params, template))  # type: ignore[arg-type]
        ar: Any = np.clip(kept.ar, self.lowest_ar, self.highest_ar)
        variance: Any = np.maximum(params.variance, self.lowest_variance)
        if self.tied:
            variance = self.lowest_variance * np.mean(variance / self.lowest_variance)
        return kept._replace(ar=ar, variance=variance)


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


def net_slope(params: Params, found: Score, cost: Penalty) -> Params:
    """The gradient in coordinates of the likelihood less the penalty."""
    slope = jax.tree.map(jnp.subtract, found.gradient, cost.gradient)
    return slope._replace(variance=slope.variance * params.variance)


def inverse_information(
    params: Params, sample: Sample, found: Score, restrictions: Restrictions, precision: Array
) -> Metric:
    """At the parameters that gave the score, and with the penalty's ``precision``.

    Series with no data do not move.
    """
    free, r, ar = restrictions.free, params.factors, params.ar
    months = sample.active.sum(axis=0).astype(float)
    information = _loadings_information(params, sample, found.on_information) + precision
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
    have no closed form because they start stationary. The variances are exact given the loadings,
    unless those are shrunk.
    """
    saved = jnp.sum(gradient.loadings * scaled.loadings, axis=1)
    saved = jnp.where(tied, saved.sum(), saved) * metric.log_variance / 2
    return scaled._replace(variance=jnp.log(jnp.maximum(1 + scaled.variance - saved, RIDGE)))


def _loadings_information(params: Params, sample: Sample, moments: Information) -> Array:
    """Of each series' ``(δ, θ)``, from the factors' moments as ``on_information`` holds them."""
    psi, weight, _ = quasi_differences(params, sample, slice(None))
    series, width = len(params.ar), params.stacked

    def summed(weights: Array, terms: Array) -> Array:
        by_series = lax.optimization_barrier(weights.reshape(-1, series).T)
        return by_series @ terms.reshape(by_series.shape[1], -1)

    level = weight * (1 - psi)
    on_delta = jnp.sum(level * (1 - psi), axis=(0, 1))[:, None, None]
    mixed = summed(per_month(level, -level * psi), moments.score[:, : (STEP + 1) * width])
    on_theta = -2 * summed(block_weights(psi, weight), moments.blocks).reshape(-1, width, width)
    return jnp.block([[on_delta, mixed[:, None]], [mixed[:, :, None], on_theta]])


def _restricted_root(information: Array, free: Array) -> Array:
    """For a stack: a root of the inverse of the symmetric part's free entries; zero elsewhere."""
    both, identity = free[:, :, None] & free[:, None, :], np.eye(free.shape[1])
    ridge = max(RIDGE, 8 * float(jnp.finfo(information.dtype).eps))
    information = (information + transpose(information)) * (0.5 + ridge * identity)
    whiten = jax.vmap(whitening)(jnp.where(both, information, identity))[1]
    return whiten * both


def _through(roots: Array, rows: Array) -> Array:
    """Each row times its own ``U U′``."""
    return jnp.einsum("nij,nj->ni", roots, jnp.einsum("nji,nj->ni", roots, rows))
