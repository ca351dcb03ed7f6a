"""The posterior covariance of every path with a weighted sum of the paths.

With ``z`` the prior covariance with the sum, that is ``z`` less what the smoother makes of data
that have moved by ``z``. So each sum costs one more pass of the smoother.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ssmjax.factor.model import Params, Sample
from ssmjax.factor.posterior.paths import Observations, observe, shock_shapes, simulate


def prior_covariance(params: Params, sample: Sample, weights: Array) -> tuple[Array, ...]:
    """``z`` for ``Σ weights·x``, and the ``Observations`` of it."""

    def paths(shocks: list[Array]) -> Array:
        return simulate(params, sample, *shocks).series

    calm = [jnp.zeros(shape) for shape in shock_shapes(params, len(weights))]
    z = paths(jax.vjp(paths, calm)[1](weights)[0])
    return z, *observe(sample, z)


def moved(sample: Sample, by: Observations) -> Sample:
    """With this added to its data."""
    totals = replace(sample.totals, values=sample.totals.values + by.totals)
    return sample._replace(values=sample.values + by.values, totals=totals)
