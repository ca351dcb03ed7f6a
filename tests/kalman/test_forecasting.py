"""Forecasts, residuals and the tests of them."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import ssmjax as sj
from tests.kalman.oracles import close, random_case, statsmodels_smooth, time_first


def test_forecasts_of_a_varying_model_equal_statsmodels():
    model, y = random_case(0, varying=True, start="mixed")
    y[10:] = np.nan
    found, peer = sj.forecast(model, y[:10], steps=4), statsmodels_smooth(model, y)
    close(found.mean, time_first(peer.forecasts)[10:])
    close(found.cov, time_first(peer.forecasts_error_cov)[10:])
    close(found.state_cov, time_first(peer.predicted_state_cov)[10:-1])
    with pytest.raises(sj.InputError, match=r"4 more are to be forecast.*18 entries"):
        sj.forecast(model, y, steps=4)


def test_intervals_for_signal_and_observation_differ_by_the_noise():
    model = sj.StateSpace(design=1, obs_var=0.7, transition=0.8, state_cov=1)
    found = sj.forecast(model, [0.3, 1.2, 0.8], steps=100)
    wide, narrow = np.ptp(found.interval(0.95), axis=0), np.ptp(found.signal_interval(0.95), axis=0)
    close((wide**2 - narrow**2) / (2 * 1.959963985) ** 2, np.full((100, 1), 0.7))
    close(found.signal_cov[-1], [[1 / 0.36]])
    with pytest.raises(sj.InputError, match="level must lie between 0 and 1"):
        found.interval(95)


def test_a_late_dummy_leaves_the_early_residuals_usable():
    rng = np.random.default_rng(0)
    dummy = np.arange(60) >= 40
    model = sj.components.local_level(level_var=0.3, obs_var=1) + sj.components.regression(dummy)
    y = (rng.normal(size=60) + 3 * dummy)[:, None]
    found, peer = sj.residuals(model, y), statsmodels_smooth(model, y)
    close(sj.loglikelihood(model, y), peer.llf)
    assert np.flatnonzero(np.isnan(found.standardised)).tolist() == [0, 40]
    assert np.flatnonzero(np.isinf(found.cov)).tolist() == [0, 40]
    expected = peer.forecasts_error[0] / np.sqrt(peer.forecasts_error_cov[0, 0])
    close(np.delete(found.standardised, [0, 40]), np.delete(expected, [0, 40]))
    assert 0 < found.ljung_box().pvalue[0] < 1


def test_residuals_and_their_tests_equal_statsmodels():
    model, y = random_case(0, n=61, missing=0)
    y[:2, 0] = np.nan
    found, peer = sj.residuals(model, y), statsmodels_smooth(model, y)
    expected = np.where(np.isnan(y), np.nan, time_first(peer.standardized_forecasts_error))
    close(found.standardised, expected)
    tests = np.array([found.ljung_box(6, fitted=1), found.normality(), found.heteroskedasticity()])
    for i, e in enumerate([expected[2:, 0], expected[:, 1]]):
        close(tests[0, :, i], acorr_ljungbox(e, [6], model_df=1).iloc[0])
        close(tests[1, :, i], jarque_bera(e)[:2])
        close(tests[2, :, i], tuple(breakvar_heteroskedasticity_test(e))[:2])
    with pytest.raises(sj.InputError, match="lags must be above fitted"):
        found.ljung_box(61)
