"""Tables of errors and coverage, from rows of nowcasts. Several economies give a geometric mean."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.harness import table

NOWCASTER, FACTORS = "`Nowcaster`", "Its factor model alone"
ERAS = {"2008–14": (2008, 2014), "2015–19": (2015, 2019), "2020–21": (2020, 2021)}
ERAS["2022–25Q2"] = (2022, 2025)

Eras = Mapping[str, tuple[int, int]]


def _within(rows: pd.DataFrame, years: tuple[int, int]) -> pd.DataFrame:
    rows = rows[rows["period"].dt.year.between(*years)]
    return rows.assign(error=rows["actual"] - rows["mean"]).dropna(subset="error")


def _size(rows: pd.DataFrame, column: str) -> pd.Series:
    """By method, the geometric mean over economies of the root mean square."""
    squares = (rows[column] ** 2).groupby([rows["method"], rows["economy"]], sort=False).mean()
    return np.exp(np.log(squares).groupby("method", sort=False).mean() / 2)


def rmse(rows: pd.DataFrame, years: tuple[int, int]) -> pd.Series:
    return _size(_within(rows, years), "error")


def errors_table(rows: pd.DataFrame, eras: Eras) -> str:
    return rmse_table("RMSE", {era: rmse(rows, years) for era, years in eras.items()})


def intervals_table(rows: pd.DataFrame, eras: Eras) -> str:
    lines = []
    for method in NOWCASTER, FACTORS:
        own = [_within(rows[rows["method"] == method], years) for years in eras.values()]
        for label, std in ("the fit's", "model_std"), ("a backtest's", "std"):
            inside = (part["error"].abs() <= ndtri(0.975) * part[std] for part in own)
            lines.append(
                [f"{method}: in {label} 95% interval", *(f"{i.mean():.0%}" for i in inside)]
            )
        ratios = (_size(part, "model_std") / _size(part, "error") for part in own)
        lines.append([f"{method}: `model_std` over RMSE", *(f"{r.item():.2f}" for r in ratios)])
    return table(["Intervals", *eras], lines)


def rmse_table(corner: str, columns: Mapping[str, pd.Series]) -> str:
    frame = pd.concat(columns, axis=1, sort=False)
    cells = frame.map(lambda value: "" if np.isnan(value) else f"{value:#.3g}")
    return table([corner, *cells], cells.itertuples())
