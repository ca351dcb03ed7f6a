"""A ``Nowcaster`` on raw data, all of which are simulated or invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj

from ..simulated import MONTHS, autoregression, changed

pytestmark = pytest.mark.xdist_group("raw")
HERE = Path(__file__).parent
MODEL = sj.Nowcaster(sj.DynamicFactor(factors=1))
DAY, LATER, QUARTER = "2019-08-20", "2019-11-25", "2019Q3"
SEASON = np.array([0.94, 1.0, 1.01, 1.05])


def economy(seed):
    """Levels of six indicators and of GDP."""
    rng = np.random.default_rng(seed)
    cycle = autoregression(rng, np.array([0.6]), len(MONTHS))
    growth = (
        0.15 + cycle * [*[0.6] * 6, 0.2] + rng.normal(size=(len(MONTHS), 7)) * [*[0.6] * 6, 0.08]
    )
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, [*"abcdef", "GDP"])
    return levels.drop(columns="GDP"), levels["GDP"].groupby(MONTHS.asfreq("Q")).sum()


def panel_of(monthly, gdp, **columns):
    table = pd.DataFrame({"delay": [15] * 6 + [45]} | columns, [*monthly, "GDP"])
    return sj.Panel(monthly=monthly, quarterly=gdp.to_frame("GDP"), series=table)


def disguised(levels, form, rng):
    per_year = 12 if levels.index.freqstr == "M" else 4
    if "seasonal" in form:
        levels = levels * rng.uniform(0.9, 1.1, per_year)[levels.index.asi8 % per_year]
    if "yoy" in form:
        return 100 * levels.pct_change(per_year)
    if "ytd" in form:
        return levels.groupby(levels.index.year).cumsum()
    return 100 * np.log(levels).diff() if "rate" in form else levels * 10 ** rng.uniform(-3, 3)


FORMS = ["level", "seasonal", "yoy", "seasonal yoy", "ytd", "seasonal ytd", "rate"]


def mixed(seed, form):
    rng, (monthly, gdp) = np.random.default_rng(100 + seed), economy(seed)
    forms = dict(zip(monthly, rng.permutation(FORMS), strict=False))
    given = monthly.apply(lambda own: disguised(own, forms[own.name], rng))
    return panel_of(given, disguised(gdp, form, rng))


@pytest.fixture(scope="module")
def raw():
    return mixed(1, "seasonal")


@pytest.fixture(scope="module")
def fit(raw):
    return MODEL.fit(raw.as_of(DAY))


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_one_economy_in_any_form_gives_one_nowcast(seed, form):
    clean = MODEL.fit(panel_of(*economy(seed), transform="dlog").as_of(DAY)).nowcast("GDP")
    panel = mixed(seed, form)
    fit = MODEL.fit(panel.as_of(DAY))
    options = {} if form == "rate" else {"units": "dlog", "adjusted": True}
    found = fit.nowcast("GDP", **options)
    assert abs(found.mean - clean.mean) < 0.75 * clean.std
    assert found.std == pytest.approx(clean.std, rel=0.25)
    own = fit.nowcast("GDP")  # in the units that it came in
    assert own.units == "level" and abs(own.mean - panel["GDP"][QUARTER]) < 3.5 * own.std
    past = fit.filled("GDP").mean["2001Q1":"2019Q2"]
    assert_allclose(past, panel["GDP"][past.index])


def test_levels_with_no_table_give_levels():
    fit = sj.Nowcaster().fit(sj.read_panel(HERE / "raw-levels.csv"))
    assert fit.nowcast("gdp").mean == pytest.approx(4104, abs=3)
    assert fit.nowcast("gdp", units="pct").mean == pytest.approx(0.70, abs=0.07)
    recipe = fit.recipe
    assert recipe["transform"].tolist() == [*["dlog"] * 4, "none", "dlog"]
    assert list(recipe.index[recipe["seasonal"]]) == ["nights"]
    assert recipe["decided_by"].eq("test").all() and recipe.at["gdp", "why"] == "it trends up"


def test_a_seasonal_target_gets_its_season_back():
    panel = sj.read_panel(HERE / "unadjusted-gdp.csv")
    fit = sj.Nowcaster().fit(panel.replace(series=panel.series.assign(transform="dlog")))
    found = fit.nowcast("gdp")
    assert found.mean == pytest.approx(10.4, abs=0.2) and found.std < 0.2
    assert 0.3 < fit.nowcast("gdp", adjusted=True).mean < 1.0
    assert fit.recipe["decided_by"].tolist() == ["user"] * 3 + ["user and test"]


def test_changes_on_a_year_are_as_good_as_levels():
    monthly, gdp = economy(0)
    own = ["dlog"] * 6
    panels = [
        panel_of(monthly, gdp, transform=[*own, "pct_yoy"]),
        panel_of(monthly, gdp * SEASON[gdp.index.quarter - 1], transform=[*own, "pct_yoy"]),
        panel_of(monthly, gdp, transform="pct_yoy"),
        panel_of(monthly, 100 * gdp.pct_change(4), transform=[*own, "none"]),
    ]
    truth, errors = 100 * gdp.pct_change(4), []
    for panel in panels:
        fit = MODEL.fit(panel.as_of("2017-01-20"))
        errors.append(
            [
                fit.apply(panel.as_of((q + 1).start_time + pd.Timedelta(days=20)))
                .nowcast("GDP", q)
                .mean
                - truth[q]
                for q in truth.index[-12:]
            ]
        )
    plain, *others = np.sqrt(np.mean(np.square(errors), axis=1))
    assert plain < 0.25 and max(others) < 1.15 * plain


def test_stationary_data_are_taken_as_they_are():
    monthly, gdp = economy(0)
    panel = panel_of(100 * np.log(monthly).diff(), 100 * np.log(gdp).diff()).as_of(DAY)
    one, other = (sj.Nowcaster(MODEL.model, prepare=flag).fit(panel) for flag in (True, False))
    assert one.nowcast("GDP").to_frame().equals(other.nowcast("GDP").to_frame())


def test_the_recipe_is_replayed_and_nothing_looks_ahead(fit, raw):
    later = fit.apply(raw.as_of(LATER))
    assert later.recipe.equals(fit.recipe) and later.panel == raw.as_of(LATER)
    news = fit.news(later.panel, "GDP", "2019Q4")
    assert news.revisions == 0 and news.new == pytest.approx(later.nowcast("GDP", "2019Q4").mean)
    assert news.old + news.impacts["impact"].sum() == pytest.approx(news.new)
    releases = news.impacts[news.impacts["series"].isin(raw.series.index)]
    assert len(releases) == 19
    assert_allclose(releases["actual"], [raw[r.series][r.period] for r in releases.itertuples()])
    wild = changed(raw, "GDP", "2019Q4", 1.03)
    assert fit.apply(wild.as_of(DAY)).nowcast("GDP").mean == fit.nowcast("GDP").mean


def test_a_scenario_is_in_the_users_units(fit):
    for name in fit.recipe.index:
        own = fit.nowcast(name)
        same = fit.scenario({name: {own.period: own.mean}})
        assert same.nowcast("GDP", QUARTER).mean == pytest.approx(fit.nowcast("GDP").mean, rel=1e-4)
        lower = fit.scenario({name: {own.period: own.mean - own.std}})
        assert lower.panel[name][own.period] == pytest.approx(own.mean - own.std)
        assert lower.nowcast("GDP", QUARTER).mean < fit.nowcast("GDP").mean


def test_contributions_are_to_adjusted_growth_and_a_year_cannot_be_assumed(fit):
    growth = fit.nowcast("GDP", units="dlog", adjusted=True).mean
    assert fit.contributions("GDP").sum() == pytest.approx(growth)
    with pytest.raises(sj.InputError, match="cannot be assumed for the year 2020"):
        fit.scenario({"GDP": {"2020": 1.0}})


def test_the_recipe_is_saved_and_can_be_given_back(fit, raw, tmp_path):
    fit.save(tmp_path / "fit")
    fit.recipe.to_csv(tmp_path / "recipe.csv")
    fit.panel.write(tmp_path / "panel")
    assert sj.read_panel(tmp_path / "panel").series["transform"].eq("").all()
    loaded = sj.load(tmp_path / "fit")
    assert loaded.recipe.equals(fit.recipe) and loaded.model == MODEL
    again = MODEL.fit(sj.read_panel(tmp_path / "panel", series=tmp_path / "recipe.csv"))
    assert again.recipe["decided_by"].eq("user").all()
    expected = fit.apply(raw).forecast(6).to_frame()
    for other in loaded, again:
        pd.testing.assert_frame_equal(other.apply(raw).forecast(6).to_frame(), expected)


def test_models_that_decide_nothing_warn(raw):
    monthly, gdp = economy(0)
    trending = panel_of(monthly, gdp, transform=["dlog"] * 6 + ["none"])
    seasonal = panel_of(monthly, gdp * SEASON[gdp.index.quarter - 1], transform="dlog")
    stated = seasonal.replace(series=seasonal.series.assign(seasonal=False))
    for model, panel, message in [
        (MODEL.model, trending, "plainly trend: GDP.*dlog"),
        (MODEL, trending, "plainly trend: GDP"),
        (MODEL.model, seasonal, "plainly seasonal: GDP.*Nowcaster"),
        (MODEL, stated, "plainly seasonal: GDP"),
    ]:
        with pytest.warns(sj.DataWarning, match=message):
            model.fit(panel, max_iter=1)


def test_a_backtest_answers_as_a_live_fit_does(fit, raw):
    options = {"days": (2, 20), "comparators": ["historical mean", "bridge"]}
    test = sj.backtest(MODEL, raw, "GDP", QUARTER, "2019Q4", reestimate=2, **options)
    live = [fit.nowcast("GDP").mean, fit.apply(raw.as_of("2019-11-20")).nowcast("GDP").mean]
    assert_allclose(test.forecasts["mean"], live, rtol=1e-6)
    assert_allclose(test.forecasts["actual"], raw["GDP"][QUARTER:])
    assert_allclose(test.comparators["mean"], test.comparators["actual"], rtol=0.03)
    growth = sj.backtest(MODEL, raw, "GDP", QUARTER, "2019Q4", reestimate=2, units="pct", **options)
    assert (test.units, growth.units) == ({"GDP": "level"}, {"GDP": "pct"})
    before = raw["GDP"].shift()[QUARTER:].to_numpy()
    for one, other in (test.forecasts, growth.forecasts), (test.comparators, growth.comparators):
        for column in "mean", "actual":
            assert_allclose(100 * (one[column] / np.resize(before, len(one)) - 1), other[column])


def test_real_vintages_are_scored_against_the_first_release_on_their_own_base(raw):
    rebased = raw.replace(quarterly=changed(raw, "GDP", QUARTER, 1.01).quarterly * 2)
    vintages = {DAY: raw.as_of(DAY), LATER: raw.as_of(LATER), "2020-03-01": rebased}
    for actual, factor in ("first", 1), (None, 1.01):
        test = sj.backtest(MODEL, vintages, "GDP", QUARTER, QUARTER, actual=actual, comparators=[])
        assert test.forecasts["actual"].item() == pytest.approx(factor * raw["GDP"][QUARTER])
    with pytest.raises(sj.InputError, match="needs real vintages"):
        sj.backtest(MODEL, raw, "GDP", QUARTER, actual="first")
