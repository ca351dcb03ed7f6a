"""The layer's arrays, against Gaussian calculations that are written out in full."""

import numpy as np
import pytest
from scipy.special import softmax

from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.nowcaster import averaging, regression
from ssmjax.models.nowcaster.periods import Periods
from ssmjax.models.nowcaster.residual import Calendar

pytestmark = pytest.mark.xdist_group("nowcaster")


def triangle(quarters):
    return Periods(np.ones(quarters), TRANSFORMS["dlog"], "Q", 3, "").weights


def dense_posterior(X, y, cov, prior, wide=1e7):
    """The log evidence, and the moments of the coefficients and of the variance."""
    V, count = np.pad(prior, (1, 0)) + np.diag([wide, 0, 0, 0]), len(y)
    K = X @ V @ X.T + cov
    squares, beta = y @ np.linalg.solve(K, y), V @ X.T @ np.linalg.solve(K, y)
    spread = np.linalg.inv(np.linalg.inv(V) + X.T @ np.linalg.solve(cov, X))
    evidence = -np.linalg.slogdet(K)[1] / 2 - (count - 1) / 2 * np.log(squares)
    variance = squares / (count - 3)
    return evidence, beta, variance * spread + np.outer(beta, beta), variance, prior


@pytest.mark.parametrize("entries", [averaging.MOST_ENTRIES, 1000, 1])  # in one batch, three, four
def test_the_averages_over_hyperparameters(monkeypatch, entries):
    monkeypatch.setattr(averaging, "MOST_ENTRIES", entries)
    rng, count = np.random.default_rng(0), 25
    X = np.column_stack([np.ones(count), rng.normal(size=(count, 3))])
    y = X @ [0.5, 1.0, 0.0, -0.4] + rng.normal(size=count)
    roots = rng.normal(size=(4, count, 2 * count)) / 7
    covs = roots @ roots.mT
    priors = averaging.Priors(
        rng.uniform(size=(2, 3)), rng.normal(size=(2, 3)), np.r_[0.2, 1, 3], np.r_[0.8, 0, 2]
    )
    each = [
        dense_posterior(X, y, covs[0], own * np.diag(sizes) + shared * np.outer(index, index))
        for sizes, index in zip(priors.sizes, priors.indexes, strict=True)
        for own, shared in zip(priors.own, priors.shared, strict=True)
    ]
    logs, *moments = map(np.array, zip(*each, strict=True))
    beta, second, variance, prior = (np.tensordot(softmax(logs), one, 1) for one in moments)
    found = averaging.over_priors(X, y, covs[0], priors)
    np.testing.assert_allclose(found.coefficients, beta, atol=1e-6)
    np.testing.assert_allclose(found.cov, second - np.outer(beta, beta), atol=1e-6)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-6)
    np.testing.assert_allclose(found.prior, prior, rtol=1e-6)

    each = [dense_posterior(X, y, cov, prior) for cov in covs]
    shares = softmax([one[0] for one in each]) * [one[3] for one in each]
    found = averaging.over_residuals(X, y, covs, np.eye(len(covs)), prior)
    np.testing.assert_allclose(found, shares / shares.sum(), rtol=1e-6)


def test_it_finds_the_regressors_that_matter_despite_an_outlier():
    rng, seen = np.random.default_rng(1), triangle(101)[1:]
    z, beta = rng.normal(size=(303, 120)), np.r_[0.5, -0.3, np.zeros(118)]
    y = seen @ (0.1 + z @ beta + 0.2 * rng.normal(size=303))
    y[40] += 15
    calendar = Calendar(triangle(101), np.ones(303))
    (found,) = regression.regress(z, y[None], np.eye(101)[1:], calendar, np.ones(100, bool))
    assert len(found.kept) == regression.MOST_REGRESSORS
    np.testing.assert_allclose(found.regression.coefficients[1:], beta[found.kept], atol=0.08)
    assert found.inflation.argmax() == 40
    assert found.inflation[40] > 10 * np.delete(found.inflation, 40).max()


def test_targets_that_share_the_work_get_what_each_gets_alone():
    rng, seen = np.random.default_rng(3), triangle(41)[1:]
    z = rng.normal(size=(123, 105))
    y = (seen @ (z[:, :3] * [1, 1e4, 1e-4] + rng.standard_t(3, (123, 3)) * [1, 1e4, 1e-4])).T
    calendar = Calendar(triangle(41), np.where(np.arange(123) // 6 == 15, 8.0, 1.0))
    given = np.eye(41)[1:], calendar, np.arange(40) != 7
    for own, together in zip(y, regression.regress(z, y, *given), strict=True):
        (alone,) = regression.regress(z, own[None], *given)
        pairs = zip([*alone[0], *alone[1:]], [*together[0], *together[1:]], strict=True)
        for expected, found in pairs:
            np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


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
