import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssmjax.factor.robust import volatility


def simulated(seed, series, scale=None, months=240):
    """Correlated AR(1) series with heavy tails, a third of them nearly random walks."""
    rng = np.random.default_rng(seed)
    x = rng.standard_t(6, (months, series)) + 0.7 * rng.normal(size=(months, 1))
    x *= 1 if scale is None else scale[:, None]
    ar = np.resize([0.97, 0.3, -0.3], series)
    for month in range(1, months):
        x[month] += ar * x[month - 1]
    return x


@pytest.mark.parametrize("series", [1, 2, 5, 25, 200])
def test_calm_panels_of_any_width_have_no_extreme_month(series):
    for seed in range(5):
        assert not volatility.extreme_months(volatility.surprises(simulated(seed, series))).any()


def test_a_planted_scale_is_found_and_decays_after_the_data():
    scale = np.ones(240)
    scale[200:206] = 10.0
    x = simulated(0, 25, scale)
    sizes = volatility.surprises(x)
    found = volatility.volatility(sizes)
    assert set(np.flatnonzero(volatility.extreme_months(sizes))) <= set(range(200, 208))
    assert np.all((found[200:206] > 6) & (found[200:206] < 15))
    assert np.mean(found[:199] == 1) > 0.97 and np.all(found[220:] < 1.5)

    x[203:] = np.nan
    logs = np.log(volatility.volatility(volatility.surprises(x)))
    assert_allclose(logs[203:] / logs[202:-1], volatility.PERSISTENCE)


def test_units_and_padding_change_nothing():
    scale = np.where(np.arange(240) // 3 == 50, 12.0, 1.0)
    x = simulated(1, 10, scale)
    moved = np.pad(x * np.logspace(-6, 6, 10) + 1, ((12, 24), (0, 1)), constant_values=np.nan)
    found = [volatility.volatility(volatility.surprises(values)) for values in (x, moved)]
    assert_allclose(found[1][12:-24], found[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("series", "jumps", "out"), [(7, 1, 1), (7, 2, 3), (25, 4, 4), (100, 9, 12)]
)
def test_a_few_early_series_make_no_crisis_and_enough_of_them_do(series, jumps, out):
    x = simulated(2, series)
    x[-1, :jumps] += 100
    few = volatility.surprises(
        np.vstack([x[:-1], np.where(np.arange(series) < out, x[-1], np.nan)])
    )
    assert not volatility.extreme_months(few).any() and volatility.volatility(few)[-1] == 1
    x[-1, jumps:] += 100
    x[-1, (series + 1) // 2 :] = np.nan
    many = volatility.surprises(x)
    assert volatility.extreme_months(many)[-1] and volatility.volatility(many)[-1] > 10
