"""The table that `prepare` makes: each series' treatment, its evidence, and whether it is kept."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data.panel import Panel
from ssmjax.data.prepare import decisions
from ssmjax.data.prepare.decisions import Evidence
from ssmjax.data.prepare.forms import YearOnYear
from ssmjax.data.prepare.recipe import examined
from ssmjax.data.prepare.screening import correlation
from ssmjax.data.prepare.statements import PLAIN, Stated, statements
from ssmjax.data.prepare.stationarity import adf_pvalue, level_pvalue, persistence, varies
from ssmjax.data.text import quote
from ssmjax.data.transforms import transform_named
from ssmjax.errors import InputError

COLUMNS = ["keep", "seasonal", "sample_end", "given_as"]
COLUMNS += ["seasonal_p", "adf_p", "correlation", "finding"]
"""What preparation adds to the series table. The first four are replayed; the rest is evidence."""
SECOND = {"diff": "diff2", "dlog": "dlog2"}
SMOOTH = 0.9  # the persistence of changes that wander, and do not just slow down


@dataclass
class _Row:
    levels: pd.Series
    transform: str
    keep: bool = True
    seasonal: bool = False
    sample_end: str = ""
    given_as: str = PLAIN
    seasonal_p: float = np.nan
    adf_p: float = np.nan
    correlation: float = np.nan
    finding: str = ""

    def note(self, finding: str, *, keep: bool = True) -> None:
        self.finding = "; ".join(filter(None, [self.finding, finding]))
        self.keep &= keep


def examine(
    panel: Panel,
    *,
    target: str | None,
    min_correlation: float,
    seasonal: bool,
    difference: bool,
    significance: float,
    outliers: float | None,
) -> pd.DataFrame:
    """The panel's series table with the transforms chosen and the `COLUMNS` added."""
    table, stated = panel.series.drop(columns=COLUMNS, errors="ignore"), statements(panel.series)
    evidence = examined(panel, stated)
    level = decisions.seasonal_level(evidence)
    if target is not None and target not in panel:  # a published total, or an error
        evidence[target] = Evidence.of(panel[target], Stated("dlog"))
    rows = {}
    for name, found in evidence.items():
        if not seasonal:
            found = replace(found, stated=found.stated._replace(seasonal=False))
        rows[name] = _row(found, level, significance if difference else None)

    if target is not None:
        if not (goal := rows[target]).keep:
            raise InputError(f"The target {quote(target)} is {goal.finding}. Choose another.")
        for name in table.index:
            if rows[name].keep:
                is_needed = name == target or bool(table.at[name, "side"])
                _screen(rows[name], goal, 0.0 if is_needed else min_correlation, outliers)

    for column in ["transform", *COLUMNS]:
        table[column] = [getattr(rows[name], column) for name in table.index]
    return table.round({"seasonal_p": 4, "adf_p": 4, "correlation": 3})


def _row(found: Evidence, level: float, significance: float | None) -> _Row:
    """Without a `significance`, no transform is chosen. Changes on a year stay what they are."""
    row, stated = _Row(found.given, found.stated.transform), found.stated
    if not varies(found.given):
        row.note("constant" if found.given.count() else "empty", keep=False)
        return row
    row.sample_end, row.seasonal_p = str(found.given.last_valid_index()), found.seasonal_p
    if isinstance(found.form, YearOnYear):
        row.given_as, row.transform = "yoy", stated.transform or "none" * (significance is not None)
        row.note("changes on a year, left as they are")
    elif significance is None:
        unchanged = replace(found, stated=stated._replace(transform=stated.transform or "none"))
        _treat(row, unchanged, level, 0.05)
        row.transform = stated.transform
    else:
        _treat(row, found, level, significance)
    own = transform_named(row.transform)
    values = own.apply(row.levels)
    row.adf_p = adf_pvalue(values) if own.differences else level_pvalue(values)
    if significance is not None and row.adf_p >= significance:
        if row.transform in SECOND and not stated.transform and persistence(values, 1) > SMOOTH:
            row.transform = SECOND[row.transform]
            row.adf_p = adf_pvalue(values.diff())
        if row.adf_p >= significance:
            row.note("a unit root is not rejected")
    if not varies(values) or (row.levels.diff().count() > 2 and not varies(row.levels.diff())):
        row.note("without random variation", keep=False)
    return row


def _treat(row: _Row, found: Evidence, level: float, significance: float) -> None:
    own = decisions.decide(found, level, significance)
    row.levels, row.transform, row.seasonal = own.levels(found.given), own.transform, own.seasonal
    row.given_as = own.form.name if own.form else PLAIN
    row.note("; ".join(one for one in own.reasons if one != decisions.PERIOD_BY_PERIOD))


def _screen(row: _Row, goal: _Row, least: float, outliers: float | None) -> None:
    pair = [(row.levels, row.transform), (goal.levels, goal.transform)]
    row.correlation = correlation(pair, outliers)
    if least and np.isnan(row.correlation):
        row.note("too little overlap with the target", keep=False)
    elif abs(row.correlation) < least:
        row.note(f"correlation with the target below {least:g}", keep=False)
