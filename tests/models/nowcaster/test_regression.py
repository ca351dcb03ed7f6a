"""The layer's arrays, against Gaussian calculations that are written out in full."""

import numpy as np
import pytest
from scipy.special import softmax

from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.nowcaster import regression, residual
from ssmjax.models.nowcaster.periods import Periods

pytestmark = pytest.mark.xdist_group("nowcaster")


def triangle(quarters):
    return Periods(np.ones(quarters), TRANSFORMS["dlog"], "Q", 3, "").weights


def test_the_average_over_hyperparameters():
    rng, count, wide = np.random.default_rng(0), 25, 1e7
    X = np.column_stack([np.ones(count), rng.normal(size=(count, 3))])
    y = X @ [0.5, 1.0, 0.0, -0.4] + rng.normal(size=count)
    roots = rng.normal(size=(residual.KINDS, count, 2 * count)) / 7
    covs, inflation = roots @ roots.mT, rng.uniform(1, 3, count)
    mixes = rng.uniform(size=(3, residual.KINDS))
    priors = rng.normal(size=(4, 3, 3))
    priors = priors @ priors.mT + 0.01 * np.eye(3)

    logs, means, seconds, variances = [], [], [], []
    for mix in mixes:
        for prior in priors:
            own = np.tensordot(mix[:-1], covs[:-1], 1)
            V = np.pad(prior, (1, 0)) + np.diag([wide, 0, 0, 0])
            K = X @ V @ X.T + own + mix[-1] * covs[-1] + np.diag(np.diag(own) * (inflation - 1))
            K += covs[0]
            squares, gain = y @ np.linalg.solve(K, y), np.linalg.solve(K, X @ V).T
            logs.append(-np.linalg.slogdet(K)[1] / 2 - (count - 1) / 2 * np.log(squares))
            means.append(gain @ y)
            cov = np.linalg.inv(np.linalg.inv(V) + X.T @ np.linalg.solve(K - X @ V @ X.T, X))
            seconds.append(squares / (count - 3) * cov + np.outer(gain @ y, gain @ y))
            variances.append(squares / (count - 3) * mix)
    beta, second, variance = (
        np.tensordot(softmax(logs), np.array(each), 1) for each in (means, seconds, variances)
    )
    found = regression.average(X, y, covs, inflation, covs[0], mixes, priors)
    np.testing.assert_allclose(found.coefficients, beta, atol=1e-6)
    np.testing.assert_allclose(found.cov, second - np.outer(beta, beta), atol=1e-6)
    np.testing.assert_allclose(found.variances, variance, rtol=1e-6)


def test_it_finds_the_regressors_that_matter_despite_an_outlier():
    rng, seen = np.random.default_rng(1), triangle(101)[1:]
    z, beta = rng.normal(size=(303, 120)), np.r_[0.5, -0.3, np.zeros(118)]
    y = seen @ (0.1 + z @ beta + 0.2 * rng.normal(size=303))
    y[40] += 15
    found = regression.regress(z, y, seen, seen[-1], np.ones(303), np.ones(100, bool))
    assert len(found.kept) == regression.MOST_REGRESSORS
    np.testing.assert_allclose(found.regression.coefficients[1:], beta[found.kept], atol=0.08)
    assert found.inflation.argmax() == 40
    assert found.inflation[40] > 10 * np.delete(found.inflation, 40).max()


@pytest.mark.parametrize("aggregation", ["sum", "mean", "last"])
@pytest.mark.parametrize("transform", ["none", "log", "diff", "dlog", "pct_yoy"])
def test_months_add_up_under_every_aggregation(transform, aggregation):
    rng = np.random.default_rng(2)
    periods = Periods(np.r_[np.nan, 50, [np.nan] * 6], TRANSFORMS[transform], "Q", 3, aggregation)
    months = rng.normal(size=(4, 24)) + 300 * (not periods.changes)
    totals = periods.levels_of(months @ periods.weights.T)
    totals[:, 1] = 50
    found = periods.monthly_levels(months).reshape(4, 8, 3)
    found = found[..., -1] if aggregation == "last" else getattr(found, aggregation)(axis=-1)
    np.testing.assert_allclose(found, totals, rtol=1e-12)
