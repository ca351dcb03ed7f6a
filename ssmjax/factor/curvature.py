"""Second derivatives of the likelihood: forward-mode autodiff through the smoother's gradient."""

import jax

from ssmjax.factor.model import Params, Sample
from ssmjax.factor.mstep import from_coordinates, to_coordinates
from ssmjax.factor.score import score


def hessian_products(params: Params, sample: Sample, directions: Params) -> Params:
    """The Hessian in coordinates, times each of the ``directions`` along a leading axis."""

    def slope(coordinates: Params) -> Params:
        params = from_coordinates(coordinates)
        found = score(params, sample).gradient
        return found._replace(variance=found.variance * params.variance)

    at = to_coordinates(params)
    return jax.lax.map(lambda direction: jax.jvp(slope, (at,), (direction,))[1], directions)
