"""Second derivatives of the likelihood: forward-mode autodiff through the smoother's gradient."""

import jax
from jax import Array

from ssmjax.factor.fitting.m_step import from_coordinates, net_slope, to_coordinates
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.kernel.score import score
from ssmjax.factor.model import Params, Sample


def hessian_products(
    params: Params, sample: Sample, directions: Params, shrinkage: Array | None
) -> Params:
    """The Hessian in coordinates, penalty included, times each of the stacked ``directions``."""

    def slope(coordinates: Params) -> Params:
        params = from_coordinates(coordinates)
        return net_slope(params, score(params, sample), penalty(params, shrinkage))

    at = to_coordinates(params)
    return jax.lax.map(lambda direction: jax.jvp(slope, (at,), (direction,))[1], directions)
