"""What is decided of simulated or invented series, and the tests that decide it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import adfuller

import ssmjax as sj
from ssmjax.data.prepare import calendar_effects, seasonality
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.data.prepare.stationarity import adf_pvalue

HERE = Path(__file__).parent
MONTHS = pd.period_range("2004-01", "2019-12", freq="M")
QUARTERS = MONTHS.asfreq("Q")


def autoregression(rng, rho, count=None):
    path = rng.normal(size=count or len(MONTHS))
    for t in range(1, len(path)):
        path[t] += rho * path[t - 1]
    return path


def level(rng, drift=0.2, noise=0.5):
    return pd.Series(
        100 * np.exp(np.cumsum(drift + noise * autoregression(rng, 0.3)) / 100), MONTHS
    )


def decided(series, **stated):
    role = "monthly" if series.index.freqstr == "M" else "quarterly"
    panel = sj.Panel(**{role: series.to_frame("x")}, series=pd.DataFrame(stated, ["x"]))
    return Recipe.decided(panel).series["x"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("rho", [0.0, 0.7, 0.95, 1.0])
def test_the_unit_root_test_is_statsmodels(rho):
    rng = np.random.default_rng(0)
    for count, lags in (30, 5), (100, 12), (300, 15):
        values = np.convolve(autoregression(rng, rho, count + 1), [1, 0.6], "valid")
        assert adf_pvalue(values) == pytest.approx(adfuller(values, lags, autolag="BIC")[1])


def test_the_seasonal_test_is_the_f_test_of_a_regression():
    y = pd.Series(autoregression(np.random.default_rng(1), 0.5) + 0.4 * (MONTHS.month == 3))
    X = pd.DataFrame({"one": 1.0, "t": y.index, "a": y.shift(1), "b": y.shift(2)})
    seasons = pd.get_dummies(MONTHS.month, drop_first=True, dtype=float)
    plain, full = (sm.OLS(y, own, missing="drop").fit() for own in (X, X.join(seasons)))
    expected = full.compare_f_test(plain)[1]
    assert seasonality.strengths(y.to_numpy()[None], 12)[0].p == pytest.approx(expected)


def test_the_calendar_counts_days_and_knows_easter():
    found = pd.DataFrame(calendar_effects.regressors(MONTHS.asi8, 12), MONTHS)
    days = pd.date_range("2004-01-01", "2019-12-31")
    counts = pd.crosstab(days.to_period("M"), days.day_of_week).to_numpy()
    assert_allclose(found.iloc[:, :6], counts[:, :6] - counts[:, 6:])
    assert found.loc[["2008-02", "2009-02"], 6].tolist() == [0.75, -0.25]
    # Easter fell on 23 March 2008, 12 April 2009 and 4 April 2010.
    assert found.loc[["2008-03", "2009-03", "2010-03", "2010-04"], 7].tolist() == [
        1,
        0,
        3 / 8,
        -3 / 8,
    ]


def test_working_days_and_easter_are_found_only_where_they_are():
    truth, days = level(np.random.default_rng(2)), calendar_effects.regressors(MONTHS.asi8, 12)
    plain = truth * (1 + 0.1 * np.sin(MONTHS.month))
    given = plain * np.exp(0.006 * days[:, :6] @ [1, 1, 1, 1, 1, -2.5] - 0.04 * days[:, 7])
    own = decided(given[:"2017"])
    assert set(own.season.effects) == {"working days", "Easter"}
    assert not decided(plain).season.effects
    assert (
        np.log(own.levels(given) / truth)["2018":].std() < 0.003 < np.log(given / plain).std() / 4
    )


def test_a_moving_season_is_followed():
    truth = level(np.random.default_rng(3))
    given = truth * np.exp(np.linspace(0.03, 0.12, len(MONTHS)) * np.sin(MONTHS.month * np.pi / 3))
    seasons = (
        decided(given[:"2018"]).season,
        seasonality.estimate(given[:"2018"], True, True, fixed=True),
    )
    moving, fixed = (np.log(own.removed(given) / truth)["2019":].std() for own in seasons)
    assert moving < fixed / 2


@pytest.mark.parametrize("seed", range(20))
def test_simulated_series_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    months = level(rng)
    quarters = months.groupby(QUARTERS).sum()
    for own, per_year in (months, 12), (quarters, 4):
        growth, season = 100 * np.log(own).diff(), rng.uniform(0.9, 1.1, per_year)
        fiscal = (own.index.asi8 - per_year // 4) // per_year
        for given, expected in [
            (own, ("dlog", None, False)),
            (own * season[own.index.asi8 % per_year], ("dlog", None, True)),
            (growth, ("none", None, False)),
            (growth + 8, ("none", None, False)),
            (6 + 100 * own.pct_change(per_year), ("none", "yoy", False)),
            (own.groupby(own.index.year).cumsum(), ("dlog", "ytd", False)),
            (own.groupby(fiscal).cumsum()["2004-04":], ("dlog", "ytd-apr", False)),
        ]:
            found = decided(given)
            assert (found.transform, found.form and found.form.name, found.seasonal) == expected
            back = found.restored(found.levels(given).to_numpy(), given.index)
            assert_allclose(back[2 * per_year :], given[2 * per_year :])


def test_what_is_stated_stands():
    given = level(np.random.default_rng(4)) * (1 + 0.1 * np.sin(MONTHS.month))
    own = decided(given, transform="pct_annual", seasonal=False)
    assert (own.modelled, own.reported, own.season) == ("pct_annual", "pct_annual", None)
    sums = given.groupby(MONTHS.year).cumsum()
    assert decided(sums, given_as="plain").form is None
    assert decided(given, seasonal="NSA").seasonal  # a label of the user's own
    for column in "given_as", "reported_as":
        with pytest.raises(sj.InputError, match=f"'sums' under '{column}' for series 'x'"):
            decided(given, **{column: "sums"})


def test_prepare_keeps_a_stated_transform_and_a_rate():
    gdp = level(np.random.default_rng(5)).groupby(QUARTERS).sum()
    frame = pd.DataFrame({"GDP": gdp, "stated": 6 + 100 * gdp.pct_change(4)})
    frame["blank"] = frame["stated"]
    table = pd.DataFrame({"transform": ["pct_annual", "none", ""]}, frame.columns)
    prepared = sj.prepare(sj.Panel(quarterly=frame, series=table), target="GDP", min_correlation=0)
    assert prepared.series["transform"].tolist() == ["pct_annual", "none", "none"]
    assert_allclose(prepared.panel.quarterly, frame)


def test_growth_that_slows_is_still_growth():
    panel = sj.read_panel(HERE / "slowing-nominal-gdp.csv")
    assert sj.prepare(panel).series.at["gdp", "transform"] == "dlog"
    assert Recipe.decided(panel).series["gdp"].transform == "dlog"


def test_sums_since_january_give_the_months_and_february_stands_for_both():
    panel = sj.read_panel(HERE / "year-to-date.csv")
    prepared = sj.prepare(panel)
    months, sums = prepared.panel.monthly, panel["ytd"]
    own = sums.groupby(sums.index.year).diff().fillna(sums)
    assert_allclose(months["ytd"], own)
    early = own.index.month <= 2
    assert_allclose(months["ytd_no_january"][~early], own[~early])
    assert_allclose(months["ytd_no_january"][early], sums[sums.index.month == 2].repeat(2) / 2)
    assert prepared.series["finding"].str.contains("sums since January").all()
    assert prepared.series["transform"].tolist() == ["dlog", "dlog"]
    assert prepared.apply(panel).panel == prepared.panel


def test_counts_that_touch_zero_have_a_finding():
    shape = np.array([0, 0.1, 0.5, 1, 2, 3, 4, 3, 1, 0.4, 0.1, 0])[MONTHS.month - 1]
    jobs = pd.Series(np.linspace(100, 20, len(MONTHS)) * shape, MONTHS)
    jobs *= np.exp(np.random.default_rng(0).normal(0, 0.05, len(MONTHS)))
    prepared = sj.prepare(sj.Panel(monthly=jobs.round().to_frame("jobs")))
    assert (
        prepared.panel["jobs"].min() >= 0 or "below zero" in prepared.series.at["jobs", "finding"]
    )


def test_published_totals_and_prices_are_adjusted_with_their_components(demo):
    clean, roles = demo.panel, ("quarterly", "gdp", "current_prices")
    factors = np.array([0.94, 1.0, 1.01, 1.05])
    frames = {role: getattr(clean, role) for role in roles}
    raw = clean.replace(
        **{r: f.mul(factors[f.index.quarter - 1], axis=0) for r, f in frames.items()}
    )
    for panel in sj.prepare(raw).panel, Recipe.decided(raw).replay(raw):
        for role, frame in frames.items():
            assert np.log(getattr(panel, role) / frame).std().max() < 0.004  # it was 0.04


def test_a_stationary_panel_is_left_as_it_is():
    rng = np.random.default_rng(6)
    frame = pd.DataFrame({f"x{i}": autoregression(rng, 0.4) for i in range(8)}, MONTHS)
    frame["survey"] = 100 + autoregression(rng, 0.98)
    panel = sj.Panel(monthly=frame)
    seen = Recipe.decided(panel).replay(panel)
    assert seen.monthly.equals(panel.monthly) and seen.series["transform"].eq("none").all()
    assert decided(frame["survey"]).transform == "dlog"  # alone, it could be a level
