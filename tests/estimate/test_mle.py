import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import ssmjax as sj
from ssmjax.estimate.constraints import fixed, positive
from tests.kalman.oracles import close, dense_posterior

RNG = np.random.default_rng(0)
Y = RNG.normal(size=(3, 100)).cumsum(axis=1) + 2 * RNG.normal(size=(3, 100))
TRACES = []


def local_level(params):
    TRACES.append(isinstance(params["obs_var"], jax.core.Tracer))
    return sj.components.local_level(**params)


def start(obs_var=1.0, level_var=1.0):
    return {"obs_var": positive(obs_var), "level_var": positive(level_var)}


def test_nile(data_dir):
    y = pd.read_csv(data_dir / "classics" / "nile.csv").iloc[:, -1]
    for first in (start(), start(1e4, 1e3), start(1e8, 1e-2)):
        fit = sj.fit_mle(local_level, first, y)
        assert fit.converged
        assert fit.params["obs_var"] == pytest.approx(15099, abs=1)
        assert fit.params["level_var"] == pytest.approx(1469.1, abs=0.1)
        assert fit.loglikelihood == pytest.approx(-633.4646, abs=5e-5)


def test_estimates_standard_errors_and_criteria_equal_statsmodels():
    fit = sj.fit_mle(local_level, start(), Y[0])
    model = sm.tsa.UnobservedComponents(Y[0], "llevel", use_exact_diffuse=True)
    peer = model.fit(disp=False, cov_type="approx", pgtol=1e-9, factr=10)
    for found, expected in ((fit.params, peer.params), (fit.std_errors, peer.bse)):
        np.testing.assert_allclose([found["obs_var"], found["level_var"]], expected, rtol=1e-3)
    np.testing.assert_allclose(
        [fit.loglikelihood, fit.aic, fit.bic], [peer.llf, peer.aic, peer.bic]
    )


def test_refits_are_not_compiled_again_and_the_cap_is_not_convergence():
    sj.fit_mle(local_level, start(), Y[0])
    TRACES.clear()
    with pytest.warns(UserWarning, match="stopped at max_iter=2") as caught:
        fit = sj.fit_mle(local_level, start(5, 0.01), Y[1], max_iter=2)
    assert (caught[0].category, caught[0].filename) == (sj.ConvergenceWarning, __file__)
    assert not any(TRACES)
    assert not fit.converged and fit.iterations == 2
    close(fit.loglikelihood, dense_posterior(fit.model, Y[1][:, None])[0], 1e-10)


def test_a_hopeless_member_of_a_batch_harms_no_other():
    y = np.vstack([Y[:2], np.full(100, np.nan)])
    fits = jax.vmap(lambda y: sj.fit_mle(local_level, start(), y, std_errors=False))(y)
    assert fits.converged.tolist() == [True, True, False]
    alone = sj.fit_mle(local_level, start(), Y[1])
    close(fits.params["obs_var"][1], alone.params["obs_var"], 1e-5)


def test_fixed_entries_stay_and_a_changed_closure_is_noticed():
    scale = {"value": 1.0}

    def build(x):
        variance = scale["value"] * x[0]
        return sj.StateSpace(
            design=1, obs_var=x[1], transition=1, state_cov=variance, initial_cov=1
        )

    first = fixed(positive([1.0, 4.0]), where=[False, True])
    before = sj.fit_mle(build, first, Y[0], std_errors=False).params
    scale["value"] = 10.0
    after = sj.fit_mle(build, first, Y[0], std_errors=False).params
    np.testing.assert_allclose(after, [before[0] / 10, 4], rtol=1e-5)


def test_what_cannot_be_fitted_raises():
    with pytest.raises(sj.InputError, match="no observed cell"):
        sj.fit_mle(local_level, start(), np.full(100, np.nan))
    with pytest.raises(sj.InputError, match="no free parameter"):
        sj.fit_mle(local_level, {"obs_var": fixed(1), "level_var": fixed(1)}, Y[0])
    with pytest.raises(sj.InputError, match="must be a StateSpace"):
        sj.fit_mle(dict, start(), Y[0])
    with pytest.raises(sj.FitError, match="at the starting values"):
        sj.fit_mle(local_level, start(), 1e200 * Y[0])


def test_a_fit_says_when_its_diffuse_start_is_inexact():
    X = np.column_stack([np.ones(100), 1e14 + np.arange(100)])

    def build(variance):
        return sj.components.regression(X, obs_var=variance)

    with pytest.warns(sj.DataWarning) as caught:
        sj.fit_mle(build, positive(1.0), Y[0], std_errors=False)
    assert "diffuse start cannot be exact" in str(caught[0].message)
