"""Deciding how to treat each series, and writing that into the series table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.data.panel import Panel
from ssmjax.data.prepare.screening import correlation
from ssmjax.data.prepare.seasonality import SIGNIFICANCE, adjust, seasonal_pvalue
from ssmjax.data.prepare.stationarity import (
    MIN_VALUES,
    adf_pvalue,
    level_pvalue,
    varies,
    wants_logs,
)
from ssmjax.data.text import quote
from ssmjax.data.transforms import transform_named
from ssmjax.errors import InputError

COLUMNS = ["keep", "seasonal", "sample_end", "seasonal_p", "adf_p", "correlation", "finding"]
"""What preparation adds to the series table. The first three are replayed; the rest is evidence."""


@dataclass
class _Decision:
    levels: pd.Series
    transform: str
    keep: bool = True
    seasonal: bool = False
    sample_end: str = ""
    seasonal_p: float = np.nan
    adf_p: float = np.nan
    correlation: float = np.nan
    finding: str = ""

    def note(self, finding: str, *, keep: bool = True) -> None:
        self.finding = "; ".join(filter(None, [self.finding, finding]))
        self.keep &= keep


def decide(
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
    table = panel.series.drop(columns=COLUMNS, errors="ignore")
    goal = None
    if target is not None and target not in panel:  # a published total, or an error
        goal = _examine(panel[target], "dlog", seasonal, None)
    decisions = {}
    for name, row in table.iterrows():
        # Exact aggregation is a statement about the model, which a test should not overrule.
        is_fixed = not difference or (row["aggregation"] and row["transform"] not in ("", "none"))
        level = None if is_fixed else significance
        decisions[name] = _examine(panel[name], row["transform"], seasonal, level)

    if (goal := decisions.get(target, goal)) is not None:
        if not goal.keep:
            raise InputError(f"The target {quote(target)} is {goal.finding}. Choose another.")
        for name, decision in decisions.items():
            if decision.keep:
                is_needed = name == target or bool(table.at[name, "side"])
                _screen(decision, goal, 0.0 if is_needed else min_correlation, outliers)

    for column in ["transform", *COLUMNS]:
        table[column] = [getattr(decision, column) for decision in decisions.values()]
    return table.round({"seasonal_p": 4, "adf_p": 4, "correlation": 3})


def _examine(levels: pd.Series, stated: str, seasonal: bool, level: float | None) -> _Decision:
    """Test one series. Without a significance `level` it keeps its stated transform."""
    decision = _Decision(levels, stated)
    if not varies(levels):
        decision.note("constant" if levels.count() else "empty", keep=False)
        return decision
    decision.sample_end = str(levels.last_valid_index())
    logs = wants_logs(levels, transform_named(stated))
    if seasonal:
        decision.seasonal_p = seasonal_pvalue(np.log(levels) if logs else levels)
        decision.seasonal = decision.seasonal_p < SIGNIFICANCE

    if level is None:
        candidates = [stated]
    elif levels.diff().diff().count() < MIN_VALUES:
        candidates = [stated]
        decision.note("too short to test")
    elif logs:
        # Over a narrow range the log of a level is nearly linear, and only harder to read.
        candidates = ["log" if levels.max() > 3 * levels.min() else "none", "dlog", "dlog2"]
    else:
        candidates = ["none", "diff", "diff2"]
    for name in candidates:
        transform = transform_named(name)
        decision.transform = name
        decision.levels = adjust(levels, transform, len(levels)) if decision.seasonal else levels
        values = transform.apply(decision.levels)
        decision.adf_p = adf_pvalue(values) if transform.differences else level_pvalue(values)
        if level is None or not decision.adf_p >= level:
            break
    else:
        decision.note("a unit root is not rejected")
    if not varies(values) or (levels.diff().count() > 2 and not varies(levels.diff())):
        decision.note("without random variation", keep=False)
    return decision


def _screen(decision: _Decision, goal: _Decision, least: float, outliers: float | None) -> None:
    pair = [(decision.levels, decision.transform), (goal.levels, goal.transform)]
    decision.correlation = correlation(pair, outliers)
    if least and np.isnan(decision.correlation):
        decision.note("too little overlap with the target", keep=False)
    elif abs(decision.correlation) < least:
        decision.note(f"correlation with the target below {least:g}", keep=False)
