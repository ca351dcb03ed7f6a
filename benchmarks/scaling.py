"""How the cost of an EM iteration grows, on simulated panels with eight factors."""

import sys
from typing import Any

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.harness import clock, duration, isolated, memory, table
from benchmarks.panels import em_iteration
from benchmarks.peers import data_folder

FACTORS = 8
BASE = {"months": 240, "monthly": 200, "quarterly": 10, "holes": 0}
CHANGES: list[dict[str, int]] = [
    {},
    {"months": 2400},
    {"monthly": 2000},
    {"quarterly": 50},
    {"quarterly": 100},
    {"holes": 10},
    {"holes": 50},
]


def simulated(months: int, monthly: int, quarterly: int, holes: int) -> dict[str, Any]:
    """``holes`` series each miss the same month."""
    rng, dates = np.random.default_rng(0), pd.period_range(end="2019-12", periods=months, freq="M")
    factors = rng.normal(size=(months, FACTORS))
    for t in range(1, months):
        factors[t] += 0.6 * factors[t - 1]
    x = factors @ rng.normal(size=(FACTORS, monthly + quarterly))
    x = pd.DataFrame(x + 2 * rng.normal(size=x.shape), dates).add_prefix("x")
    x.iloc[months // 2 - 1, :holes] = np.nan
    quarters = x.iloc[:, monthly:].rolling(3).sum().groupby(dates.asfreq("Q")).sum()
    panel, model = sj.Panel(x.iloc[:, :monthly], quarters), sj.DynamicFactor(FACTORS)
    found = {"iteration": em_iteration(model, panel, extra=50)}
    seconds, fit = clock(lambda: model.fit(panel))
    return found | {"fit": seconds, "converged": fit.converged}


def fred_md() -> dict[str, Any]:
    """Real data: eight factors from 1960, with the outliers kept out of estimation."""
    panel = sj.read_panel(data_folder() / "fred-md" / "2020-05.csv").since("1960-01")
    model = sj.DynamicFactor(FACTORS)
    iteration = em_iteration(model, panel, extra=50)
    seconds, fit = clock(lambda: model.fit(panel, outliers=True))
    assert np.isfinite(fit.factors).all(axis=None)
    return {"iteration": iteration, "fit": seconds, "converged": fit.converged}


def report(device: str) -> str:
    runs = {}
    for change in CHANGES:
        label = ", ".join(f"{count:,} {what}" for what, count in (change or BASE).items())
        runs[label] = isolated("benchmarks.scaling:simulated", device=device, **BASE | change)
    runs["FRED-MD 2020-05 (real)"] = isolated("benchmarks.scaling:fred_md", device=device)
    base, rows = next(iter(runs.values())), []
    for label, run in runs.items():
        if "error" in run:
            sys.exit(f"{label} failed: {run['error']}")
        time, space = (f"{run[key] / base[key]:.1f}×" for key in ("iteration", "peak_mb"))
        fit = duration(run["fit"]) + " (not converged)" * (not run["converged"])
        rows.append([label, duration(run["iteration"]), time, memory(run), space, fit])
    return table(
        ["Panel", "EM iteration", "Ratio", "Peak memory", "Ratio", "Default fit, warm"], rows
    )
