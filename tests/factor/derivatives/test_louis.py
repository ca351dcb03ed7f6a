"""Louis's Hessian against second differences of the dense Gaussian likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.factor.derivatives import conditional, louis
from ssmjax.factor.model import Params, flatten, unflatten

from .. import oracle

SLOW = [(3, "triangular", False), (3, "change", False), (12, "level", False)]


@pytest.mark.parametrize(
    ("panel", "model", "robust"),
    [
        ({"slow": SLOW}, {"lags": 2}, False),
        ({"slow": SLOW}, {"loading_lags": 2}, True),
        ({"holes": 0.5}, {"lags": 2}, True),
        ({"fast": 0, "slow": SLOW}, {"lags": 2}, False),
        ({"slow": SLOW, "white": True}, {"lags": 2, "white": True}, False),
    ],
)
def test_the_hessian_is_that_of_the_dense_likelihood(panel, model, robust, monkeypatch):
    monkeypatch.setattr(conditional, "NARROW", 4)  # so that many holes make a series wide
    rng = np.random.default_rng(1)
    case = oracle.random_case(rng, **panel)
    params = oracle.random_params(rng, case.sample.active.shape[1], **model)
    if robust:
        sample = oracle.with_scales(rng, case, params).sample
        case = case._replace(sample=sample._replace(scales=sample.scales._replace(shift=None)))
    free = Params(*(rng.random(array.shape) < 0.8 for array in params))
    free = free._replace(ar=free.ar & (params.ar != 0))
    params.loadings[0, 1:] = free.loadings[0, 1:] = 0  # a series that loads on nothing
    directions = rng.normal(size=(3, len(flatten(free)))) * flatten(free)

    def loglikelihood(change):
        moved = unflatten(change, params)
        variance = params.variance * np.exp(moved.variance)
        moved = Params(*map(np.add, params, moved))._replace(variance=variance)
        return oracle.loglikelihood(moved, case)

    def bend(direction, h=5e-4):
        values = [loglikelihood(k * h * direction) for k in range(-2, 3)]
        return np.dot([-1, 16, -30, 16, -1], values) / (12 * h**2)

    found = louis.hessian(params, case.sample, free, None, directions)
    for mix in [1, 0, 0], [0, 1, 1], [1, 1, -1]:
        assert_allclose(mix @ found @ mix, bend(mix @ directions), rtol=1e-6)
