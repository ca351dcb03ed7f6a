"""`backtest`: forecast from every vintage with what was known on its day, and keep the score."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ssmjax.checks import check_choice
from ssmjax.data import Panel
from ssmjax.errors import FitError, InputError
from ssmjax.models import EuroMInd, Fit
from ssmjax.models.api import Model, Nowcaster
from ssmjax.models.fitting.single import check_panel
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of
from ssmjax.models.spec.specification import structure_of
from ssmjax.realtime import vintages as calendar
from ssmjax.realtime.batch import BatchOptions, run, screened, status_table
from ssmjax.realtime.bridge import bridge, checked_indicators
from ssmjax.realtime.comparators import COMPARATORS
from ssmjax.realtime.intervals import calibrated_std
from ssmjax.realtime.members import FAILURES, Member
from ssmjax.realtime.result import Backtest

BRIDGE, FACTOR_MODEL, COMPONENTWISE = "bridge", "factor model", "componentwise"
_BY_COMPONENT = EuroMInd(componentwise=True)
LEVEL = 0.95  # of the intervals in the table

Vintages = dict[pd.Timestamp, Panel]


def backtest(
    model: Model | Nowcaster,
    panel: Panel | Mapping[Any, Panel],
    series: str | Iterable[str],
    start: Any = None,
    end: Any = None,
    *,
    horizons: int | Iterable[int] = 0,
    days: Any = None,
    window: int | None = None,
    prepare: bool | Mapping[str, Any] = False,
    actual: Panel | None = None,
    comparators: str | Iterable[str] = tuple(COMPARATORS),
    indicators: Any = None,
    **options: Any,
) -> Backtest:
    """Re-estimate a model on past vintages, and compare its forecasts with what came.

    Args:
        panel: a panel, from whose delays vintages are made, or real vintages by date, as
            ``sj.read_vintages`` gives them.
        series: what to forecast: one name or several, from the same fits.
        start, end: the first and last period to forecast. ``end`` is by default the last that is
            published. Real vintages need neither.
        horizons: how many of the series' periods the target lies after the vintage's own. 0 is the
            nowcast, 1 the next period and -1 the one before.
        days: when in a period a vintage is made, as ``(month, day)`` pairs. By default the 20th of
            its last month, which for a quarter is ``[(3, 20)]``.
        window: the months of data in a rolling window. By default the window expands.
        prepare: run ``sj.prepare`` on the first vintage, with these options if a dict, and follow
            its decisions in all the others.
        actual: the panel to score against. By default ``panel``, or the last real vintage.
        comparators: among ``"no change"``, ``"historical mean"``, ``"ARIMA"``, ``"bridge"``,
            ``"factor model"``, which is a ``Nowcaster``'s own without the regression, and
            ``"componentwise"``, which is ``EuroMInd(componentwise=True)``, fitted like the model.
        indicators: those of the ``"bridge"``, which this adds to the comparators: names, or a
            mapping from each series to its own. By default they are chosen within each vintage.
        options: those of ``sj.fit_many``, such as ``reestimate``, ``warm_start`` and
            ``checkpoint``, and those of ``fit``, such as ``method`` and ``exclude``.
    """
    if isinstance(model, Fit):
        raise InputError(
            "A fit has seen later data than the vintages. Pass fit.model; with reestimate=None it "
            "is estimated once, on the first vintage."
        )
    plan, names, methods = BatchOptions.checked(**options), _names(series), _names(comparators)
    if not names:
        raise InputError("No series was named. Name at least one.")
    for method in methods:
        check_choice("A comparator", method, [*COMPARATORS, BRIDGE, FACTOR_MODEL, COMPONENTWISE])
    methods += [BRIDGE] * (indicators is not None and BRIDGE not in methods)
    asked = names, start, end, calendar.checked_horizons(horizons)
    if isinstance(panel, Mapping):
        if days is not None:
            raise InputError("Real vintages have their own dates. Leave days out.")
        real = calendar.by_date(panel)
        requests, latest = calendar.real_requests(real, *asked), real[max(real)]
        vintages = {date: real[date] for date in requests["vintage"].unique()}
    else:
        check_panel(panel)
        requests, latest = calendar.pseudo_requests(panel, *asked, days), panel
        vintages = {date: panel.as_of(date) for date in requests["vintage"].unique()}
    check_panel(actual := latest if actual is None else actual)
    vintages, actual = calendar.treated(vintages, actual, prepare, window)
    for name in names:
        calendar.published(actual, name)
    chosen = checked_indicators(indicators, vintages[max(vintages)], names)
    cautions: list[str] = []
    if isinstance(panel, Mapping):
        pairs = zip(vintages, pairwise([vintages[min(vintages)], *vintages.values()]), strict=True)
        cautions = screened({f"The vintage of {date:%Y-%m-%d}": pair for date, pair in pairs})
    else:
        calendar.warn_of_assumed_delays(panel)
    outcomes = {name: calendar.values(actual, name) for name in names}
    requests["actual"] = [outcomes[r.series].get(r.period, np.nan) for r in requests.itertuples()]
    narrowed = _own_areas(vintages, names) if COMPONENTWISE in methods else {}

    @cache
    def simple() -> dict[str, pd.DataFrame]:
        rules = [method for method in methods if method in (*COMPARATORS, BRIDGE)]
        return {method: _compare(method, vintages, requests, chosen) for method in rules}

    both = FACTOR_MODEL in methods
    tables, members = _forecast(model, vintages, requests, plan, simple, cautions, both)
    forecasts, others = tables[0], {**simple(), FACTOR_MODEL: tables[-1]}
    if narrowed:
        folder = plan.checkpoint and Path(plan.checkpoint, COMPONENTWISE)
        second = replace(plan, checkpoint=folder)
        others[COMPONENTWISE] = _forecast(_BY_COMPONENT, narrowed, requests, second)[0][0]
    columns = [*requests, "method", "mean", "std"]
    compared = [others[method].assign(method=method)[columns] for method in methods]
    return Backtest(
        model,
        forecasts,
        pd.concat(compared, ignore_index=True)
        if compared
        else forecasts[:0].reindex(columns=columns),
        status_table(members, pd.DatetimeIndex(list(vintages), name="vintage")),
        {date: m.fit for date, m in zip(vintages, members, strict=True) if m.fit is not None},
    )


def _forecast(
    model: Model | Nowcaster,
    vintages: Vintages,
    requests: pd.DataFrame,
    plan: BatchOptions,
    meanwhile: Callable[[], object] = lambda: None,
    cautions: Sequence[str] = (),
    with_base: bool = False,
) -> tuple[list[pd.DataFrame], list[Member]]:
    """The requests with a model's answers and, ``with_base``, with its factor model's."""
    asked = [
        list(zip(rows["series"], rows["period"], strict=True))
        for _, rows in requests.groupby("vintage")
    ]
    count = 1 + (with_base and isinstance(model, Nowcaster))

    def collect(number: int, fit: Fit) -> list:
        fits = [fit, fit.base] if isinstance(fit, NowcasterFit) else [fit]
        return [_nowcasts(one, asked[number]) for one in fits[:count]]

    members = run(
        model,
        list(vintages.values()),
        plan,
        collect=collect,
        request=(count, [[f"{name} {period}" for name, period in own] for own in asked]),
        cautions=cautions,
        meanwhile=meanwhile,
        stacklevel=3,
    )
    return [_table(vintages, requests, members, which) for which in range(count)], members


def _table(
    vintages: Vintages, requests: pd.DataFrame, members: list[Member], which: int
) -> pd.DataFrame:
    """The requests with one of the sets of answers that the members have collected."""
    rows = []
    for member, size in zip(members, requests.groupby("vintage").size(), strict=True):
        report = member.report
        found = report["collected"][which] if report["collected"] else [(np.nan, np.nan, "")] * size
        for mean, std, error in found:
            status = "failed" if error else "published" if std == 0 else report["status"]
            rows.append((mean, std, status, error or report["message"]))
    answers = pd.DataFrame(rows, columns=["mean", "model_std", "status", "message"])
    if (answers["status"] == "failed").all():
        raise FitError(f"No vintage gave a forecast. The last: {answers['message'].iloc[-1]}")
    table = requests.join(answers[["mean", "model_std"]])
    std = calibrated_std(table, cache(lambda date, name: calendar.values(vintages[date], name)))
    table.insert(table.columns.get_loc("model_std"), "std", std)
    half = ndtri(0.5 + LEVEL / 2) * std
    table = table.assign(lower=table["mean"] - half, upper=table["mean"] + half)
    return table.join(answers[["status", "message"]])


def _nowcasts(fit: Fit, asked: list[tuple[str, pd.Period]]) -> list[tuple[float, float, str]]:
    """The mean and standard deviation of each, or why there are none. They share the smoother."""
    try:
        found = queries_of(fit).nowcasts(asked)
    except FAILURES as error:
        if len(asked) == 1:
            return [(np.nan, np.nan, str(error))]
        return [_nowcasts(fit, [one])[0] for one in asked]
    return [(one.mean.item(), one.std.item(), "") for one in found]


def _compare(
    method: str, vintages: Vintages, requests: pd.DataFrame, indicators: dict[str, list[str]]
) -> pd.DataFrame:
    """The requests with a simple rule's answers, which are NaN where it has none."""
    found, rows = {}, []
    for row in requests.itertuples():
        try:
            if method == BRIDGE:
                own = indicators.get(row.series)
                rows.append(tuple(bridge(vintages[row.vintage], row.series, row.period, own)))
                continue
            levels, transform, _ = calendar.published(vintages[row.vintage], row.series)
            # Many vintages bring no news of the series itself.
            key = row.series, row.period, *levels.dropna().items()
            if key not in found:
                found[key] = COMPARATORS[method](levels, transform, row.period)
            rows.append(tuple(found[key]))
        except FAILURES:
            rows.append((np.nan, np.nan))
    return requests.join(pd.DataFrame(rows, columns=["mean", "std"]))


def _own_areas(vintages: Vintages, names: list[str]) -> Vintages:
    """Without the other areas' series, which a componentwise model keeps apart from these."""
    narrowed = {}
    for date, panel in vintages.items():
        areas = panel.series["area"]
        own = {areas.get(name, name.removeprefix("GDP").removeprefix("_")) for name in names}
        narrowed[date] = panel if "" in own else panel.select(areas.index[areas.isin(["", *own])])
    structure_of(_BY_COMPONENT, narrowed[date].series)  # refuse before any fit
    return narrowed


def _names(given: str | Iterable[str]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{name!r} is not a name. Give one as text, or a list of them.")
    return list(dict.fromkeys(names))
