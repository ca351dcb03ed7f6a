"""Derivatives, against differences of the dense Gaussian calculation."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import ssmjax as sj
from tests.kalman.oracles import close, dense_posterior, directional_difference, random_case


def random_direction(model, seed):
    """A direction in which every covariance stays symmetric."""
    rng = np.random.default_rng(seed)

    def draw(path, x):
        d = rng.normal(size=x.shape)
        return d + d.mT if path[0].name.endswith("_cov") else d

    return jax.tree.map_with_path(draw, model)


def inner(first, second):
    return sum(map(np.vdot, jax.tree.leaves(first), jax.tree.leaves(second)))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ({"noise": "singular", "shocks": 2}, {}),
        ({"noise": "exact", "start": "mixed", "varying": True}, {}),
        ({"noise": "diagonal", "start": "diffuse", "m": 2, "p": 5}, {"collapse": True}),
        ({"noise": "full", "m": 1, "p": 3}, {"collapse": True}),
        ({"noise": "diagonal", "start": "stationary", "m": 2, "n": 4}, {"parallel": True}),
    ],
    ids=["singular", "varying", "collapsed", "whitened", "parallel"],
)
def test_gradient_of_every_array_and_of_the_data(kind, options):
    gradient = jax.jit(jax.grad(lambda case: sj.loglikelihood(*case, **options)))
    for seed in range(4):
        model, y = case = random_case(seed, **kind)
        direction = (
            random_direction(model, seed),
            np.random.default_rng(seed).normal(size=y.shape),
        )
        expected = directional_difference(lambda x: dense_posterior(*x)[0], case, direction, 1e-6)
        np.testing.assert_allclose(inner(gradient(case), direction), expected, rtol=1e-5)
    if options.get("collapse"):  # a state that no series loads on, so Z' H⁻¹ Z is singular
        case = (model.replace(design=model.design.at[:, 0].set(0.0)), y)
        expected = directional_difference(lambda x: dense_posterior(*x)[0], case, direction, 1e-6)
        np.testing.assert_allclose(inner(gradient(case), direction), expected, rtol=1e-5)


def test_one_observed_cell_updates_the_state_with_a_finite_gradient():
    model = sj.StateSpace(design=[[1], [1]], obs_var=1, transition=1, state_cov=1, initial_cov=1)
    y = np.array([[1.0, np.nan]])
    value, gradient = jax.value_and_grad(sj.loglikelihood)(model, y)
    close(value, -0.5 * (np.log(4 * np.pi) + 0.5))
    close(gradient.obs_var, [-0.125, 0.0])
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradient))
    close(sj.kalman_filter(model, y).mean, [[0.5]])


def test_second_derivatives_and_the_smoothers_gradient():
    model, y = random_case(0, n=8, m=2, noise="exact", start="mixed", shocks=1)
    direction = random_direction(model, 0)

    def moved(s):
        return jax.tree.map(lambda x, d: x + s * d, model, direction)

    def summary(s):
        smoothed = sj.kalman_smoother(moved(s), y)
        return smoothed.mean.sum() + jnp.trace(smoothed.cov, axis1=1, axis2=2).sum()

    def dense_summary(s):
        mean, cov = dense_posterior(moved(s), y)[1]("states")
        return mean[:-1].sum() + np.einsum("titi->", cov[:-1, :, :-1])

    values = [dense_posterior(moved(s), y)[0] for s in (-1e-4, 0, 1e-4)]
    curvature = jax.jit(jax.hessian(lambda s: sj.loglikelihood(moved(s), y)))(0.0)
    close(curvature, np.diff(values, 2)[0] / 1e-8, 1e-4)
    close(jax.jit(jax.grad(summary))(0.0), directional_difference(dense_summary, 0.0, 1.0), 1e-5)


def test_failure_under_jit_is_nan():
    @jax.jit
    def value(root, variance):
        model = sj.StateSpace(design=1, obs_var=1, transition=root, state_cov=variance)
        return sj.loglikelihood(model, np.ones(5))

    assert np.isfinite(value(0.5, 1.0))
    assert np.isnan(value(1.0, 1.0))
    assert np.isnan(value(0.5, -3.0))


def test_blackjax_samples_the_posterior_found_by_quadrature():
    y = np.random.default_rng(0).normal(size=60).cumsum()

    def log_posterior(log_var):
        model = sj.StateSpace(
            design=1, obs_var=0.3, transition=1, state_cov=jnp.exp(log_var[0]), diffuse=True
        )
        return sj.loglikelihood(model, y) - 0.5 * log_var[0] ** 2

    sampler = blackjax.hmc(log_posterior, 0.1, jnp.ones(1), 5)

    @jax.jit
    def sample(keys):
        def step(state, key):
            state, _ = sampler.step(key, state)
            return state, state.position[0]

        return jax.lax.scan(step, sampler.init(jnp.zeros(1)), keys)[1]

    draws = sample(jax.random.split(jax.random.key(0), 4000))
    grid = np.linspace(-3, 2, 500)
    weights = scipy.special.softmax(np.array(jax.jit(jax.vmap(log_posterior))(grid[:, None])))
    mean = weights @ grid
    assert draws.mean() == pytest.approx(mean, abs=0.02)
    assert draws.std() == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), rel=0.06)


@pytest.mark.parametrize("collapse", [False, True])
def test_the_gradient_settles_and_recovers_from_a_gap(collapse):
    model, y = random_case(0, n=400, m=3, p=4, noise="diagonal", start="mixed", missing=0)
    y[200, 0] = y[201:204] = np.nan
    gradient = jax.grad(lambda model: sj.loglikelihood(model, y, collapse=collapse))(model)
    direction = random_direction(model, 1)
    expected = directional_difference(lambda m: sj.loglikelihood(m, y), model, direction, 1e-6)
    np.testing.assert_allclose(inner(gradient, direction), expected, rtol=1e-6)
