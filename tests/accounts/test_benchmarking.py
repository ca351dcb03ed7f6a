import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssmjax as sj
from ssmjax.accounts import benchmark
from ssmjax.accounts.benchmarking import denton, locate

MONTHS = pd.period_range("2010-01", "2016-05", freq="M")
rng = np.random.default_rng(0)
INDICATOR, TRUTH = (
    pd.Series(np.exp(rng.normal(0, 0.05, len(MONTHS)).cumsum()), MONTHS, name=name) for name in "xy"
)


def totals_of(freq, aggregation="sum"):
    return TRUTH.groupby(MONTHS.asfreq(freq)).agg(aggregation).iloc[:-1]


def dense_denton(x, totals, aggregation):
    rows = np.array([x.index.asfreq(totals.index.freq) == label for label in totals.index], float)
    if aggregation == "mean":
        rows /= rows.sum(axis=1, keepdims=True)
    if aggregation == "last":
        rows *= np.diff(rows, append=0) < 0
    C, D = rows * x.to_numpy(), np.diff(np.eye(len(x)), axis=0)
    system = np.block([[D.T @ D, C.T], [C, np.zeros((len(C), len(C)))]])
    return x * np.linalg.solve(system, np.r_[np.zeros(len(x)), totals])[: len(x)]


@pytest.mark.parametrize("aggregation", ["sum", "mean", "last"])
@pytest.mark.parametrize("freq", ["Q", "Y"])
@pytest.mark.parametrize("kept", [slice(None), [1, 2, 5], [3]])
def test_equals_the_dense_constrained_minimum(freq, aggregation, kept):
    totals = totals_of(freq, aggregation).iloc[kept]
    result = benchmark(INDICATOR, totals, aggregation=aggregation)
    assert_allclose(result, dense_denton(INDICATOR, totals, aggregation), rtol=1e-10)
    met = result.groupby(MONTHS.asfreq(freq)).agg(aggregation)[totals.index]
    assert_allclose(met, totals, rtol=1e-12)


def test_growth_after_the_last_total_is_the_indicators():
    result = benchmark(INDICATOR, totals_of("Y"))
    assert_allclose(result.pct_change()["2016":], INDICATOR.pct_change()["2016":])


def test_a_batch_equals_one_at_a_time():
    totals, period = locate(MONTHS, totals_of("Q").drop(pd.Period("2012Q2")))
    draws = INDICATOR.to_numpy() * np.random.default_rng(1).uniform(0.9, 1.1, (2, 3, len(MONTHS)))
    one = benchmark(pd.Series(draws[1, 2], MONTHS), totals)
    assert_allclose(denton(draws, totals.to_numpy(), period)[1, 2], one)


def test_ragged_columns_are_paired_by_name_and_a_part_covered_total_is_reported():
    indicators = pd.DataFrame({"a": INDICATOR, "b": INDICATOR["2011-02":]})
    totals = pd.DataFrame({"b": 2 * totals_of("Q"), "a": totals_of("Q")})
    with pytest.warns(sj.DataWarning, match="b for 2011Q1"):
        result = benchmark(indicators, totals)
    assert_allclose(result["b"].dropna(), benchmark(INDICATOR["2011-02":], totals["b"]["2011Q2":]))


def test_bad_input_is_named():
    totals = totals_of("Q")
    for message, call in {
        "not positive for x in 2010-01": lambda: benchmark(-INDICATOR, totals),
        "gap for x in 2010-04": lambda: benchmark(INDICATOR.drop(MONTHS[3]), totals),
        "Swap": lambda: benchmark(totals, INDICATOR),
        "No total": lambda: benchmark(INDICATOR[:2], totals),
        "aggregation": lambda: benchmark(INDICATOR, totals, aggregation="first"),
    }.items():
        with pytest.raises(sj.InputError, match=message):
            call()


@pytest.mark.parametrize("low", [30.0, 1.0, 1e-4])
def test_positive_totals_give_positive_months(low):
    months = pd.period_range("2020-01", periods=15, freq="M")
    totals = pd.Series([900, 850, low, 700, 880.0], months.asfreq("Q").unique())
    found = benchmark(pd.Series(1.0, months), totals)
    assert found.min() > 0 and found.idxmin() == pd.Period("2020-08")
    assert_allclose(found.groupby(months.asfreq("Q")).sum(), totals, rtol=1e-10)
    with pytest.warns(sj.DataWarning, match="total for 2020Q3 is zero"):
        benchmark(pd.Series(1.0, months), totals.replace(low, 0.0))
