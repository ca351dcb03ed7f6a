"""Nowcasts of US GDP from real vintages, as its first release draws near."""

import pandas as pd

import ssmjax as sj
from benchmarks.accuracy.fits import Fits
from benchmarks.harness import data_folder, table
from ssmjax.models.results.fit import with_panel
from ssmjax.realtime import vintages as calendar
from ssmjax.realtime.comparators import historical_mean

TARGET = "GDPC1"
FIRST = pd.Period("2016Q4")  # the data lack the first release of the quarter before
WEEKS = [12, 10, 8, 6, 4, 2, 1]
METHODS = ["`Nowcaster`", "GDPNow", "Historical mean"]
PANDEMIC = 2020, 2021


def by_week(fits: Fits) -> str:
    """RMSE against the first release, on the days for which GDPNow has a figure too.

    The model is estimated on the first vintage of each year. Both are taken on the day of the
    last vintage that lies so many weeks before the release.
    """
    folder = data_folder() / "us-weekly"
    vintages = sj.read_vintages(folder / "releases.csv.gz", series=folder / "series.csv")
    days = pd.DatetimeIndex(list(vintages))
    starts = days[~days.year.duplicated()]
    panels = {f"{day:%Y-%m-%d}": vintages[day] for day in starts}
    yearly = pd.Series(list(fits.of("us-weekly", panels)), starts)
    gdpnow = pd.read_csv(folder / "gdpnow.csv", parse_dates=["day"]).sort_values("day")
    rows = []
    for quarter, released in _first_releases(pd.read_csv(folder / "releases.csv.gz")).items():
        actual = vintages[released].transformed()["Q"].at[quarter, TARGET]
        for weeks in WEEKS:
            day = days[days <= released - pd.Timedelta(weeks=weeks)].max()
            rival = gdpnow["gdpnow"][gdpnow["quarter"].eq(str(quarter)) & gdpnow["day"].le(day)]
            if rival.empty:
                continue
            panel = vintages[day]
            ours = with_panel(yearly[:day].iloc[-1], panel).nowcast(TARGET, quarter).mean
            mean, _ = historical_mean(*calendar.published(panel, TARGET)[:2], quarter)
            rows.append((quarter, weeks, *(actual - f for f in (ours, rival.iloc[-1], mean))))
    errors = pd.DataFrame(rows, columns=["quarter", "before", *METHODS])
    crisis = errors["quarter"].dt.year.between(*PANDEMIC)
    span = f"{errors['quarter'].min()}–{errors['quarter'].max()}"
    parts = {f"{span}, without 2020–21": errors[~crisis], "2020–21": errors[crisis]}
    return "\n\n".join(_rmse(era, own) for era, own in parts.items())


def _first_releases(releases: pd.DataFrame) -> pd.Series:
    """The day of the first vintage that has each quarter."""
    own = releases[releases["series"] == TARGET]
    days = pd.to_datetime(own.groupby("date")["released"].min())
    return days.rename(lambda month: pd.Period(month, "Q"))[FIRST:]


def _rmse(era: str, errors: pd.DataFrame) -> str:
    squares = (errors[METHODS] ** 2).groupby(errors["before"])
    rmse, counts = squares.mean().loc[WEEKS] ** 0.5, squares.size()
    lines = [[method, *rmse[method].map("{:#.3g}".format)] for method in METHODS]
    return table(
        [f"RMSE by weeks before, {era}", *map(str, WEEKS)],
        [*lines, ["Quarters", *counts[rmse.index]]],
    )
