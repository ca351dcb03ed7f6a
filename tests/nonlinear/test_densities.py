import jax
import numpy as np
import pytest
from scipy import stats

import ssmjax as sj
from ssmjax import nonlinear as nl

COUNTS, SIGNAL = np.array([0.0, 1, 4, 9]), np.array([-3.0, 0.2, 1.5, 4])
MEAN = 2 * np.exp(SIGNAL)
LEVEL = {"design": 1, "transition": 1, "state_cov": 1, "diffuse": True}


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        (nl.poisson(exposure=2), stats.poisson.logpmf(COUNTS, MEAN)),
        (nl.negative_binomial(size=3, exposure=2), stats.nbinom.logpmf(COUNTS, 3, 3 / (3 + MEAN))),
        (nl.binomial(trials=9), stats.binom.logpmf(COUNTS, 9, stats.logistic.cdf(SIGNAL))),
        (nl.student_t(df=4, scale=2), stats.t.logpdf(COUNTS, 4, SIGNAL, 2)),
        (nl.stochastic_volatility(scale=2), stats.norm.logpdf(COUNTS, 0, 2 * np.exp(SIGNAL / 2))),
    ],
)
def test_ready_densities_equal_scipy(density, expected):
    value = jax.jit(lambda density: density(COUNTS, SIGNAL))(density)
    np.testing.assert_allclose(value, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("density", "y", "message"),
    [
        (nl.poisson, [1, -1, 2], r"y is -1 at \[1, 0\]"),
        (lambda: nl.negative_binomial(size=2), [1, 2, 2.5], "whole numbers"),
        (lambda: nl.binomial(trials=[3, 1, 3]), [1, 2, 2], "zero to trials"),
        (lambda: nl.binomial(trials=[3, np.nan, 3]), [1, 2, 2], "trials is not finite at"),
        (lambda: nl.binomial(trials=2.5), [1, 2, 2], "trials must be whole"),
        (lambda: nl.poisson(exposure=[1, 2]), [1, 2, 2], "exposure has shape"),
        (lambda: nl.student_t(df=0), [1, 2, 2], "df must be above zero"),
        (lambda: [nl.poisson(), nl.poisson()], [1, 2, 2], "2 densities for 1 series"),
        (lambda: "poisson", [1, 2, 2], "A density is a function"),
        (lambda: nl.poisson, [1, 2, 2], r"write poisson\("),
        (lambda: lambda y, signal: np.ones(3) * signal, [1, 2, 2], "must be a scalar"),
    ],
)
def test_bad_densities_and_data_are_named(density, y, message):
    with pytest.raises(sj.InputError, match=message):
        nl.laplace(nl.SignalModel(sj.StateSpace(**LEVEL, obs_var=0), density()), y)


def test_gaussian_noise_in_the_signal_is_refused():
    with pytest.raises(sj.InputError, match="obs_var=0"):
        nl.SignalModel(sj.StateSpace(**LEVEL, obs_var=1), nl.poisson())
