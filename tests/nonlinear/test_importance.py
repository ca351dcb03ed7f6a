import jax
import numpy as np
import pytest
from scipy import stats

import ssmjax as sj
from ssmjax import nonlinear as nl
from tests.nonlinear import linear

pytestmark = pytest.mark.usefixtures("quick_compile")
KEY = jax.random.key(0)


def test_a_gaussian_density_gives_the_kalman_answer():
    exact = linear.smoothed()
    at_mode = nl.laplace(linear.signal_model(), linear.Y)
    np.testing.assert_allclose(at_mode.loglikelihood, exact.loglikelihood, rtol=1e-12)
    np.testing.assert_allclose(at_mode.mode, exact.mean, atol=1e-12)
    np.testing.assert_allclose(at_mode.cov, exact.cov, atol=1e-12)

    sample = nl.importance_sample(KEY, linear.signal_model(), linear.Y, draws=4000)
    np.testing.assert_allclose(sample.loglikelihood, exact.loglikelihood, rtol=1e-12)
    np.testing.assert_allclose([sample.ess, sample.error], [4000, 0], atol=1e-9)
    np.testing.assert_allclose(sample.mean, exact.mean, atol=1e-12)  # mirror images cancel
    np.testing.assert_allclose(sample.cov, exact.cov, atol=0.1 * np.max(exact.cov))


def heavy_tailed(key, y, df):
    signal = sj.StateSpace(design=1, transition=1, state_cov=0.2, obs_var=0, diffuse=True)
    return nl.importance_sample(key, nl.SignalModel(signal, nl.student_t(df=df)), y, draws=2000)


def test_estimates_and_their_errors_agree_with_quadrature():
    """Student-t errors with an outlier, where the curvature at the mode has the wrong sign."""
    y = np.r_[0.3, -0.4, 9.0, np.nan, 0.8, 1.1, 0.2, 0.6, np.full(192, np.nan)]
    grid, width = np.linspace(-12, 16, 561, retstep=True)
    moves = width * stats.norm.pdf(grid[:, None] - grid, scale=0.2**0.5)
    mass = np.full(len(grid), width / np.sqrt(2 * np.pi))  # the diffuse start's convention
    for value in y[:8]:
        last = mass * np.nan_to_num(stats.t.pdf(value, 8, grid), nan=1.0)
        mass = moves @ last
    exact = [np.log(last.sum()), np.tanh(grid) @ last / last.sum()]

    runs = []
    for key in jax.random.split(KEY, 40):
        sample = heavy_tailed(key, y, 8)
        estimate = sample.expectation(lambda path: {"x": jax.numpy.tanh(path[7, 0])})
        runs.append(
            [[sample.loglikelihood, estimate.value["x"]], [sample.error, estimate.error["x"]]]
        )
    values, errors = np.array(runs).transpose(1, 0, 2)
    spread = values.std(axis=0, ddof=1)
    assert (np.abs(values.mean(axis=0) - exact) < 3.5 * spread / np.sqrt(40)).all()
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), spread, rtol=0.35)


def test_degenerate_weights_raise_a_warning():
    y = np.random.default_rng(0).standard_cauchy(200)
    with pytest.warns(sj.DataWarning, match="degenerated"):
        heavy_tailed(KEY, y, 1)


def test_bad_arguments_are_named():
    with pytest.raises(sj.InputError, match="must be even"):
        nl.importance_sample(KEY, linear.signal_model(), linear.Y, draws=101)
    with pytest.raises(sj.InputError, match="must be a SignalModel"):
        nl.importance_sample(KEY, linear.state_space(), linear.Y)
