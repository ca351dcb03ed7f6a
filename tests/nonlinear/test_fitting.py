import jax
import numpy as np
import pytest

import ssmjax as sj
from ssmjax import nonlinear as nl

pytestmark = pytest.mark.usefixtures("quick_compile")
c = sj.constraints


def test_simulated_likelihood_finds_the_grid_filters_estimates(returns, volatility):
    start = (c.interval(0.9, -1, 1), c.positive(0.3), c.positive(1.0))
    key = jax.random.key(0)
    fit = nl.fit_mle(volatility, start, returns, key=key, draws=500, std_errors=False)
    assert fit.converged
    assert (np.abs(np.subtract(fit.params, [0.974, 0.171, 0.632])) < [0.005, 0.01, 0.02]).all()
    np.testing.assert_allclose(fit.loglikelihood, -918.65, atol=0.3)


def test_the_extended_filters_fit_of_a_regression_through_a_closure():
    y = np.random.default_rng(0).normal(3, 1, 40)

    def build(rate):
        return nl.NonlinearModel(
            transition=lambda a: 0 * a,
            observation=lambda a: a + jax.numpy.exp(rate),
            state_cov=0.5,
            obs_var=0.5,
            initial_mean=0,
            initial_cov=0.5,
        )

    fit = nl.fit_mle(build, 0.0, y)
    np.testing.assert_allclose(fit.params, np.log(y.mean()), rtol=1e-6)
    np.testing.assert_allclose(fit.std_errors, 1 / (np.sqrt(40) * y.mean()), rtol=1e-6)
    with pytest.warns(UserWarning, match="stopped at max_iter=1"):
        assert not nl.fit_mle(build, 0.0, y, max_iter=1).converged
