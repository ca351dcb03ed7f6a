"""A vintage's estimates, and the account of their change since the vintage before."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import DAYS
from ssmjax.data.parts import DATA
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.models import Fit
from ssmjax.models.inference.estimates import Estimate
from ssmjax.models.inference.news import News, news
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import Target
from ssmjax.models.inference.units import Converted, Units
from ssmjax.models.results.fit import queries_of, with_panel
from ssmjax.report import tables
from ssmjax.weekly import calendar
from ssmjax.weekly.history import (
    GROWTH,
    KEYS,
    OTHER,
    OWN,
    QUARTILES,
    RELEASE,
    REVISION,
    YEAR,
    Rows,
    Subject,
    Vintage,
)


def account(
    subject: Subject, vintage: Vintage, fit: Fit, before: tuple[Vintage, Fit] | None
) -> tuple[Vintage, Rows]:
    """The vintage with its estimates, and the changes that lead to them.

    The news and the revisions are those under the estimates of ``before``. What is then left of
    the change, if the vintage has a refit, is the refit's.
    """
    units, last_time = Units.checked(subject.units, False), before[0].estimates if before else []
    with queries_of(fit).posterior.keeping_filter():
        rows = [row for name in subject.series for row in _estimates(name, units, fit, last_time)]
    if before is None:
        return replace(vintage, refit=False, released={}, estimates=rows), []
    old, earlier = before[1], {_key(row): row for row in last_time}
    new = with_panel(old, completed(fit.panel, old.panel)) if vintage.refit else fit
    changes: Rows = []
    unchanged = new.panel == old.panel
    for row in rows:
        last = earlier.get(_key(row))
        if row["measure"] == YEAR:
            row |= {"previous": last["mean"]} if last else {}
            continue
        if last and not vintage.refit and (last["published"] or unchanged):
            revised = 0.0 if unchanged else row["mean"] - last["mean"]
            row |= {"previous": last["mean"], "news": 0.0, "revisions": revised, "refit": 0.0}
            own: Rows = [{"kind": REVISION, "source": row["series"], "impact": revised}]
        else:
            moved = _news(old, new, row)
            row |= {"previous": moved.old, "news": float(moved.impacts["impact"].sum())}
            row |= {"revisions": moved.revisions, "remainder": moved.remainder}
            row["refit"] = row["mean"] - moved.new if vintage.refit else 0.0
            own = list(_changes(moved, new))
        keys = {key: row[key] for key in KEYS}
        changes += [keys | one for one in own if one["impact"] or one["kind"] == RELEASE]
    had, has = calendar.last_periods(old.panel), calendar.last_periods(fit.panel)
    released = {name: str(has[name]) for name in has if name in had and has[name] > had[name]}
    return replace(vintage, released=released, estimates=rows), changes


def _news(old: Fit, new: Fit, row: dict[str, Any]) -> News:
    """``old.news`` of the new fit's data, from what both have smoothed already if they can."""
    name, units = row["series"], Units.checked(row["units"], row["adjusted"])
    before, after = queries_of(old), queries_of(new)
    (first, period), (second, _) = (
        q.target_at(name, row["period"], units) for q in (before, after)
    )
    pair = first.posterior, second.posterior
    if len({(one.grid.start, one.grid.length, slot_counts(one.layout)) for one in pair}) > 1:
        return old.news(new.panel, name, period, units=row["units"], adjusted=units.adjusted)
    known = {first.posterior: first, second.posterior: second}

    def target_of(posterior: Posterior) -> Target:
        return known[posterior] if posterior in known else before.reported(name, posterior, units)

    return news(*pair, target_of, period, before.converted)


def _estimates(name: str, units: Units, fit: Fit, earlier: Rows) -> Iterator[dict[str, Any]]:
    """The last published period, any that was open before, those that are now, and the years."""
    queries, periods = queries_of(fit), tables.open_periods(fit, name)
    begun = [
        pd.Period(row["period"])
        for row in earlier
        if (row["series"], row["measure"]) == (name, OWN) and not row["published"]
    ]
    target = queries.target_at(name, None, units)[0]
    first = min([periods[0] - int(np.isfinite(target.published).any()), *begun])
    periods = list(pd.period_range(first, periods[-1]))
    growth = tables.growth_units(fit, name, units)
    years = dict.fromkeys(period.asfreq("Y") for period in periods if target.frequency != "A")
    changes = growth is not None or target.transform.differences
    asked = {OWN: (units, periods)} | ({GROWTH: (growth, periods)} if growth else {})
    for k, (measure, (own, when)) in enumerate(asked.items(), 1):
        whole = list(years) if changes and k == len(asked) else []
        found = queries.nowcasts([(name, period) for period in (*when, *whole)], units=own)
        for estimate in found[: len(when)]:
            yield {"series": name, "measure": measure} | _row(estimate, own)
        for year, estimate in zip(whole, found[len(when) :], strict=True):
            row = {"series": name, "measure": YEAR} | _row(estimate, own)
            yield row | _carry_over(fit, name, year, own)


def _row(found: Estimate, units: Units) -> dict[str, Any]:
    figures = {"mean": found.mean, "std": found.std}
    figures |= zip(("lower", "upper"), found.interval(tables.LEVEL), strict=True)
    figures |= zip(QUARTILES, found.interval(0.5), strict=True)
    published = not found.std.item()
    if found.units not in ("level", "log") and not published:
        figures["chance_of_fall"] = found.probability(below=0)
    row = {"period": str(found.period[0]), "units": found.units, "adjusted": units.adjusted}
    return row | {"published": published} | {key: own.item() for key, own in figures.items()}


def _carry_over(fit: Fit, name: str, year: pd.Period, units: Units) -> dict[str, float]:
    target = queries_of(fit).target_at(name, year, units)[0]
    assert isinstance(target, Converted)
    at = target.posterior.grid.position(year)
    return {} if target.known()[at] else {"carry_over": float(target.carry_over()[at])}


def _changes(moved: News, fit: Fit) -> Iterator[dict[str, Any]]:
    named = {*fit.panel.series.index, *fit.panel.gdp, moved.series}
    for row in moved.impacts.to_dict("records"):
        change = {"kind": OTHER, "source": row["series"], "impact": row["impact"]}
        if row["series"] in named:
            figures = {key: row[key] for key in ("actual", "expected", "weight")}
            change |= {"kind": RELEASE, "reference": str(row["period"])}
            change |= {key: value for key, value in figures.items() if np.isfinite(value)}
        yield change
    for name, impact in moved.revised.items():
        yield {"kind": REVISION, "source": name, "impact": impact}


def completed(panel: Panel, old: Panel) -> Panel:
    """With the old values of the series that it lacks, so that an old fit can be applied to it."""
    lacking = [name for name in old.series.index if name not in panel]
    own = {role: getattr(old, role).filter(lacking) for role in (*DAYS, *DATA)}
    own["monthly"] = own["monthly"].drop(columns=[*own["daily"], *own["weekly"]])
    frames = {
        role: pd.concat([getattr(panel, role), frame], axis=1).sort_index()
        for role, frame in own.items()
        if len(frame.columns)
    }
    return panel.replace(**frames) if frames else panel


def _key(row: dict[str, Any]) -> tuple:
    """A refit may decide on other units, and then the old figure is of something else."""
    return tuple(row[key] for key in (*KEYS, "units", "adjusted"))
