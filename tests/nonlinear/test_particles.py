import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssmjax as sj
from ssmjax import nonlinear as nl
from ssmjax.nonlinear.particles import systematic
from tests.nonlinear import linear

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 16)


def assert_within_monte_carlo_error(runs, exact):
    runs = np.asarray(runs)
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert error.max() < 0.02
    assert (np.abs(runs.mean(axis=0) - np.asarray(exact)) < 5 * error).all()


def test_20000_particles_give_the_kalman_answer_over_keys_and_parameters():
    models = [linear.state_space(obs_cov=[[0.8, c], [c, 1.5]]) for c in (0.0, 0.6)]

    def run(key, model):
        return nl.particle_filter(key, model, linear.Y, particles=20_000, function=jnp.square)

    stacked = jax.tree.map(lambda *x: np.stack(x), *models)
    batch = jax.vmap(jax.vmap(run, (0, None)), (None, 0))(KEYS, stacked)
    for i, model in enumerate(models):
        runs = jax.tree.map(lambda x, i=i: np.asarray(x)[i], batch)
        exact = jax.tree.map(np.asarray, sj.kalman_filter(model, linear.Y))
        assert_within_monte_carlo_error(runs.loglikelihood, exact.loglikelihood)
        assert_within_monte_carlo_error(runs.mean, exact.mean)
        assert_within_monte_carlo_error(runs.cov, exact.cov)
        assert_within_monte_carlo_error(
            runs.expectation, exact.mean**2 + exact.cov[:, [0, 1], [0, 1]]
        )
        assert np.array_equal(runs.resampled, runs.ess < 10_000)
        assert 0 < runs.resampled.mean() < 1
        np.testing.assert_allclose(runs.terms[:, 7], 0, atol=1e-12)  # the empty row


def test_every_form_of_a_model_gives_the_same_particles():
    plain = nl.particle_filter(KEY, linear.state_space(), linear.Y)
    np.testing.assert_allclose(plain.loglikelihood, linear.filtered().loglikelihood, atol=0.6)
    np.testing.assert_allclose(np.dot(plain.weights, plain.states), np.asarray(plain.mean)[-1])
    model = nl.SignalModel(linear.nonlinear_model(obs_var=0), linear.signal_model().densities[0])
    other = nl.particle_filter(KEY, model, linear.Y)
    np.testing.assert_allclose(other.terms, plain.terms, atol=1e-10)


def test_systematic_resampling_inverts_the_distribution_function():
    rng, resample = np.random.default_rng(0), jax.jit(systematic)
    for _ in range(200):
        weights = rng.exponential(size=40) ** 4 * (rng.random(40) < 0.5)
        weights, u = weights / weights.sum(), rng.random()
        expected = np.searchsorted(weights.cumsum(), (u + np.arange(40)) / 40, side="right")
        assert np.array_equal(resample(u, weights), expected)


def test_pound_dollar_likelihood(returns, volatility):
    result = nl.particle_filter(KEY, volatility((0.974, 0.171, 0.632)), returns, particles=20_000)
    np.testing.assert_allclose(result.loglikelihood, -918.65, atol=0.3)


def test_lost_particles_are_reported():
    y = linear.Y.copy()
    y[5] = 50
    with pytest.warns(sj.DataWarning, match="degenerated at row 5"):
        nl.particle_filter(KEY, linear.state_space(), y)
    y[5] = 1e200
    with pytest.raises(sj.FitError, match="row 5 of y is zero under every particle"):
        nl.particle_filter(KEY, linear.state_space(), y)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"diffuse": True}, {}, "diffuse start"),
        ({"obs_var": [1, 0]}, {}, "positive definite"),
        ({"obs_cov": np.ones((2, 2))}, {}, "positive definite"),
        ({}, {"threshold": 500}, "share of the particles"),
        ({}, {"particles": 0}, "particles must be"),
    ],
)
def test_bad_arguments_are_named(changes, options, message):
    with pytest.raises(sj.InputError, match=message):
        nl.particle_filter(KEY, linear.state_space(**changes), linear.Y, **options)
