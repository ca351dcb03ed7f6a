"""What a briefing says of the latest vintage, as figures. The page and the workbook share it."""

from collections import defaultdict
from functools import cached_property
from itertools import cycle

import numpy as np
import pandas as pd

from ssmjax.data.transforms import TRANSFORMS, Transform, transform_named
from ssmjax.models.inference.estimates import means_at
from ssmjax.models.inference.units import Units
from ssmjax.models.results.fit import queries_of
from ssmjax.report import tables, words
from ssmjax.report.palette import GREY, INK, MORE_COLOURS
from ssmjax.weekly import calendar
from ssmjax.weekly.history import (
    GROWTH,
    OTHER,
    OWN,
    RELEASE,
    REVISION,
    YEAR,
    History,
    Rows,
    as_frame,
)

GROUPINGS = ("group", "category", "component", "area", "blocks")  # the first that varies is used
REVISIONS, REFIT, REST = "Revisions", "New estimates", "Other"
MOST_PERIODS = 3  # whose news stand side by side
SOON, FEWEST_DUE, MOST_DUE = pd.Timedelta(days=14), 5, 12
QUOTED = "pct", "pct_annual", "pct_yoy"
PAST = {"M": 18, "Q": 10, "A": 8}  # periods before the fan


def units_in_words(period: str, estimate: pd.Series) -> str:
    return words.units(estimate["units"], pd.Period(period), estimate["adjusted"])


class Briefing:
    """It leads with the first series that the history follows, and with its growth if any."""

    def __init__(self, history: History) -> None:
        self.history, self.series = history, history.subject.series[0]
        *earlier, self.day = history.days
        self.since = earlier[-1] if earlier else None
        self.vintage, self.fit = history.vintages[self.day], history.fit(self.day)
        self.table = self.fit.panel.series
        self._names = tables.names_in_words(self.fit)
        self._estimates = history.estimates()
        self.latest = self._estimates[self._estimates["vintage"] == self.day]
        self.measure = self.lead_measure(self.series)
        self.rows = self.of(self.series, self.measure)
        self.open = list(self.rows.index[~self.rows["published"]])
        self.period = self.open[0]
        self.units = Units.checked(*self.rows.loc[self.period, ["units", "adjusted"]].tolist())
        self.measured = units_in_words(self.period, self.rows.loc[self.period])

    def lead_measure(self, series: str) -> str:
        return GROWTH if len(self.of(series, GROWTH)) else OWN

    def of(self, series: str, measure: str) -> pd.DataFrame:
        """The latest estimates, by period."""
        rows = self.latest
        return rows[(rows["series"] == series) & (rows["measure"] == measure)].set_index("period")

    def name(self, series: str) -> str:
        return self._names.get(series, series)

    @cached_property
    def just_published(self) -> list[str]:
        """The periods that were open in the vintage before."""
        published = self.rows.index[self.rows["published"]]
        return [p for p in published if not self._path(p)["published"].iloc[:-1].tail(1).all()]

    @cached_property
    def periods(self) -> list[str]:
        """Those whose news are shown."""
        return [*self.just_published[-1:], *self.open][:MOST_PERIODS]

    def outlook(self, series: str) -> pd.DataFrame:
        """The periods, and then the years."""
        return pd.concat([self.of(series, self.lead_measure(series)), self.of(series, YEAR)])

    @cached_property
    def releases(self) -> pd.DataFrame:
        """By source and reference period, the figures and each period's impact, largest first."""
        rows = as_frame(self._changes(self.day, RELEASE, OTHER)).fillna({"reference": ""})
        keys = ["source", "reference"]
        own = rows.sort_values("period", key=lambda p: p != self.period, kind="stable")
        figures = own.drop_duplicates(keys).set_index(keys)[["kind", "actual", "expected"]]
        return self._with_impacts(figures, rows, keys)

    @cached_property
    def revisions(self) -> pd.DataFrame:
        """By series, the ``count`` of revised values, the latest of them, and the impacts."""
        rows, found = as_frame(self._changes(self.day, REVISION)), {}
        for name in rows["source"].unique():
            found[name] = self._revised(name)
        columns = ["count", "reference", "before", "after"]
        figures = pd.DataFrame(list(found.values()), pd.Index(list(found), name="source"), columns)
        return self._with_impacts(figures, rows, ["source"])

    @cached_property
    def groups(self) -> pd.Series:
        """Each series' group. Where there are too many to colour, the least moved are pooled."""
        varied = [c for c in GROUPINGS if c in self.table and self.table[c].nunique() > 1]
        column = self.history.subject.by or next(iter(varied), "series")
        names = self.table.index.to_series()
        labels = self.table[column].fillna("").astype(str) if column in self.table else None
        groups = names.map(self.name) if labels is None else labels.replace("", REST)
        if groups.nunique() > len(MORE_COLOURS):
            days = self._path(self.period).index.strftime("%Y-%m-%d")
            moves = as_frame([row for day in days for row in self._changes(day, RELEASE)])
            sizes = moves["impact"].abs().groupby(moves["source"].map(groups)).sum()
            groups = groups.where(groups.isin(sizes.nlargest(len(MORE_COLOURS) - 1).index), REST)
        return groups

    @cached_property
    def colours(self) -> dict[str, str]:
        named = zip(self.groups[self.groups != REST].unique(), cycle(MORE_COLOURS))
        return dict(named) | {REST: "#c5ccd4", REVISIONS: GREY, REFIT: INK}

    def path(self, period: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A period's estimates by day until it was published, and days by groups of impacts."""
        estimates = self._path(period)
        estimates = estimates[estimates["published"].cumsum() <= 1]
        impacts, groups = {}, self.groups.to_dict()
        for row in estimates.iloc[1:].itertuples():
            own = defaultdict(float, {REVISIONS: row.revisions, REFIT: row.refit})
            for change in self._changes(row.vintage, RELEASE, OTHER):
                if change["period"] == period:
                    own[groups.get(change["source"], REST)] += change["impact"]
            impacts[row.Index] = dict(own)
        frame = pd.DataFrame(list(impacts.values()), estimates.index[1:], list(self.colours))
        frame = frame.astype(float).fillna(0.0)
        return estimates, frame.loc[:, frame.ne(0).any()]

    def fan(self) -> tuple[pd.Series, list[pd.DataFrame]]:
        """The recent published values, and the open periods with their interval and quartiles."""
        target, first = queries_of(self.fit).target_at(self.series, None, self.units)
        past = pd.Series(target.published, target.raw.index).loc[: first - 1]
        ahead = self.rows.loc[self.open].set_axis(pd.PeriodIndex(list(map(pd.Period, self.open))))
        inner = ahead.assign(lower=ahead["lower_quartile"], upper=ahead["upper_quartile"])
        return tables.recent(past, PAST[target.frequency]).dropna(), [ahead, inner]

    def quoted(self) -> pd.DataFrame:
        """The growth of each period in the ways that it is usually quoted, if it has any."""
        target, last = queries_of(self.fit).target_at(self.series, self.open[-1], self.units)
        if not (target.proportional and target.transform.differences) or target.frequency == "A":
            return pd.DataFrame()
        levels = pd.Series(target.path(target.posterior.x, True), target.raw.index)[:last]
        rows = {
            words.units(name, last).removeprefix("% ").capitalize(): TRANSFORMS[name].forward(
                levels.to_numpy(), target.frequency
            )[-len(self.rows) :]
            for name in QUOTED
        }
        return pd.DataFrame(rows, pd.Index(map(words.period, self.rows.index), name="Period"))

    @cached_property
    def calendar(self) -> pd.DataFrame:
        return calendar.due(self.history)

    @cached_property
    def due(self) -> pd.DataFrame:
        """The next releases: their ``period``, any ``day``, and the ``expected`` value."""
        rows, queries = self.calendar, queries_of(self.fit)
        rows = rows[rows.index.isin(self.fit.loadings.index)]
        soon = int((rows["day"] <= pd.Timestamp(self.day) + SOON).sum())
        rows, expected = rows.iloc[: min(max(soon, FEWEST_DUE), MOST_DUE)], []
        for name, period in rows["period"].items():
            target = queries.target_at(name, period)[0]
            position = np.array([target.posterior.grid.position(period)])
            expected.append(means_at(target, position, False).item())
        return rows.assign(day=rows["day"].mask(rows["guess"]), expected=expected).drop(
            columns="guess"
        )

    def units_of(self, name: str, period: str | pd.Period) -> str:
        """Of a series' own values, in words."""
        return words.units(self._reported(name).name, pd.Period(period))

    def as_given(self, period: str) -> str:
        """The estimate in the series' own units, to stand beside its growth."""
        row = self.of(self.series, OWN).loc[period]
        figure = words.headline_figures(row["units"], *row[["mean", "lower", "upper"]])[0]
        return f"a level of {figure}" if row["units"] == "level" else f"{figure} unadjusted"

    def _reported(self, name: str) -> Transform:
        """The transform of a series' news. A published total is not in the table."""
        recipe = queries_of(self.fit).record.recipe
        own = recipe and recipe.series.get(name)
        return transform_named(own.reported if own else self.table["transform"].get(name, "dlog"))

    def _path(self, period: str) -> pd.DataFrame:
        rows = self._estimates[self._estimates["period"] == period]
        rows = rows[(rows["series"] == self.series) & (rows["measure"] == self.measure)]
        return rows.set_index(pd.DatetimeIndex(rows["vintage"].to_numpy()))

    def _changes(self, day: str, *kinds: str) -> Rows:
        own = self.series, self.measure
        rows = self.history.changes(day)
        return [r for r in rows if (r["series"], r["measure"]) == own and r["kind"] in kinds]

    def _with_impacts(self, figures: pd.DataFrame, rows: pd.DataFrame, keys: list) -> pd.DataFrame:
        for period in self.periods:
            impacts = rows[rows["period"] == period].groupby(keys)["impact"].sum()
            figures[period] = impacts.reindex(figures.index).fillna(0.0)
        sizes = figures[[p for p in self.periods if p in self.open]].abs().max(axis=1)
        sizes = sizes.mask(figures.index.get_level_values("source") == self.series, np.inf)
        return figures.iloc[np.argsort(-sizes.to_numpy(float), kind="stable")]

    def _revised(self, name: str) -> tuple[int, str, float, float]:
        """How many of a series' values have changed, and the last of them before and after."""
        assert self.since is not None
        panels = self.history.fit(self.since).panel, self.fit.panel
        if not all(name in panel or name in panel.gdp for panel in panels):
            return 0, "", np.nan, np.nan
        transform = self._reported(name)
        both = pd.concat([transform.apply(panel[name]) for panel in panels], axis=1).dropna()
        before, after = both.to_numpy().T
        moved = both[~np.isclose(before, after, rtol=1e-9, atol=0)]
        if moved.empty:
            return 0, "", np.nan, np.nan
        return len(moved), str(moved.index[-1]), moved.iat[-1, 0], moved.iat[-1, 1]
