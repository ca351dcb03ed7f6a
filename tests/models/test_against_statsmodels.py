"""Simulated and real panels, with statsmodels' DynamicFactorMQ as the oracle."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from benchmarks.peers import statsmodels_model, statsmodels_params

from .simulated import changed, simulate

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")


def assert_same_news(news, old, new, releases):
    theirs = new.news(
        old,
        impact_date=str(news.period.asfreq("M", "end")),
        impacted_variable=news.series,
        comparison_type="previous",
        revisions_details_start=False,
    )
    table = theirs.details_by_impact.droplevel([0, 1]).swaplevel().sort_index()
    ours = news.impacts.assign(month=[p.asfreq("M", "end") for p in news.impacts["period"]])
    ours = ours.set_index(["series", "month"]).sort_index()
    assert list(ours.index) == list(table.index) and len(ours) == releases
    columns = ["observed", "forecast (prev)", "news", "weight", "impact"]
    assert_allclose(ours.drop(columns="period"), table[columns].astype(float), atol=1e-7, rtol=1e-7)
    assert_allclose(news.revisions, theirs.revision_impacts[news.series].iloc[0], atol=1e-7)


def simulated_vintages():
    """Two blocks, a late start, holes, ragged ends, and between the two a few revisions."""
    panel = simulate()[0]
    monthly, table = panel.monthly, panel.series
    monthly["f"], table.loc["f", "transform"] = panel.transformed()["M"]["f"], "none"
    monthly.loc[:"2003-07", "b"] = monthly.loc["2011-02":"2011-05", "f"] = np.nan
    table["blocks"] = np.where(table["group"] == "hard", "global hard", "global")
    panel = panel.replace(monthly=monthly, series=table)
    newer = changed(panel.as_of("2019-12-22"), "a", "2019-08", factor=1.004)
    return panel.as_of("2019-10-25"), changed(newer, "GDP", "2019Q2", factor=0.997)


@pytest.mark.parametrize("options", [{}, {"factors": 2, "lags": 2}], ids=["blocks", "one VAR"])
def test_likelihood_smoother_and_news_on_simulated_data(options):
    older, newer = simulated_vintages()
    # The data have one factor. At the maximum a second has almost no shock of its own, and a size
    # of 50,000, where no two smoothers agree to seven places.
    fit = sj.DynamicFactor(**options).fit(older, max_iter=60 if options else None)
    model = statsmodels_model(older, options)
    old, data = model.smooth(statsmodels_params(model, fit)), newer.transformed()
    new = old.apply(data["M"], endog_quarterly=data["Q"], retain_standardization=True)
    for ours, theirs in (fit, old), (fit.apply(newer), new):
        assert_allclose(ours.loglikelihood, theirs.llf, rtol=1e-9)
        factors = theirs.factors.smoothed
        assert_allclose(ours.factors, factors.loc[ours.factors.index], atol=1e-7)
        predicted = theirs.get_prediction("2000-06", "2020-06", information_set="smoothed")
        for name, found in [*ours.filled().items(), *ours.forecast(4).items()]:
            months = found.period.asfreq("M", "end")
            kept = months >= "2000-06"
            mean, std = predicted.predicted_mean[name], predicted.se_mean[name].fillna(0.0)
            assert_allclose(found.mean[kept], mean[months[kept]], atol=1e-7)
            assert_allclose(found.std[kept], std[months[kept]], atol=1e-6)
    assert_same_news(fit.news(newer, "GDP", "2019Q4"), old, new, releases=13)
    assert fit.loglikelihood > model.loglike(model.fit(disp=False, tolerance=1e-4).params)


@pytest.fixture(scope="module")
def vintages(data_dir):
    return list(sj.read_vintages(data_dir / "nyfed" / "vintages").items())


@pytest.fixture(scope="module")
def nyfed_fit(vintages):
    return sj.DynamicFactor().fit(vintages[0][1])


@pytest.mark.xdist_group("nyfed")
class TestNewYorkFed:
    def test_likelihood_nowcasts_and_news(self, nyfed_fit, vintages):
        newer = next(panel for day, panel in vintages if str(day.date()) == "2016-07-29")
        model = statsmodels_model(nyfed_fit.panel, {})
        old = model.smooth(statsmodels_params(model, nyfed_fit))
        assert_allclose(nyfed_fit.loglikelihood, old.llf, rtol=1e-9)

        data = newer.transformed()
        new = old.apply(data["M"], endog_quarterly=data["Q"], retain_standardization=True)
        for ours, theirs in (nyfed_fit, old), (nyfed_fit.apply(newer), new):
            predicted = theirs.get_prediction("2016-09", "2016-09", information_set="smoothed")
            for name, period in ("GDPC1", "2016Q3"), ("PAYEMS", "2016-09"):
                nowcast = ours.nowcast(name, period)
                assert_allclose(nowcast.mean, predicted.predicted_mean[name].iloc[0], rtol=1e-7)
                assert_allclose(nowcast.std, predicted.se_mean[name].iloc[0], rtol=1e-7)

        assert_same_news(nyfed_fit.news(newer, "GDPC1", "2016Q3"), old, new, releases=20)

    def test_news_adds_up_over_all_vintages(self, nyfed_fit, vintages):
        assert len(vintages) == 80
        for (_, old), (_, new) in itertools.pairwise(vintages):
            news = nyfed_fit.apply(old).news(new, "GDPC1", "2016Q4")
            assert abs(news.old + news.revisions + news.impacts["impact"].sum() - news.new) < 1e-9


def test_two_factors_with_two_lags_beat_statsmodels_em_on_bm14(data_dir):
    panel, options = sj.read_panel(data_dir / "bm14"), {"factors": 2, "lags": 2}
    panel = panel.select(panel.series.query("small").index)
    fit, model = sj.DynamicFactor(**options).fit(panel), statsmodels_model(panel, options)
    assert_allclose(fit.loglikelihood, model.loglike(statsmodels_params(model, fit)), rtol=1e-9)
    assert fit.loglikelihood > model.fit(disp=False, tolerance=1e-5).llf


def test_the_speed_workload(data_dir):
    panel = sj.read_panel(data_dir / "euro-area-growth")
    fit, model = sj.DynamicFactor().fit(panel), statsmodels_model(panel, {})
    assert fit.converged and fit.loglikelihood > -23_400
    assert_allclose(fit.loglikelihood, model.loglike(statsmodels_params(model, fit)), rtol=1e-9)
    assert "variance_floor=0 lifts" in fit.summary() and "ar_floor=-1 lifts" in fit.summary()
    lifted = sj.DynamicFactor(variance_floor=0, ar_floor=-1).fit(panel, max_iter=79)
    assert lifted.loglikelihood > -23_171 and np.all(np.diff(lifted.history) >= 0)
