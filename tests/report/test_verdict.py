"""A backtest's verdict, on made-up forecasts whose scores are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ssmjax.report.verdict import verdict


def said(ratios, p_value, coverage, count=40):
    periods = pd.period_range("2010Q1", periods=count, freq="Q")
    keys = {"series": "gdp", "horizon": 0, "timing": "month 3"}
    forecasts = pd.DataFrame(keys | {"period": periods, "vintage": periods.to_timestamp()})
    figures = {"count": count, "rmse": 0.5, "p_value": p_value, "coverage": coverage}
    methods = {"method": ["model", *ratios], "msfe_ratio": [1.0, *ratios.values()]}
    scores = pd.DataFrame(keys | figures | methods).set_index([*keys, "method"])
    return verdict(SimpleNamespace(forecasts=forecasts, units={"gdp": "dlog"}), scores, "gdp")


@pytest.mark.parametrize(
    ("arguments", "phrases"),
    [
        (
            ({"ARIMA": 9, "bridge": 4}, 0.001, 0.9),
            ["beat both rivals", "50% less", "a bridge", "unlikely", "about right"],
        ),
        (
            ({"ARIMA": 9, "bridge": 0.25}, 0.8, 0.7),
            ["lost to a bridge", "100% more", "could be luck (p = 0.20)", "28 of", "narrow"],
        ),
        (({"ARIMA": 1.01}, 0.5, 1.0), ["about as well as an ARIMA", "too wide"]),
        (({}, np.nan, 1.0, 3), ["no rival", "over 3 quarters was 0.50 points", "prove little"]),
        (({"ARIMA": np.nan}, np.nan, np.nan, 0), ["no verdict"]),
    ],
)
def test_the_verdict(arguments, phrases):
    text = said(*arguments)
    assert [phrase for phrase in phrases if phrase not in text] == []
