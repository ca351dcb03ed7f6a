import numpy as np
import pandas as pd
import pytest

from ssmjax import InputError
from ssmjax.data.transforms import TRANSFORMS

X = pd.Series(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.02, 24).cumsum()),
    pd.period_range("2000Q1", periods=24, freq="Q"),
    name="gdp",
)
EXPECTED = {
    "none": X,
    "log": 100 * np.log(X),
    "diff": X.diff(),
    "diff2": X.diff().diff(),
    "dlog": 100 * np.log(X).diff(),
    "dlog2": 100 * np.log(X).diff().diff(),
    "pct": 100 * X.pct_change(),
    "pct_annual": 100 * ((X / X.shift()) ** 4 - 1),
    "dpct": 100 * X.pct_change().diff(),
    "dlog_annual": 400 * np.log(X).diff(),
    "diff_yoy": X.diff(4),
    "pct_yoy": 100 * X.pct_change(4),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_apply_lags_and_invert(name):
    transform = TRANSFORMS[name]
    values = transform.apply(X)
    pd.testing.assert_series_equal(values, EXPECTED[name], atol=1e-10)
    lags = transform.lags("Q")
    assert values.isna().sum() == lags
    draws = np.tile(values.to_numpy()[10:], (2, 3, 1))
    levels = transform.invert(draws, X.to_numpy()[10 - lags : 10], "Q")
    np.testing.assert_allclose(levels, np.tile(X.to_numpy()[10:], (2, 3, 1)), rtol=1e-12)


@pytest.mark.parametrize(("name", "level"), [("dlog", 0), ("log", -1), ("pct", 0)])
def test_an_impossible_level_names_series_and_date(name, level):
    with pytest.raises(InputError, match=r"'gdp'.*2001Q2"):
        TRANSFORMS[name].apply(X.mask(X.index == "2001Q2", level))


def test_invert_needs_enough_history():
    with pytest.raises(InputError, match="needs 2 earlier levels"):
        TRANSFORMS["diff2"].invert(np.zeros(3), np.ones(1), "M")
