import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.factor import Factor
from statsmodels.multivariate.factor_rotation import rotate_factors
from statsmodels.multivariate.pca import PCA

from ssmjax.factor import static


def simulate(seed, periods, series, factors, ragged=False):
    rng = np.random.default_rng(seed)
    f, noise = rng.normal(size=(periods, factors)), rng.normal(size=(periods, series))
    x = f @ rng.normal(size=(factors, series)) + noise * rng.uniform(0.8, 1.5, series)
    if ragged:
        late = rng.integers(0, periods // 2, series) * (rng.random(series) < 0.5)
        x[(np.arange(periods)[:, None] < late) | (rng.random(x.shape) < 0.1)] = np.nan
    return (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0), f


X, _ = simulate(0, 200, 12, 3)
RAGGED, TRUTH = simulate(0, 200, 12, 3, ragged=True)


def fit_ml(x):
    return static.maximum_likelihood(x, static.principal_components(x, 3))


def test_principal_components_equal_the_singular_value_decomposition():
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    fit = static.principal_components(X, 3)
    assert_allclose(np.abs(fit.scores), np.abs(U[:, :3]) * 200**0.5, atol=1e-10)
    assert_allclose(fit.scores @ fit.loadings.T, U[:, :3] * s[:3] @ Vt[:3], atol=1e-10)
    assert_allclose(fit.uniquenesses, 1 - (fit.loadings**2).sum(axis=1))


def test_principal_components_of_ragged_data_recover_the_factors():
    fit = static.principal_components(RAGGED, 3)
    assert fit.converged
    assert np.linalg.lstsq(fit.scores, TRUTH)[1].sum() < 0.3 * (TRUTH**2).sum()


@pytest.mark.filterwarnings("ignore:Fitting did not converge")
def test_maximum_likelihood_and_its_scores_equal_statsmodels():
    fit, _ = fit_ml(X)
    theirs = Factor(X, 3, method="ml").fit()
    assert fit.converged
    assert_allclose(fit.uniquenesses, theirs.uniqueness, atol=1e-4)
    assert_allclose(fit.loadings @ fit.loadings.T, theirs.loadings @ theirs.loadings.T, atol=1e-4)
    for kind, scores in ("regression", fit.scores), ("bartlett", static.bartlett_scores(X, fit)):
        common = X @ theirs.factor_score_params(kind) @ theirs.loadings.T
        assert_allclose(scores @ fit.loadings.T, common, atol=1e-3)


def test_with_gaps_the_fit_is_a_maximum_of_the_dense_likelihood():
    def dense(mean, loadings, uniquenesses):
        cov = loadings @ loadings.T + np.diag(uniquenesses)
        return sum(
            stats.multivariate_normal.logpdf(row[seen], mean[seen], cov[seen][:, seen])
            for row, seen in zip(RAGGED, ~np.isnan(RAGGED), strict=True)
        )

    fit, value = jax.device_get(fit_ml(RAGGED))
    assert_allclose(value, dense(*fit[:3]), rtol=1e-12)
    rng = np.random.default_rng(1)
    steps = [1e-5 * rng.normal(size=part.shape) for part in fit[:3]]
    for sign in (1, -1):
        assert dense(*(p + sign * step for p, step in zip(fit[:3], steps, strict=True))) < value


def test_varimax_equals_statsmodels():
    fit = static.principal_components(X, 3)
    rotated = static.varimax(fit)
    theirs, _ = rotate_factors(np.asarray(fit.loadings), "varimax", tol=1e-8)
    theirs = theirs[:, np.argsort(-(theirs**2).sum(axis=0))]
    assert rotated.converged
    assert_allclose(rotated.loadings, theirs * np.sign(theirs.sum(axis=0)), atol=1e-6)
    assert_allclose(rotated.scores @ rotated.loadings.T, fit.scores @ fit.loadings.T, atol=1e-12)


def test_criteria_equal_statsmodels():
    x, _ = simulate(0, 120, 50, 3)
    criteria, _ = static.bai_ng(x, 8)
    # statsmodels takes the log of the sum of squares, not of their mean.
    assert_allclose(criteria[:, :3], PCA(x, 8).ic - np.log(x.size), atol=1e-10)


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("factors", [0, 1, 3, 5])
def test_bai_ng_picks_the_true_number(factors, ragged):
    for seed in range(3):
        criteria, _ = static.bai_ng(simulate(seed, 120, 50, factors, ragged)[0], 8)
        assert criteria[:, :2].argmin(axis=0).tolist() == [factors, factors]


def test_a_batch_equals_one_at_a_time():
    batch = jax.vmap(lambda x: static.principal_components(x, 3))(np.stack([X, RAGGED]))
    assert_allclose(batch.loadings[1], static.principal_components(RAGGED, 3).loadings, atol=1e-9)
