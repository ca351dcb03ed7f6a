import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.models.results.correlation import most_correlated

MONTHS = pd.period_range("2000-01", periods=200, freq="M")
rng = np.random.default_rng(0)
FACTORS = pd.DataFrame(rng.normal(size=(200, 3)), MONTHS, list("abc"))
DATA = pd.DataFrame(
    {
        f"{name}{i}": FACTORS[name] + noise * rng.normal(size=200)
        for name, noise in zip("abc", [0.3, 0.5, 0.7], strict=True)
        for i in range(4)
    }
)


def test_shares_are_eigenvalues_of_the_correlation_matrix_whatever_the_units():
    shares = np.linalg.eigvalsh(DATA.corr())[::-1][:3] / 12
    data = DATA * np.logspace(-6, 6, 12)
    assert_allclose(sj.factor_analysis(data, factors=3).variance_explained, shares)
    selection = sj.select_factors(data, max_factors=4)
    assert_allclose(selection.variance_explained[1:4], shares.cumsum())


def test_the_true_number_is_selected_in_a_wide_panel():
    rng = np.random.default_rng(1)
    data = FACTORS[:120] @ rng.normal(size=(3, 50)) + rng.normal(size=(120, 50))
    selection = sj.select_factors(data)
    assert selection.factors == selection.choices["IC2"] == 3
    assert "IC2 chooses 3" in repr(selection)


@pytest.mark.parametrize("method", ["pca", "ml"])
def test_varimax_finds_the_groups_in_a_ragged_panel(method):
    data = DATA.copy()
    data.iloc[:80, ::3] = data.iloc[-1, 2:] = np.nan
    data.loc[MONTHS[-1] + 1] = np.nan
    result = sj.factor_analysis(sj.Panel(data), factors=3, method=method, rotation="varimax")
    top = result.most_correlated(4)["series"].str[0]
    assert top.tolist() == list("aaaabbbbcccc")
    assert result.scores().isna().any(axis=1).tolist() == [False] * 200 + [True]
    assert result.scores("bartlett").isna().any(axis=1).tolist() == [False] * 199 + [True] * 2
    for kind in ("regression", "bartlett"):
        assert (result.scores(kind).set_axis(list("abc"), axis=1).corrwith(FACTORS) > 0.9).all()


def test_a_panel_is_transformed_and_brought_to_one_frequency():
    levels = DATA.cumsum()
    quarterly = levels.iloc[:198].groupby(MONTHS[:198].asfreq("Q")).mean()
    table = pd.DataFrame({"transform": "diff"}, index=[*DATA, "gdp"])
    panel = sj.Panel(levels, quarterly["a0"].rename("gdp") + quarterly["b0"].values, series=table)
    monthly = sj.factor_analysis(panel, factors=3)
    assert monthly.left_out.to_dict() == {"gdp": "lower frequency"}
    assert "gdp" in repr(monthly)
    assert_allclose(monthly.loadings, sj.factor_analysis(DATA[1:], factors=3).loadings)
    expected = sj.factor_analysis(quarterly.join(panel["gdp"]).diff(), factors=3)
    assert_allclose(sj.factor_analysis(panel, factors=3, frequency="Q").loadings, expected.loadings)


def test_useless_series_are_named_and_a_duplicate_is_fitted():
    data = DATA.assign(flat=1.0, none=np.nan, a1=DATA["a0"])
    with pytest.warns(sj.DataWarning, match="'flat' .constant.*'none'"):
        result = sj.factor_analysis(data, factors=3, method="ml")
    assert_allclose(result.uniquenesses[["a0", "a1"]], 0.005)


def test_most_correlated_ranks_by_size_on_common_periods():
    data = pd.DataFrame({"weak": DATA["b0"], "against": -DATA["a0"][50:], "flat": 1.0})
    table = most_correlated(FACTORS[["a"]][:150], data, 5).loc["a"]
    assert table["series"].tolist() == ["against", "weak"]
    assert_allclose(table.at[1, "correlation"], -DATA["a0"][50:150].corr(FACTORS["a"]))


def test_bad_input_is_named():
    for message, call in {
        "too few for 12": lambda: sj.factor_analysis(DATA, factors=12),
        "do not identify": lambda: sj.factor_analysis(DATA, factors=8, method="ml"),
        "span fewer": lambda: sj.factor_analysis(
            FACTORS[["a"]].dot(DATA[:1].set_axis(["a"])), factors=3
        ),
        "whole number": lambda: sj.select_factors(DATA, max_factors=0),
        "Did you mean 'varimax'": lambda: sj.factor_analysis(DATA, factors=3, rotation="varmax"),
        "'note' must hold": lambda: sj.select_factors(DATA.assign(note="x")),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()
