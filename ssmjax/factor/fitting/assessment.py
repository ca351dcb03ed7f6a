"""All that an outside optimiser, and the rule that stops it, need to know of a point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.factor.fitting.m_step import (
    Restrictions,
    from_coordinates,
    inverse_information,
    net_slope,
    to_coordinates,
)
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.kernel.score import score
from ssmjax.factor.model import Params, Sample
from ssmjax.factor.posterior.paths import slow_paths
from ssmjax.factor.robust.weights import log_prior, reweighted
from ssmjax.factor.sample.aggregation import shares_of


class Assessment(NamedTuple):
    """The same quantities as the estimator's ``Point``, but ``gradient`` is in the parameters."""

    value: Float[Array, ""]
    loglikelihood: Float[Array, ""]
    gradient: Params
    promise: Float[Array, ""]
    bounded: Params  # with whatever the scaled gradient takes past a bound put on it
    shares: Float[Array, "months slow"]
    weights: Float[Array, "months series"] | None


def assess(params: Params, sample: Sample, restrictions: Restrictions) -> Assessment:
    found, cost = score(params, sample), penalty(params, restrictions.shrinkage)
    metric = inverse_information(params, sample, found, restrictions, cost.precision)
    slope = jax.tree.map(jnp.multiply, net_slope(params, found, cost), restrictions.free)
    x = to_coordinates(params)
    wanted = jax.tree.map(jnp.add, x, metric.scale(slope, restrictions))
    allowed = jax.tree.map(jnp.clip, wanted, *restrictions.bounds())
    promise: Any = 0.5 * sum(map(jnp.vdot, slope, map(jnp.subtract, allowed, x)))
    bounded = jax.tree.map(lambda a, w, now: jnp.where(a == w, now, a), allowed, wanted, x)
    loglikelihood = found.smoothed.loglikelihood + log_prior(sample.weights)
    return Assessment(
        loglikelihood - cost.value,
        loglikelihood,
        jax.tree.map(jnp.subtract, found.gradient, cost.gradient),
        promise,
        from_coordinates(bounded),
        shares_of(sample, slow_paths(params, sample, found.smoothed)),
        None if sample.scales is None else reweighted(sample.weights, found.on_weights),
    )
