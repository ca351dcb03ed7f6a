"""Nearly dependent diffuse starts are exact, by calculations in 120 digits, or say they are not."""

import warnings

import jax
import numpy as np
import pytest

import ssmjax as sj
from ssmjax import components
from tests.kalman.oracles import close, directional_difference
from tests.kalman.precise import Regression, textbook_filter

Y = np.random.default_rng(0).normal(size=(12, 1))
INEXACT = "diffuse start cannot be exact"


def cycles(first, second, *, var=0.0, obs_var=1.0):
    trend = components.local_linear_trend(level_var=var, slope_var=var, obs_var=obs_var)
    waves = [components.seasonal(period, harmonics=1, var=var) for period in (first, second)]
    return trend + waves[0] + waves[1]


def regressors(seed, gap):
    """Six, in units far apart. One is within ``gap`` of a combination of two others."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, 6))
    X[:, 3] = X[:, 0] - X[:, 5] + gap * X[:, 3]
    return X * rng.permutation(np.logspace(-6, 9, 6))


def check_against_least_squares(model, y, tol):
    exact, smoothed = Regression(model, y), sj.kalman_smoother(model, y)
    mean, cov = exact.moments(exact.powers[3])
    size = np.sqrt(np.diag(cov))
    assert smoothed.identified
    np.testing.assert_allclose(smoothed.loglikelihood, exact.fit()[2], atol=tol, rtol=0)
    np.testing.assert_allclose((smoothed.mean[3] - mean) / size, 0, atol=tol)
    np.testing.assert_allclose((smoothed.cov[3] - cov) / np.outer(size, size), 0, atol=tol)
    variances = sj.residuals(model, y).cov.ravel()
    assert np.isinf(variances[:6]).all()
    for t in (6, 7, 11):
        expected = exact.moments(exact.X[t], t)[1].item() + exact.h.item()
        np.testing.assert_allclose(variances[t], expected, rtol=tol)


def test_a_yearly_cycle_in_daily_data():
    model, zeros = cycles(365, 182), np.zeros(12)
    expected = [np.inf, np.inf, 923, 245, 107, 59.5, 38.1, 26.7]
    np.testing.assert_allclose(sj.residuals(model, zeros).cov.ravel()[4:], expected, rtol=2e-3)
    zeros[10:] = np.nan
    np.testing.assert_allclose(sj.kalman_smoother(model, zeros).loglikelihood, 31.44, atol=5e-3)


@pytest.mark.parametrize("periods", [(365, 182), (365.25, 7), (12, 12.001)])
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e5])
def test_slow_or_close_cycles_are_exact_in_any_units(periods, unit):
    check_against_least_squares(cycles(*periods, obs_var=unit**2), unit * Y, 1e-6)


@pytest.mark.parametrize("gap", [1e-3, 1e-7])
def test_nearly_collinear_regressors_are_exact_in_any_units(gap):
    for seed in range(3):
        model = components.regression(regressors(seed, gap), obs_var=1)
        check_against_least_squares(model, Y, 1e-6)


def test_a_clock_in_seconds_is_told_from_a_constant():
    X = np.column_stack([np.ones(12), 1.7e9 + np.arange(12), regressors(0, 1)[:, :4]])
    check_against_least_squares(components.regression(X, obs_var=1), Y, 1e-6)


def test_every_start_is_exact_or_says_that_it_is_not():
    rng, warned = np.random.default_rng(1), []
    models = [cycles(*10 ** rng.uniform(1, 4, 2)) for _ in range(12)]
    gaps = 10 ** rng.uniform(-12, -6, 12)
    models += [components.regression(regressors(*x), obs_var=1) for x in enumerate(gaps)]
    for model in models:
        try:
            with warnings.catch_warnings(action="error"):
                check_against_least_squares(model, Y, 1e-5)
        except sj.DataWarning as warning:
            warned.append(str(warning))
    assert 4 <= len(warned) <= 16
    assert all(INEXACT in message for message in warned)


def test_regressors_that_are_collinear_stay_unidentified_without_a_warning():
    for seed in range(10):
        X = regressors(seed, 0.0)
        model = components.regression(X, obs_var=1)
        smoothed, X1 = sj.kalman_smoother(model, Y), X / np.abs(X).max(axis=0)
        assert not smoothed.identified
        close(X @ smoothed.mean[0], X1 @ np.linalg.lstsq(X1, Y[:, 0], rcond=1e-10)[0])
        assert np.isinf(sj.residuals(model, Y).cov).sum() == 5


def test_state_noise_holes_and_forecasts():
    model, y = cycles(365, 182, var=0.01), Y.copy()
    y[[2, 9]] = np.nan
    _, variances = textbook_filter(model, np.vstack([y, [0.0]]))
    close(sj.kalman_smoother(model, y).loglikelihood, textbook_filter(model, y)[0], 1e-8)
    found = np.asarray(sj.residuals(model, y).cov[:, 0])
    np.testing.assert_allclose(found[[7, 8, 10, 11]], variances[[7, 8, 10, 11]], rtol=1e-6)
    np.testing.assert_allclose(sj.forecast(model, y).cov.ravel(), variances[12], rtol=1e-6)


def test_collapsed_series_and_the_gradient():
    def build(x):
        one = cycles(365, 182, var=x[0])
        return one.replace(design=np.outer([1, 2], one.design), obs_var=x[1] * np.array([1, 3]))

    x, y = np.array([0.01, 2.0]), np.hstack([Y, Y[::-1]])
    value, gradient = jax.value_and_grad(lambda x: sj.loglikelihood(build(x), y, collapse=True))(x)
    close(value, textbook_filter(build(x), y)[0], 1e-8)
    slope = directional_difference(lambda x: textbook_filter(build(x), y)[0], x, x, 1e-3)
    close(gradient @ x, slope, 1e-5)


@pytest.mark.parametrize("function", [sj.kalman_smoother, sj.residuals, sj.forecast])
def test_what_float64_cannot_resolve_is_reported_to_the_caller(function):
    with pytest.warns(sj.DataWarning, match=INEXACT) as caught:
        function(cycles(8766, 4383), Y)
    assert caught[0].filename == __file__


def test_collinearity_hidden_by_float32_is_reported():
    X = regressors(0, 0.0).astype(np.float32)
    with pytest.warns(sj.DataWarning, match="in float64"):
        assert not sj.kalman_smoother(components.regression(X, obs_var=1), Y).identified
