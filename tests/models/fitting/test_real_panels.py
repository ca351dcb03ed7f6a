import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from benchmarks.recovery import HIDDEN, error_ratios


def assert_adds_up(fit):
    months, quarters = fit.monthly_levels(), fit.panel.quarterly
    assert months.shape[1] == 55 and fit.converged
    sums = months.groupby(months.index.asfreq("Q")).sum().loc[quarters.index]
    assert_allclose(sums, quarters, rtol=1e-12)
    # The smoothed path itself adds up, before each quarter sets the level of its months.
    posterior, growth = fit._posterior, fit.panel.transformed()["Q"]
    for column, measurement in enumerate(fit._record.encoding.measurements):
        if measurement.exact:
            implied = measurement.values(posterior.x[:, column])[1 : len(growth)]
            assert np.abs(np.cumsum(implied - growth[measurement.name].to_numpy()[1:])).max() < 1e-7


def test_months_add_up_without_a_sawtooth_to_2019(euro_area):
    fit = sj.EuroMInd().fit(euro_area.until("2019-12"))
    assert_adds_up(fit)
    assert len(fit.factors.columns) == 16
    growth = np.log(fit.monthly_levels()).diff()
    assert growth.apply(lambda series: series.autocorr()).min() > -0.7


@pytest.mark.xdist_group("euro_area")
def test_months_add_up_through_2020(euro_area_fit):
    assert_adds_up(euro_area_fit)
    assert "2020-04" in euro_area_fit.summary()


def test_hidden_months_are_recovered_better_than_by_interpolation(euro_area):
    assert error_ratios(euro_area.until("2019-12"), HIDDEN["mixed"]).mean() <= 0.8


def test_greece_from_levels_to_a_forecast_in_euro(data_dir):
    raw = sj.read_panel(data_dir / "greece")
    bare = sj.Panel(monthly=raw.monthly, quarterly=raw.quarterly)
    fit = sj.DynamicFactor(factors=3).fit(sj.prepare(bare, target="GDP_EL").panel, outliers=True)
    forecast, last = fit.nowcast("GDP_EL", levels=True), raw["GDP_EL"].dropna().iloc[-1]
    lower, upper = forecast.interval(0.95)
    assert fit.converged and 0.9 * last < lower < forecast.mean < upper < 1.1 * last
