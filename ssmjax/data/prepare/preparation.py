"""`prepare` and its result. The series table is the whole recipe, so replaying needs no more."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.data.dates import frequency_of, to_period
from ssmjax.data.files import PathLike
from ssmjax.data.outliers import flag_outliers
from ssmjax.data.panel import Panel
from ssmjax.data.prepare import decisions
from ssmjax.data.prepare.forms import YearToDate
from ssmjax.data.prepare.recipe import Recipe, companions_of
from ssmjax.data.prepare.seasonality import SIGNIFICANCE
from ssmjax.data.prepare.selection import COLUMNS, examine
from ssmjax.data.prepare.statements import TRUTH, statements
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.reading.sheets.sheet import Options
from ssmjax.data.reading.sources import load_table
from ssmjax.data.table import cell_text
from ssmjax.data.text import quote
from ssmjax.data.transforms import transform_named
from ssmjax.errors import InputError


@dataclass(frozen=True, eq=False)
class Prepared:
    """A prepared panel and the decisions that made it.

    Attributes:
        panel: the series that are kept, in seasonally adjusted levels, with their transforms.
        series: a row for every series examined. Edit it and call `apply` to overrule a decision.
        outliers: a row (series, period, value) for each extreme transformed value. These values
            are still in `panel`.
        threshold: for outliers, in interquartile ranges from the median.
    """

    panel: Panel
    series: pd.DataFrame
    outliers: pd.DataFrame
    threshold: float | None

    def apply(self, panel: Panel, *, series: pd.DataFrame | PathLike | None = None) -> "Prepared":
        """Treat another vintage of the raw data as `self.series`, or an edited `series`, says.

        Nothing is tested again. Seasonal patterns and the outlier rule's quartiles come from the
        periods up to each series' `sample_end`, so later values change nothing before them.
        """
        table = self.series if series is None else series
        return prepare(panel, series=table, outliers=self.threshold)

    def __repr__(self) -> str:
        kept = self.series.loc[self.panel.series.index]
        counts = kept["transform"].value_counts()
        transforms = ", ".join(f"{count} {name}" for name, count in counts.items())
        return (
            f"Prepared panel: {len(kept)} of {len(self.series)} series kept ({transforms}), "
            f"{kept['seasonal'].sum()} seasonally adjusted, {len(self.outliers)} outliers flagged"
        )


def prepare(
    panel: Panel,
    *,
    target: str | None = None,
    min_correlation: float = 0.4,
    seasonal: bool = True,
    difference: bool = True,
    significance: float = 0.05,
    outliers: float | None = 10.0,
    series: pd.DataFrame | PathLike | None = None,
) -> Prepared:
    """Remove seasonality, choose transforms, screen the series and flag outliers.

    Args:
        panel: raw levels.
        target: the series to be forecast. Without one, none is screened out.
        min_correlation: the least absolute correlation with the target that keeps a series.
        seasonal: whether to look for seasonality and remove it.
        difference: whether to choose logs and differences where no transform is stated.
        significance: the level at which the ADF test must reject a unit root.
        outliers: the threshold in interquartile ranges from the median; None flags nothing.
        series: the table of an earlier preparation, or its file, to follow in place of testing.
    """
    if not isinstance(panel, Panel):
        raise InputError(
            f"prepare needs a Panel, not {type(panel).__name__}. Use sj.Panel(monthly=...)."
        )
    if not (0 <= min_correlation <= 1 and 0 < significance < 1):
        raise InputError("min_correlation and significance must lie between 0 and 1.")
    if isinstance(outliers, bool):
        raise InputError("outliers must be a threshold such as 10, or None.")
    if series is None:
        series = examine(
            panel,
            target=target,
            min_correlation=min_correlation,
            seasonal=seasonal,
            difference=difference,
            significance=significance,
            outliers=outliers,
        )
    elif target is not None:
        raise InputError("A `series` table already says what to keep. Give it or a target.")
    return _replay(panel, _read_recipe(series), outliers)


def _read_recipe(series: pd.DataFrame | PathLike) -> pd.DataFrame:
    table, _ = load_table(series, Options())
    for column, default in ("keep", True), ("seasonal", False):
        cells = table[column].map(cell_text) if column in table else pd.Series("", table.index)
        flags = cells.str.casefold().map(TRUTH | {"": default})
        for name in table.index[flags.isna()]:
            raise InputError(
                f"The series table has {quote(cells[name])} under {column!r} for series "
                f"{quote(name)}. Use True or False."
            )
        table[column] = flags.astype(bool)
    table["sample_end"] = table["sample_end"].map(cell_text) if "sample_end" in table else ""
    for column in table.columns.intersection(["seasonal_p", "adf_p", "correlation"]):
        table[column] = pd.to_numeric(table[column], errors="coerce")
    first = [name for name in ("keep", "frequency", "transform", *COLUMNS[1:]) if name in table]
    return table[first + [column for column in table if column not in first]]


def _replay(raw: Panel, table: pd.DataFrame, threshold: float | None) -> Prepared:
    if not table["keep"].any():
        raise InputError("No series is kept: they are empty or constant, or `keep` is False.")
    kept = table[table["keep"]]
    panel = raw.replace(series=kept.drop(columns=COLUMNS, errors="ignore"))
    series, ends = {}, {}
    for name, stated in statements(kept).items():
        given, end = panel[name], kept.at[name, "sample_end"]
        ends[name] = to_period(end, frequency_of(given.index)) if end else given.index.max()
        form = YearToDate.named(stated.given_as)
        own = Treatment(stated.transform, stated.transform, stated.transform, form)
        if stated.seasonal:
            own = decisions.with_season(own, own.levels(given).loc[: ends[name]])
        series[name] = own
    companions = {}
    if any(own.changes_values for own in series.values()):
        sample = panel.until(max(end.asfreq("M", "end") for end in ends.values() if pd.notna(end)))
        companions = companions_of(sample, series, SIGNIFICANCE)
    panel, flagged = Recipe(series, companions).replay(panel), []
    for name, own in series.items():
        if threshold is None:
            break
        values = transform_named(own.transform).apply(panel[name])
        first = int(np.sum(values.index <= ends[name]))
        extreme = flag_outliers(values.to_numpy()[:, None], threshold, first=first)[:, 0]
        flagged += [(name, period, value) for period, value in values[extreme].items()]
    outliers = pd.DataFrame(flagged, columns=["series", "period", "value"])
    return Prepared(panel, table, outliers, threshold)
