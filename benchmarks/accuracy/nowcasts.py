"""Nowcasts of GDP, from a new fit each quarter."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.accuracy.scores import (
    ERAS,
    FACTORS,
    NOWCASTER,
    errors_table,
    intervals_table,
    rmse,
    rmse_table,
)
from benchmarks.harness import data_folder
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of, with_panel
from ssmjax.realtime import vintages as calendar
from ssmjax.realtime.answers import Answer
from ssmjax.realtime.bridge import bridge
from ssmjax.realtime.comparators import historical_mean
from ssmjax.realtime.intervals import calibrated_std

EUROPEAN = ("IPMN", "ESENTIX")  # manufacturing output and economic sentiment
FORECASTERS = {
    "spf": "Survey of Professional Forecasters, made in mid-quarter",
    "new_york_fed": "New York Fed Staff Nowcast, to 2021Q2",
    "gdpnow": "GDPNow, from 2014Q2",
}


def countries(fits: Fits) -> str:
    parts = []
    for code, panel, vintages in _countries():
        found = _rows(fits.of(code, vintages), vintages, panel, {"GDP": EUROPEAN})
        parts.append(found.assign(economy=code))
    rows, spans = pd.concat(parts), {"To 2019": (2008, 2019), "All": (2008, 2025)}
    return f"{errors_table(rows, ERAS)}\n\n{intervals_table(rows, ERAS | spans)}"


def early(fits: Fits) -> str:
    """The same countries in the quarter's first month, with the estimates of the quarter before."""
    parts = []
    for code, panel, vintages in _countries():
        days = _vintages(panel, "2008Q2", "2025Q2", month=1)
        applied = map(with_panel, fits.of(code, vintages), days.values())
        parts.append(_rows(applied, days, panel, {"GDP": EUROPEAN}).assign(economy=code))
    return errors_table(pd.concat(parts), ERAS)


def euro_area(fits: Fits) -> str:
    panel = sj.read_panel(data_folder() / "euro-area")
    vintages = _vintages(panel, "2008Q1", "2021Q4")
    named = {name: [f"{own}{name[3:]}" for own in EUROPEAN] for name in panel.gdp}
    rows = _rows(fits.of("euro-area", vintages), vintages, panel, named)
    whole = rows[rows["series"] == "GDP_EA"]
    eras = {era: years for era, years in ERAS.items() if years[0] < 2022}
    columns = {f"Five areas, {era}": rmse(rows, years) for era, years in eras.items()}
    columns |= {f"`GDP_EA`, {era}": rmse(whole, years) for era, years in eras.items()}
    return f"{rmse_table('RMSE', columns)}\n\n{intervals_table(rows, eras | {'All': (2008, 2021)})}"


def united_states(fits: Fits) -> str:
    folder = data_folder() / "us-real-time"
    real = sj.read_vintages(folder / "vintages", series=folder / "series.csv")
    vintages = {f"{day:%Y-%m-%d}": p for day, p in real.items() if day < pd.Timestamp("2025-07")}
    record = pd.read_csv(folder / "record.csv", index_col=0).rename(index=pd.Period)
    rows = _rows(fits.of("us", vintages), vintages, real[max(real)], {"GDP": ["INDPRO", "PAYEMS"]})
    own = rows[rows["method"] == NOWCASTER]
    others = [
        own.assign(method=label, mean=own["period"].map(record[column]))
        for column, label in FORECASTERS.items()
    ]
    rows = pd.concat([rows, *others])
    rows["actual"] = rows["period"].map(record["advance"])
    eras = {"2002–19": (2002, 2019)} | {era: y for era, y in ERAS.items() if y[0] >= 2020}
    return f"{errors_table(rows, eras)}\n\n{intervals_table(rows, eras)}"


def others(fits: Fits) -> str:
    """Panels on which no choice of the method was made. They are estimated once a year."""
    greece = {"2010–19": (2010, 2019), "2020–21": (2020, 2021), "2022–24": (2022, 2024)}
    cases = {
        "greece": ("GDP_EL", "2010Q1", "2024Q4", greece),
        "bm14": ("gdp", "2000Q1", "2009Q2", {"2000–09Q2": (2000, 2009)}),
    }
    columns = {}
    for case, (name, start, end, eras) in cases.items():
        panel = sj.read_panel(data_folder() / case)
        vintages = _vintages(panel, start, end)
        yearly = list(fits.of(case, dict(list(vintages.items())[::4]), sj.Nowcaster(targets=name)))
        own = (with_panel(yearly[i // 4], one) for i, one in enumerate(vintages.values()))
        rows = _rows(own, vintages, panel, {name: ()})
        columns |= {f"`{case}`, {era}": rmse(rows, years) for era, years in eras.items()}
    return rmse_table("RMSE", columns)


def _countries() -> Iterator[tuple[str, sj.Panel, dict[str, sj.Panel]]]:
    for code in "DE", "FR", "IT", "ES":
        panel = sj.read_panel(data_folder() / "countries" / code)
        yield code, panel, _vintages(panel, "2008Q1", "2025Q2")


def _vintages(panel: sj.Panel, start: str, end: str, month: int = 3) -> dict[str, sj.Panel]:
    months = pd.period_range(start, end, freq="Q").asfreq("M", "start") + month - 1
    return {f"{own}-20": panel.as_of(f"{own}-20") for own in months}


def _rows(
    fits: Iterable[NowcasterFit],
    vintages: dict[str, sj.Panel],
    final: sj.Panel,
    indicators: Mapping[str, Sequence[str]],
) -> pd.DataFrame:
    """Each method's nowcast of each series that ``indicators`` names, as ``backtest`` makes it."""
    rows = []
    for fit, (day, panel) in zip(fits, vintages.items(), strict=True):
        period = pd.Period(day, "Q")
        asked = [(name, period) for name in indicators]
        found = [
            (method, one.series, one.mean.item(), one.std.item())
            for method, own in ((NOWCASTER, fit), (FACTORS, fit.base))
            for one in queries_of(own).nowcasts(asked)
        ]
        for name, own in indicators.items():
            if own:
                found.append(
                    ("Bridge on two named indicators", name, *bridge(panel, name, period, own))
                )
            found.append(("Bridge, chosen by BIC", name, *bridge(panel, name, period)))
            levels, transform, _ = calendar.published(panel, name)
            found.append(("Historical mean", name, *historical_mean(levels, transform, period)))
        rows += [(pd.Timestamp(day), period, *row) for row in found]
    frame = pd.DataFrame(
        rows, columns=["vintage", "period", "method", "series", "mean", "model_std"]
    )
    answers = {name: Answer.of(name, final, None, None) for name in indicators}
    known = cache(lambda day, name: answers[name].values(vintages[f"{day:%Y-%m-%d}"]))
    for _, own in frame[frame["method"].isin([NOWCASTER, FACTORS])].groupby("method"):
        frame.loc[own.index, "std"] = calibrated_std(own.assign(horizon=0, timing=""), known)
    outcomes = {name: answers[name].values(final) for name in indicators}
    actual = [outcomes[row.series].get(row.period, np.nan) for row in frame.itertuples()]
    return frame.assign(actual=actual, economy=frame["series"])
