"""How often the bands of monthly GDP cover the truth, on simulated panels."""

import jax
import numpy as np
import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.factor.posterior import paths

PARTS = {"output": ["VABTE", "VAKTN"], "expenditure": ["FCE", "GCF"]}
LAGS = {None: 0, "month": 1, "quarter": 3, "year": 12}
pytestmark = pytest.mark.xdist_group("gdp_bands")


def simulated_from(fit, seed):
    """Monthly levels of every series from the fit's own parameters, and what would be published."""
    record, panel, rng = fit._record, fit.panel, np.random.default_rng(seed)
    months = fit.monthly_levels().index
    shocks = map(rng.standard_normal, paths.shock_shapes(record.params, len(months)))
    levels = {}
    simulated = jax.jit(paths.simulate)(record.params, fit._posterior.layout, *shocks)
    x = np.asarray(simulated.series) + record.params.loadings[:, 0]
    for measurement, path in zip(record.encoding.measurements, x.T, strict=True):
        values = (
            3 * measurement.scale * path
            if measurement.slow
            else measurement.mean + measurement.scale * path
        )
        grows = measurement.transform == "dlog"
        levels[measurement.name] = (
            panel[measurement.name].iloc[0] * np.exp(values.cumsum() / 100) if grows else values
        )
    truth = pd.DataFrame(levels, months)
    quarterly = truth[panel.quarterly.columns].groupby(months.asfreq("Q")).sum()
    published = sj.Panel(truth[panel.monthly.columns], quarterly, series=panel.series)
    return published.as_of("2019-12-20"), truth


def covered(fit, name, truth, growth=None, approach="combined"):
    lower, upper = fit.monthly(name, growth=growth, approach=approach).interval(0.95)
    if growth:
        truth = 100 * truth.pct_change(LAGS[growth])
    return truth[lower.index].between(lower, upper).mean()


def test_coverage_when_the_parameters_are_the_true_ones(demo_fit):
    rows = []
    for seed in range(4):
        panel, truth = simulated_from(demo_fit, seed)
        fit = demo_fit.apply(panel)
        for area in ("EA", "DE"):
            name, row = f"GDP_{area}", {}
            sides = {s: truth[[f"{p}_{area}" for p in ps]].sum(axis=1) for s, ps in PARTS.items()}
            # The model has no one true GDP, so combine the true sides as the estimates are.
            weights = fit.accounts(area).weights
            sums = pd.DataFrame(sides).groupby(truth.index.asfreq("Q")).sum()
            gdp = np.sqrt(sums.prod(axis=1))
            share, steps = weights["growth"].iloc[-1], np.log(sums).diff().iloc[-1]
            gdp.iloc[-1] = gdp.iloc[-2] * np.exp(steps @ [share, 1 - share])
            output, expenditure = (sj.accounts.benchmark(side, gdp) for side in sides.values())
            share = weights["months"].to_numpy().repeat(3)
            sides["combined"] = share * output + (1 - share) * expenditure
            for growth in LAGS:
                row["GCF", growth] = covered(fit, f"GCF_{area}", truth[f"GCF_{area}"], growth)
                row |= {(a, growth): covered(fit, name, t, growth, a) for a, t in sides.items()}
            rows.append(row)
    rates = pd.DataFrame(rows).mean()
    assert rates.between(0.92, 0.98).all(), rates


@pytest.fixture(scope="module")
def estimated():
    """Panels whose two sides share one true GDP, each with its own estimates."""
    demos = [sj.demo_panel("small", seed=seed) for seed in range(6)]
    fits = [(sj.EuroMInd().fit(panel), truth) for panel, truth in demos]
    return [(fit, name, truth[name]) for fit, truth in fits for name in fit._queries.months.areas]


@pytest.mark.parametrize("approach", [*PARTS, "combined"])
def test_coverage_when_the_parameters_are_estimated(estimated, approach):
    assert 0.92 <= np.mean([covered(*case, approach=approach) for case in estimated]) <= 0.98


def test_combining_narrows_the_bands_and_the_errors(estimated):
    errors = []
    for fit, name, truth in estimated:
        combined, *sides = found = [fit.monthly(name, approach=a) for a in ("combined", *PARTS)]
        for side in sides:
            assert (combined.std < side.std).all()
        errors.append([np.mean(np.log(estimate.mean / truth) ** 2) for estimate in found])
    assert np.mean(errors, axis=0).argmin() == 0


def test_coverage_through_a_pandemic():
    rates = []
    for seed in range(2):
        panel, truth = sj.demo_panel("small", seed=seed, pandemic=True)
        fit = sj.EuroMInd().fit(panel)
        for name in "GDP_EA", "GDP_DE":
            rates += [covered(fit, name, truth[name], approach=side) for side in PARTS]
            relative = (found := fit.monthly(name, approach="output")).std / found.mean
            assert relative["2020-04"] > 3 * relative[:"2019"].max()
    assert 0.9 <= np.mean(rates) <= 0.98
