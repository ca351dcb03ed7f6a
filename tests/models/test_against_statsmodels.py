"""The real panels, with statsmodels' DynamicFactorMQ as the oracle."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from benchmarks.peers import statsmodels_model, statsmodels_params

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")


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

        news = nyfed_fit.news(newer, "GDPC1", "2016Q3")
        theirs = new.news(
            old,
            impact_date="2016-09",
            impacted_variable="GDPC1",
            comparison_type="previous",
            revisions_details_start=False,
        )
        table = theirs.details_by_impact.droplevel([0, 1]).swaplevel().sort_index()
        ours = news.impacts.assign(month=[p.asfreq("M", "end") for p in news.impacts["period"]])
        ours = ours.set_index(["series", "month"]).sort_index()
        assert list(ours.index) == list(table.index) and len(ours) == 20
        columns = ["observed", "forecast (prev)", "news", "weight", "impact"]
        assert_allclose(
            ours.drop(columns="period"), table[columns].astype(float), atol=1e-7, rtol=1e-7
        )
        assert_allclose(news.revisions, theirs.revision_impacts["GDPC1"].iloc[0], atol=1e-7)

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
