"""One set of accounts: every verb of a ``Nowcaster`` agrees, whatever is out or assumed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.nowcaster.fit import NowcasterFit

pytestmark = pytest.mark.xdist_group("nowcaster")
SIDES = {"output": ["VABTE", "VAKTN"], "expenditure": ["FCE", "GCF"]}
AREAS = ["EA", "DE"]
PARTS = [f"{part}_{area}" for area in AREAS for parts in SIDES.values() for part in parts]
NAMES = [*PARTS, "GDP_EA", "GDP_DE"]
NOW = pd.Period("2019Q4")


@pytest.fixture(scope="module")
def fit(demo_fit):
    return NowcasterFit(sj.Nowcaster(), demo_fit)


@pytest.fixture(scope="module")
def priced(demo, demo_fit):
    """Prices that drift apart, and an expenditure side that misses GDP."""
    panel, rng = demo.panel, np.random.default_rng(0)
    volumes = panel.quarterly
    current = volumes * np.exp(rng.normal(0.005, 0.02, volumes.shape).cumsum(axis=0))
    current *= volumes.loc["2010"].sum() / current.loc["2010"].sum()
    outputs = {f"GDP_{a}": volumes[[f"{p}_{a}" for p in SIDES["output"]]] for a in AREAS}
    gdp = pd.DataFrame({n: sj.accounts.aggregate(v, current).values for n, v in outputs.items()})
    volumes[["FCE_EA", "GCF_EA"]] *= 1.03 * np.exp(rng.normal(0, 0.001, (len(volumes), 2)))
    panel = panel.replace(quarterly=volumes, current_prices=current, gdp=gdp)
    return NowcasterFit(sj.Nowcaster(), demo_fit.apply(panel))


def ragged(panel, rng):
    """Each series loses up to two of its last values, and some indicators up to four."""
    frames = {role: getattr(panel, role) for role in ("monthly", "quarterly", "gdp")}
    for role, frame in frames.items():
        for name in frame:
            lost = frame[name].dropna().index[::-1][: rng.integers(5 if role == "monthly" else 3)]
            frame.loc[lost, name] = np.nan
    return panel.replace(**frames)


def growth(months):
    return 100 * np.log(months.groupby(months.index.asfreq("Q")).sum()).diff()


def assert_coherent(fit):
    filled = fit.filled(NAMES).mean[NAMES]
    levels = fit.filled(NAMES, levels=True).mean[NAMES]
    assert_allclose(100 * np.log(levels).diff()[1:], filled, atol=1e-8)
    published = fit.panel.quarterly.join(fit.panel.gdp, how="outer").reindex_like(levels)
    assert_allclose(levels.where(published.notna()), published, rtol=1e-12)
    for name in "GDP_EA", "GCF_DE":
        assert fit.nowcast(name, NOW).mean == pytest.approx(filled.at[NOW, name], abs=1e-9)
        assert fit.contributions(name, NOW).sum() == pytest.approx(filled.at[NOW, name], abs=1e-9)
    months = fit.monthly_levels().join(fit.gdp().add_prefix("GDP_"))
    assert_allclose(growth(months).loc[filled.index, NAMES], filled, atol=1e-8)
    for area in AREAS:
        accounts, name = fit.accounts(area), f"GDP_{area}"
        assert_allclose(accounts.chain_linked, months[accounts.chain_linked.columns], rtol=1e-12)
        for side, parts in SIDES.items():
            values, parts = accounts.previous_year_prices, [f"{part}_{area}" for part in parts]
            assert_allclose(values[parts].sum(axis=1), values[name], rtol=1e-12)
            found = fit.contributions(name, NOW, by=side)
            assert found.sum() == pytest.approx(filled.at[NOW, name], abs=1e-9)
            if side == "output":  # expenditure has a discrepancy
                assert abs(found.get("(discrepancy)", 0.0)) < 1e-7
                own = fit.gdp(side, benchmark=False)[area]
                assert np.ptp(np.log(own / months[name])) < 1e-8
    by_area = fit.contributions("GDP_EA", NOW, by="area")
    assert list(by_area.index) == ["GDP_DE", "(rest)"]
    assert by_area.sum() == pytest.approx(filled.at[NOW, "GDP_EA"], abs=1e-9)


def assert_exact(news, old, new):
    estimates = [one.nowcast(news.series, news.period).mean for one in (old, new)]
    assert [news.old, news.new] == pytest.approx(estimates, abs=1e-8)
    impacts = news.by("series")
    assert news.old + news.revisions + impacts.sum() == pytest.approx(news.new, abs=1e-9)
    assert impacts.get("(remainder)", 0.0) == pytest.approx(news.remainder, abs=1e-9)
    assert abs(news.remainder) < 0.02 * news.impacts["impact"].abs().sum()


@pytest.mark.parametrize("seed", range(3))
def test_every_verb_agrees_under_ragged_edges_and_scenarios(priced, seed):
    rng = np.random.default_rng(seed)
    old = priced.apply(ragged(priced.panel, rng))
    assert_coherent(old)
    assert_exact(old.news(priced.panel, NAMES[-1 - 3 * seed], NOW), old, priced)

    names = [rng.choice(PARTS[:4]), rng.choice(PARTS[4:]), "GDP_EA"]
    values = {name: old.nowcast(name, NOW).mean + rng.normal(0, 0.4) for name in names}
    assumed = old.scenario({name: {NOW: value} for name, value in values.items()})
    assert_coherent(assumed)
    for name, value in values.items():
        assert assumed.nowcast(name, NOW).mean == pytest.approx(value, abs=1e-9)
    assert_exact(old.news(assumed.panel, "GDP_DE", NOW), old, assumed)

    same = old.scenario({name: {NOW: old.nowcast(name, NOW).mean} for name in names})
    before, after = (one.filled(NAMES).mean[NAMES] for one in (old, same))
    # If that closes a quarter, the identities are linearised at a slightly different point.
    closes = len({one._queries.layered["GDP_EA"].system.first for one in (old, same)}) > 1
    assert_allclose(after, before, atol=5e-3 if closes else 1e-9)


def test_gdp_follows_a_component_and_the_assumed_value_stands(fit):
    assumed = fit.scenario({"VAKTN_EA": {NOW: -3.0}})
    found = growth(assumed.accounts("EA").chain_linked).loc[NOW]
    assert found["VAKTN_EA"] == pytest.approx(-3.0) and found["GDP_EA"] < -1.5
    for name, value in found.items():
        assert assumed.nowcast(name, NOW).mean == pytest.approx(value, abs=1e-9)


def test_a_member_informs_the_aggregate_and_the_aggregate_its_member(fit):
    for given, other in ("GDP_DE", "GDP_EA"), ("GDP_EA", "GDP_DE"), ("GDP_DE", "VAKTN_DE"):
        before = fit.nowcast(other)
        after = fit.scenario({given: {NOW: fit.nowcast(given).mean + 0.5}}).nowcast(other, NOW)
        assert after.mean > before.mean + 0.05 and after.std < before.std


def test_draws_add_up_and_predict_what_an_assumption_does(fit):
    levels = fit.draws(NAMES, draws=1500, levels=True)
    for parts in SIDES.values():
        assert_allclose(sum(levels[f"{p}_EA"] for p in parts), levels["GDP_EA"], rtol=1e-10)
    draws = pd.DataFrame({n: 100 * np.log(own).diff().loc[NOW] for n, own in levels.items()})
    found = [fit.nowcast(name, NOW) for name in NAMES]
    assert_allclose(draws.std(), [one.std for one in found], rtol=0.07)
    assumed = fit.scenario({"GDP_EA": {NOW: found[-2].mean + found[-2].std}})
    moves = [(assumed.nowcast(one.series, NOW).mean - one.mean) / one.std for one in found]
    assert_allclose(moves, draws.corr()["GDP_EA"], atol=0.08)


def test_the_horizon_changes_nothing_and_periods_between_follow_the_others(fit):
    far = fit.nowcast("GDP_EA", "2020Q1").mean
    assumed = fit.scenario({"GDP_EA": {"2020Q1": far}})
    assert assumed.nowcast("FCE_DE", NOW).mean == pytest.approx(
        fit.nowcast("FCE_DE").mean, abs=1e-6
    )

    first = fit.scenario({"VAKTN_EA": {NOW: -1.0}})
    values = {"VAKTN_EA": {NOW: -1.0}, "GDP_EA": {"2020Q1": first.nowcast("GDP_EA", "2020Q1").mean}}
    both = fit.scenario(values)
    assert both.nowcast("GDP_EA", NOW).mean == pytest.approx(first.nowcast("GDP_EA").mean, abs=0.02)
    assert_exact(fit.news(both.panel, "FCE_DE", NOW), fit, both)


def test_the_months_equal_a_dense_least_squares(fit):
    """Prices are constant and the quarters add up, so the identities are plain sums."""
    system = fit._queries.layered["GDP_EA"].system
    months = fit._queries.months._of(system)
    C = pd.DataFrame(0.0, range(5), system.names)
    for row, (area, side) in enumerate((a, s) for a in AREAS for s in SIDES.values()):
        C.loc[row, [*(f"{part}_{area}" for part in side), f"GDP_{area}"]] = 1, 1, -1
    C.loc[4, ["GDP_DE", "(rest)", "GDP_EA"]] = 1, 1, -1
    C = C.to_numpy()
    for month in 0, 100, 178, 179:
        own, sizes = months.unbalanced[0, month], months.sizes[month // 3]
        W = system.correlation * np.outer(sizes, sizes)
        expected = own - W @ C.T @ np.linalg.solve(C @ W @ C.T, C @ own)
        assert_allclose(months.mode[0, month], expected, rtol=1e-10)
        assert np.abs(C @ own).max() > 1


def test_bands_cover_the_true_months(fit, demo):
    for name in "GDP_EA", "GDP_DE", "GCF_EA":
        found = fit.monthly(name)
        assert_allclose(found.mean, fit.accounts(name[-2:]).chain_linked[name], rtol=1e-12)
        assert demo.truth[name].between(*found.interval(0.95)).mean() > 0.88


def test_contributions_are_those_of_the_annual_overlap(priced):
    """A year's are the parts' changes at last year's prices. Its first quarter has a correction."""
    volumes, parts = priced.panel.quarterly, ["VABTE_EA", "VAKTN_EA"]
    current = priced.panel.current_prices[parts].loc["2014"].sum()
    values = sj.accounts.dechain(volumes[parts], priced.panel.current_prices).values
    expected = 100 * (values.loc["2015"].sum() - current) / current.sum()
    assert_allclose(priced.contributions("GDP_EA", "2015", by="output", units="pct"), expected)
    for period in "2015Q1", "2015Q3":
        found = priced.contributions("GDP_EA", period, by="output", units="pct_annual")
        assert list(found.index) == parts
        assert found.sum() == pytest.approx(
            priced.nowcast("GDP_EA", period, units="pct_annual").mean
        )
    assert abs(priced.contributions("GDP_EA", "2015Q1", by="expenditure")["(discrepancy)"]) > 1e-3
    plain = priced.base.contributions(by="expenditure")
    assert plain.sum() == pytest.approx(priced.base.nowcast("GDP_EA").mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "income"}, "Choose from: output"),
        ({"series": "FCE_EA", "by": "output"}, "no GDP with components"),
        ({"series": "GDP_DE", "by": "area"}, "has no members"),
        ({"by": "output", "units": "pct_yoy"}, "change on the period before"),
        ({"by": "output", "period": "2005Q1"}, "Ask for a later period"),
        ({"units": "pct"}, "units go with by"),
    ],
)
def test_bad_contributions(fit, arguments, message):
    with pytest.raises(sj.InputError, match=message):
        fit.contributions(**arguments)


def test_gaps_in_the_accounts(priced):
    """No published GDP; then one that starts late and has a hole; then a side that has ended."""
    panel = priced.panel
    holed, ended = panel.gdp.loc["2008":].drop(pd.Period("2015Q2")), panel.quarterly
    ended.loc["2014Q1":, ["FCE_EA", "GCF_EA"]] = np.nan
    for frames in {"gdp": None}, {"gdp": holed}, {"quarterly": ended}:
        applied = priced.apply(panel.replace(**frames))
        levels = applied.filled("GDP_EA", levels=True).mean
        sums = applied.gdp()["EA"].groupby(lambda month: month.asfreq("Q")).sum()
        assert_allclose(sums[levels.index], levels, rtol=1e-10)
        assert abs(applied.nowcast("GDP_EA", NOW).mean - priced.nowcast("GDP_EA").mean) < 0.1
    assert_allclose(levels[:-1], panel.gdp["GDP_EA"])


def test_an_area_with_a_short_component_is_balanced_as_a_factor_model_is(demo, demo_fit):
    quarterly = demo.panel.quarterly
    quarterly.loc[:"2016Q4", "GCF_DE"] = np.nan
    fit = NowcasterFit(sj.Nowcaster(), demo_fit.apply(demo.panel.replace(quarterly=quarterly)))
    assert "'GCF_DE' has 10 values" in fit.notes[0] and "GDP_DE is not reconciled" in fit.notes[1]
    values = fit.accounts("DE").previous_year_prices
    assert_allclose(values["FCE_DE"] + values["GCF_DE"], values["GDP_DE"], rtol=1e-9)
    assert growth(values["GDP_DE"])[NOW] == pytest.approx(fit.nowcast("GDP_DE").mean)


def test_saving_keeps_the_reconciliation(fit, tmp_path):
    fit.save(tmp_path / "fit.ssmjax")
    loaded, values = sj.load(tmp_path / "fit.ssmjax"), {"GCF_DE": {NOW: 2.0}}
    assert loaded.targets == ["GDP_EA", "GDP_DE"]
    for one, other in (loaded, fit), (loaded.scenario(values), fit.scenario(values)):
        assert_allclose(one.gdp(), other.gdp(), rtol=1e-10)
