import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.inference import programs

from ..simulated import AR, LOADINGS, TRANSITION, changed, simulate

pytestmark = pytest.mark.xdist_group("simulated")
MODEL = sj.DynamicFactor(factors=1)


@pytest.fixture(scope="module")
def panel():
    return simulate()[0]


@pytest.fixture(scope="module")
def fit(panel):
    return MODEL.fit(panel.as_of("2019-11-25"))


def test_parameters_factor_and_interval_coverage_on_simulated_panels():
    estimates, errors, covered = [], [], []
    for seed in range(60):
        panel, factor = simulate(seed)
        fit = MODEL.fit(panel.until("2018-12").replace(monthly=panel.monthly))
        assert fit.converged
        assert np.corrcoef(fit.factors.iloc[:, 0], factor)[0, 1] > 0.9
        found, scales = fit.parameters, panel.transformed()["M"].std()
        loadings = found.loadings.iloc[:6, 0] * scales
        estimates.append([*loadings, *found.idiosyncratic["ar"][:6], found.transition.iloc[0, 0]])
        if seed < 3:
            spread = fit.standard_errors()
            loadings = spread.loadings.iloc[:6, 0] * scales
            errors.append(
                [*loadings, *spread.idiosyncratic["ar"][:6], spread.transition.iloc[0, 0]]
            )
        cut = fit.apply(panel.as_of("2019-02-25")).forecast(10).to_frame(0.9)
        actual = {name: x for frame in panel.transformed().values() for name, x in frame.items()}
        truth = np.array([actual[name][period] for name, period in cut.index])
        covered.append(np.mean((cut["lower"] < truth) & (truth < cut["upper"])))
    assert_allclose(np.mean(estimates, axis=0), [*LOADINGS[:6], *AR[:6], TRANSITION], atol=0.04)
    assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.3)
    print(f"90% intervals cover {np.mean(covered):.1%}")
    assert 0.87 < np.mean(covered) < 0.93


def test_likelihood_and_moments_equal_the_dense_form(fit):
    model, y = fit.state_space()
    smoothed = sj.kalman_smoother(model, y)
    assert_allclose([smoothed.loglikelihood, fit.history[-1]], fit.loglikelihood, rtol=1e-11)
    assert_allclose(smoothed.mean[:, 0], fit.factors.iloc[:, 0], atol=1e-9)
    assert y.shape == (len(fit.factors), len(fit.loadings))


def test_one_quarter_is_one_number_in_the_users_units(fit, panel):
    nowcast, level = fit.nowcast("GDP"), fit.nowcast("GDP", levels=True)
    assert nowcast.period == pd.Period("2019Q4") and isinstance(nowcast.mean, float)
    last = panel["GDP"]["2019Q3"]
    assert_allclose(level.mean, last * np.exp(nowcast.mean / 100))
    assert_allclose(level.interval(0.9), last * np.exp(np.array(nowcast.interval(0.9)) / 100))
    known = fit.nowcast("GDP", "2019Q3")
    assert (known.mean, known.std) == (panel.transformed()["Q"]["GDP"]["2019Q3"], 0.0)


def test_draws_agree_with_forecasts_in_levels(fit):
    drawn = fit.draws(["GDP", "e"], draws=2000, steps=6, levels=True)
    for name, forecast in fit.forecast(6, series=["GDP", "e"], levels=True).items():
        ahead = drawn[name].loc[forecast.period]
        assert_allclose(ahead.median(axis=1), forecast.mean, atol=0.1 * forecast.std.max())
        assert_allclose(ahead.std(axis=1), forecast.std, rtol=0.06)


def test_a_large_release_moves_the_nowcast_by_the_news(fit, panel):
    newer = changed(panel.as_of("2020-01-10"), "a", "2019-12", factor=1.05)
    news = fit.news(newer, "GDP", "2019Q4")
    assert news.new == pytest.approx(fit.apply(newer).nowcast("GDP", "2019Q4").mean, abs=1e-12)
    assert news.old == pytest.approx(fit.nowcast("GDP", "2019Q4").mean, abs=1e-12)
    assert news.impacts["impact"].sum() == pytest.approx(news.new - news.old, abs=1e-12)
    usual = fit.apply(panel.as_of("2020-01-10")).nowcast("GDP", "2019Q4").mean
    assert abs(news.revisions) < 1e-12 and news.new - usual > 0.05
    assert news.by("group").sum() == pytest.approx(news.new - news.old)
    assert news.impacts.set_index(["series", "period"])["surprise"].idxmax() == (
        "a",
        pd.Period("2019-12"),
    )


def test_a_revision_alone_has_no_releases(fit):
    news = fit.news(changed(fit.panel, "a", "2019-09", factor=1.02), "GDP", "2019Q4")
    assert news.impacts.empty and abs(news.revisions) > 1e-3
    assert news.old + news.revisions == pytest.approx(news.new, abs=1e-12)


def test_revising_a_whole_history_takes_no_more_smoother_passes(fit, monkeypatch):
    calls, smoother = [], programs.smoothing_pass
    monkeypatch.setattr(programs, "smoothing_pass", lambda *a: calls.append(1) or smoother(*a))
    monthly, counts = fit.panel.monthly, []
    monthly["a"] *= np.linspace(1, 1.001, len(monthly))
    assert np.isfinite(fit.loglikelihood)
    for newer in changed(fit.panel, "a", "2019-09", 1.001), fit.panel.replace(monthly=monthly):
        calls.clear()
        assert fit.news(newer, "GDP", "2019Q4").revisions != 0
        counts.append(len(calls))
    assert counts == [3, 3]


def test_a_month_and_its_quarter_arrive_together(fit, panel):
    before, after = fit.apply(panel.until("2019-05")), panel.until("2019-06")
    news = before.news(after, "GDP", "2019Q2")
    assert news.new == fit.apply(after).nowcast("GDP", "2019Q2").mean
    assert news.new == panel.transformed()["Q"]["GDP"]["2019Q2"]
    assert news.impacts["impact"].sum() == pytest.approx(news.new - news.old, abs=1e-10)


def test_refits_and_new_data_compile_nothing(fit, panel, caplog):
    fit.news(panel, "GDP")
    with jax.log_compiles():
        for seed in range(5):
            again = MODEL.fit(simulate(seed)[0].as_of("2019-11-25"))
            again.apply(panel).nowcast("GDP")
            again.news(panel, "GDP")
        quiet = len(caplog.records)
        jax.jit(lambda x: x + 1)(1.0)
    assert quiet == 0 < len(caplog.records)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_results_follow_the_units_exactly(fit, factor):
    table = fit.panel.series.assign(transform="diff")
    logs = {
        role: 100 * factor * np.log(getattr(fit.panel, role)) for role in ("monthly", "quarterly")
    }
    rescaled = MODEL.fit(sj.Panel(**logs, series=table))
    assert_allclose(rescaled.loglikelihood, fit.loglikelihood, rtol=1e-9)
    assert_allclose(rescaled.nowcast("GDP").std, factor * fit.nowcast("GDP").std, rtol=1e-6)


def test_methods_rank_as_they_should_and_a_cap_is_not_convergence(fit):
    values = {m: MODEL.fit(fit.panel, method=m) for m in ("two-step", "em", "lbfgs")}
    assert values["two-step"].loglikelihood < fit.loglikelihood - 1
    for method in "em", "lbfgs":
        assert values[method].converged and np.all(np.diff(values[method].history) >= 0)
        assert values[method].loglikelihood == pytest.approx(fit.loglikelihood, abs=0.2)
    capped = MODEL.fit(fit.panel, max_iter=2)
    assert not capped.converged and len(capped.history) == 2 and "not converged" in capped.summary()
    assert len(MODEL.fit(fit.panel, start=fit).history) < len(fit.history)


def test_r_squared_is_that_of_the_common_part(fit):
    actual = fit.panel.transformed()["M"]["c"].dropna()
    common = fit.factors.iloc[:, 0][actual.index] * fit.loadings.loc["c"].iloc[0] * actual.std()
    assert fit.r_squared["c"] == pytest.approx(1 - (actual - common).var() / actual.var())
    assert fit.r_squared["GDP"] < 0.99
    closest = fit.panel.transformed()["M"].corrwith(fit.factors.iloc[:, 0]).abs().idxmax()
    assert fit.most_correlated(1)["series"].iloc[0] == closest


def test_variance_shares_have_intervals_within_bounds(fit):
    shares = fit.variance_shares(interval=0.9, draws=200)
    assert_allclose(shares["share"].sum(axis=1), 100)
    assert ((shares["lower"] >= 0) & (shares["lower"] <= shares["share"])).all(axis=None)
    assert ((shares["share"] <= shares["upper"]) & (shares["upper"] <= 100)).all(axis=None)


@pytest.mark.parametrize("option", [{"exclude": ("2010-04", "2010-06")}, {"outliers": True}])
def test_extreme_months_stay_out_of_estimation_but_are_smoothed(fit, option):
    fits = []
    for shock in 0.5, 0.4:
        monthly = fit.panel.monthly
        monthly.loc["2010-04"] *= shock
        fits.append(MODEL.fit(fit.panel.replace(monthly=monthly), **option))
    assert_allclose(fits[0].loadings, fits[1].loadings, rtol=1e-7)
    assert_allclose(fits[0].loadings, fit.loadings, atol=0.03)
    assert fits[1].factors.iloc[:, 0]["2010-04"] < fits[0].factors.iloc[:, 0]["2010-04"] < -10


@pytest.mark.parametrize("value", [5.0, np.nan])
def test_a_constant_or_empty_series_is_left_out_by_name(fit, value):
    with pytest.warns(sj.DataWarning, match="Left out.*: c"):
        without = MODEL.fit(fit.panel.replace(monthly=fit.panel.monthly.assign(c=value)))
    assert "c" not in without.loadings.index and np.isfinite(without.nowcast("GDP").std)
    with pytest.raises(sj.InputError, match="left out"):
        without.nowcast("c")


def test_duplicated_and_half_flat_series_are_fitted(fit):
    monthly = fit.panel.monthly
    monthly["b"] = monthly["a"]
    monthly.loc[:"2010-01", "c"] = monthly.loc["2010-01", "c"]
    awkward = MODEL.fit(fit.panel.replace(monthly=monthly))
    assert awkward.converged and np.isfinite(awkward.loadings).all(axis=None)
    assert "is at its floor" in awkward.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: MODEL.fit(changed(fit.panel, "b", "2004-07", value=0.0)), "'b'.*2004-07"),
        (lambda fit: MODEL.fit(fit.panel.monthly), "needs a Panel"),
        (lambda fit: MODEL.fit(fit.panel, method="emm"), "'em'"),
        (lambda fit: MODEL.fit(fit.panel, exclude="2010"), "first and last"),
        (lambda fit: MODEL.fit(fit.panel, exclude=("2011", "2010")), "backwards"),
        (lambda fit: sj.DynamicFactor(factors=9).fit(fit.panel), "too many"),
        (lambda fit: sj.DynamicFactor(factors=0), "at least 1"),
        (lambda fit: sj.DynamicFactor(2, shocks=3).fit(fit.panel), "3 shocks"),
        (lambda fit: sj.DynamicFactor(factors={"real": 2}).fit(fit.panel), "no block"),
        (lambda fit: sj.EuroMInd().fit(fit.panel), "aggregation"),
        (lambda fit: fit.monthly_levels(), "aggregation"),
        (lambda fit: fit.nowcast("GPD"), "GDP"),
        (lambda fit: fit.nowcast("GDP", "2190Q1"), "too far"),
        (lambda fit: fit.apply(fit.panel.select(["a", "GDP"])), "lacks b"),
    ],
)
def test_bad_input_names_the_cause(fit, call, message):
    with pytest.raises(sj.InputError, match=message):
        call(fit)
