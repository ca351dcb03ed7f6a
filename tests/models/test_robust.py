"""A simulated pandemic, from the user's side."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ssmjax as sj

pytestmark = pytest.mark.xdist_group("pandemic")
MONTHS = pd.period_range("2003-01", "2022-12", freq="M")
CRISIS = slice("2020-03", "2020-08")
MODEL = sj.DynamicFactor(factors=1)
LOADINGS = np.linspace(0.5, 1.2, 12)
STRIKES = [("2009-05", "m0"), ("2015-10", "m3")]


def simulate(seed=0, crisis=True):
    """Twelve monthly series and GDP. The crisis has a pattern of its own, and there are strikes."""
    rng = np.random.default_rng(seed)
    shocks = pd.DataFrame(rng.normal(size=(len(MONTHS), 14)), MONTHS)
    if crisis:
        shocks.loc[CRISIS] *= 10
        shocks.loc["2020-04", 0] = -25
    factor = shocks[0].ewm(alpha=0.4, adjust=False).mean().to_numpy() / 0.5
    monthly = pd.DataFrame(
        np.outer(factor, LOADINGS) + 0.7 * shocks.iloc[:, 1:13].to_numpy(), MONTHS
    )
    monthly = monthly.add_prefix("m")
    for cell in STRIKES * crisis:
        monthly.loc[cell] -= 25
    level = 100 * np.exp((0.1 + 0.2 * factor + 0.1 * shocks[13]).cumsum() / 100)
    table = pd.DataFrame({"transform": "none", "aggregation": ""}, [*monthly, "GDP"])
    table.loc["GDP"] = "dlog", "sum"
    quarterly = level.groupby(MONTHS.asfreq("Q")).sum().to_frame("GDP")
    return sj.Panel(monthly=monthly, quarterly=quarterly.iloc[:-1], series=table)


@pytest.fixture(scope="module")
def panel():
    return simulate()


@pytest.fixture(scope="module")
def fit(panel):
    return MODEL.fit(panel)


def loading_error(fit):
    """In the data's units, up to the factor's scale."""
    scales = [own.scale for own in fit._record.encoding.measurements[:12]]
    found = fit.loadings.iloc[:12, 0].to_numpy() * scales
    return np.linalg.norm(found / found.mean() - LOADINGS / LOADINGS.mean())


def test_loadings_are_recovered_about_as_well_as_without_the_crisis():
    gaussian = sj.DynamicFactor(factors=1, robust=False)
    pairs = (MODEL, False), (MODEL, True), (gaussian, True)
    calm, robust, bent = (
        np.mean([loading_error(model.fit(simulate(seed, crisis))) for seed in range(4)])
        for model, crisis in pairs
    )
    assert robust < 1.2 * calm and bent > 1.5 * robust


def test_the_scale_and_the_weights_are_the_planted_ones(fit):
    assert fit.volatility[CRISIS].between(5, 25).all()
    assert (fit.volatility[:"2020-01"] == 1).mean() > 0.97
    assert set(fit.weights.stack().nsmallest(2).index) == {(pd.Period(m), s) for m, s in STRIKES}
    assert (fit.weights == 1).to_numpy().mean() > 0.9
    assert fit.weights.columns.equals(fit.loadings.index)
    assert "Robust" in fit.summary() and "extreme in 2020-03" in fit.summary()
    assert fit.converged and np.diff(fit.history).min() > -1e-3  # but for new linearisations


def test_auto_leaves_a_calm_panel_exactly_as_it_is():
    calm = simulate(crisis=False)
    auto, off = MODEL.fit(calm), sj.DynamicFactor(factors=1, robust=False).fit(calm)
    assert (auto.history == off.history).all() and auto.notes == off.notes
    assert_frame_equal(auto.forecast().to_frame(), off.forecast().to_frame(), check_exact=True)
    assert (auto.volatility == 1).all() and (auto.weights == 1).all(axis=None)
    assert "Robust" in sj.DynamicFactor(factors=1, robust=True).fit(calm).summary()


def test_a_gaussian_fit_says_what_it_has_met(panel):
    notes = " ".join(sj.DynamicFactor(factors=1, robust=False).fit(panel).notes)
    assert "extreme in 2020-03" in notes and 'robust="auto"' in notes


def test_months_add_up_through_the_crisis(fit, panel):
    months = fit.monthly_levels()["GDP"]
    assert_allclose(months.groupby(months.index.asfreq("Q")).sum()[:-1], panel["GDP"], rtol=1e-11)


def test_the_dense_export_has_the_same_likelihood_and_factor(fit):
    model, y = fit.state_space()
    smoothed = sj.kalman_smoother(model, y)
    assert_allclose(sj.kalman_filter(model, y).loglikelihood, fit.loglikelihood, rtol=1e-10)
    assert_allclose(smoothed.mean[:, 0], fit.factors.iloc[:, 0], atol=1e-8)


def test_a_fit_from_before_sees_the_crisis_and_its_news_add_up(panel):
    before = MODEL.fit(panel.until("2020-02").as_of("2020-03-01"))
    newer = panel.replace(monthly=panel.monthly[:"2020-05"], quarterly=panel.quarterly[:"2020Q1"])
    after = before.apply(newer)
    assert after.volatility["2020-04"] > 5 and "forecasts take its log" in after.summary()
    old, new = (one.nowcast("GDP", "2020Q2") for one in (before, after))
    assert new.std > 2 * old.std
    news = before.news(newer, "GDP", "2020Q2")
    assert (news.old, news.new) == pytest.approx((old.mean, new.mean), abs=1e-9)
    impacts = news.impacts.set_index("series")["impact"]
    assert news.old + news.revisions + impacts.sum() == pytest.approx(news.new, abs=1e-10)
    assert impacts["volatility and weights"] != 0
    assert 0 < abs(news.remainder) < 0.01 * impacts.abs().sum()


def test_a_remainder_that_matters_is_reported_and_warned_of(fit, panel, monkeypatch):
    before = fit.apply(panel.until("2022-09"))
    news = before.news(panel, "GDP", "2022Q4")
    assert abs(news.remainder) < 1e-3 * news.impacts["impact"].abs().sum()
    right = type(fit._posterior).data_weights
    negated = lambda *given: (found := right(*given))._replace(values=-found.values)  # noqa: E731
    monkeypatch.setattr(type(fit._posterior), "data_weights", negated)
    with pytest.warns(sj.DataWarning, match="unexplained"):
        news = before.news(panel, "GDP", "2022Q4")
    assert abs(news.remainder) > 0.05 * news.impacts["impact"].abs().sum()


def test_exclude_still_keeps_the_months_out_of_estimation(panel):
    monthly = panel.monthly
    monthly.loc["2020-04"] *= 2
    fits = [
        MODEL.fit(p, exclude=("2020-03", "2020-09"))
        for p in (panel, panel.replace(monthly=monthly))
    ]
    assert_frame_equal(fits[0].loadings, fits[1].loadings)


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = sj.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary()
    assert_frame_equal(loaded.filled().to_frame(), fit.filled().to_frame(), check_exact=True)


def test_the_demo_has_a_pandemic_on_request():
    demo = sj.demo_panel("small", pandemic=True)
    gdp = demo.truth["GDP_EA"]
    assert gdp["2020-05"] < 0.95 * gdp["2020-02"] and str(gdp.index[-1]) == "2022-12"


@pytest.mark.parametrize("value", ["yes", 1, None])
def test_other_values_of_robust_are_refused(value):
    with pytest.raises(sj.InputError, match="robust must be"):
        sj.EuroMInd(robust=value)
