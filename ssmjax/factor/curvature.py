"""Second derivatives of the likelihood: forward-mode autodiff through the smoother's gradient."""

import jax

from .compilation import compiled
from .kernel import smooth
from .model import Params, Sample
from .moments import expected_moments, gradient
from .mstep import from_coordinates, to_coordinates


@compiled
def hessian_products(params: Params, sample: Sample, directions: Params) -> Params:
    """The Hessian in coordinates, times each of the ``directions`` along a leading axis."""

    def score(coordinates: Params) -> Params:
        params = from_coordinates(coordinates)
        found = gradient(params, sample, expected_moments(params, sample, smooth(params, sample)))
        return found._replace(variance=found.variance * params.variance)

    return jax.lax.map(jax.linearize(score, to_coordinates(params))[1], directions)
