"""A simulated country's data as a desk keeps them: a raw workbook for each Friday of a quarter.

Nothing is transformed, several series are seasonal, and a first release is later revised.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import frequency_of
from ssmjax.data.files import atomic_path, write_csv
from ssmjax.data.releases import published
from ssmjax.errors import InputError

MONTHS = pd.period_range("2006-01", "2025-12", freq="M")
FRIDAYS = pd.date_range("2025-10-03", "2025-12-19", freq="7D").to_period("D")
TITLE = "Simulated data, which describe no real economy"
REVISED_AFTER = 30  # days
REVISION = 0.2  # of the standard deviation of a month's own change
README = f"""\
{TITLE}. `ssmjax demo --workbooks` wrote them for the tutorial.

weeks/       the workbook as it stood on each Friday: raw levels, some of them seasonal
series.csv   an optional series table: each series' group, and its delay in days
"""


class Series(NamedTuple):
    """A ``volume`` grows with the cycle, a ``rate`` moves with it, and a ``survey`` shows it."""

    kind: str
    group: str
    delay: int  # days from the end of the period to its first release
    level: float
    cycle: float  # the effect of the business cycle, and the size of its own shocks
    noise: float
    season: float = 0.0  # the largest seasonal effect, in per cent


SERIES = {
    "GDP": Series("volume", "National accounts", 30, 40_000, 0.16, 0.22),
    "Industrial production": Series("volume", "Production", 38, 85, 0.50, 0.7, season=7),
    "Construction": Series("volume", "Production", 47, 90, 0.45, 1.2, season=12),
    "Services turnover": Series("volume", "Production", 55, 80, 0.25, 0.35),
    "Retail sales": Series("volume", "Spending", 26, 80, 0.25, 0.6, season=14),
    "Car registrations": Series("volume", "Spending", 6, 21_000, 1.10, 2.5, season=18),
    "Exports": Series("volume", "Trade", 44, 12_000, 0.70, 1.1),
    "Imports": Series("volume", "Trade", 44, 11_500, 0.60, 1.1),
    "Employment": Series("volume", "Labour", 18, 4_800, 0.06, 0.08),
    "Unemployment rate": Series("rate", "Labour", 18, 7.5, -0.04, 0.06),
    "Business confidence": Series("survey", "Surveys", -4, 0, 6.0, 5.0),
    "Consumer confidence": Series("survey", "Surveys", -9, -8, 4.0, 5.0),
    "Order books": Series("survey", "Surveys", 2, -12, 5.0, 3.6),
}


def write_workbooks(folder: Path) -> list[Path]:
    """Write the ``README``'s files, and return the workbooks. Only their like is overwritten."""
    paths = [folder / "weeks" / f"{day}.xlsx" for day in FRIDAYS]
    readme, table = folder / "README.txt", folder / "series.csv"
    ours = readme.is_file() and readme.read_bytes().startswith(TITLE.encode())
    if not ours and (taken := [path for path in (readme, table, *paths) if path.exists()]):
        raise InputError(f"{taken[0]} would be overwritten. Give --out another folder.")
    with atomic_path(readme) as temporary:
        temporary.write_bytes(README.encode())
    rows = {
        name: (one.group, one.delay, f"Simulated {name if name.isupper() else name.lower()}")
        for name, one in SERIES.items()
    }
    columns = ["group", "delay", "description"]
    write_csv(pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("name"), table)
    first, final = _releases()
    for day, path in zip(FRIDAYS, paths, strict=True):
        sheets = {name: _as_of(first[name], final[name], day) for name in final}
        with atomic_path(path) as temporary:
            _write(sheets, temporary)
    return paths


def _releases() -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """Every value as it is first published, and as it is revised, by sheet."""
    rng = np.random.default_rng(0)

    def autoregression(coefficient: float) -> np.ndarray:
        path = rng.standard_normal(len(MONTHS))
        for t in range(1, len(path)):
            path[t] = coefficient * path[t - 1] + np.sqrt(1 - coefficient**2) * path[t]
        return path

    cycle, first, final = autoregression(0.8), {}, {}
    for name, one in SERIES.items():
        own = one.noise * autoregression(0.7 if one.kind == "survey" else -0.2)
        change = one.cycle * cycle + own
        if one.kind == "volume":
            pattern = rng.standard_normal(12)
            season = one.season * pattern / np.abs(pattern).max()
            logs = np.cumsum(0.14 + change) + season[MONTHS.month - 1]
            final[name] = one.level * np.exp(logs / 100)
            error = REVISION * one.noise * rng.standard_normal(len(MONTHS))
            first[name] = final[name] * np.exp(error / 100)
        else:
            path = np.cumsum(change - change.mean()) if one.kind == "rate" else change
            first[name] = final[name] = one.level + path

    def by_sheet(levels: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        months = pd.DataFrame(levels, MONTHS)
        quarters = months[["GDP"]].groupby(MONTHS.asfreq("Q")).sum()
        return {"Monthly": months.drop(columns="GDP").round(1), "Quarterly": quarters.round()}

    return by_sheet(first), by_sheet(final)


def _as_of(first: pd.DataFrame, final: pd.DataFrame, day: pd.Period) -> pd.DataFrame:
    delays = [SERIES[name].delay for name in final]
    revised = published(final, delays, day - REVISED_AFTER)
    return revised.combine_first(published(first, delays, day))[final.columns]


def _write(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        for name, frame in sheets.items():
            dates = frame.index.strftime("%b %Y" if frequency_of(frame.index) == "M" else "Q%q %Y")
            frame.set_axis(dates).to_excel(writer, sheet_name=name, startrow=2, index_label="Date")
            sheet = writer.sheets[name]
            sheet.write_string(0, 0, TITLE)
            sheet.set_column(0, frame.shape[1], 20)
            sheet.freeze_panes(3, 1)
