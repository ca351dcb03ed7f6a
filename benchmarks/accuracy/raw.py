"""Nowcasts from raw data, and on the panels of other economies, by ``sj.backtest`` itself."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.accuracy.scores import ERAS, NOWCASTER, errors_table, rmse, rmse_table
from benchmarks.harness import data_folder

SPANS = {"To 2019": (2008, 2019), "All": (2008, 2025)}
STATED, BLANK, SEASONS = "With transforms", "With none", "With none, and made-up seasons"
RIVALS = {
    "model": NOWCASTER,
    "bridge": "Bridge, chosen by BIC",
    "historical mean": "Historical mean",
}
SEASON = 0.1  # the most that a made-up season adds or takes
LEAGUE_MONTHS = {
    -2: "Two months before",
    -1: "One",
    0: "The quarter's end",
    1: "One after",
    2: "Two",
}


def raw_data(fits: Fits) -> str:
    """Each set with the transforms of its table, and without."""
    columns = {}
    for case in "countries", "uk", "world":
        forms = STATED, BLANK, *[SEASONS] * (case == "countries")
        rows = pd.concat(
            [_rows(case, form).query("method == 'model'").assign(method=form) for form in forms]
        )
        columns |= {f"`{case}`: {span.lower()}": rmse(rows, years) for span, years in SPANS.items()}
    return rmse_table("RMSE", columns)


def world(fits: Fits) -> str:
    rows = _rows("world", STATED)
    eras = {era.replace("25Q2", "24"): years for era, years in ERAS.items()}
    return errors_table(rows.assign(method=rows["method"].map(RIVALS)), eras)


def league(fits: Fits) -> str:
    """The raw file alone, estimated once on the data to 2004."""
    folder = data_folder() / "league"
    panel = sj.read_panel(folder / "data_raw.csv")
    lags = pd.read_csv(folder / "meta_data.csv", index_col=0)["months_lag"]
    panel = panel.replace(series=panel.series.assign(delay=28 * lags.clip(upper=3)))
    growth = 100 * panel["gdpc1"].pct_change()
    fit, quarters = (
        sj.Nowcaster(targets="gdpc1").fit(panel.until("2004")),
        growth["2005Q1":"2010Q1"],
    )
    vintage = cache(lambda month: fit.apply(panel.as_of(month)))
    columns = {}
    for offset, label in LEAGUE_MONTHS.items():
        found = {
            NOWCASTER: [
                vintage(q.asfreq("M") + offset).nowcast("gdpc1", q, units="pct").mean
                for q in quarters.index
            ],
            "Historical mean": growth[:"2004Q4"].mean(),
        }
        columns[label] = pd.Series(
            {k: np.sqrt(np.mean((quarters - v) ** 2)) for k, v in found.items()}
        )
    return rmse_table("RMSE", columns)


@cache
def _rows(case: str, form: str) -> pd.DataFrame:
    """In log growth, from a fit in each year's first quarter."""
    parts, rng = [], np.random.default_rng(0)
    for name, panel in _panels(case):
        if form != STATED:
            panel = panel.replace(series=panel.series.assign(transform=""))
        if form == SEASONS:
            frames = {
                role: _seasonal(getattr(panel, role), rng) for role in ("monthly", "quarterly")
            }
            panel = panel.replace(**frames)
        # An economy is scored once it has eight years of GDP.
        start = max(
            pd.Period("2008Q1"),
            (panel[name].first_valid_index() + 31).asfreq("Y").asfreq("Q", "start"),
        )
        rivals = list(RIVALS)[1:] if (case, form) == ("world", STATED) else []
        options = {"reestimate": 4, "units": "dlog", "comparators": rivals}
        test = sj.backtest(sj.Nowcaster(targets=name), panel, name, start, **options)
        own = pd.concat(
            [test.forecasts.assign(method="model"), test.comparators][: 1 + bool(rivals)]
        )
        if failed := own["mean"].isna().sum():
            print(f"{case}, {name}, {form}: {failed} forecasts failed")
        parts.append(own.assign(economy=len(parts)))
    return pd.concat(parts)


def _panels(case: str) -> Iterator[tuple[str, sj.Panel]]:
    folder = data_folder() / case
    if case == "countries":
        yield from (("GDP", sj.read_panel(folder / code)) for code in ("DE", "FR", "IT", "ES"))
    elif case == "uk":
        yield "GDP", sj.read_panel(folder)
    else:
        panel = sj.read_panel(folder)
        for area, own in panel.series.groupby("area"):
            yield f"GDP_{area}", panel.select(own.index)


def _seasonal(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    per_year = 12 if frame.index.freqstr == "M" else 4
    factors = 1 + rng.uniform(-SEASON, SEASON, (per_year, frame.shape[1]))
    return frame * factors[frame.index.asi8 % per_year]
