"""Small random panels with every kind of gap, against a dense calculation from their raw levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.models.fitting.single import set_up
from ssmjax.models.inference.news import SCALES
from ssmjax.models.state.settings import Settings

from .dense import Dense, transformed
from .simulated import changed

pytestmark = pytest.mark.xdist_group("raw_levels")
MONTHS = pd.period_range("2010-01", "2017-12", freq="M")
FREQUENCIES = {"m1": "M", "m2": "M", "m3": "M", "m4": "M", "q1": "Q", "q2": "Q", "a1": "A"}
ROLES = {"M": "monthly", "Q": "quarterly", "A": "annual"}
PER_YEAR = {"M": 12, "Q": 4, "A": 1}
AGGREGATIONS = ["sum", "mean", "last"]
SLOTS = 18, 9  # enough for any of the panels, so that all share their compiled programs


def approximate(transform, frequency, aggregation):
    """Whether the kernel has only a part of what the level after a hole says."""
    own = TRANSFORMS[transform]
    yearly = own.year_on_year and frequency == "Q"
    return not aggregation and (own.percent or yearly or (own.differences > 1 and frequency != "M"))


def gaps(rng, frequency, ragged, holed):
    """A late start, a ragged end, and holes of up to three periods."""
    count = len(MONTHS) * PER_YEAR[frequency] // 12
    gone = np.zeros(count, bool)
    if ragged and frequency != "A":
        gone[: rng.integers(count // 8)] = gone[count - rng.integers(2 + count // 24) :] = True
    for _ in range(holed * {"M": 4, "Q": 2, "A": 1}[frequency]):
        start, length = rng.integers(count // 8 + 2, count - 2), rng.integers(1, 4)
        gone[start : min(start + (1 if frequency == "A" else length), count - 1)] = True
    return gone


def random_panel(rng, rows=None, holes=lambda *row: True, crisis=False):
    """``rows`` fixes the transform and aggregation of some series."""
    table, frames = {}, {role: {} for role in ROLES.values()}
    sizes = np.where(crisis & (MONTHS >= "2016-04") & (MONTHS <= "2016-07"), 12, 1)
    common = rng.normal(size=len(MONTHS))
    for name, frequency in FREQUENCIES.items():
        transform = str(rng.choice(list(TRANSFORMS)))
        can_add = frequency != "M" and TRANSFORMS[transform].differences < 2
        aggregation = str(rng.choice(["", "", *AGGREGATIONS])) if can_add else ""
        transform, aggregation = (rows or {}).get(name, (transform, aggregation))
        growth = 0.002 + 0.005 * sizes * (common + rng.normal(size=len(MONTHS)))
        levels = pd.Series(100 * np.exp(growth.cumsum()), MONTHS)
        levels = levels.groupby(MONTHS.asfreq(frequency.replace("A", "Y"))).mean()
        holed = holes(transform, frequency, aggregation)
        frames[ROLES[frequency]][name] = levels.mask(gaps(rng, frequency, name != "m1", holed))
        table[name] = {"transform": transform, "aggregation": aggregation}
    return sj.Panel(
        **{role: pd.DataFrame(columns) for role, columns in frames.items()}, series=table
    )


def with_random_parameters(rng, panel, robust=False):
    record = set_up(sj.DynamicFactor(factors=1, robust=robust), panel, Settings()).record
    count = len(FREQUENCIES)
    size = np.array(
        [1 / (1 if m.kind == "level" else m.ratio) for m in record.encoding.measurements]
    )
    params = record.params._replace(
        loadings=rng.normal(size=(count, 2)) * [0.1, 0.6] * size[:, None],
        ar=rng.uniform(-0.4, 0.7, count),
        variance=rng.uniform(0.2, 0.8, count) * size**2,
        transition=rng.uniform(0.2, 0.8, (1, 1)),
        shock_root=np.ones((1, 1)),
    )
    return sj.Fit(replace(record, params=params), SLOTS)


def edited(panel, change):
    return panel.replace(**{role: change(getattr(panel, role), role) for role in ROLES.values()})


def exact_case(seed):
    """Odd seeds have a crisis, and are robust."""
    rng, robust = np.random.default_rng(seed), bool(seed % 2)
    panel = random_panel(rng, holes=lambda *row: not approximate(*row), crisis=robust)
    fit = with_random_parameters(rng, panel, robust)
    assert (fit.volatility.max() > 2) == (fit.weights.min(axis=None) < 1) == robust
    return rng, fit


@pytest.mark.parametrize("seed", range(8))
def test_filled_values_levels_and_nowcasts(seed):
    _, fit = exact_case(seed)
    dense = Dense(fit)
    ahead = fit.forecast_factors(6)[fit.factors.columns[0]].to_frame()[["mean", "std"]]
    assert_allclose(ahead, dense.factor.loc[ahead.index], atol=1e-6)
    for levels in False, True:
        for name, found in fit.filled(levels=levels).items():
            expected = dense.estimate(name, levels)
            assert_allclose(found.mean, expected["mean"][found.period], atol=1e-6, err_msg=name)
            assert_allclose(found.std, expected["std"][found.period], atol=1e-5, err_msg=name)
            nowcast = fit.nowcast(name, levels=levels)
            assert_allclose([nowcast.mean, nowcast.std], expected.loc[nowcast.period], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_news_of_releases_filled_holes_and_revisions(seed):
    rng, new = exact_case(seed)
    table = new.panel.series

    def earlier(frame, role):
        for name in frame:
            seen = frame[name].dropna().index
            late = [] if role == "annual" else [seen[-1]]
            if role != "annual" and not approximate(
                *table.loc[name, ["transform", "frequency", "aggregation"]]
            ):
                late.append(seen[len(seen) // 2])
            frame.loc[late, name] = np.nan
        return frame

    revised = new.apply(edited(new.panel, earlier))
    old = new.apply(edited(revised.panel, lambda f, _: f * (1 + 0.001 * rng.normal(size=f.shape))))
    dense = [Dense(fit) for fit in (old, revised, new)]
    dense.insert(2, Dense(revised, scales_of=new) if seed % 2 else dense[1])
    curved = any(own.exact and own.modelled.log for own in new._record.encoding.measurements)
    for name in "m2", "q1", "a1":
        period = new.nowcast(name).period
        news = old.news(new.panel, name, period)
        a, b, reweighed, c = (one.estimate(name)["mean"][period] for one in dense)
        assert_allclose([news.old, news.revisions, news.new], [a, b - a, c], atol=1e-6)
        impacts = dense[3].impacts(dense[2], name, period)
        found = news.by().reindex(impacts.index, fill_value=0.0)
        assert_allclose(found, impacts, atol=0.02 * impacts.abs().sum() if curved else 1e-6)
        assert news.by().get(SCALES, 0.0) == pytest.approx(reweighed - b, abs=1e-6)
        assert news.impacts["impact"].sum() == pytest.approx(c - b, abs=1e-6)


KINDS = [(name, False) for name in TRANSFORMS]
KINDS += [(name, True) for name, own in TRANSFORMS.items() if own.differences < 2]


@pytest.mark.parametrize(("transform", "aggregated"), KINDS)
def test_filled_values_lead_to_the_level_after_each_hole(transform, aggregated):
    rng = np.random.default_rng(KINDS.index((transform, aggregated)))
    rows = dict.fromkeys(["m2", "q1", "a1"], (transform, ""))
    if aggregated:
        pairs = zip(["q1", "q2", "a1"], rng.permutation(AGGREGATIONS).tolist(), strict=True)
        rows = {name: (transform, aggregation) for name, aggregation in pairs}
    panel = random_panel(rng, dict.fromkeys(FREQUENCIES, ("dlog", "")) | rows)
    fit = with_random_parameters(rng, panel)
    dense, inexact = Dense(fit), approximate(transform, "Q", aggregated)
    noted = any("level after a hole" in note for note in fit.notes)
    assert noted == (inexact and transform not in ("pct", "pct_annual"))
    for name in rows:
        values, levels = fit.filled(name), fit.filled(name, levels=True).mean
        published = panel[name].dropna()
        assert (levels[published.index] == published).all()
        implied = transformed(levels.to_numpy(), transform, PER_YEAR[FREQUENCIES[name]])
        implied = pd.Series(implied, levels.index).dropna()
        assert_allclose(values.mean[implied.index], implied, atol=1e-8)

        expected = dense.estimate(name).loc[values.period][values.std > 0]
        errors = ((values.mean - expected["mean"]) / expected["std"]).abs()
        assert errors.max() < (0.5 if inexact else 1e-5)
        wider = (values.std / expected["std"]).dropna() - 1  # for what the kernel does not use
        assert wider.between(*(-0.01, 0.1) if inexact else (-1e-5, 1e-5)).all()


def plain_case(**rows):
    rng = np.random.default_rng(0)
    rows = dict.fromkeys(FREQUENCIES, ("dlog", "")) | rows
    return with_random_parameters(rng, random_panel(rng, rows, holes=lambda *row: False))


def test_two_quarters_of_growth_add_up_to_the_change_across_a_missing_level():
    whole = plain_case()
    fit = whole.apply(changed(whole.panel, "q1", "2014Q2", value=np.nan))
    known = 100 * np.log(whole.panel["q1"]["2014Q3"] / whole.panel["q1"]["2014Q1"])
    filled = fit.filled("q1")
    assert filled.mean["2014Q2":"2014Q3"].sum() == pytest.approx(known, abs=1e-10)
    assert filled.std["2014Q2"] == pytest.approx(filled.std["2014Q3"])
    drawn = fit.draws("q1", draws=5).loc["2014Q2":"2014Q3"]
    assert_allclose(drawn.sum(), known, atol=1e-9)


@pytest.mark.parametrize("transform", ["none", "diff"])
def test_a_sum_is_as_uncertain_as_the_same_numbers_called_a_mean(transform):
    sums, means = (plain_case(q1=(transform, how)).nowcast("q1") for how in ("sum", "mean"))
    assert_allclose([sums.mean, sums.std], [means.mean, means.std], rtol=1e-9)


@pytest.mark.parametrize("transform", ["dlog2", "dpct", "pct", "diff_yoy", "pct_yoy"])
def test_news_adds_up_when_the_level_after_a_hole_arrives(transform):
    whole = plain_case(m2=(transform, ""), q1=(transform, ""))
    for name, hole in ("m2", "2016-03"), ("q1", "2016Q1"):
        panel = changed(whole.panel, name, hole, value=np.nan)
        old = whole.apply(panel.until("2016-03"))
        news = old.news(panel, name, hole)
        assert news.new == pytest.approx(whole.apply(panel).nowcast(name, hole).mean, abs=1e-10)
        assert news.impacts["impact"].sum() == pytest.approx(news.new - news.old, abs=1e-9)


def test_the_dense_form_has_the_likelihood_of_every_kind_of_hole():
    rng = np.random.default_rng(0)
    kinds = ["diff_yoy", "dlog2", "pct_yoy", "pct", "dlog", "diff2", "dlog"]
    rows = {name: (kind, "") for name, kind in zip(FREQUENCIES, kinds, strict=True)}
    fit = with_random_parameters(rng, random_panel(rng, rows))
    assert sj.loglikelihood(*fit.state_space()) == pytest.approx(fit.loglikelihood, rel=1e-9)


def test_a_month_of_the_year_that_is_never_published_has_changes_but_no_level():
    whole = plain_case(m1=("diff_yoy", ""))
    monthly = whole.panel.monthly
    monthly.loc[monthly.index.month == 8, "m1"] = np.nan
    fit = whole.apply(whole.panel.replace(monthly=monthly))
    found = fit.filled("m1")
    assert_allclose(found.mean, Dense(fit).estimate("m1")["mean"][found.period], atol=1e-6)
    with pytest.raises(sj.InputError, match="cannot be estimated for 2010-08"):
        fit.filled("m1", levels=True)


@pytest.mark.parametrize("transform", ["pct", "dlog2"])
def test_scattered_levels_before_the_first_change_are_met_and_noted(transform):
    whole = plain_case(m1=(transform, ""))
    monthly = whole.panel.monthly
    monthly.loc[(monthly.index.year == 2010) & (monthly.index.month % 3 != 1), "m1"] = np.nan
    fit = whole.apply(whole.panel.replace(monthly=monthly))
    levels = fit.filled("m1", levels=True).mean
    implied = pd.Series(transformed(levels.to_numpy(), transform, 12), levels.index).dropna()
    assert_allclose(fit.filled("m1").mean[implied.index], implied, atol=1e-8)
    assert any("after a hole says in m1" in note for note in fit.notes)


def test_estimation_reaches_a_maximum_with_every_kind_of_hole():
    rng = np.random.default_rng(1)
    kinds = ["diff_yoy", "dlog2", "pct_yoy", "pct", "dlog", "diff2", "dlog"]
    rows = {name: (kind, "") for name, kind in zip(FREQUENCIES, kinds, strict=True)}
    fit = sj.DynamicFactor(factors=1, robust=False).fit(random_panel(rng, rows), tol=1e-10)
    record = fit._record
    assert fit.converged and np.all(np.diff(fit.history) >= 0)
    for _ in range(3):
        step = (
            1e-4 * rng.normal(size=record.params.loadings.shape) * record.restrictions.free.loadings
        )
        up, down = (
            sj.Fit(replace(record, params=record.params._replace(loadings=loadings)), SLOTS)
            for loadings in (record.params.loadings + step, record.params.loadings - step)
        )
        assert max(up.loglikelihood, down.loglikelihood) < fit.history[-1]
