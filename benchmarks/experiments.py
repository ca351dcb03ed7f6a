"""The factor models' own experiments in docs/accuracy.md: ``python -m benchmarks.experiments``.

Name experiments to run only those. The data are in ``SSMJAX_DATA``.
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.harness import table
from benchmarks.peers import data_folder
from ssmjax.realtime import Backtest
from ssmjax.realtime.scores import density_scores

DATA = data_folder()
CRISIS = {"start": "2008Q1", "end": "2014Q4"}
OTHER_YEARS = {"2005-07": (2005, 2007), "2015-19": (2015, 2019), "2020-21": (2020, 2021)}
LOSSES = {"mean_error": "Mean error", "variance": "Variance", "msfe": "MSFE", "mae": "MAE"}


def euro_area_backtest() -> dict[str, Any]:
    """The paper's experiment for GDP, with every default. The time includes compilation."""
    panel, started = sj.read_panel(DATA / "euro-area"), time.perf_counter()
    test = sj.backtest(sj.EuroMInd(), panel, series="GDP_EA", **CRISIS)
    return {"seconds": time.perf_counter() - started, **_headline(test)}


def euro_area() -> None:
    """The same for GDP and its components, against the componentwise model too: Table 3."""
    panel = sj.read_panel(DATA / "euro-area")
    names = ["GDP_EA", *panel.series.query("area == 'EA' and side != ''").index]
    methods = ["no change", "componentwise"]
    test = sj.backtest(sj.EuroMInd(), panel, names, comparators=methods, **CRISIS)
    print(_headline(test))
    scores = test.scores().droplevel(["horizon", "timing"])
    _show(scores.loc["GDP_EA"])
    for method in "model", "no change", "componentwise":
        columns = [*LOSSES, *(["coverage"] if method == "model" else ["msfe_ratio", "dm"])]
        _show(scores.xs(method, level="method")[columns].rename_axis(method))
    _show(test.forecasts.query("series == 'GDP_EA'").set_index("period").loc[:, "actual":"upper"])
    _show(test.metric_scaling().coordinates)
    print(test.metric_scaling().explained.to_dict())


def floors() -> None:
    """The experiment on the other years, which chose ``EuroMInd``'s variance floor."""
    rows = {
        f: _other_years(sj.EuroMInd(variance_floor=f, robust=False))
        for f in (0.01, 0.03, 0.05, 0.1)
    }
    _show(pd.DataFrame(rows).T.rename_axis("variance_floor"))


def shrinkage() -> None:
    """What it gains in the other years and in the experiment, and how it biases variance shares."""
    model = sj.EuroMInd(shrinkage=6, robust=False)
    _show(pd.DataFrame({6: _other_years(model)}).T.rename_axis("shrinkage"))
    print(_headline(sj.backtest(model, sj.read_panel(DATA / "euro-area"), "GDP_EA", **CRISIS)))
    simulated = sj.demo_panel().panel
    shares = {
        m.shrinkage: m.fit(simulated).variance_shares().mean() for m in (sj.EuroMInd(), model)
    }
    _show(pd.DataFrame(shares).T.rename_axis("shrinkage, on simulated data"))


def greece() -> None:
    """Three factors against ARIMA, one quarter past the last published, re-estimated yearly."""
    panel = sj.read_panel(DATA / "greece")
    model = sj.DynamicFactor(factors=3)
    test = sj.backtest(model, panel, "GDP_EL", "2010Q1", "2019Q4", reestimate=4)
    scores = test.scores().droplevel(["series", "horizon", "timing"])
    print(test.vintages["status"].value_counts().to_dict())
    _show(scores)
    ratios = 1 / scores.loc[["ARIMA"], ["msfe_ratio", "mae_ratio", "mape_ratio"]]
    _show(ratios.rename_axis("model over"))


def nyfed() -> None:
    """The path of two nowcasts through the real vintages, re-estimated every twentieth."""
    vintages = sj.read_vintages(DATA / "nyfed" / "vintages")
    test = sj.backtest(
        sj.DynamicFactor(),
        vintages,
        "GDPC1",
        "2016Q3",
        "2016Q4",
        horizons=[-1, 0, 1],
        reestimate=20,
    )
    print(test.vintages["status"].value_counts().to_dict())
    print(test.forecasts.groupby("period")["actual"].first().to_dict())
    rows = test.forecasts.query("status != 'published'")
    _show(rows.pivot(index="vintage", columns="period", values="mean"))


def intervals() -> None:
    """Coverage and log score with the model's standard deviation, and with the reported one."""
    rows = {}
    for name, test in calm_and_stormy().items():
        made = test.forecasts
        for std in "model_std", "std":
            scores = density_scores(made["actual"], made["mean"], made[std])
            rows[f"{name}, {std}"] = {"count": made["actual"].count(), **scores}
    _show(pd.DataFrame(rows).T)


def calm_and_stormy() -> dict[str, Backtest]:
    """The samples on which the rule for intervals was chosen. None has a target in 2008-2014."""
    euro, greek = (sj.read_panel(DATA / name) for name in ("euro-area", "greece"))
    simulated = sj.demo_panel("small").panel
    accounts = greek.series.query("group == 'National accounts'").index
    cases = {
        "simulated": (sj.EuroMInd(), simulated, [*simulated.gdp, *simulated.quarterly], "2019Q3"),
        "euro-area": (
            sj.EuroMInd(),
            euro,
            [*euro.gdp, *euro.quarterly.filter(like="_EA")],
            "2019Q4",
        ),
        "greece": (sj.DynamicFactor(factors=3, robust=False), greek, accounts, "2024Q4"),
    }
    return {
        name: sj.backtest(model, panel, names, "2015Q1", end, comparators=[], reestimate=8)
        for name, (model, panel, names, end) in cases.items()
    }


def _other_years(model: sj.EuroMInd) -> pd.Series:
    """The geometric mean of the five areas' RMSE for GDP; "all" weighs the samples by length."""
    panel, logs = sj.read_panel(DATA / "euro-area"), {}
    for name, (first, last) in OTHER_YEARS.items():
        test = sj.backtest(model, panel, list(panel.gdp), f"{first}Q1", f"{last}Q4", comparators=[])
        logs[name] = np.log(test.scores()["rmse"]).mean()
    lengths = [last + 1 - first for first, last in OTHER_YEARS.values()]
    return np.exp(pd.Series(logs | {"all": np.average(list(logs.values()), weights=lengths)}))


def _headline(test: Backtest) -> dict[str, Any]:
    scores = test.scores().loc["GDP_EA"].droplevel(["horizon", "timing"])
    made = test.forecasts.query("series == 'GDP_EA'")
    unwidened = density_scores(made["actual"], made["mean"], made["model_std"])
    return {
        "statuses": test.vintages["status"].value_counts().to_dict(),
        "iterations": int(test.vintages["iterations"].sum()),
        "rmse": scores.at["model", "rmse"],
        "no_change_msfe_ratio": scores.at["no change", "msfe_ratio"],
        "covered": round(len(made) * scores.at["model", "coverage"]),
        "covered_by_model_std": round(len(made) * unwidened["coverage"]),
    }


def _show(frame: pd.DataFrame) -> None:
    rows = ([label, *(f"{value:.3f}" for value in row)] for label, *row in frame.itertuples())
    print(table([frame.index.name or "", *map(str, frame.columns)], rows), end="\n\n", flush=True)


if __name__ == "__main__":
    experiments = {
        run.__name__: run for run in (euro_area, floors, shrinkage, greece, nyfed, intervals)
    }
    for unknown in set(sys.argv[1:]) - set(experiments):
        sys.exit(f"There is no experiment {unknown}. Choose among {', '.join(experiments)}.")
    for chosen in sys.argv[1:] or experiments:
        print(f"## {chosen}\n")
        experiments[chosen]()
