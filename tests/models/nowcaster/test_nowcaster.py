"""``sj.Nowcaster`` through its verbs."""

import gzip
import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.models.nowcaster.fit import NowcasterFit, plain_layers
from ssmjax.models.nowcaster.residual import PERSISTENCES
from tests.models.simulated import changed, simulate

pytestmark = pytest.mark.xdist_group("nowcaster")
BASE = sj.DynamicFactor(factors=1)
DAY = "2019-11-25"


def with_table(panel, **cells):
    table = panel.series
    for column, value in cells.items():
        table.loc["GDP", column] = value
    return panel.replace(series=table)


@pytest.fixture(scope="module")
def panel():
    """GDP also follows the own noise of the series f, which no common factor carries."""
    plain = simulate()[0]
    logs = np.log(plain["f"]).groupby(plain["f"].index.asfreq("Q")).mean()
    quarterly = plain.quarterly.mul(np.exp(logs) / 100, axis=0)
    return with_table(plain.replace(quarterly=quarterly), aggregation="mean")


@pytest.fixture(scope="module")
def fit(panel):
    return sj.Nowcaster(BASE).fit(panel.as_of(DAY))


@pytest.fixture(scope="module")
def accounts(demo_fit):
    return NowcasterFit(sj.Nowcaster(), demo_fit)


def test_it_is_a_fit_that_leaves_other_series_to_its_base(fit):
    assert isinstance(fit, sj.Fit) and type(fit.base) is sj.Fit
    assert (fit.model, fit.base.model, fit.targets) == (sj.Nowcaster(BASE), BASE, ["GDP"])
    pd.testing.assert_frame_equal(*(f.forecast(3, series="a").to_frame() for f in (fit, fit.base)))
    assert fit.nowcast("GDP").mean != fit.base.nowcast("GDP").mean
    assert "GDP on 6 regressors" in fit.summary() and repr(fit).startswith("Nowcaster of")


def test_it_equals_a_dense_gaussian_calculation(fit, panel):
    """With every indicator known, and a level of GDP missing."""
    quarterly = panel.quarterly[:"2019Q2"]
    quarterly.loc["2018Q3"] = np.nan
    applied = fit.apply(panel.replace(quarterly=quarterly))
    saved = dict(plain_layers(fit))["GDP"]
    *ars, noise, drift = saved["variances"]
    growth = panel.transformed()["M"][list(saved["series"])]
    known = fit.panel.transformed()["M"][growth.columns]
    z = ((growth - known.mean()) / known.std() - saved["centres"]).to_numpy(copy=True)
    z[0] = 0.0  # in no published growth rate
    Z, t = np.column_stack([np.ones(240), z]), np.arange(240)
    A = np.array([np.maximum(3 - abs(t - 3 * q), 0) / 3 for q in range(80)])
    lag = abs(t - t[:, None])
    own = sum(v * psi**lag / (1 - psi**2) for v, psi in zip(ars, PERSISTENCES, strict=True))
    own = A @ (own + noise * (2.0 * (lag == 0) - (lag == 1))) @ A.T
    inflation = np.ones(80)
    for ordinal, size in saved["outliers"]:
        inflation[ordinal - pd.Period("2000Q1").ordinal] = size
    K = own + np.diag(np.diag(own) * (inflation - 1)) + own[-1, -1]
    K += A @ (drift * (1 + np.minimum(t, t[:, None]))) @ A.T

    logs = 100 * np.log(quarterly["GDP"].to_numpy())
    at = np.flatnonzero(~np.isnan(logs))
    S = np.array([[a < q <= b for q in range(80)] for a, b in pairwise(at)], float)
    gain, X = K @ S.T @ np.linalg.inv(S @ K @ S.T), A @ Z
    H = X - gain @ S @ X
    mean = H @ saved["coefficients"] + gain @ np.diff(logs[at])
    variance = np.diag(K - gain @ S @ K + H @ saved["cov"] @ H.T)
    found = applied.filled("GDP")
    for quarter in 74, 75, 78, 79:
        period = pd.Period("2000Q1") + quarter
        assert found.mean[period] == pytest.approx(mean[quarter], abs=1e-9)
        assert found.std[period] ** 2 == pytest.approx(variance[quarter], rel=1e-8)


def test_it_learns_what_the_factor_misses(fit, panel):
    errors = []
    for quarter in pd.period_range("2016Q1", "2019Q4", freq="Q"):
        data = panel.until(quarter).replace(quarterly=panel.quarterly[: quarter - 1])
        applied, actual = fit.apply(data), panel.transformed()["Q"].at[quarter, "GDP"]
        errors.append([one.nowcast("GDP").mean - actual for one in (applied, applied.base)])
    layer, plain = np.mean(np.square(errors), axis=0)
    assert layer < 0.8 * plain


@pytest.mark.parametrize("levels", [False, True])
def test_draws_have_the_stated_moments(fit, levels):
    draws = fit.draws("GDP", draws=4000, steps=6, levels=levels)
    found = fit.forecast(6, series="GDP", levels=levels)
    ahead = draws.loc[found.period]
    np.testing.assert_allclose(ahead.std(axis=1), found.std, rtol=0.05)
    assert (abs(ahead.median(axis=1) - found.mean) < 0.08 * found.std).all()
    assert not np.ptp(draws.loc["2019Q3"])


def test_months_add_up_to_the_published_quarters_and_the_nowcast(fit):
    months = fit.monthly("GDP")
    quarters = months.mean.groupby(months.period.asfreq("Q")).mean()
    np.testing.assert_allclose(quarters, fit.filled("GDP", levels=True).mean, rtol=1e-12)
    np.testing.assert_allclose(fit.monthly_levels()["GDP"], months.mean, rtol=1e-12)
    assert months.std["2019-12"] > months.std["2019-05"] > 0


def test_the_accounts_add_up_to_the_nowcast(accounts):
    assert accounts.targets == ["GDP_EA", "GDP_DE"]
    levels = accounts.filled("GDP_DE", levels=True).mean
    assert abs(levels.iloc[-1] / accounts.base.nowcast("GDP_DE", levels=True).mean - 1) > 1e-5
    for months in (
        accounts.gdp()["DE"],
        accounts.gdp("output")["DE"],
        accounts.monthly("GDP_DE").mean,
    ):
        np.testing.assert_allclose(months.groupby(months.index.asfreq("Q")).sum(), levels, 1e-11)
    balanced, table = accounts.accounts("DE"), accounts.panel.series.query("area == 'DE'")
    np.testing.assert_allclose(balanced.chain_linked["GDP_DE"], accounts.gdp()["DE"], rtol=1e-12)
    for _, side in table[table["side"] != ""].groupby("side"):
        values = balanced.previous_year_prices
        np.testing.assert_allclose(values[side.index] @ side["sign"], values["GDP_DE"], 1e-10)


def test_complete_components_count_as_published_gdp(accounts, demo):
    applied = accounts.apply(demo.panel.replace(gdp=demo.panel.gdp[:"2019Q2"]))
    own, plain = (one.nowcast("GDP_EA", "2019Q3") for one in (applied, applied.base))
    assert own.mean == pytest.approx(plain.mean, abs=1e-9) and own.std < 1e-6


def test_contributions_add_up_and_follow_an_indicator(fit, panel):
    parts = fit.contributions("GDP", "2019Q4")
    assert list(parts.index) == [*"abcdef", "(intercept)", "(residual)"]
    assert parts.sum() == pytest.approx(fit.nowcast("GDP").mean, abs=1e-12)
    pd.testing.assert_series_equal(parts, fit.contributions())

    # Its growth in October has a weight of 3/3, and in November of 2/3.
    before, after = (fit.apply(p) for p in (panel, changed(panel, "f", "2019-10", np.exp(0.01))))
    moved = after.contributions("GDP", "2019Q4") - before.contributions("GDP", "2019Q4")
    slope = dict(plain_layers(fit))["GDP"]["coefficients"][-1]
    assert moved["f"] == pytest.approx(slope / 3 / fit.panel.transformed()["M"]["f"].std())
    assert abs(moved[list("abcde")]).max() < 1e-9
    with pytest.raises(sj.InputError, match="not among the targets"):
        fit.contributions("a")


@pytest.mark.parametrize("period", ["2019Q3", "2019Q4", "2020Q1"])
def test_news_are_exact(fit, panel, period):
    old = fit.apply(panel.as_of("2019-10-10"))
    newer = changed(changed(fit.panel, "f", "2019-06", 1.004), "GDP", "2019Q2", 1.002)
    news = old.news(newer, "GDP", period)
    assert news.old == pytest.approx(old.nowcast("GDP", period).mean, abs=1e-9)
    assert news.new == pytest.approx(old.apply(newer).nowcast("GDP", period).mean, abs=1e-9)
    assert news.old + news.revisions + news.impacts["impact"].sum() == pytest.approx(news.new)
    assert abs(news.remainder) < 1e-3 * news.impacts["impact"].abs().sum()
    (own,) = news.impacts.query("series == 'GDP'").itertuples()
    assert str(own.period) == "2019Q3"
    assert (own.weight == pytest.approx(1.0)) == (period == "2019Q3")


def test_news_of_gdp_from_components(accounts, demo):
    old = accounts.apply(demo.panel.as_of("2019-11-20"))
    news = old.news(demo.panel, "GDP_EA", "2019Q4")
    assert news.new == pytest.approx(accounts.nowcast("GDP_EA").mean, abs=1e-9)
    assert news.old + news.impacts["impact"].sum() == pytest.approx(news.new, abs=1e-9)
    assert abs(news.remainder) < 0.01 * news.impacts["impact"].abs().sum()
    (own,) = news.impacts.query("series == 'GDP_EA'").itertuples()
    assert own.expected == pytest.approx(old.nowcast("GDP_EA", "2019Q3").mean)


def test_a_percentage_leaves_a_small_remainder(panel):
    annual = with_table(panel, transform="pct_annual", aggregation="")
    fit = sj.Nowcaster(BASE).fit(annual.as_of(DAY))
    news = fit.news(annual.as_of("2019-12-31"), "GDP")
    curvature = (news.new - news.old) ** 2 / (100 + news.new) / 2  # of the exponential
    assert abs(news.remainder) == pytest.approx(curvature, rel=0.1)
    parts, mean = fit.contributions(), fit.nowcast("GDP").mean
    assert parts.sum() == pytest.approx(mean)
    level = fit.nowcast("GDP", levels=True).mean / panel["GDP"]["2019Q3"]
    assert 100 * (level**4 - 1) == pytest.approx(mean)


def test_a_crisis_teaches_how_far_the_slopes_hold(fit, panel):
    """Every indicator collapses in a month, and GDP twice as far as they suggest."""
    fall = np.zeros(240)
    fall[-12:-6] = [0, 0, 15, 25, -20, -10]
    signs = np.sign(fit.loadings.iloc[:6, 0] * fit.loadings.at["GDP", "factor"]).to_numpy()
    crisis = panel.replace(monthly=panel.monthly * np.exp(-np.outer(fall.cumsum(), signs) / 100))
    slopes = dict(plain_layers(fit))["GDP"]["coefficients"][1:] / fit.panel.transformed()["M"].std()
    effect = np.exp(-2 * (slopes @ signs) * fall.cumsum() / 100).reshape(-1, 3).mean(axis=1)
    crisis = crisis.replace(quarterly=panel.quarterly.mul(effect, axis=0))
    old, newer = fit.apply(crisis.as_of("2019-08-10")), crisis.as_of("2019-08-20")
    assert old.volatility["2019-04"] > 4
    assert old.nowcast("GDP").std > 2 * fit.apply(panel.as_of("2019-08-10")).nowcast("GDP").std
    news = old.news(newer, "GDP", "2019Q3")
    assert news.new == pytest.approx(old.apply(newer).nowcast("GDP").mean, abs=1e-6)
    assert abs(news.remainder) < 0.01 * news.impacts["impact"].abs().sum()
    (row,) = news.impacts.query("series == 'GDP in turbulence'").itertuples()
    assert 1.4 < row.actual < 3
    months = old.monthly_levels()["GDP"]
    quarters = months.groupby(months.index.asfreq("Q")).mean()
    np.testing.assert_allclose(quarters, old.filled("GDP", levels=True).mean, rtol=1e-12)


def test_results_follow_a_change_of_units(panel):
    found = []
    for unit in 1.0, 1e6:
        scaled = with_table(panel.replace(quarterly=panel.quarterly * unit), transform="diff")
        now = sj.Nowcaster(BASE).fit(scaled.as_of(DAY), method="two-step").nowcast("GDP")
        found.append([now.mean / unit, now.std / unit])
    np.testing.assert_allclose(*found, rtol=1e-7)


def test_a_monthly_target(fit):
    monthly = NowcasterFit(sj.Nowcaster(BASE, "e"), fit.base)
    own, plain = monthly.nowcast("e"), fit.base.nowcast("e")
    assert abs(own.mean - plain.mean) < plain.std / 2 and own.std == pytest.approx(plain.std, 0.3)
    assert "e" not in monthly.contributions().index


def test_excluded_values_do_not_sway_the_regression(panel):
    fits = [
        sj.Nowcaster(BASE).fit(data.as_of(DAY), method="two-step", exclude=("2009-01", "2009-06"))
        for data in (panel, changed(panel, "GDP", "2009Q1", 1.02))
    ]
    one, other = (dict(plain_layers(fit))["GDP"]["coefficients"] for fit in fits)
    np.testing.assert_allclose(one, other, atol=1e-3)


def test_a_short_target_is_left_to_the_factor_model(panel):
    short = panel.replace(quarterly=panel.quarterly["2016Q1":]).as_of(DAY)
    fit = sj.Nowcaster(BASE).fit(short, method="two-step")
    assert fit.nowcast("GDP").mean == fit.base.nowcast("GDP").mean
    assert "has 14 values" in fit.notes[0] and fit.notes[0] in fit.summary()
    with pytest.raises(sj.InputError, match="fewer than 20"):
        fit.contributions()


def test_saving_keeps_the_estimates_of_the_earlier_data(fit, panel, tmp_path):
    applied, path = fit.apply(panel.as_of("2015-06-30")), tmp_path / "fit.ssmjax"
    applied.save(path)
    loaded = sj.load(path)
    assert (loaded.model, loaded.base.model) == (fit.model, BASE)
    for one, other in (loaded, applied), (loaded.apply(fit.panel), fit):
        frames = (each.forecast(series="GDP").to_frame() for each in (one, other))
        pd.testing.assert_frame_equal(*frames, rtol=1e-10)
    document = json.loads(gzip.decompress(path.read_bytes()))
    document["nowcaster"]["layers"][0][1]["coefficients"].pop()
    path.write_bytes(gzip.compress(json.dumps(document).encode()))
    with pytest.raises(sj.InputError, match="damaged"):
        sj.load(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": "GPD"}, "Did you mean 'GDP'"),
        ({"targets": []}, "Give a name"),
        ({"model": "dfm"}, "Pass a factor model"),
        ({"model": sj.Nowcaster()}, "Pass a factor model"),
    ],
)
def test_bad_options_are_refused_before_any_work(panel, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Nowcaster(**options).fit(panel)


@pytest.mark.parametrize("kind", ["layer", "base"])
def test_a_scenario_is_the_fit_of_the_data_that_it_assumes(fit, panel, kind):
    fit, growth = fit if kind == "layer" else fit.base, panel.transformed()["M"]
    assumed = fit.scenario({"a": {"2019-11": growth.at["2019-11", "a"]}, "f": growth["f"][-3:-2]})
    monthly = fit.panel.monthly.reindex(panel.monthly.index)
    for name, month in ("a", "2019-11"), ("f", "2019-10"):
        monthly.loc[month, name] = panel[name][month]
    one, other = (
        assumed.nowcast("GDP"),
        fit.apply(fit.panel.replace(monthly=monthly)).nowcast("GDP"),
    )
    assert type(assumed) is type(fit)
    assert (one.mean, one.std) == pytest.approx((other.mean, other.std), abs=1e-10)


def test_a_scenario_beyond_the_next_period_is_the_conditional_mean(fit):
    draws = fit.base.draws(["f", "a"], draws=4000, steps=3)
    given, other = draws["f"].loc["2019-12"], draws["a"].loc["2019-11"]
    slope, value = given.cov(other) / given.var(), given.mean() + 2 * given.std()
    assumed = fit.scenario({"f": {"2019-12": value}})
    assert assumed.nowcast("f", "2019-12").mean == pytest.approx(value)
    expected = other.mean() + slope * (value - given.mean())
    assert assumed.nowcast("a", "2019-11").mean == pytest.approx(expected, abs=0.1 * other.std())
    same = fit.scenario({"f": {"2019-12": fit.nowcast("f", "2019-12").mean}})
    assert same.nowcast("GDP").mean == pytest.approx(fit.nowcast("GDP").mean, abs=1e-8)


def test_a_scenario_may_replace_a_published_value_or_set_gdp(fit, accounts):
    before, after = (
        one.panel.transformed()["M"]["a"] for one in (fit, fit.scenario({"a": {"2019-05": 0.5}}))
    )
    before["2019-05"] = 0.5
    pd.testing.assert_series_equal(before, after, atol=1e-10)
    assumed = accounts.scenario({"GDP_EA": {"2019Q4": -0.5}})
    quarters = assumed.gdp()["EA"].groupby(lambda month: month.asfreq("Q")).sum()
    assert 100 * np.log(quarters).diff().iloc[-1] == pytest.approx(-0.5)


def test_a_scenario_is_checked_and_screened(fit):
    for values, message in [
        ({"aa": {"2019-11": 1}}, "no series 'aa'"),
        ({"a": 1.0}, "by period"),
        ({"a": {"2019-11": np.nan}}, "Give a number"),
        ({"a": {"2019-11": 1e6}}, "no level"),
        ({}, "assumes nothing"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            fit.scenario(values)
    with pytest.warns(sj.DataWarning, match="change of units"):
        fit.scenario({"a": {"2019-11": 700.0}})


@pytest.mark.parametrize(("day", "quarter"), [(DAY, "2019Q4"), ("2019-11-12", "2019Q3")])
def test_assuming_the_nowcast_moves_nothing_and_a_surprise_carries_on(fit, panel, day, quarter):
    """With some of the quarter's indicators out, and with all."""
    fit = fit.apply(panel.as_of(day))
    now, later = (fit.nowcast("GDP", pd.Period(quarter) + step).mean for step in (0, 1))
    same, higher = (
        fit.scenario({"GDP": {quarter: now + more}}).nowcast("GDP").mean for more in (0, 1)
    )
    assert same == pytest.approx(later, abs=1e-9)
    assert higher > later + 0.1 or quarter == "2019Q3"


def test_an_early_quarterly_indicator_counts_once_it_is_out(panel):
    flash = panel["GDP"] * np.exp(np.random.default_rng(0).normal(0, 0.0002, 80))
    table = panel.series
    table.loc["flash"] = table.loc["GDP"]
    table.loc["flash", "delay"] = 10
    panel = panel.replace(quarterly=panel.quarterly.assign(flash=flash), series=table)
    fit = sj.Nowcaster(BASE, "GDP").fit(panel.as_of("2019-10-08"), method="two-step")
    newer, actual = panel.as_of("2019-10-12"), panel.transformed()["Q"].at["2019Q3", "GDP"]
    before, after = fit.nowcast("GDP"), fit.apply(newer).nowcast("GDP")
    assert after.std < before.std / 5 and abs(after.mean - actual) < 2 * after.std
    news = fit.news(newer, "GDP")
    (row,) = news.impacts.query("series == 'flash'").itertuples()
    assert row.weight == pytest.approx(1, abs=0.1) and abs(news.remainder) < 1e-9
    assert fit.nowcast("flash").mean == fit.base.nowcast("flash").mean


def test_one_early_series_makes_no_crisis(fit, panel):
    early = panel.as_of("2019-12-07")
    with pytest.warns(sj.DataWarning, match="change of units"):
        jumped = fit.apply(changed(early, "a", "2019-11", np.exp(0.25)))
    assert jumped.volatility.max() == 1
    assert jumped.nowcast("GDP").std < 1.5 * fit.apply(early).nowcast("GDP").std  # by its slope
