"""Monthly GDP on the small simulated panel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.gdp.totals import precision_weights

APPROACHES = ["combined", "output", "expenditure"]
OUTPUT, EXPENDITURE = ["VABTE_EA", "VAKTN_EA"], ["FCE_EA", "GCF_EA"]


def quarters(months):
    return months.groupby(months.index.asfreq("Q")).sum()


def without(frame, periods, columns=slice(None)):
    frame.loc[periods, columns] = np.nan
    return frame


def relabelled(fit, table, **frames):
    """The fit's estimates under another series table."""
    return sj.EuroMInd().fit(fit.panel.replace(series=table, **frames), start=fit, max_iter=0)


def assert_nowcast_is_headline(fit, period, name="GDP_EA", column="EA"):
    sums = quarters(fit.gdp()[column])
    assert fit.nowcast(name, period, levels=True).mean == pytest.approx(sums[period], rel=1e-11)
    growth = 100 * np.log(sums).diff()[period]
    assert fit.nowcast(name, period).mean == pytest.approx(growth, abs=1e-9)


def assert_balanced(accounts, table):
    values = accounts.previous_year_prices
    for _, rows in table.loc[values.columns[:-1]].groupby("side"):
        assert_allclose(values[rows.index] @ rows["sign"], values.iloc[:, -1], rtol=1e-9)


@pytest.fixture(scope="module")
def priced(demo, demo_fit):
    """Prices that drift apart, sides that disagree, and published GDP that neither matches."""
    panel, rng = demo.panel, np.random.default_rng(0)
    volumes = panel.quarterly
    volumes[EXPENDITURE] *= 1.04 * np.exp(rng.normal(0, 0.002, (len(volumes), 2)))
    current = volumes * np.exp(rng.normal(0.005, 0.02, volumes.shape).cumsum(axis=0))
    current *= volumes.loc["2010"].sum() / current.loc["2010"].sum()
    return demo_fit.apply(panel.replace(quarterly=volumes, current_prices=current))


@pytest.mark.parametrize("approach", APPROACHES)
def test_months_add_up_to_published_gdp(priced, approach):
    gdp, published = priced.gdp(approach), priced.panel.gdp
    assert list(gdp.columns) == ["EA", "DE"]
    assert gdp.index.equals(priced.monthly_levels().index)
    assert_allclose(quarters(gdp).loc[published.index], published, rtol=1e-12)
    assert np.log(gdp).diff().loc["2019-10":].abs().max(axis=None) < 0.01  # the sides are 4% apart
    assert_allclose(priced.monthly("GDP_DE", approach=approach).mean, gdp["DE"], rtol=1e-12)


def test_a_side_as_it_is_is_the_chain_linked_total(priced):
    parts = priced.monthly_levels()[EXPENDITURE]
    expected = sj.accounts.aggregate(parts, priced.panel.current_prices).values
    assert_allclose(priced.gdp("expenditure", benchmark=False)["EA"], expected, rtol=1e-10)
    assert (expected / parts.sum(axis=1) - 1).abs().max() > 1e-4


def test_gdp_is_named_like_a_series(priced):
    assert list(priced._queries.months.areas) == ["GDP_EA", "GDP_DE"]
    nowcast = priced.nowcast("GDP_EA")
    assert (nowcast.period, nowcast.units) == (pd.Period("2019Q4"), "dlog")
    assert_nowcast_is_headline(priced, "2019Q4")
    for steps in (3, 9):
        forecast = priced.forecast(steps, series=["GDP_EA", "FCE_EA"])["GDP_EA"]
        assert forecast.mean["2020Q1"] == pytest.approx(priced.nowcast("GDP_EA", "2020Q1").mean)
    filled = priced.filled("GDP_EA", levels=True)
    assert_allclose(filled.mean[:"2019Q3"], priced.panel.gdp["GDP_EA"], rtol=0)
    assert not filled.std[:"2019Q3"].any()


@pytest.mark.parametrize(("levels", "published"), [(False, True), (True, True), (True, False)])
def test_exact_errors_match_draws(priced, levels, published):
    panel = priced.panel
    fit = priced.apply(panel.replace(gdp=without(panel.gdp, "2019Q3") if published else None))
    drawn = fit.draws("GDP_EA", draws=500, steps=6, levels=levels).iloc[-3:]
    forecast = fit.forecast(6, series="GDP_EA", levels=levels)
    assert_allclose(drawn.std(axis=1), forecast.std, rtol=0.1)
    assert ((drawn.mean(axis=1) - forecast.mean).abs() < 0.15 * forecast.std).all()


@pytest.mark.parametrize("levels", [False, True])
def test_gradient_matches_finite_differences(priced, levels):
    fit = priced.apply(priced.panel.replace(gdp=None))
    target, x = fit._queries.target("GDP_EA", fit._posterior), fit._posterior.x
    step = np.random.default_rng(0).normal(0, 1e-4, x.shape)
    step[:177] = 0  # published quarters stay as they are
    positions = np.arange(59, 66)
    change = (target.path(x + step, levels) - target.path(x - step, levels))[positions] / 2
    slopes = [np.sum(g * step) for g in target.gradients(positions, levels)]
    assert_allclose(slopes, change, rtol=1e-6)


def test_weights_minimise_the_variance():
    cov = np.array([[[4.0, 1], [1, 2]], [[1, 1.5], [1.5, 4]], [[0, 0], [0, 1]], [[1, 1], [1, 1]]])
    assert_allclose(precision_weights(cov, 0.3)[:, 0], [0.25, 1, 1, 0.3])


@pytest.mark.parametrize(
    ("before", "after", "period", "extra"),
    [
        ("2019-10-20", "2019-11-20", "2019Q4", {"GDP_EA weights"}),
        ("2019-11-20", "2019-12-20", "2019Q4", {"GDP_EA weights"}),
        ("2019-11-20", "2019-12-20", "2019Q3", {"GDP_EA weights", "GDP_EA"}),
        ("2019-02-20", "2019-03-20", "2019Q1", {"GDP_EA weights", "GDP_EA prices"}),
    ],
)
def test_news_add_up(priced, before, after, period, extra):
    old, newer = priced.apply(priced.panel.as_of(before)), priced.panel.as_of(after)
    news = old.news(newer, "GDP_EA", period)
    assert news.old == pytest.approx(old.nowcast("GDP_EA", period).mean, abs=1e-9)
    assert news.new == pytest.approx(old.apply(newer).nowcast("GDP_EA", period).mean, abs=1e-9)
    assert news.old + news.revisions + news.by("area").sum() == pytest.approx(news.new, abs=1e-9)
    assert news.revisions == pytest.approx(0, abs=1e-9)
    assert set(news.impacts["series"]) - set(newer.series.index) == extra


def test_a_release_has_the_weight_that_a_nudge_shows(priced):
    old, newer = priced.apply(priced.panel.as_of("2019-11-20")), priced.panel.replace(gdp=None)
    old = old.apply(old.panel.replace(gdp=None))
    weights = old.news(newer, "GDP_EA", "2019Q3").impacts.set_index("series")["weight"]
    volumes = newer.quarterly
    volumes.loc["2019Q3", "VAKTN_EA"] *= np.exp(0.01 / 100)
    a, b = (
        old.apply(panel).nowcast("GDP_EA", "2019Q3").mean
        for panel in (newer, newer.replace(quarterly=volumes))
    )
    assert weights["VAKTN_EA"] == pytest.approx((b - a) / 0.01, rel=0.01)


def test_gdp_published_before_its_components(priced):
    fit = priced.apply(priced.panel.replace(quarterly=priced.panel.quarterly.iloc[:-1]))
    assert quarters(fit.gdp())["EA"]["2019Q3"] == pytest.approx(fit.panel.gdp["GDP_EA"].iloc[-1])
    assert fit.nowcast("GDP_EA", "2019Q3").std == 0
    assert_nowcast_is_headline(fit, "2019Q4")
    assert_balanced(fit.accounts("EA"), fit.panel.series)


def test_components_published_before_gdp(demo_fit, priced):
    """The side that has always tracked GDP decides."""
    panel = priced.panel.replace(current_prices=None, gdp=priced.panel.gdp.iloc[:-1])
    nowcast = demo_fit.apply(panel).nowcast("GDP_EA")
    assert nowcast.period == pd.Period("2019Q3")
    assert nowcast.mean == pytest.approx(100 * np.log(priced.panel["GDP_EA"]).diff().iloc[-1])


def test_holes_and_a_late_start_in_published_gdp(priced):
    published = without(priced.panel.gdp, "2015Q2").loc["2008":]
    fit = priced.apply(priced.panel.replace(gdp=published))
    assert fit.gdp().notna().all(axis=None)
    for period in ("2006Q1", "2008Q1", "2015Q2", "2015Q3"):
        assert_nowcast_is_headline(fit, period)


def test_without_published_gdp_the_sides_count_equally(priced):
    fit = priced.apply(priced.panel.replace(gdp=None))
    output, expenditure = (quarters(fit.gdp(side, benchmark=False)) for side in APPROACHES[1:])
    assert_allclose(quarters(fit.gdp())[:-1], np.sqrt(output * expenditure)[:-1], rtol=1e-11)
    assert_allclose(fit.gdp("output"), fit.gdp("output", benchmark=False), rtol=1e-11)
    assert fit.nowcast("GDP_EA").period == pd.Period("2019Q4")
    assert_nowcast_is_headline(fit, "2019Q4")


def test_one_side_of_one_nameless_area_at_annual_rates(demo_fit):
    table = demo_fit.panel.series
    table.loc[table["area"] == "DE", "component"] += " DE"  # keeps the model's shape
    table["area"], table["side"] = "", ""
    table.loc[EXPENDITURE, ["side", "aggregation"]] = "expenditure", "mean"
    published = demo_fit.panel.gdp[["GDP_EA"]]
    fit = sj.EuroMInd().fit(demo_fit.panel.replace(series=table, gdp=published), max_iter=10)
    means = quarters(fit.gdp()["GDP"]) / 3
    assert_allclose(means[:-1], published["GDP_EA"], rtol=1e-12)
    assert fit.nowcast("GDP", levels=True).mean == pytest.approx(means.iloc[-1], rel=1e-11)
    accounts = fit.accounts()
    assert_balanced(accounts, table)
    assert accounts.gap.empty
    assert not accounts.weights["months"].any()
    with pytest.raises(sj.InputError, match="has the side output"):
        fit.gdp("output")


def test_tables_that_give_no_gdp(demo_fit):
    table = demo_fit.panel.series
    fit = relabelled(demo_fit, table.assign(side=""))
    assert fit._queries.months.areas == {}
    for call in (fit.gdp, fit.accounts, lambda: fit.nowcast("GDP_EA")):
        with pytest.raises(sj.InputError, match="no series has a side"):
            call()

    table.loc["OUT_FCE_DE", "side"] = "expenditure"
    table.loc["VAKTN_EA", "sign"] = -1
    fit = relabelled(demo_fit, table)
    assert any("GDP_DE does not use its expenditure side" in note for note in fit.notes)
    assert fit.nowcast("GDP_DE").std > 0
    with pytest.raises(sj.InputError, match="output side of GDP_EA does not stay positive"):
        fit.gdp()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.gdp("income"), "Choose from: combined"),
        (lambda fit: fit.gdp(benchmark=False), "one side"),
        (lambda fit: fit.accounts("FR"), "Choose from: EA, DE"),
        (lambda fit: fit.nowcast("GDPEA"), "Did you mean 'GDP_EA'"),
        (lambda fit: fit.monthly("SVY_FCE_EA"), "no monthly estimate"),
        (lambda fit: fit.monthly("GDP_EA", growth="yearly"), "Did you mean 'year'"),
        (lambda fit: fit.monthly("FCE_EA", approach="output"), "applies to GDP"),
    ],
)
def test_bad_arguments(demo_fit, call, message):
    with pytest.raises(sj.InputError, match=message):
        call(demo_fit)


def test_accounts_balance_and_report_the_gap(priced):
    accounts = priced.accounts("EA")
    assert_balanced(accounts, priced.panel.series)
    assert_allclose(accounts.chain_linked["GDP_EA"], priced.gdp()["EA"], rtol=1e-12)
    sides = [quarters(priced.gdp(side, benchmark=False)["EA"]) for side in APPROACHES[1:]]
    assert_allclose(accounts.gap, 100 * (sides[1] / sides[0] - 1), rtol=1e-9)
    assert accounts.weights["growth"].dropna().index.tolist() == [pd.Period("2019Q4")]
    for text in (repr(accounts), priced.summary(), " ".join(priced.notes)):
        assert "expenditure differs from output" in text
        assert "averages over part of the year" in text


def test_balancing_keeps_consistent_quarters_and_nears_the_truth(demo, demo_fit):
    balanced = demo_fit.accounts("EA").chain_linked[OUTPUT + EXPENDITURE]
    assert_allclose(quarters(balanced)[:-1], demo.panel.quarterly[balanced.columns], rtol=1e-10)
    before, after = (
        ((months - demo.truth)[balanced.columns] ** 2).sum(axis=None)
        for months in (demo_fit.monthly_levels(), balanced)
    )
    assert after < before


@pytest.mark.parametrize(("growth", "lag"), [("month", 1), ("quarter", 3), ("year", 12)])
@pytest.mark.parametrize("name", ["GDP_EA", "GCF_EA"])
def test_growth_is_the_change_in_per_cent(demo_fit, name, growth, lag):
    estimate = demo_fit.monthly(name, growth=growth)
    expected = 100 * demo_fit.monthly(name).mean.pct_change(lag).iloc[lag:]
    pd.testing.assert_series_equal(estimate.mean, expected, atol=1e-10)
    assert (estimate.std > 0).all()


def test_componentwise_model_keeps_components_apart(demo):
    own = ["VABTE_DE", "OUT_VABTE_DE", "SVY_VABTE_DE"]
    fit = sj.EuroMInd(componentwise=True).fit(demo.panel, method="two-step")
    loadings = fit.loadings
    assert list(loadings.columns) == list(demo.panel.quarterly.columns)
    assert list(loadings.index[loadings["VABTE_DE"] != 0]) == own
    monthly = demo.panel.monthly
    monthly.loc["2019-10":, "SVY_FCE_DE"] += 10
    moved = fit.apply(demo.panel.replace(monthly=monthly)).monthly_levels() / fit.monthly_levels()
    assert list(moved.columns[(moved - 1).abs().max() > 1e-10]) == ["FCE_DE"]
    assert_allclose(quarters(fit.gdp("output"))[:-1], demo.panel.gdp, rtol=1e-12)
