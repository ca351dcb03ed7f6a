"""Shrunk estimates against an objective written out by hand, on a simulated panel."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import ssmjax as sj

from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("simulated")
STRENGTH = 20.0


@pytest.fixture(scope="module")
def fit():
    return sj.DynamicFactor(factors=1, shrinkage=STRENGTH).fit(simulate()[0], tol=1e-11)


def objective(fit, change):
    """At the estimates, moved by ``change`` in the loadings, ψ, log σ² and the factor's AR."""
    params, (on_theta, on_ar, on_variance, on_a) = fit._record.params, np.split(change, [7, 14, 21])
    theta, a = params.loadings[:, 1] + on_theta, params.transition + on_a
    moved = params._replace(
        loadings=np.column_stack([params.loadings[:, 0], theta]),
        ar=params.ar + on_ar,
        variance=params.variance * np.exp(on_variance),
        transition=a,
    )
    cov, weights = scipy.linalg.toeplitz(a[0] ** np.arange(5)) / (1 - a**2), [1, 2, 3, 2, 1]
    explained = theta[:6] @ theta[:6] * cov[0, 0] + theta[6] ** 2 * (weights @ cov @ weights)
    return sj.Fit(replace(fit._record, params=moved)).loglikelihood - STRENGTH / 2 * explained


def test_estimates_and_standard_errors_are_those_of_the_penalised_maximum(fit):
    steps = 1e-4 * np.eye(22)
    top = objective(fit, 0 * steps[0])
    sides = np.array([[objective(fit, step), objective(fit, -step)] for step in steps])
    assert fit.converged and (sides < top).all()

    bends, hessian = sides.sum(axis=1) - 2 * top, np.zeros((22, 22))
    for i, j in zip(*np.triu_indices(22), strict=True):
        both = objective(fit, steps[i] + steps[j]) + objective(fit, -steps[i] - steps[j]) - 2 * top
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2e-8
    expected = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert_allclose(fit.standard_errors().loadings.iloc[:, 0], expected[:7], rtol=1e-3)


def test_history_is_the_likelihood_without_the_penalty(fit):
    assert fit.history[-1] == pytest.approx(fit.loglikelihood, rel=1e-11)


def test_a_start_at_the_maximum_likelihood_is_shrunk_too(fit):
    plain = sj.DynamicFactor(factors=1).fit(fit.panel)
    again = fit.model.fit(fit.panel, start=plain, tol=1e-11)
    assert_allclose(again.loadings, fit.loadings, atol=1e-4)
    assert (fit.loadings.abs() < plain.loadings.abs()).all().all()
    assert "shrinkage=20 these are not" in fit.summary() and "shrinkage" not in plain.summary()


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "6", True])
def test_a_bad_strength_is_refused(value):
    with pytest.raises(sj.InputError, match="shrinkage must be at least 0"):
        sj.EuroMInd(shrinkage=value)
