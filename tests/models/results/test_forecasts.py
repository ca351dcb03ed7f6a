import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import ssmjax as sj

from ..simulated import simulate

pytestmark = pytest.mark.xdist_group("simulated")


@pytest.fixture(scope="module")
def fit():
    return sj.DynamicFactor(factors=1).fit(simulate()[0].as_of("2019-11-25"))


@pytest.mark.parametrize("part", ["mean", "std"])
def test_forecasts_of_one_frequency_are_a_table_and_still_a_mapping(fit, part):
    forecast = fit.forecast(4, series=["a", "c"])
    table, columns = getattr(forecast, part), {k: getattr(v, part) for k, v in forecast.items()}
    plain = pd.DataFrame(columns)
    assert isinstance(table, dict) and len(table) == 2 and repr(table) == repr(plain)
    for same in (
        table.loc[:],
        table[["a", "c"]],
        (table + table) / 2,
        pd.concat(table, axis=1),
        pd.DataFrame(table),
        pd.DataFrame({**table}),
        pd.DataFrame(pickle.loads(pickle.dumps(table))),
    ):
        assert_frame_equal(same, plain)
    for use in lambda t: t.T, lambda t: t.describe(), lambda t: t - t.shift(), lambda t: t.corr():
        assert_frame_equal(use(table), use(plain))
    assert table.to_csv() == plain.to_csv() and np.asarray(table).sum() == plain.values.sum()

    assert table and "a" in table and list(table) == list(table.keys()) == ["a", "c"]
    for found, (name, item) in zip(table.values(), table.items(), strict=True):
        for series in found, item, table[name], table.get(name):
            assert_series_equal(series, columns[name])


def test_forecasts_of_several_frequencies_keep_their_own_periods(fit):
    means = fit.forecast(6, series=["a", "GDP"]).mean
    assert type(means) is dict and [len(column) for column in means.values()] == [6, 3]


def test_forecasts_of_the_factors_follow_their_autoregression(fit):
    model, y = fit.state_space()
    last = sj.kalman_smoother(model, y)
    powers = fit.parameters.transition.iloc[0, 0] ** np.arange(13)
    variance = powers[1:] ** 2 * last.cov[-1, 0, 0] + np.cumsum(powers[:-1] ** 2)
    found = fit.forecast_factors(12)
    assert list(found.mean) == list(fit.factors)
    assert found.std.index.equals(pd.period_range(fit.factors.index[-1] + 1, periods=12))
    assert_allclose(found.mean.iloc[:, 0], powers[1:] * last.mean[-1, 0], atol=1e-10)
    assert_allclose(found.std.iloc[:, 0], np.sqrt(variance), rtol=1e-9)
    with pytest.raises(sj.InputError, match="steps"):
        fit.forecast_factors(0)
