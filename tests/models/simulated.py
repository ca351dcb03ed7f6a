"""Simulated panels of one shape, so that the tests share their compiled programs."""

import numpy as np
import pandas as pd

import ssmjax as sj

LOADINGS = np.array([0.9, 0.8, 0.7, -0.6, 0.8, 0.5, 0.3])
AR = np.array([0.3, -0.2, 0.5, 0.0, 0.2, 0.4, 0.1])
TRANSITION, NOISE = 0.7, 0.6
MONTHS = pd.period_range("2000-01", "2019-12", freq="M")


def autoregression(rng, coefficients, months):
    path = rng.normal(size=(months + 50, len(coefficients)))
    for t in range(1, len(path)):
        path[t] += coefficients * path[t - 1]
    return path[50:]


def simulate(seed=0):
    """Six monthly series and GDP, in levels under dlog, and the true factor."""
    rng = np.random.default_rng(seed)
    factor = autoregression(rng, np.array([TRANSITION]), len(MONTHS))
    growth = 0.1 + factor * LOADINGS + NOISE * autoregression(rng, AR, len(MONTHS))
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, [*"abcdef", "GDP"])
    gdp = np.exp(np.log(levels[["GDP"]]).groupby(MONTHS.asfreq("Q")).mean())
    table = pd.DataFrame({"transform": "dlog", "delay": [5, 5, 20, 20, 40, 40, 45]}, levels.columns)
    table["group"] = ["soft", "soft", "hard", "hard", "hard", "hard", "accounts"]
    return sj.Panel(monthly=levels.drop(columns="GDP"), quarterly=gdp, series=table), factor[:, 0]


def changed(panel, series, period, factor=None, value=None):
    """The panel with one raw value scaled or set."""
    role = "quarterly" if series in panel.quarterly else "monthly"
    frame = getattr(panel, role)
    frame.loc[period, series] = frame.loc[period, series] * factor if value is None else value
    return panel.replace(**{role: frame})
