"""Monthly GDP and disaggregation on published data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj

on_euro_area = pytest.mark.xdist_group("euro_area")


def by(frequency, months):
    return months.groupby(months.index.asfreq(frequency)).sum()


@on_euro_area
def test_euro_area_months_add_up_to_published_gdp(euro_area, euro_area_fit):
    published = euro_area.gdp.rename(columns=lambda name: name.removeprefix("GDP_"))
    headline, output = euro_area_fit.gdp(), euro_area_fit.gdp("output", benchmark=False)
    assert list(headline.columns) == ["EA", "DE", "FR", "IT", "ES"]
    assert_allclose(by("Q", headline).reindex_like(published), published, rtol=1e-9)
    assert_allclose(by("Q", output).reindex_like(published), published, rtol=5e-4)


@on_euro_area
@pytest.mark.parametrize("area", ["EA", "DE", "FR", "IT", "ES"])
def test_euro_area_accounts_balance(euro_area, euro_area_fit, area):
    accounts, table = euro_area_fit.accounts(area), euro_area.series
    values = accounts.previous_year_prices
    for side in ("output", "expenditure"):
        signs = table["sign"][(table["area"] == area) & (table["side"] == side)]
        assert_allclose(values[signs.index] @ signs, values[f"GDP_{area}"], rtol=1e-9)
        if side == "output":
            published = euro_area.quarterly[signs.index]
            sums = by("Q", accounts.chain_linked).reindex_like(published)
            assert_allclose(sums, published, rtol=5e-4)
    assert 1 < accounts.gap.abs().max() < 5
    assert any(note.startswith(f"No current prices for FCE_{area}") for note in accounts.notes)


@on_euro_area
def test_the_trough_of_2020_is_april(euro_area_fit):
    assert euro_area_fit.gdp().loc["2020", "EA"].idxmin() == pd.Period("2020-04")


def chow_lin(totals, indicator):
    """Regression on a constant and the indicator with AR(1) errors, by maximum likelihood."""
    steps = np.arange(len(indicator))
    C = np.kron(np.eye(len(totals)), np.ones(len(indicator) // len(totals)))
    X, y = np.column_stack([np.ones(len(steps)), indicator]), totals.to_numpy()

    def given(rho):
        VC = rho ** np.abs(steps[:, None] - steps) @ C.T
        precision, Z = np.linalg.inv(C @ VC), C @ X
        beta = np.linalg.solve(Z.T @ precision @ Z, Z.T @ precision @ y)
        e = y - Z @ beta
        likelihood = np.linalg.slogdet(precision)[1] - len(y) * np.log(e @ precision @ e)
        return likelihood, X @ beta + VC @ precision @ e

    best = max(map(given, np.arange(0, 1, 0.02)), key=lambda pair: pair[0])
    return pd.Series(best[1], indicator.index)


def test_swiss_pharma_sales_come_close_to_chow_lin(data_dir):
    annual, monthly, quarterly = (
        pd.read_csv(
            data_dir / "classics" / f"swisspharma_{name}.csv", index_col=0, parse_dates=True
        )
        for name in ("annual", "monthly", "quarterly")
    )
    table = {"sales": {"transform": "dlog", "aggregation": "sum"}, "exports": {"transform": "dlog"}}
    panel = sj.Panel(monthly=monthly, annual=annual, series=table)
    with pytest.warns(sj.DataWarning, match="plainly seasonal: exports"):
        fit = sj.EuroMInd(componentwise=True).fit(panel)
    months = fit.monthly_levels()["sales"]["1975":"2010"]
    assert_allclose(by("Y", months), annual["sales"], rtol=1e-12)

    truth = quarterly["sales"].to_period("Q")["1975":"2010"]
    rival = chow_lin(panel["sales"], panel["exports"]["1975":"2010"])
    ours, theirs = (np.sqrt(np.mean((by("Q", m) - truth) ** 2)) for m in (months, rival))
    assert ours < 1.1 * theirs
