"""How well months are recovered from quarters: ``python -m benchmarks.recovery``.

Five real monthly series are given to the model as quarterly means only, on the sample to 2019.
"""

from typing import Any

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.harness import table
from benchmarks.peers import data_folder

HIDDEN = {
    "manufacturing output": ["IPMN_EA", "IPMN_DE", "IPMN_FR", "IPMN_IT", "IPMN_ES"],
    "mixed": ["IPCOG_EA", "IPMN_DE", "TRNCAG_FR", "IPING_IT", "IPNRG_ES"],
}


def error_ratios(panel: Any, names: list[str], **guards: float) -> pd.Series:
    """The RMSE of monthly growth, over that of smooth interpolation with no indicator."""
    truth = panel.monthly[names]
    means = truth.groupby(truth.index.asfreq("Q")).mean()
    series = panel.series
    series.loc[names, ["frequency", "aggregation"]] = "Q", "mean"
    hidden = sj.Panel(panel.monthly.drop(columns=names), panel.quarterly.join(means), series=series)
    modelled = sj.EuroMInd(**guards).fit(hidden).monthly_levels()[names]
    flat = pd.Series(1.0, truth.index)
    smooth = means.apply(lambda quarters: sj.accounts.benchmark(flat, 3 * quarters))

    def error(levels: pd.DataFrame) -> pd.Series:
        return (np.log(levels / truth).diff() ** 2).mean() ** 0.5

    return error(modelled) / error(smooth)


if __name__ == "__main__":
    sample, rows = sj.read_panel(data_folder() / "euro-area").until("2019-12"), []
    for floor in -1.0, -0.5, 0.0:
        ratios = [error_ratios(sample, names, ar_floor=floor) for names in HIDDEN.values()]
        rows.append([floor, *(f"{r.mean():.2f} ({r.min():.2f} to {r.max():.2f})" for r in ratios)])
    print(table(["ar_floor", *HIDDEN], rows))
