"""How the costs of an iteration and of a nowcast grow, on simulated panels with eight factors."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.harness import clock, duration, isolated, measured, memory, table, timed
from benchmarks.panels import em_iteration
from benchmarks.peers import data_folder

FACTORS = 8
STEPS = 50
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


def panel_of(months: int, monthly: int, quarterly: int, holes: int) -> Any:
    """``holes`` series each miss the same month."""
    rng, dates = np.random.default_rng(0), pd.period_range(end="2019-12", periods=months, freq="M")
    factors = rng.normal(size=(months, FACTORS))
    for t in range(1, months):
        factors[t] += 0.6 * factors[t - 1]
    x = factors @ rng.normal(size=(FACTORS, monthly + quarterly))
    x = pd.DataFrame(x + 2 * rng.normal(size=x.shape), dates).add_prefix("x")
    x.iloc[months // 2 - 1, :holes] = np.nan
    quarters = x.iloc[:, monthly:].rolling(3).sum().groupby(dates.asfreq("Q")).sum()
    return sj.Panel(x.iloc[:, :monthly], quarters)


def layered(**sizes: int) -> dict[str, float]:
    """A warm robust fit of a fixed length, with its layer and a nowcast."""
    warnings.simplefilter("ignore", sj.ConvergenceWarning)
    panel, model = panel_of(**sizes), sj.Nowcaster(sj.DynamicFactor(FACTORS, robust=True))
    target = panel.quarterly.columns[0]
    return timed(lambda: model.fit(panel, max_iter=STEPS, tol=0).nowcast(target), least=2)


def vintages(count: int) -> dict[str, float]:
    """A warm backtest of the last quarters, with the same iterations in each."""
    warnings.simplefilter("ignore")
    panel, model = panel_of(**BASE), sj.Nowcaster(sj.DynamicFactor(FACTORS))
    target, start = panel.quarterly.columns[0], panel.quarterly.index[-count]
    return timed(lambda: sj.backtest(model, panel, target, start, max_iter=STEPS, tol=0), least=1)


def simulated(**sizes: int) -> dict[str, Any]:
    panel, model = panel_of(**sizes), sj.DynamicFactor(FACTORS)
    found = {"iteration": em_iteration(model, panel, extra=50)}
    seconds, fit = clock(lambda: model.fit(panel))
    return found | {"fit": seconds, "converged": fit.converged}


def fred_md() -> dict[str, Any]:
    """Real data: eight factors from 1960, with the outliers kept out of estimation."""
    panel = sj.read_panel(data_folder() / "fred-md" / "2020-05.csv").since("1960-01")
    model = sj.DynamicFactor(FACTORS)
    iteration = em_iteration(model, panel, extra=50)
    model.fit(panel, outliers=True)  # without its outliers the sample is calm, and compiles anew
    seconds, fit = clock(lambda: model.fit(panel, outliers=True))
    assert np.isfinite(fit.factors).all(axis=None)
    return {"iteration": iteration, "fit": seconds, "converged": fit.converged}


def report(device: str) -> str:
    runs = {}
    for change in CHANGES:
        runs[_label(change)] = isolated(
            "benchmarks.scaling:simulated", device=device, **BASE | change
        )
    runs["FRED-MD 2020-05 (real)"] = isolated("benchmarks.scaling:fred_md", device=device)
    base, rows = next(iter(runs.values())), []
    for label, run in runs.items():
        if "error" in run:
            sys.exit(f"{label} failed: {run['error']}")
        time, space = (f"{run[key] / base[key]:.1f}×" for key in ("iteration", "peak_mb"))
        fit = duration(run["fit"]) + " (not converged)" * (not run["converged"])
        rows.append([label, duration(run["iteration"]), time, memory(run), space, fit])
    header = ["Panel", "EM iteration", "Ratio", "Peak memory", "Ratio", "Default fit, warm"]
    return "\n\n".join([table(header, rows), _layered(device), _backtests(device)])


def _layered(device: str) -> str:
    runs = {
        _label(change): measured(device, "", "benchmarks.scaling:layered", **BASE | change)
        for change in CHANGES[:3]
    }
    heading = f"A robust `Nowcaster`, warm, from the panel through {STEPS} iterations to a nowcast:"
    return f"{heading}\n\n{_costs('Panel', runs)}"


def _backtests(device: str) -> str:
    runs = {str(n): measured(device, "", "benchmarks.scaling:vintages", count=n) for n in (4, 40)}
    heading = f"A warm backtest of the first panel's last quarters, {STEPS} iterations each:"
    return f"{heading}\n\n{_costs('Vintages', runs)}"


def _costs(heading: str, runs: dict[str, dict]) -> str:
    base, rows = next(iter(runs.values())), []
    for label, run in runs.items():
        time, space = (f"{run[key] / base[key]:.1f}×" for key in ("warm", "peak_mb"))
        rows.append([label, duration(run["warm"]), time, memory(run), space])
    return table([heading, "Time", "Ratio", "Peak memory", "Ratio"], rows)


def _label(change: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in (change or BASE).items())
