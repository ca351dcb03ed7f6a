import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import ssmjax as sj
from ssmjax.accounts import balance
from ssmjax.accounts.balancing import gain, project

NAMES = ["a", "b", "c", "m", "gdp"]
IDENTITIES = {"output": {"a": 1, "b": 1, "gdp": -1}, "spending": {"c": 1, "m": -1, "gdp": -1}}
Q = np.array([[1.0, 1, 0, 0, -1], [0, 0, 1, -1, -1]])
rng = np.random.default_rng(0)
VALUES = pd.DataFrame(
    rng.normal([60, 40, 130, 30, 100], 1, (4, 5)),
    pd.period_range("2020-01", periods=4, freq="M"),
    NAMES,
)
ROOTS = rng.normal(size=(4, 5, 8))
COVARIANCE = pd.DataFrame(
    (ROOTS @ ROOTS.mT).reshape(20, 5), pd.MultiIndex.from_product([VALUES.index, NAMES]), NAMES
)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_equals_least_squares_on_the_subspace_of_the_identities(scale):
    result = balance(VALUES * scale, IDENTITIES, covariance=COVARIANCE.iloc[::-1, ::-1] * scale**2)
    basis = null_space(Q)
    for period, y in VALUES.iterrows():
        precision = np.linalg.inv(COVARIANCE.loc[period])
        cov = basis @ np.linalg.inv(basis.T @ precision @ basis) @ basis.T
        assert_allclose(result.values.loc[period] / scale, cov @ precision @ y)
        assert_allclose(result.covariance.loc[period] / scale**2, cov)
        assert_allclose(result.std.loc[period] / scale, np.sqrt(np.diag(cov)))
    assert_allclose(result.discrepancies / scale, VALUES @ Q.T)


def test_exact_series_stay_and_repeated_identities_do_no_harm():
    std = pd.Series([1, 2, 3, 1, 0], NAMES)
    result = balance(VALUES, IDENTITIES | {"again": IDENTITIES["output"]}, std=std)
    change = result.values - VALUES
    assert_allclose(result.values @ Q.T, 0, atol=1e-11)
    assert (change["gdp"] == 0).all()
    assert_allclose(change["b"], 4 * change["a"])


def test_draws_whose_total_is_a_combination_of_the_two_sides_are_balanced():
    parts = np.random.default_rng(1).normal([60, 40, 130, 30], 1, (200, 3, 4))
    draws = np.concatenate([parts, parts @ np.array([[0.7], [0.7], [0.3], [-0.3]])], axis=-1)
    cov = np.stack([np.cov(draws[:, t].T) for t in range(3)])
    assert_allclose(project(draws, gain(cov, Q), Q) @ Q.T, 0, atol=1e-10)


def test_bad_input_is_named():
    std = pd.Series(1.0, NAMES)
    indefinite = pd.DataFrame(2 - np.eye(5), NAMES, NAMES)
    for message, call in {
        "no way to meet.*output in 2020-01": lambda: balance(VALUES, IDENTITIES, std=0 * std),
        "std is missing.* a ": lambda: balance(VALUES, IDENTITIES, std=std[1:]),
        "names z": lambda: balance(VALUES, {"sum": {"z": 1}}, std=std),
        "name each identity": lambda: balance(VALUES, IDENTITIES["output"], std=std),
        "either": lambda: balance(VALUES, IDENTITIES),
        "semi-definite": lambda: balance(VALUES, IDENTITIES, covariance=indefinite),
        "missing.* gdp ": lambda: balance(VALUES, IDENTITIES, covariance=COVARIANCE.iloc[:, :4]),
        "values is missing": lambda: balance(VALUES.shift(), IDENTITIES, std=std),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()
