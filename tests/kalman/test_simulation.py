import jax
import numpy as np
import pytest

import ssmjax as sj
from tests.kalman.oracles import dense_posterior, random_case

KEY, DRAWS = jax.random.key(0), 20_000


def check_moments(draws, mean, cov):
    """The draws' means and covariances, across all periods, are within five standard errors."""
    draws, mean = np.reshape(draws, (DRAWS, -1)), mean.ravel()
    cov = cov.reshape(len(mean), -1)
    var = np.maximum(np.diag(cov), 1e-12)
    assert (np.abs(draws.mean(axis=0) - mean) < 5 * np.sqrt(var / DRAWS)).all()
    assert (np.abs(np.cov(draws.T) - cov) < 5 * np.sqrt(2 * np.outer(var, var) / DRAWS)).all()


def test_draws_have_the_joint_distribution_of_the_states():
    model, y = random_case(0, n=6, varying=True, noise="singular", start="mixed", shocks=2)
    mean, cov = dense_posterior(model, y)[1]("states")
    check_moments(sj.simulation_smoother(KEY, model, y, draws=DRAWS), mean[:-1], cov[:-1, :, :-1])


def test_draws_match_the_smoother_in_a_long_gap():
    model = sj.components.local_level(level_var=0.5, obs_var=2.0)
    y = np.random.default_rng(0).normal(size=(50, 1)).cumsum(axis=0)
    y[10:40] = np.nan
    mean, cov = dense_posterior(model, y)[1]("states")
    check_moments(sj.simulation_smoother(KEY, model, y, draws=DRAWS), mean[:-1], cov[:-1, :, :-1])


def test_an_intercept_is_not_counted_twice():
    model = sj.StateSpace(design=1, obs_var=1, obs_intercept=100, transition=0.5, state_cov=0)
    draws = sj.simulation_smoother(KEY, model, np.full(10, 100.0), draws=3)
    np.testing.assert_array_equal(draws, np.zeros((3, 10, 1)))


def test_unconditional_draws_have_the_stationary_distribution():
    model = sj.StateSpace(
        design=2, obs_var=0.5, obs_intercept=1, transition=0.6, state_cov=0.64, state_intercept=0.4
    )
    paths = sj.simulate(KEY, model, 5, draws=DRAWS)
    autocov = 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))
    check_moments(paths.states, np.ones(5), autocov)
    check_moments(paths.observations, np.full(5, 3.0), 4 * autocov + 0.5 * np.eye(5))
    with pytest.raises(sj.InputError, match="periods must be a whole number"):
        sj.simulate(KEY, model)
