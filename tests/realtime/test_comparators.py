import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import ssmjax as sj
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.realtime import arima as engine
from ssmjax.realtime.comparators import COMPARATORS, arima, historical_mean, no_change

QUARTERS = pd.period_range("1970Q1", "2019Q4", freq="Q")
SHOCKS = np.random.default_rng(0).normal(size=len(QUARTERS))
GROWTH = pd.Series(0.5 + lfilter([1], [1, -0.6], SHOCKS), QUARTERS)
LEVELS = np.exp(GROWTH.cumsum() / 100).rename("gdp")
DLOG, NONE = TRANSFORMS["dlog"], TRANSFORMS["none"]


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("name", ["none", "dlog", "dlog2", "pct_annual", "pct_yoy"])
def test_no_change_holds_the_level_and_knows_its_past_errors(name, steps):
    transform, levels = TRANSFORMS[name], LEVELS[:16]

    def held(origin):
        path = levels[:origin].reindex(pd.period_range(QUARTERS[0], origin + steps)).ffill()
        return transform.apply(path).iloc[-1]

    actual = transform.apply(levels)
    errors = np.array([actual[origin + steps] - held(origin) for origin in levels.index[:-steps]])
    last = levels.index[-1]
    assert no_change(levels, transform, last + steps) == approx(
        (held(last), np.nanmean(errors**2) ** 0.5)
    )


def test_historical_mean():
    expected = GROWTH[1:].mean(), GROWTH[1:].std() * (200 / 199) ** 0.5
    assert historical_mean(LEVELS, DLOG, "2020Q3") == approx(expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arima_equals_a_search_by_exact_likelihood():
    fits = [ARIMA(GROWTH[1:], order=(p, 0, q)).fit() for p in range(3) for q in range(3)]
    best = min(fits, key=lambda fit: fit.aic).get_forecast(2)
    expected = best.predicted_mean.iloc[-1], best.se_mean.iloc[-1]
    assert arima(LEVELS, DLOG, "2020Q2") == approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Maximum Likelihood")  # its line search ends in rounding
@pytest.mark.parametrize("order", [(0, 0, 0), (2, 0, 1), (1, 1, 2), (2, 1, 0), (0, 2, 1)])
def test_the_exact_arima_is_statsmodels_across_holes(order):
    p, d, q = order
    y = 0.3 * (d < 2) + lfilter([1, 0.5, 0.2], [1, -0.5, 0.3], SHOCKS[:120])
    for _ in range(d):
        y = y.cumsum()
    y[[7, 50, 51, 118]] = np.nan
    model = ARIMA(y, order=order, trend="ctn"[d])
    model.ssm.initial_variance = 1e10
    fit = model.fit(method_kwargs={"maxiter": 500, "pgtol": 1e-9, "factr": 1e3})
    found = engine.estimate(y, d, engine.Arma(np.full(p, 0.1), np.full(q, 0.1)))
    assert np.concatenate(found) == approx(np.r_[fit.arparams, fit.maparams], abs=1e-3)
    ahead = fit.get_forecast(3)
    expected = ahead.predicted_mean[-1], ahead.se_mean[-1]
    assert engine.forecast(y, d, found, 3) == approx(expected, abs=3e-3)


def test_arima_differences_a_level_and_scales_with_it():
    growth, level = arima(LEVELS, DLOG, "2020Q1"), 100 * np.log(LEVELS)
    expected = 1e6 * (level.iloc[-1] + growth.mean), 1e6 * growth.std
    assert arima(1e6 * level, NONE, "2020Q1") == approx(expected, rel=0.01)


@pytest.mark.parametrize("comparator", COMPARATORS.values())
def test_gaps_published_values_and_short_series(comparator):
    holed = LEVELS[:"1990Q4"].copy()
    holed[["1970Q1", "1980Q1", "1989Q3", "1990Q4"]] = np.nan
    assert np.isfinite(comparator(holed, DLOG, "1991Q1")).all()
    assert comparator(holed, DLOG, "1989Q3") == comparator(holed[:"1989Q2"], DLOG, "1989Q3")
    assert comparator(holed, DLOG, "1985Q1") == approx((GROWTH["1985Q1"], 0))
    assert comparator(LEVELS * 0 + 1, DLOG, "2020Q1") == (0, 0)
    with pytest.raises(sj.InputError, match="'gdp' has 0"):
        comparator(LEVELS[:1], DLOG, "1971Q1")


def test_arima_copes_with_short_and_odd_series():
    rng = np.random.default_rng(2)
    noise, ramp = rng.normal(size=(6, 14)), np.arange(14.0)
    for values in [*noise, *noise.cumsum(axis=1).cumsum(axis=1), ramp, ramp**2, ramp > 9, ramp % 2]:
        forecast = arima(pd.Series(values, QUARTERS[:14], float), NONE, QUARTERS[15])
        assert np.isfinite(forecast).all()
