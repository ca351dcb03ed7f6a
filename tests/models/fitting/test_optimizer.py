"""Estimation by optax's optimisers, against the default estimator."""

import subprocess
import sys

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj

from .. import test_robust
from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("likelihood")
MODEL = sj.DynamicFactor(factors=1)


@pytest.fixture(scope="module")
def panel():
    return simulate()[0].as_of("2019-11-25")


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(1e-2)], ids=["lbfgs", "adam"])
def test_an_optimiser_reaches_the_default_estimators_maximum(panel, optimizer, tmp_path, capsys):
    fit, expected = MODEL.fit(panel, optimizer=optimizer, progress=True), MODEL.fit(panel)
    assert fit.converged and "Estimating" in capsys.readouterr().err
    assert abs(fit.loglikelihood - expected.loglikelihood) < 1
    assert_allclose(fit.history[-1], fit.loglikelihood, rtol=1e-11)
    assert_allclose(fit.loadings, expected.loadings, atol=0.01)
    fit.save(tmp_path / "fit.ssmjax")
    assert "optax: converged" in str(sj.load(tmp_path / "fit.ssmjax").summary())


def test_a_robust_model_with_log_totals_renews_what_it_holds():
    panel = test_robust.simulate()
    fit, expected = MODEL.fit(panel, optimizer=optax.adam(3e-2), tol=1e-9), MODEL.fit(panel)
    assert fit.converged and abs(fit.history[-1] - expected.history[-1]) < 1e-3
    assert_allclose(fit.weights, expected.weights, atol=0.02)


def test_guards_bind_and_shrinkage_counts(panel):
    model = sj.DynamicFactor(factors=1, variance_floor=0.3, shrinkage=20.0)
    fit, expected = model.fit(panel, optimizer=optax.lbfgs()), model.fit(panel)
    assert fit.converged and fit.notes == expected.notes and "floor" in " ".join(fit.notes)
    assert_allclose(fit.loadings, expected.loadings, atol=0.01)


def test_the_limit_a_stall_and_a_divergence_are_reported(panel):
    with pytest.warns(sj.ConvergenceWarning, match="max_iter=30"):
        fit = MODEL.fit(panel, optimizer=optax.sgd(1e-6), max_iter=30)
    assert not fit.converged and len(fit.history) == 30 and (np.diff(fit.history) > 0).all()
    with pytest.warns(sj.ConvergenceWarning, match="no more progress"):
        assert len(MODEL.fit(panel, optimizer=optax.set_to_zero()).history) < 20
    with pytest.raises(sj.FitError, match="smaller learning rate"):
        MODEL.fit(panel, optimizer=optax.sgd(1e6))


def test_bad_arguments_are_explained(panel):
    with pytest.raises(sj.InputError, match="optax optimiser"):
        MODEL.fit(panel, optimizer=optax.adam)
    with pytest.raises(sj.InputError, match="not both"):
        MODEL.fit(panel, method="em", optimizer=optax.adam(1e-2))


def test_a_model_does_not_load_optax():
    code = "import sys, ssmjax; ssmjax.DynamicFactor; sys.exit('optax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
