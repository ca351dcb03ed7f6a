"""Other units, calendar years, probabilities, the outlook and the track, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.data.transforms import TRANSFORMS

from ..simulated import changed, simulate

pytestmark = pytest.mark.xdist_group("units")
DAYS = "2019-05-10", "2019-06-25", "2019-08-25"  # GDP has 2018Q4, 2019Q1 and 2019Q2
ASKED = [
    ("2019Q2", "pct_annual"),
    ("2019Q2", "pct_yoy"),
    ("2019Q3", "level"),
    ("2019Q2", "diff"),
    ("2019", "pct"),
    ("2019", "dlog"),
    ("2020", "pct"),
    ("2019", "level"),
]


@pytest.fixture(scope="module")
def panel():
    return simulate()[0]


@pytest.fixture(scope="module")
def layered(panel):
    return sj.Nowcaster(sj.DynamicFactor(factors=1)).fit(panel.as_of(DAYS[0]))


@pytest.fixture(params=["Nowcaster", "factor model"])
def fit(request, layered):
    return layered if request.param == "Nowcaster" else layered.base


def by_hand(levels, period, units):
    """Of quarters by draws."""
    if len(period) == 4:
        levels = levels.groupby(levels.index.asfreq("Y")).mean()
    lag = 4 if units == "pct_yoy" else 1
    now, before = levels.loc[period], levels.shift(lag).loc[period]
    ratio = now / before
    growth = {"pct_annual": ratio**4 - 1, "dlog": np.log(ratio)}.get(units, ratio - 1)
    return {"level": now, "diff": now - before}.get(units, 100 * growth)


def test_years_and_other_units_agree_with_100_000_draws(layered):
    levels = layered.draws("GDP", draws=100_000, steps=20, levels=True).loc["2018Q1":]
    for period, units in ASKED:
        found, drawn = layered.nowcast("GDP", period, units=units), by_hand(levels, period, units)
        assert (str(found.period), found.units) == (period, units)
        assert abs(drawn.median() - found.mean) < 0.015 * found.std
        assert abs(drawn.mean() - found.mean) < 0.04 * found.std  # a median, under a slight skew
        assert drawn.std() == pytest.approx(found.std, rel=0.01)
        assert_allclose(drawn.quantile([0.05, 0.95]), found.interval(0.9), atol=0.03 * found.std)
        for bound in found.mean - found.std, found.mean + 0.5 * found.std:
            assert found.probability(below=bound) == pytest.approx((drawn < bound).mean(), abs=6e-3)


@pytest.mark.parametrize("units", list(TRANSFORMS)[1:])
def test_every_verb_gives_the_transform_of_the_levels(fit, units):
    levels = fit.filled("GDP", levels=True).mean
    filled = fit.filled("GDP", units=units)
    assert_allclose(filled.mean, TRANSFORMS[units].apply(levels).dropna(), atol=1e-8)
    one = fit.nowcast("GDP", "2019Q2", units=units)
    ahead = fit.forecast(1, series="GDP", units=units)
    for other in filled, ahead:
        assert_allclose([other.mean["2019Q2"], other.std["2019Q2"]], [one.mean, one.std])
    assert not filled.std[:"2018Q4"].any()


def test_draws_in_other_units_are_the_same_draws(fit):
    levels, growth = (fit.draws("GDP", draws=5, units=units) for units in ("level", "pct"))
    assert_allclose(growth, 100 * levels.pct_change().iloc[1:], atol=1e-9)


@pytest.mark.parametrize(("period", "units"), ASKED)
def test_news_in_other_units_add_up(fit, panel, period, units):
    newer = changed(changed(panel.as_of(DAYS[2]), "GDP", "2018Q4", 1.002), "c", "2019-03", 1.01)
    news = fit.news(newer, "GDP", period, units=units)
    ends = [one.nowcast("GDP", period, units=units).mean for one in (fit, fit.apply(newer))]
    assert_allclose([news.old, news.new], ends, rtol=1e-9)
    assert news.old + news.revisions + news.impacts["impact"].sum() == pytest.approx(news.new)
    assert abs(news.remainder) < 1e-8 * abs(news.new)
    assert not news.impacts.duplicated(["series", "period"]).any()
    assert news.revised.sum() == pytest.approx(news.revisions)


def test_revisions_by_series_are_those_of_each_alone(fit):
    moves = {"GDP": ("2018Q4", 1.002), "c": ("2019-03", 1.01), "e": ("2019-03", 0.99)}
    both = fit.panel
    for name, move in moves.items():
        both = changed(both, name, *move)
    news = fit.news(both, "GDP", "2019Q2")
    alone = {
        name: fit.news(changed(fit.panel, name, *move), "GDP", "2019Q2").revisions
        for name, move in moves.items()
    }
    assert news.revised.to_dict() == pytest.approx(alone) and news.impacts.empty


def test_probabilities(fit):
    now, past = fit.nowcast("GDP"), fit.nowcast("GDP", "2018Q4")
    lower, upper = now.interval(0.8)
    assert now.probability(below=lower) == pytest.approx(0.1)
    assert now.probability(above=lower, below=upper) == pytest.approx(0.8)
    assert (past.probability(below=past.mean + 1), past.probability(above=past.mean)) == (1, 0)
    level = fit.nowcast("GDP", units="level")
    assert level.probability(below=fit.panel["GDP"]["2018Q4"]) == pytest.approx(
        now.probability(below=0)
    )
    assert level.probability(above=-5) == 1
    assert fit.filled("GDP").probability(below=0)["2019Q1"] == now.probability(below=0)


def test_the_outlook(fit):
    table = fit.outlook("GDP", units="pct_annual")
    assert list(table.index) == ["2018Q4", "2019Q1", "2019Q2", "2019Q3", "2018", "2019"]
    assert list(table.index[table["published"]]) == ["2018Q4", "2018"]
    for period, row in table.iterrows():
        one = fit.nowcast("GDP", period, units="pct_annual")
        expected = [one.mean, *one.interval(), one.probability(below=0)]
        assert row[["mean", "lower", "upper", "chance_of_fall"]].tolist() == pytest.approx(expected)
    year = fit.panel["GDP"]["2018Q1":]
    carried = 100 * (year.iloc[-1] / year.mean() - 1)
    assert table["carry_over"].dropna().to_dict() == {"2019": pytest.approx(carried)}


def test_the_track(fit, panel):
    vintages = {day: panel.as_of(day) for day in DAYS[::-1]}
    path = fit.track(vintages, "GDP", "2019Q2", by="group", units="pct")
    assert path.index.equals(pd.DatetimeIndex(DAYS))
    for day in DAYS:
        own = fit.apply(vintages[day]).nowcast("GDP", "2019Q2", units="pct")
        assert path.loc[day, ["mean", "std"]].tolist() == pytest.approx([own.mean, own.std])
    assert_allclose(path["mean"].diff()[1:], (path["releases"] + path["revisions"])[1:])
    assert_allclose(path[["soft", "hard", "accounts"]].sum(axis=1), path["releases"])
    assert len(fit.track(vintages, "GDP", "2019Q2", since="2019-06", until="2019-07")) == 1


def test_bad_requests_are_named(fit, panel):
    for message, call in {
        "Did you mean 'pct_annual'": lambda: fit.nowcast("GDP", units="pct_anual"),
        "disagree": lambda: fit.nowcast("GDP", units="pct", levels=True),
        "Give a bound": lambda: fit.nowcast("GDP").probability(),
        "needs earlier levels": lambda: fit.nowcast("GDP", "2000", units="pct"),
        "panels by day": lambda: fit.track([panel], "GDP", "2019Q2"),
        "No vintage lies": lambda: fit.track({DAYS[0]: panel}, "GDP", "2019Q2", since="2020"),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()
