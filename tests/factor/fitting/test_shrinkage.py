import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.factor.fitting.shrinkage import lag_weights, penalty
from ssmjax.factor.model import Params, flatten
from ssmjax.factor.sample.layout import usual_weights

from .. import oracle

STRENGTH = 3.0
WEIGHTS = [np.ones(1), np.array([1, 2, 3, 2, 1]), np.ones(3) / 3, 12 - np.abs(np.arange(-11, 12))]


def dense_penalty(params):
    """From the covariance of all the months' common parts."""
    cov = oracle.prior(params._replace(variance=0 * params.variance), 23)[1]
    own = [cov[i :: len(WEIGHTS), i :: len(WEIGHTS)] for i in range(len(WEIGHTS))]
    variances = [w @ c[: len(w), : len(w)] @ w for w, c in zip(WEIGHTS, own, strict=True)]
    return STRENGTH / 2 * sum(variances)


@pytest.mark.parametrize("shape", [{}, {"lags": 2, "loading_lags": 2, "shocks": 1}])
def test_the_penalty_and_its_derivatives_equal_the_dense_ones(shape):
    rng = np.random.default_rng(0)
    params = oracle.random_params(rng, len(WEIGHTS), **shape)
    spans = (1, False), (3, False), (3, True), (12, False)
    found = jax.jit(penalty)(params, lag_weights(STRENGTH, [usual_weights(*s) for s in spans]))
    assert_allclose(found.value, dense_penalty(params), rtol=1e-10)

    move = Params(*(1e-6 * rng.normal(size=array.shape) for array in params))
    up, down = (dense_penalty(jax.tree.map(f, params, move)) for f in (np.add, np.subtract))
    assert_allclose(flatten(found.gradient) @ flatten(move), (up - down) / 2, rtol=1e-6)
    quadratic = np.einsum("nij,nj->ni", found.precision, params.loadings)
    assert_allclose(quadratic, found.gradient.loadings, atol=1e-9)
