import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import ssmjax as sj
from ssmjax import nonlinear as nl
from tests.nonlinear import linear

rng = np.random.default_rng(2)
Y = np.exp(0.5 + np.sin(np.arange(20) / 3)) + 0.3 * rng.normal(size=20)
Y[4] = np.nan
Q, H, A, P = 0.2, 0.09, 0.3, 0.5


def drift(a):
    return a - 0.3 * jnp.sin(a)


def curved(**start):
    start = {"initial_mean": A, "initial_cov": P, **start}
    return nl.NonlinearModel(transition=drift, observation=jnp.exp, state_cov=Q, obs_var=H, **start)


def assert_same(result, exact, *fields):
    for name in ("loglikelihood", "mean", "cov", *fields):
        np.testing.assert_allclose(getattr(result, name), getattr(exact, name), atol=1e-11)


def test_a_linear_model_gives_the_kalman_answer():
    model = linear.nonlinear_model()
    result = nl.extended_filter(model, linear.Y)
    assert_same(result, linear.filtered(), "predicted_mean", "predicted_cov")
    assert_same(nl.extended_smoother(model, linear.Y), linear.smoothed(), "lag_cov")


def by_hand(y, a, p, iterations):
    """The scalar textbook filter, with the derivatives written out."""
    total, means = 0.0, []
    for value in y:
        if not np.isnan(value):
            x = a
            for _ in range(iterations):
                z = np.exp(x)
                v, f = value - z - z * (a - x), z * p * z + H
                x = a + p * z * v / f
            a, p, total = x, p * H / f, total - 0.5 * (np.log(2 * np.pi * f) + v * v / f)
        means.append(a)
        a, p = a - 0.3 * np.sin(a), (1 - 0.3 * np.cos(a)) ** 2 * p + Q
    return total, means


@pytest.mark.parametrize("iterations", [1, 4])
def test_the_filter_equals_the_textbook_one(iterations):
    total, means = by_hand(Y, A, P, iterations)
    result = nl.extended_filter(curved(), Y, iterations=iterations)
    np.testing.assert_allclose(result.loglikelihood, total, rtol=1e-12)
    np.testing.assert_allclose(np.ravel(result.mean), means, rtol=1e-11)


def test_a_diffuse_start_is_the_limit_of_a_large_variance():
    total, means = by_hand(Y, A, 1e10, 3)
    result = nl.extended_filter(curved(diffuse=True, initial_cov=None), Y, iterations=3)
    np.testing.assert_allclose(result.loglikelihood, total + 0.5 * np.log(1e10), rtol=1e-8)
    np.testing.assert_allclose(np.ravel(result.mean), means, rtol=1e-8)


@pytest.mark.parametrize("first", [Y[0], -3.0])  # an impossible value makes full steps oscillate
def test_the_iterated_smoother_finds_the_posterior_mode(first):
    y = np.r_[first, Y[1:]]

    def errors(a):
        moves = a[1:] - a[:-1] + 0.3 * np.sin(a[:-1])
        misfit = (y - np.exp(a))[~np.isnan(y)]
        return np.r_[(a[0] - A) / P**0.5, moves / Q**0.5, misfit / H**0.5]

    best = optimize.least_squares(errors, np.zeros(20), "cs", ftol=1e-15, xtol=1e-15, gtol=1e-15)
    result = nl.extended_smoother(curved(), y, iterations=60)
    assert result.change < 1e-6
    np.testing.assert_allclose(np.ravel(result.mean), best.x, atol=1e-6)
    variances = np.diag(np.linalg.inv(best.jac.T @ best.jac))
    np.testing.assert_allclose(np.ravel(result.cov), variances, rtol=1e-5)


def test_overflow_names_its_row():
    with pytest.raises(sj.FitError, match="at row 3"):
        nl.extended_filter(curved(), np.r_[Y[:2], 1e6, Y[3:]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": np.eye(2)}, "must be a function"),
        ({"transition": lambda a, *_: a[:1]}, "returns 1 values"),
        ({"observation": lambda a, *_: a[:, None]}, "must return a vector"),
        ({"initial_cov": None}, "no stationary start"),
        ({"inputs": linear.C[1:]}, "inputs have 24 rows"),
        ({"inputs": np.nan * linear.C}, "inputs holds nan"),
        ({"state_cov": -linear.Q}, "state_cov"),
    ],
)
def test_bad_models_are_named(changes, message):
    with pytest.raises(sj.InputError, match=message):
        nl.extended_filter(linear.nonlinear_model(**changes), linear.Y)


def test_an_inexact_diffuse_start_is_reported():
    model = nl.NonlinearModel(
        transition=lambda a, clock: a,
        observation=lambda a, clock: a[:1] + clock * a[1:],
        inputs=1e13 + np.arange(12.0),
        state_cov=np.zeros((2, 2)),
        obs_var=1,
        initial_mean=np.zeros(2),
        diffuse=True,
    )
    with pytest.warns(sj.DataWarning, match="diffuse start cannot be exact"):
        nl.extended_smoother(model, np.zeros(12))
