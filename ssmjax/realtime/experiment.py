"""`backtest`: forecast from every vintage with what was known on its day, and keep the score."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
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
from ssmjax.models.inference.units import Units
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.days import days_of
from ssmjax.models.results.fit import queries_of
from ssmjax.models.spec.specification import structure_of
from ssmjax.realtime import vintages as calendar
from ssmjax.realtime.answers import Answer, first_releases
from ssmjax.realtime.batch import BatchOptions, run, screened, status_table
from ssmjax.realtime.bridge import bridge, checked_indicators
from ssmjax.realtime.comparators import COMPARATORS, Forecast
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
    actual: Panel | str | None = None,
    units: str | None = None,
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
            its decisions in all the others. A ``Nowcaster`` needs none: it decides whenever it is
            estimated, on that vintage alone.
        actual: the panel to score against, or ``"first"`` for each period's first release among
            real vintages. By default ``panel``, or the last real vintage.
        units: of the forecasts and their scores, as in ``fit.nowcast``.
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
    wanted, first = Units.checked(units, False), isinstance(actual, str)
    if first:
        check_choice("actual", actual, ["first"])
    if isinstance(panel, Mapping):
        if days is not None:
            raise InputError("Real vintages have their own dates. Leave days out.")
        keys = days_of(panel)
        check_panel(latest := panel[keys[max(keys)]])
        requests = calendar.real_requests(latest, list(keys), *asked)
        vintages = {date: panel[keys[date]] for date in requests["vintage"].unique()}
    else:
        check_panel(panel)
        if first:
            raise InputError('actual="first" needs real vintages. Give them, or leave it out.')
        requests, latest = calendar.pseudo_requests(panel, *asked, days), panel
        vintages = {date: panel.as_of(date) for date in requests["vintage"].unique()}
    vintages, treat = calendar.treated(vintages, prepare, window)
    final = treat(latest if actual is None or isinstance(actual, str) else actual)
    for name in names:
        calendar.published(final, name)
    chosen = checked_indicators(indicators, vintages[max(vintages)], names)
    cautions: list[str] = []
    if isinstance(panel, Mapping):
        pairs = zip(vintages, pairwise([vintages[min(vintages)], *vintages.values()]), strict=True)
        cautions = screened({f"The vintage of {date:%Y-%m-%d}": pair for date, pair in pairs})
    else:
        calendar.warn_of_assumed_delays(panel)
    narrowed = _own_areas(vintages, names) if COMPONENTWISE in methods else {}
    simple: dict[str, pd.DataFrame] = {}

    def compare(members: list[Member]) -> None:
        by_date = dict(zip(vintages, members, strict=True))
        for method in methods:
            if method in (*COMPARATORS, BRIDGE) and method not in simple:
                simple[method] = _compare(method, by_date, requests, chosen, wanted)

    both = FACTOR_MODEL in methods
    tables, members = _forecast(model, vintages, requests, plan, wanted, compare, cautions, both)
    compare(members)
    answers = _answers(members, names, wanted)
    others = {**simple, FACTOR_MODEL: tables[-1]}
    if narrowed:
        folder = plan.checkpoint and Path(plan.checkpoint, COMPONENTWISE)
        second = replace(plan, checkpoint=folder)
        others[COMPONENTWISE] = _forecast(_BY_COMPONENT, narrowed, requests, second, wanted)[0][0]
    outcomes: dict[str, Callable[[pd.Period], Mapping[pd.Period, float]]] = {}
    for name, answer in answers.items():
        if first:
            outcomes[name] = first_releases(answer, list(keys), lambda day: treat(panel[keys[day]]))
        else:
            outcomes[name] = partial(lambda values, period: values, answer.values(final))
    requests["actual"] = [
        answers[r.series].rebased(outcomes[r.series](r.period), vintages[r.vintage], r.period)
        for r in requests.itertuples()
    ]
    forecasts = tables[0]
    forecasts.insert(len(calendar.COLUMNS), "actual", requests["actual"])
    columns = [*requests, "method", "mean", "std"]
    compared = [
        others[method].assign(method=method, actual=requests["actual"])[columns]
        for method in methods
    ]
    return Backtest(
        model,
        forecasts,
        pd.concat(compared, ignore_index=True)
        if compared
        else forecasts[:0].reindex(columns=columns),
        status_table(members, pd.DatetimeIndex(list(vintages), name="vintage")),
        {date: m.fit for date, m in zip(vintages, members, strict=True) if m.fit is not None},
        {name: answer.units for name, answer in answers.items()},
    )


def _answers(members: list[Member], names: list[str], units: Units) -> dict[str, Answer]:
    """As the last member that could be prepared gives them."""
    last = next((member for member in reversed(members) if member.seen), members[-1])
    return {name: Answer.of(name, last.panel, last.recipe, units.name) for name in names}


def _forecast(
    model: Model | Nowcaster,
    vintages: Vintages,
    requests: pd.DataFrame,
    plan: BatchOptions,
    units: Units,
    meanwhile: Callable[[list[Member]], object] = lambda members: None,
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
        return [_nowcasts(one, asked[number], units) for one in fits[:count]]

    members = run(
        model,
        list(vintages.values()),
        plan,
        collect=collect,
        request=(
            count,
            units.name,
            [[f"{name} {period}" for name, period in own] for own in asked],
        ),
        cautions=cautions,
        meanwhile=meanwhile,
        stacklevel=3,
    )
    answers = _answers(members, list(requests["series"].unique()), units)
    known = cache(lambda date, name: answers[name].values(vintages[date]))
    return [_table(known, requests, members, which) for which in range(count)], members


def _table(
    known: Callable, requests: pd.DataFrame, members: list[Member], which: int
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
    std = calibrated_std(table, known)
    table.insert(table.columns.get_loc("model_std"), "std", std)
    half = ndtri(0.5 + LEVEL / 2) * std
    table = table.assign(lower=table["mean"] - half, upper=table["mean"] + half)
    return table.join(answers[["status", "message"]])


def _nowcasts(
    fit: Fit, asked: list[tuple[str, pd.Period]], units: Units
) -> list[tuple[float, float, str]]:
    """The mean and standard deviation of each, or why there are none. They share the smoother."""
    try:
        found = queries_of(fit).nowcasts(asked, units=units)
    except FAILURES as error:
        if len(asked) == 1:
            return [(np.nan, np.nan, str(error))]
        return [_nowcasts(fit, [one], units)[0] for one in asked]
    return [(one.mean.item(), one.std.item(), "") for one in found]


def _compare(
    method: str,
    members: dict[pd.Timestamp, Member],
    requests: pd.DataFrame,
    indicators: dict[str, list[str]],
    units: Units,
) -> pd.DataFrame:
    """The requests with a simple rule's answers, or NaN. It sees the data as the model does."""
    found, rows = {}, []

    def rule(seen: Panel, name: str, period: pd.Period) -> Forecast:
        if method == BRIDGE:
            return bridge(seen, name, period, indicators.get(name))
        levels, transform, _ = calendar.published(seen, name)
        # Many vintages bring no news of the series itself.
        key = name, period, transform, *levels.dropna().items()
        if key not in found:
            found[key] = COMPARATORS[method](levels, transform, period)
        return found[key]

    for row in requests.itertuples():
        member = members[row.vintage]
        seen = member.seen or member.panel
        try:
            answer = Answer.of(row.series, member.panel, member.recipe, units.name)
            rows.append(tuple(answer.forecast(partial(rule, seen, row.series), seen, row.period)))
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
