"""Each option of the specification, on simulated data, against the dense form or its definition."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj

from ..simulated import MONTHS, autoregression

NAMES = [f"x{i}" for i in range(12)]


@pytest.fixture(scope="module")
def two_factors():
    rng = np.random.default_rng(0)
    factors = autoregression(rng, np.array([0.8, 0.3]), len(MONTHS))
    x = factors @ rng.normal(size=(2, len(NAMES))) + 0.5 * rng.normal(
        size=(len(MONTHS), len(NAMES))
    )
    return sj.Panel(monthly=pd.DataFrame(x, MONTHS, NAMES)), factors


def explained(target, by):
    by = np.column_stack([np.ones(len(by)), by])
    return 1 - (target - by @ np.linalg.lstsq(by, target)[0]).var(axis=0) / target.var(axis=0)


@pytest.mark.xdist_group("two factors")
class TestDozGiannoneReichlin:
    def test_the_four_specifications_recover_the_factors_and_nest(self, two_factors):
        panel, factors = two_factors
        fits = {
            (lags, noise): sj.DynamicFactor(2, lags, noise).fit(panel)
            for lags in (0, 1)
            for noise in ("spherical", "white")
        }
        for (lags, noise), fit in fits.items():
            assert fit.converged and explained(factors, fit.factors).min() > 0.9
            found = fit.parameters
            assert (found.idiosyncratic["ar"] == 0).all() and found.transition.any(
                axis=None
            ) == lags
            assert (np.ptp(found.idiosyncratic["variance"]) < 1e-12) == (noise == "spherical")
            assert fit.loglikelihood <= fits[1, "white"].loglikelihood
        assert fits[0, "spherical"].loglikelihood < fits[0, "white"].loglikelihood

    def test_static_spherical_is_probabilistic_pca(self, two_factors):
        x = two_factors[0].monthly
        standardised = ((x - x.mean()) / x.std()).to_numpy()
        vectors, sizes, _ = np.linalg.svd(standardised, full_matrices=False)
        fit = sj.DynamicFactor(2, 0, "spherical").fit(two_factors[0], tol=1e-12)
        noise = np.mean(sizes[2:] ** 2) / len(x)  # Tipping and Bishop (1999)
        assert_allclose(fit.parameters.idiosyncratic["variance"], noise, rtol=1e-5)
        components = sj.DynamicFactor(2).fit(two_factors[0], method="pca").factors
        assert_allclose(np.abs(components), np.abs(vectors[:, :2]) * np.sqrt(len(x)), atol=1e-9)

    def test_identifications_are_the_same_model(self, two_factors):
        plain = sj.DynamicFactor(2).fit(two_factors[0])
        triangular = sj.DynamicFactor(2, identification="triangular").fit(two_factors[0])
        assert_allclose(plain.loglikelihood, triangular.loglikelihood, rtol=1e-12)
        assert_allclose(plain.parameters.shock_cov, np.eye(2), atol=1e-12)
        lengths = plain.loadings.T @ plain.loadings
        assert abs(lengths.iloc[0, 1]) < 1e-10 and lengths.iloc[0, 0] > lengths.iloc[1, 1]
        assert (plain.loadings.sum() > 0).all()
        assert_allclose(np.triu(triangular.loadings[:2]), np.eye(2), atol=1e-12)
        assert abs(triangular.parameters.shock_cov.iloc[0, 1]) < 1e-12

    def test_fixed_loadings_are_held(self, two_factors):
        fixed = {("x0", "factor1"): 1.0, ("x0", "factor2"): 0.0, ("x3", "factor1"): 0.0}
        fit = sj.DynamicFactor(2, fixed_loadings=fixed).fit(two_factors[0])
        assert [fit.loadings.at[key] for key in fixed] == pytest.approx(
            list(fixed.values()), abs=1e-12
        )
        # These three only choose a rotation, so they cost nothing.
        free = sj.DynamicFactor(2).fit(two_factors[0])
        assert fit.loglikelihood == pytest.approx(free.loglikelihood, abs=0.05)


def test_lagged_loadings_and_fewer_shocks_find_one_dynamic_factor():
    rng = np.random.default_rng(1)
    f = autoregression(rng, np.array([0.5]), len(MONTHS) + 1)
    x = np.hstack([f[1:], f[:-1]]) @ rng.normal(size=(2, 12)) + 0.5 * rng.normal(size=(240, 12))
    panel = sj.Panel(monthly=pd.DataFrame(x, MONTHS, NAMES))
    lagged = sj.DynamicFactor(1, 2, "white", loading_lags=1).fit(panel)
    reduced = sj.DynamicFactor(2, 1, "white", shocks=1).fit(panel)
    assert list(lagged.loadings) == ["factor", "factor.L1"]
    assert explained(f[1:], lagged.factors).min() > 0.95
    assert np.linalg.matrix_rank(reduced.parameters.shock_cov, tol=1e-10) == 1
    # Two factors with one shock are one AR(2) factor and its lag, in other coordinates.
    assert reduced.converged and reduced.loglikelihood == pytest.approx(
        lagged.loglikelihood, abs=0.1
    )


def test_quarterly_only_panels_have_quarterly_factors(two_factors):
    data = two_factors[0].monthly
    quarters = pd.period_range("1960Q1", periods=len(data), freq="Q")
    fit = sj.DynamicFactor(2).fit(sj.Panel(quarterly=data.set_axis(quarters)))
    assert fit.factors.index.equals(quarters)
    assert fit.loglikelihood == pytest.approx(sj.DynamicFactor(2).fit(two_factors[0]).loglikelihood)


def test_every_frequency_aggregation_and_transform_at_once():
    rng = np.random.default_rng(2)
    growth = autoregression(rng, np.array([0.6]), len(MONTHS)) + rng.normal(size=(len(MONTHS), 10))
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS)
    table = pd.DataFrame(
        [
            ("flow", "Q", "dlog", "sum", "all real"),
            ("rate", "Q", "diff", "mean", "all"),
            ("stock", "Q", "pct_annual", "last", "all"),
            ("level", "Q", "log", "sum", "all"),
            ("yearly", "A", "dlog", "sum", "all"),
            ("loose", "A", "dlog", "", "all"),
            ("holed", "M", "dlog", "", "all real"),
            ("percent", "M", "pct", "", "all real"),
            ("twice", "M", "dlog2", "", "all"),
            ("plain", "M", "diff", "", "all real"),
        ],
        columns=["series", "frequency", "transform", "aggregation", "blocks"],
    ).set_index("series")
    levels.columns, frames = table.index, {}
    for role, frequency in ("quarterly", "Q"), ("annual", "A"):
        how = table.loc[table["frequency"] == frequency, "aggregation"].replace("", "mean")
        frames[role] = levels.groupby(MONTHS.asfreq(frequency.replace("A", "Y"))).agg(how.to_dict())
    monthly = levels.iloc[:, 6:].copy()
    monthly.iloc[[50, 51, 101], :2] = frames["quarterly"].iloc[[30, 31], 0] = np.nan
    full = sj.Panel(monthly=monthly, **frames, series=table)
    fit = sj.DynamicFactor({"all": 2}, {"real": 2}).fit(full.until("2019-08"), max_iter=30)
    assert list(fit.factors) == ["all1", "all2", "real"]
    assert_allclose(sj.loglikelihood(*fit.state_space()), fit.loglikelihood, rtol=1e-9)

    months = fit.monthly_levels()
    for name, row in table.iloc[:5].iterrows():
        published = fit.panel[name].dropna()
        totals = (
            months[name].groupby(months.index.asfreq(published.index.freq)).agg(row.aggregation)
        )
        assert_allclose(totals[published.index], published, rtol=1e-12)
    gap = fit.filled("holed", levels=True)
    assert (gap.std > 0).sum() == 3 and abs(
        gap.mean.iloc[101] / levels["holed"].iloc[101] - 1
    ) < 0.03
    assert_allclose(
        fit.filled("holed").mean[MONTHS[50] : MONTHS[52]].sum(),
        100 * np.log(monthly.iloc[52, 0] / monthly.iloc[49, 0]),
    )

    twice, history = fit.forecast(2, series="twice"), 100 * np.log(fit.panel["twice"].to_numpy())
    by_hand = history[-1] + np.cumsum(history[-1] - history[-2] + np.cumsum(twice.mean))
    assert_allclose(fit.forecast(2, series="twice", levels=True).mean, np.exp(by_hand / 100))

    mended = full.replace(monthly=levels.iloc[:, 6:]).until("2019-11")
    for name, period in ("stock", "2019Q4"), ("yearly", "2019"), ("holed", "2019-12"):
        # This stock's annualised growth moves by some twenty points, over which it curves.
        with (
            pytest.warns(sj.DataWarning, match="unexplained") if name == "stock" else nullcontext()
        ):
            news = fit.news(mended, name, period)
        assert news.impacts["impact"].sum() == pytest.approx(news.new - news.old, abs=1e-9)
    drawn = fit.draws("stock", draws=1000, steps=3).loc["2019Q4"]
    assert drawn.std() == pytest.approx(fit.nowcast("stock", "2019Q4").std, rel=0.08)


def test_second_differences_cannot_be_aggregated(demo):
    table = demo.panel.series.replace({"transform": {"dlog": "dlog2"}})
    with pytest.raises(sj.InputError, match="first differences"):
        sj.EuroMInd().fit(demo.panel.replace(series=table))


def test_euromind_builds_its_factors_from_the_table(demo_fit):
    loads = demo_fit.loadings != 0
    assert list(loads) == ["common", "DE", "VABTE", "VAKTN", "FCE", "GCF"]
    assert list(loads.columns[loads.loc["FCE_EA"]]) == ["common", "DE", "FCE"]
    assert (demo_fit.loadings.loc[demo_fit.panel.quarterly.columns].sum() > 0).all()
    assert list(demo_fit.variance_shares()) == ["common", "country", "component", "idiosyncratic"]
