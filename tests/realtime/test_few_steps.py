"""A Nowcaster of many blocks takes few steps, so its answer hangs on no start and no batch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.api import settings_for
from ssmjax.models.state.settings import Settings

pytestmark = pytest.mark.xdist_group("realtime")
MODEL = sj.Nowcaster(targets="gdp", prepare=False)


def simulate(blocks=8, size=7):
    """Each block has a pair of near twins, and the first series is a slow autoregression."""
    rng, months = np.random.default_rng(0), pd.period_range("2010-01", "2019-12", freq="M")
    factors = rng.normal(size=(len(months), blocks))
    x = factors.repeat(size, axis=1) + 1.5 * rng.normal(size=(len(months), blocks * size))
    x[:, 2::size] = x[:, 1::size] + 0.05 * rng.normal(size=factors.shape)
    for t in range(1, len(months)):
        x[t, 0] += 0.98 * x[t - 1, 0]
    monthly = pd.DataFrame(x, months).add_prefix("x")
    growth = np.convolve(factors.mean(axis=1), [1, 2, 3, 2, 1])[2 : len(months) : 3]
    quarterly = pd.DataFrame({"gdp": growth + rng.normal(size=40)}, months[::3].asfreq("Q"))
    own = [f"b{i // size}" for i in range(blocks * size)]
    table = {"blocks": [*own, "b0"], "delay": [45] * len(own) + [65], "transform": "none"}
    return sj.Panel(monthly, quarterly, series=pd.DataFrame(table, [*monthly, "gdp"]))


PANEL = simulate()


def with_crash(month):
    monthly = PANEL.monthly
    monthly.loc[month] -= 40
    return PANEL.replace(monthly=monthly)


@pytest.fixture(scope="module")
def live():
    return MODEL.fit(PANEL.as_of("2018-12-20"))


@pytest.mark.parametrize(
    ("model", "panel", "options", "method"),
    [
        (MODEL, PANEL, {}, "few-step"),
        (MODEL, PANEL, {"outliers": True, "precision": "double"}, "few-step"),
        (MODEL, with_crash("2018-04"), {}, "few-step"),
        (MODEL, with_crash("2019-11"), {}, "auto"),
        (MODEL, PANEL, {"tol": 1e-6}, "auto"),
        (MODEL, PANEL, {"max_iter": 2000}, "auto"),
        (MODEL, PANEL, {"method": "em"}, "em"),
        (sj.DynamicFactor(), PANEL, {}, "auto"),
        (sj.Nowcaster(sj.DynamicFactor(factors=8)), PANEL, {}, "auto"),
        (MODEL, simulate(size=4), {}, "auto"),
    ],
)
def test_who_takes_few_steps(model, panel, options, method):
    assert settings_for(model, panel, Settings.checked(**options)).method == method


def test_no_factor_copies_the_twins_as_it_does_at_the_maximum(live):
    twins = [f"x{i}" for i in range(1, 56, 7)]
    highest = MODEL.fit(live.panel, tol=1e-6)
    assert highest.loglikelihood > live.loglikelihood
    assert highest.parameters.idiosyncratic["variance"][twins].max() < 0.02
    assert live.converged and len(live.history) == 6 and (np.diff(live.history) > 0).all()
    assert live.parameters.idiosyncratic["variance"][twins].min() > 0.24


def test_a_smooth_series_keeps_its_small_shocks(live):
    assert live.parameters.idiosyncratic.at["x0", "variance"] < 0.15


@pytest.mark.parametrize("options", [{}, {"warm_start": 2}])
def test_a_vintage_gives_what_a_live_fit_gives(live, options):
    test = sj.backtest(MODEL, PANEL, "gdp", "2018Q2", "2019Q4", comparators=[], **options)
    row, expected = test.forecasts.iloc[2], live.nowcast("gdp", "2018Q4")
    assert_allclose([row["mean"], row["model_std"]], [expected.mean, expected.std], rtol=1e-8)


def test_it_is_saved_as_what_it_is(live, tmp_path):
    live.save(tmp_path / "fit")
    loaded = sj.load(tmp_path / "fit")
    assert loaded.converged and "few-step" in loaded.summary()
    assert loaded.nowcast("gdp").mean == pytest.approx(live.nowcast("gdp").mean, rel=1e-12)


def test_its_standard_errors_come_with_a_warning(live):
    with pytest.raises(sj.DataWarning, match="no maximum"):  # warnings are errors here
        live.standard_errors()


def test_an_optimizer_refuses_mixed_precision():
    with pytest.raises(sj.InputError, match="runs in double"):
        MODEL.fit(PANEL, optimizer=object(), precision="mixed")
