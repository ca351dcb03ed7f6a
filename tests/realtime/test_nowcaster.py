"""A ``Nowcaster`` in batches and backtests, and its rivals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import ssmjax as sj
from ssmjax.realtime.bridge import bridge
from ssmjax.realtime.members import Member

from . import tiny

pytestmark = pytest.mark.xdist_group("realtime")
MODEL = sj.Nowcaster(tiny.MODEL)


def run(panel, **options):
    return sj.backtest(MODEL, panel, **{"comparators": [], **tiny.SPAN, **options})


@pytest.fixture(scope="module")
def layered(panel):
    return run(panel, comparators=["factor model", "bridge"])


def test_each_vintage_is_its_own_fit_and_the_factor_model_is_its_base(layered, test, panel):
    row = layered.forecasts.iloc[-1]
    alone = MODEL.fit(panel.as_of(row["vintage"])).nowcast("gdp", row["period"])
    assert (row["mean"], row["model_std"]) == pytest.approx((alone.mean, alone.std), abs=1e-6)
    plain = layered.comparators.query("method == 'factor model'")[["mean", "std"]]
    np.testing.assert_allclose(plain, test.forecasts[["mean", "std"]], atol=1e-10)
    assert layered.scores()["rmse"].notna().sum() == 3


def test_later_values_change_no_forecast(layered, panel):
    day = layered.forecasts["vintage"][2]
    known, rng, frames = panel.as_of(day), np.random.default_rng(0), {}
    for role in "monthly", "quarterly":
        frame = getattr(panel, role)
        later = getattr(known, role).reindex_like(frame).isna()
        frames[role] = frame.mask(later, frame * rng.uniform(0.97, 1.03, frame.shape))
    other = run(panel.replace(**frames), comparators=["factor model", "bridge"])
    for one, two in (other.forecasts, layered.forecasts), (other.comparators, layered.comparators):
        same = np.isclose(one[["mean", "std"]], two[["mean", "std"]], rtol=0, atol=1e-12)
        assert list(same.all(axis=1)) == list(one["vintage"] <= day)


def test_filtered_vintages_keep_the_regression_and_a_checkpoint_restores_it(
    panel, tmp_path, monkeypatch
):
    first = run(panel, reestimate=3, checkpoint=tmp_path)
    monkeypatch.setattr(Member, "settle", None)
    again = run(panel, reestimate=3, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(first.forecasts, again.forecasts)
    fits = list(again.fits.values())
    for fit in fits[2], fits[0].apply(fits[2].panel):
        assert fit.nowcast("gdp", "2018Q3").mean == pytest.approx(first.forecasts["mean"][2])
    with pytest.raises(sj.InputError, match="another model"):
        tiny.run(panel, reestimate=3, checkpoint=tmp_path)


def test_fit_many_filters_with_a_nowcasters_fit(layered, panel):
    fit = next(iter(layered.fits.values()))
    (found,) = sj.fit_many(fit, [panel]).fits
    assert found.contributions().sum() == pytest.approx(fit.apply(panel).nowcast("gdp").mean)


def test_the_bridge_is_least_squares_on_extended_indicators(panel):
    vintage, period = panel.as_of("2019-06-20"), pd.Period("2019Q2")
    columns = {}
    for name in "ae":
        x = vintage[name].dropna()
        ahead = sm.tsa.AutoReg(x, 3).fit().predict(len(x), "2019-06")
        summed = pd.concat([x, ahead]).rolling(3).sum().rolling(3).mean()[2::3]
        columns[name] = summed.set_axis(summed.index.asfreq("Q"))
    X = sm.add_constant(pd.DataFrame(columns)).dropna()
    y = vintage.transformed()["Q"]["gdp"].dropna()
    expected = sm.OLS(y, X.loc[y.index]).fit().get_prediction(X.loc[[period]])
    found = bridge(vintage, "gdp", period, ["a", "e"])
    assert found == pytest.approx((expected.predicted_mean[0], expected.se_obs[0]))


def test_the_bridge_chooses_the_indicator_that_makes_the_target(panel):
    growth = 0.1 * np.convolve(panel["c"], [1, 2, 3, 2, 1])[2:120:3]
    growth += np.random.default_rng(0).normal(size=40) / 100
    quarterly = panel.quarterly.assign(gdp=100 * np.exp(growth.cumsum() / 100))
    asked = panel.replace(quarterly=quarterly).as_of("2019-06-20"), "gdp", pd.Period("2019Q2")
    assert bridge(*asked).mean == pytest.approx(bridge(*asked, ["c"]).mean, abs=0.02)


@pytest.mark.parametrize("indicators", ["z", ["gdp"], [], {"a": ["b"]}])
def test_bad_indicators_are_refused(panel, indicators):
    with pytest.raises(sj.InputError, match="indicator"):
        run(panel, indicators=indicators)


def test_robust_and_calm_members_each_equal_their_single_fit(panel):
    monthly = panel.monthly
    monthly.loc["2019-04"] -= 30
    panels = [panel, panel.replace(monthly=monthly), panel.until("2019-06")]
    batch = sj.fit_many(tiny.MODEL, panels, chunk=2)
    assert [fit.volatility.max() > 1 for fit in batch.fits] == [False, True, False]
    for fit, own in zip(batch.fits, panels, strict=True):
        np.testing.assert_allclose(fit.loadings, tiny.MODEL.fit(own).loadings, atol=1e-6)
    chained = sj.fit_many(tiny.MODEL, panels, warm_start=True)
    assert list(chained.table["status"]) == ["converged"] * 3
