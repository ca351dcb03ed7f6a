"""Unfinished months, on simulated days, against a dense Gaussian calculation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ssmjax as sj
from ssmjax.data.days import part_month
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.encoding.measurement import Measurement
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.encoding.readings import reading_of

from ...factor import oracle

pytestmark = pytest.mark.filterwarnings("ignore:Left out of the")
MAY = pd.Period("2021-05")


def days_of(seed=0, start="2014-01-01", end="2021-08-31", noise=0.3):
    """A level that wanders from day to day, and that level as it is measured."""
    rng, days = np.random.default_rng(seed), pd.date_range(start, end)
    path = lfilter([1], [1, -0.97], rng.normal(size=len(days))).cumsum() / 60
    measured = path + noise * rng.normal(size=len(days))
    return (pd.Series(100 * np.exp(logs / 100), days) for logs in (path, measured))


def simulated(transform="dlog", aggregation="mean", step="B"):
    truth, measured = days_of()
    means, rng = truth.resample("ME").mean(), np.random.default_rng(1)
    others = {n: means * np.exp(rng.normal(size=len(means)).cumsum() / 150) for n in "ab"}
    columns = {"transform": ["dlog", "dlog", transform], "delay": [40, 40, 0]}
    table = pd.DataFrame(columns | {"aggregation": ["", "", aggregation]}, [*"abx"])
    days = {"daily" if step == "B" else "weekly": measured.asfreq(step).to_frame("x")}
    return sj.Panel(pd.DataFrame(others), series=table, **days)


def fitted(panel):
    return sj.DynamicFactor(1, robust=False).fit(panel, method="two-step")


@pytest.fixture(scope="module")
def panel():
    return simulated()


@pytest.fixture(scope="module")
def fit(panel):
    return fitted(panel.as_of("2021-05-12"))


def dense(fit):
    """The means and standard deviations of the changes in May, and the log-likelihood."""
    posterior, own = fit._posterior, fit._record.encoding.measurements
    months = posterior.grid.index("M")
    mean, cov, *_ = oracle.prior(fit._record.params, len(months))
    y = np.column_stack([100 * np.log(raw).diff() for raw in posterior.data])
    noise = np.zeros(y.shape)
    for i, (month, level, shift, std) in posterior.readings.items():
        y[month, i] = 100 * (np.log(level / posterior.data[i].iloc[month - 1]) + shift / level)
        noise[month, i] = (100 * std / level / own[i].scale) ** 2
    centre, scale = np.array([(one.mean, one.scale) for one in own]).T
    y = ((y - centre) / scale).ravel()
    seen, at = ~np.isnan(y), 3 * months.get_loc(MAY) + np.arange(3)
    total, errors = (cov + np.diag(noise.ravel()))[np.ix_(seen, seen)], (y - mean)[seen]
    gain = np.linalg.solve(total, cov[seen][:, at]).T
    variance = np.diag(cov)[at] - np.diag(gain @ cov[seen][:, at])
    loss = np.linalg.slogdet(2 * np.pi * total)[1] + errors @ np.linalg.solve(total, errors)
    return centre + scale * (mean[at] + gain @ errors), scale * abs(variance) ** 0.5, -loss / 2


def test_nowcasts_bands_likelihood_and_draws_equal_the_joint_gaussian(fit):
    means, stds, loglikelihood = dense(fit)
    found = [fit.nowcast(name, MAY) for name in "abx"]
    assert_allclose([one.mean for one in found], means, rtol=1e-7)
    assert_allclose([one.std for one in found], stds, rtol=1e-7)
    assert fit.loglikelihood == pytest.approx(loglikelihood, rel=1e-9)
    assert fit.nowcast("x").period == MAY and MAY not in fit.panel["x"].dropna()
    draws = fit.draws("x", draws=1000, steps=1).loc[MAY]
    assert draws.std() == pytest.approx(stds[2], rel=0.08)
    assert draws.mean() == pytest.approx(means[2], abs=0.12 * stds[2])
    model, y = fit.state_space()
    assert sj.kalman.loglikelihood(model, y) == pytest.approx(loglikelihood, rel=1e-9)


def test_the_band_narrows_through_the_month(fit, panel):
    days = ["04-30", "05-05", "05-12", "05-27", "05-31"]
    stds = [fit.apply(panel.as_of(f"2021-{day}")).nowcast("x", MAY).std for day in days]
    assert (np.diff(stds) < 0).all() and stds[-1] == 0 and stds[2] < 0.7 * stds[0]


@pytest.mark.parametrize(
    ("first", "second", "released"),
    [
        ("04-30", "05-07", ["x 2021-05"]),
        ("05-12", "05-20", ["x 2021-05"]),
        ("05-20", "05-31", ["x 2021-05"]),
        ("05-07", "05-12", ["a 2021-03", "b 2021-03", "x 2021-05"]),
        ("05-20", "06-04", ["x 2021-05", "x 2021-06"]),
        ("05-14", "05-16", []),
    ],
)
def test_readings_and_whole_months_are_exact_releases(fit, panel, first, second, released):
    old, new = (fit.apply(panel.as_of(f"2021-{day}")) for day in (first, second))
    for place, name in (0, "a"), (2, "x"):
        news = old.news(new.panel, name, MAY)
        rows = news.impacts
        assert [f"{row.series} {row.period}" for row in rows.itertuples()] == released
        assert news.revisions == 0 and abs(news.remainder) < 1e-9
        assert rows["impact"].sum() == pytest.approx(dense(new)[0][place] - dense(old)[0][place])
        assert_allclose(rows["weight"] * rows["surprise"], rows["impact"], atol=1e-12)


def test_a_readings_weight_is_the_slope_of_the_nowcast_in_it(fit, panel):
    new = panel.as_of("2021-05-20")
    daily = new.daily
    daily.iloc[-1] *= 1.02
    one, other = (fit.news(p, "a", MAY) for p in (new, new.replace(daily=daily)))
    moved = other.impacts["actual"].item() - one.impacts["actual"].item()
    assert other.new - one.new == pytest.approx(one.impacts["weight"].item() * moved, rel=1e-6)
    assert other.impacts["expected"].item() == pytest.approx(one.impacts["expected"].item())


def test_revised_and_withdrawn_days_are_revisions(fit):
    daily = fit.panel.daily
    daily.iloc[-2] *= 1.02
    for days in daily, daily[:"2021-04-30"]:
        news = fit.news(fit.panel.replace(daily=days), "a", MAY)
        assert news.impacts.empty and abs(news.revisions) > 1e-3
        assert news.new - news.old == pytest.approx(news.revisions)


def test_later_days_and_the_units_change_nothing(fit, panel):
    daily = panel.daily
    daily.loc["2021-05-13":] *= 3
    for days in daily, 1e6 * panel.daily:
        other = fitted(panel.replace(daily=days).as_of("2021-05-12")).nowcast("x", MAY)
        assert (other.mean, other.std) == pytest.approx([one[2] for one in dense(fit)[:2]])


def test_adjusted_months_keep_their_reading_without_its_season(fit, panel, tmp_path):
    def season(index):
        return np.exp(0.1 * np.sin(index.month.to_numpy())) * index.days_in_month.to_numpy()

    raw = panel.replace(daily=panel.daily.mul(season(panel.daily.index), axis=0))
    adjusted = raw.replace(monthly=raw.monthly.assign(x=raw["x"] / season(raw["x"].index)))
    assert adjusted.daily.empty
    other = fit.apply(adjusted.as_of("2021-05-12"))
    assert_allclose(np.hstack(dense(other)), np.hstack(dense(fit)), rtol=1e-8)
    other.save(tmp_path / "fit")
    assert sj.load(tmp_path / "fit")._posterior.readings == other._posterior.readings != {}
    news = other.news(adjusted.as_of("2021-05-20"), "a", MAY)
    assert news.new == pytest.approx(fit.apply(panel.as_of("2021-05-20")).nowcast("a", MAY).mean)
    assert news.revisions == 0 and abs(news.remainder) < 1e-9


def test_a_leap_februarys_reading_is_adjusted_as_the_recipe_will_adjust_the_month():
    vintage = simulated("dlog", "sum", "W-SAT").as_of("2020-02-22")
    recipe = Recipe.decided(vintage)
    prepared, encoding = recipe.replay(vintage), Encoding.of(vintage)
    data = encoding.align(prepared, encoding.grid(prepared))
    encoding = encoding.standardised_on(data, encoding.extremes(data, (), None))
    reading = encoding.readings(data, encoding.days(prepared), prepared.series)[2]
    adjusted = recipe.series["x"].levels(part_month(vintage.weekly["x"], "sum").so_far)
    assert prepared.weekly.empty and "leap years" in recipe.series["x"].season.effects
    assert reading.level == pytest.approx(adjusted["2020-02"], rel=1e-3)  # a leap day is 3.5%


def test_a_fit_of_format_3_keeps_to_its_whole_months_as_they_were_made(tmp_path):
    """Written from simulated days by release 0.3.0. It must never be regenerated.

    Its daily sum lacks eight days of one month, and both its sums end in mid-May.
    """
    old = sj.load(Path(__file__).parents[1] / "state" / "format-3-days.ssmjax")
    old.save(tmp_path / "fit")
    gave = [
        (-0.3830932763061706, 1.5592726895398388),
        (1.3506763519406455, 7.002976804004155),
        (-0.6468246839783272, 15.6399264171484),
    ]
    for fit in old, sj.load(tmp_path / "fit"):
        assert (len(fit.panel.daily), len(fit.panel.weekly)) == (870, 174)
        found = [fit.nowcast(name, MAY) for name in "adw"]
        assert_allclose([(one.mean, one.std) for one in found], gave, rtol=1e-9)
    today = old.panel.replace(series=old.panel.series.drop(columns="whole_weeks"))
    assert not today["w"].equals(old.panel["w"])
    assert old.apply(today).panel["w"].equals(old.panel["w"])


def test_months_that_are_cut_back_or_assumed_have_no_reading(fit):
    assert not fit.apply(fit.panel.replace(monthly=fit.panel.monthly[:-1]))._posterior.readings
    assert fit.scenario({"x": {MAY: 1.0}}).nowcast("x", MAY).std == 0
    assert fit.scenario({"a": {"2021-04": 1.0}})._posterior.readings == fit._posterior.readings


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_reading_on_the_last_day_but_one_is_nearly_the_month_under_any_transform(transform):
    days = next(days_of()).to_period("D")
    whole = days.groupby(days.index.asfreq("M")).mean()
    months = pd.period_range("2014-01", "2021-12", freq="M")
    raw, dropped = whole[: MAY - 1].reindex(months), np.zeros(len(months), bool)
    own = Measurement("x", "M", transform, "mean", 1).standardised_on(raw, dropped)
    reading = reading_of(own, raw, part_month(days[:"2021-05-30"], "mean"))
    series, at = reading.encoded(own, raw, dropped), months.get_loc(MAY)
    true = (TRANSFORMS[transform].apply(whole)[MAY] - own.mean) / own.scale
    std = series.variances()[at] ** 0.5
    assert 0 < std < 0.1 and abs(series.observations()[at] - true) < 3 * std
    assert np.count_nonzero(series.variances()) == 1


@pytest.mark.parametrize("aggregation", ["mean", "sum", "last"])
@pytest.mark.parametrize("step", ["B", "W-SAT"])
def test_errors_have_their_stated_size_and_are_unrelated_to_the_month(aggregation, step):
    days = list(days_of(2, "1995-01-01", "2020-12-31"))[1].asfreq(step).to_period("D")
    frame = {"daily" if step == "B" else "weekly": days.to_frame("x")}
    whole = sj.Panel(**frame, series=pd.DataFrame({"aggregation": aggregation}, ["x"]))["x"]
    own, errors = Measurement("x", "M", "dlog", aggregation, 1), {}
    for month in whole.index[-130:-1]:
        part = part_month(days[: month.asfreq("D", "start") + 14], aggregation)
        _, level, shift, std = reading_of(own, whole.mask(whole.index >= month), part)
        errors[month] = (np.log(level / whole[month]) * level + shift) / std
    errors = pd.Series(errors)
    assert 0.8 < errors.std() < 1.2 and abs(errors.mean()) < 0.3
    assert abs(errors.corr(np.log(whole).diff())) < 0.3


def test_parts_that_have_said_nothing_or_have_no_log_are_left_out():
    days = pd.period_range("2014-01-01", "2021-05-12", freq="D")
    values = pd.Series(np.random.default_rng(0).uniform(1, 2, len(days)), days)
    own, months = Measurement("x", "M", "log", "last", 1), days.asfreq("M").unique()
    part = part_month(values, "last")
    assert reading_of(own, part.whole.reindex(months), part) is None
    part = part_month(values.mask(days >= "2021-05-01", 0.0), "sum")
    assert reading_of(own, part.whole.reindex(months), part) is None
    assert part_month(values["2020-07-01":], "sum") is None


def test_news_are_exact_for_a_robust_nowcaster_and_a_weekly_sum_after_a_hole():
    panel = simulated("pct", "sum", "W-SAT")
    panel = panel.replace(
        weekly=panel.weekly.drop(pd.Period("2021-04-17")),
        quarterly=panel["a"].resample("Q").mean()[:-1].to_frame("GDP"),
    )
    table = panel.series
    table.loc["GDP", ["transform", "delay"]] = "dlog", 10
    panel = panel.replace(series=table)
    model = sj.Nowcaster(sj.DynamicFactor(1, robust=True))
    fit = model.fit(panel.as_of("2021-05-16"), method="two-step")
    for day in "2021-05-23", "2021-06-06":
        news = fit.news(panel.as_of(day), "GDP", "2021Q2")
        assert news.revisions == 0 and abs(news.remainder) < 1e-9
        assert news.by()["x"] != 0
        assert news.new == pytest.approx(fit.apply(panel.as_of(day)).nowcast("GDP", "2021Q2").mean)


def test_vintages_with_and_without_a_reading_share_one_likelihood(fit, panel):
    panels = [panel.as_of(day) for day in ("2021-04-30", "2021-05-12")]
    likelihood = fit.likelihood(panels)
    expected = [dense(fit.apply(one))[2] for one in panels]
    assert_allclose(likelihood(likelihood.params), expected, rtol=1e-9)
