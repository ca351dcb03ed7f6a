import contextlib

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import ssmjax as sj
from ssmjax import nonlinear as nl

pytestmark = pytest.mark.usefixtures("quick_compile")
N = 52


def level(variance, **start):
    return sj.StateSpace(design=1, transition=1, state_cov=variance, obs_var=0, **start)


def dense_laplace(log_density, variance, theta):
    """The slope, the precision and the Laplace likelihood at a path of a diffuse random walk."""
    D = np.diff(np.eye(len(theta)), axis=0)
    step = 1e-3
    at = [np.nan_to_num(log_density(theta + k * step)) for k in range(-2, 3)]
    g = np.dot([1, -8, 0, 8, -1], at) / (12 * step)
    w = np.dot([1, -16, 30, -16, 1], at) / (12 * step**2)
    precision = D.T @ D / variance + np.diag(w)
    height = at[2].sum() + stats.norm.logpdf(D @ theta, 0, variance**0.5).sum()
    value = height + 0.5 * (len(D) * np.log(2 * np.pi) - np.linalg.slogdet(precision)[1])
    return g - D.T @ D @ theta / variance, precision, value, w


def assert_is_dense_laplace(result, log_density, variance):
    slope, precision, value, w = dense_laplace(log_density, variance, np.ravel(result.signal))
    assert np.linalg.eigvalsh(precision).min() > 0
    np.testing.assert_allclose(slope, 0, atol=1e-6)
    np.testing.assert_allclose(result.loglikelihood, value, atol=1e-5)
    np.testing.assert_allclose(np.ravel(result.cov), np.diag(np.linalg.inv(precision)), rtol=1e-4)
    return w


def counts(y, variance):
    return nl.laplace(nl.SignalModel(level(variance, diffuse=True), nl.poisson()), y)


@pytest.mark.parametrize("variance", [1e-3, 1.0, 30.0])
def test_two_counts_and_then_zeros_have_a_finite_negative_likelihood(variance):
    y = np.r_[0, 1, 1, np.zeros(49)]
    result = counts(y, variance)
    assert -np.inf < result.loglikelihood < 0
    assert_is_dense_laplace(result, lambda x: stats.poisson.logpmf(y, np.exp(x)), variance)


def test_the_line_search_reaches_huge_counts():
    y = np.random.default_rng(0).poisson(1e9, N).astype(float)
    np.testing.assert_allclose(np.exp(np.ravel(counts(y, 1.0).signal)), y, rtol=1e-9)


def test_only_zeros_have_no_mode_and_spare_the_rest_of_a_batch():
    with pytest.raises(sj.FitError, match="No mode was found"):
        counts(np.zeros(N), 0.1)
    batch = jax.vmap(lambda y: counts(y, 0.1))(np.stack([np.zeros(N), np.ones(N)]))
    assert np.array_equal(batch.converged, [False, True])
    np.testing.assert_allclose(batch.loglikelihood, [np.nan, counts(np.ones(N), 0.1).loglikelihood])


def heavy_tails(seed):
    """A simulated random walk with a jump, outliers and holes."""
    rng = np.random.default_rng(seed)
    y = 50 + 0.3 * rng.normal(size=N).cumsum() + 6 * (np.arange(N) > 30) + rng.standard_t(1.5, N)
    return np.where(rng.random(N) < 0.1, np.nan, y)


def robust(y, variance=0.1, scale=0.5):
    density = nl.student_t(df=3, scale=scale)
    return nl.laplace(nl.SignalModel(level(variance, diffuse=True), density), y)


def test_a_density_that_is_not_log_concave_ends_at_a_maximum():
    for y in map(heavy_tails, range(50)):
        w = assert_is_dense_laplace(robust(y), lambda x, y=y: stats.t.logpdf(y, 3, x, 0.5), 0.1)
        assert (w < 0).any()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_the_likelihood_by_the_jacobian_alone(unit):
    y = heavy_tails(0)
    plain, scaled = robust(y), robust(unit * y, 0.1 * unit**2, 0.5 * unit)
    np.testing.assert_allclose(np.divide(scaled.mode, unit), plain.mode, rtol=1e-9)
    jacobian = (np.isfinite(y).sum() - 1) * np.log(unit)
    np.testing.assert_allclose(float(scaled.loglikelihood) + jacobian, plain.loglikelihood)


def test_a_minimum_is_not_reported_as_the_mode():
    """The search starts half way between two modes, where only rounding can tip it over."""
    y = np.r_[-10, 10, np.full(N - 2, np.nan)]
    with contextlib.suppress(sj.FitError):
        assert_is_dense_laplace(robust(y), lambda x: stats.t.logpdf(y, 3, x, 0.5), 0.1)


def test_two_derivatives_follow_the_mode_into_a_closure():
    y = np.r_[3, np.nan, 0, 5, 2, 0]

    def value(x):
        def log_density(y, signal):
            return y * x * signal - jax.numpy.exp(x * signal)

        return nl.laplace(nl.SignalModel(level(x, initial_cov=1), log_density), y).loglikelihood

    def slope(x):
        return jax.jvp(value, (x,), (1.0,))

    orders = jax.jit(lambda x: jax.jvp(slope, (x,), (1.0,)))
    (_, first), (_, second) = orders(0.7)
    difference = np.subtract(orders(0.7 + 1e-5)[0], orders(0.7 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose([first, second], difference, rtol=1e-7)


def test_static_diffuse_regressions_equal_glm():
    """A Poisson and a binomial series, each with its own two coefficients."""
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(N), rng.normal(size=N)])
    exposure, trials = rng.uniform(1, 5, N), rng.integers(1, 9, N).astype(float)
    events = rng.poisson(exposure * np.exp(X @ [0.5, -0.7])).astype(float)
    successes = rng.binomial(trials.astype(int), stats.logistic.cdf(X @ [-0.3, 1.2])).astype(float)
    events[3] = exposure[3] = successes[0] = trials[0] = np.nan
    design = np.stack([np.kron(np.eye(2), row) for row in X])
    signal = sj.StateSpace(
        design=design, transition=np.eye(4), state_cov=np.zeros((4, 4)), obs_var=0, diffuse=True
    )
    model = nl.SignalModel(signal, [nl.poisson(exposure=exposure), nl.binomial(trials=trials)])
    result = nl.laplace(model, np.column_stack([events, successes]))

    outcomes = np.column_stack([successes, trials - successes])
    fits = [
        sm.GLM(events, X, sm.families.Poisson(), exposure=exposure, missing="drop").fit(tol=1e-13),
        sm.GLM(outcomes, X, sm.families.Binomial(), missing="drop").fit(tol=1e-13),
    ]
    params, errors = np.hstack([[fit.params, fit.bse] for fit in fits])
    np.testing.assert_allclose(result.mode, np.tile(params, (N, 1)), rtol=1e-9)
    np.testing.assert_allclose(np.diag(np.asarray(result.cov)[0]) ** 0.5, errors, rtol=1e-6)

    separated = np.where(X[:, 1] > 0, trials, 0 * trials)
    with pytest.raises(sj.FitError, match="separates"):
        nl.laplace(model, np.column_stack([events, separated]))


def test_seat_belt_law_for_van_drivers(data_dir):
    data = pd.read_csv(data_dir / "classics" / "seatbelts.csv")
    y, law = data["VanKilled"].to_numpy(float), data["law"].to_numpy(float)
    fixed = sj.components.regression(law) + sj.components.seasonal(12)

    def fit(shock):
        signal = fixed + sj.components.local_level(level_var=shock**2)
        return nl.laplace(nl.SignalModel(signal, nl.poisson()), y)

    shock = optimize.minimize_scalar(lambda x: -float(fit(x).loglikelihood), bounds=(0, 0.2)).x
    result = fit(shock)
    effect, error = np.asarray(result.mode)[0, 0], np.asarray(result.cov)[0, 0, 0] ** 0.5
    np.testing.assert_allclose([shock, effect, error], [0.0244, -0.276, 0.148], rtol=5e-3)

    # The same posterior as a penalised regression on the law, the months and every level.
    months = np.eye(12)[np.arange(len(y)) % 12][:, 1:]
    X = np.column_stack([law, months, np.eye(len(y))])
    D = np.diff(np.eye(X.shape[1])[12:], axis=0) / shock
    b = np.r_[np.zeros(12), np.full(len(y), np.log(y.mean()))]
    for _ in range(10):
        precision = X.T * np.exp(X @ b) @ X + D.T @ D
        b += np.linalg.solve(precision, X.T @ (y - np.exp(X @ b)) - D.T @ D @ b)
    dense = [b[0], np.linalg.inv(precision)[0, 0] ** 0.5]
    np.testing.assert_allclose([effect, error], dense, rtol=1e-7)
