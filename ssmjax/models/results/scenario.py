"""From assumed values, in transformed units, to the panel that would have given them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.panel import DATA
from ssmjax.data.text import quote
from ssmjax.errors import InputError
from ssmjax.models.inference.targets import Target
from ssmjax.models.results.queries import Queries

Assumed = dict[str, dict[pd.Period, float]]
EXAMPLE = '{"IP": {"2026-01": -1.0}}'


def checked(queries: Queries, given: Any) -> tuple[Assumed, Assumed]:
    """The assumptions that replace a published value, and the others."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"A scenario maps series to their values by period, such as {EXAMPLE}.")
    parts: tuple[Assumed, Assumed] = defaultdict(dict), defaultdict(dict)
    for name, values in given.items():
        if not isinstance(values, Mapping | pd.Series):
            raise InputError(f"Give the values of {quote(name)} by period, such as {EXAMPLE}.")
        for date, value in (values.dropna() if isinstance(values, pd.Series) else values).items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{quote(name)} cannot be {value!r} in {date}. Give a number.")
            target, period = queries.target_at(name, date)
            if target.frequency != target.modelled.frequency:
                raise InputError(
                    f"{quote(name)} cannot be assumed for the year {period}. Give its own periods."
                )
            own = parts[not target.known()[target.posterior.grid.position(period)]][name]
            if period in own:
                raise InputError(f"{quote(name)} has two values for {period}. Give one.")
            own[period] = float(value)
    if not any(parts):
        raise InputError(f"The scenario assumes nothing. Give values, such as {EXAMPLE}.")
    return parts


def panel_with(queries: Queries, assumed: Assumed) -> Panel:
    """The fit's panel with the levels that these values lead to.

    A change needs the level before it. Where that is not yet published, the periods between get
    their expected values given all the assumptions, which leaves every mean as it should be.
    """
    ends = (queries.target_at(name, max(own))[0].posterior for name, own in assumed.items())
    posterior = max(ends, key=lambda one: one.grid.length)
    values = {
        queries.reported(name, posterior): {posterior.grid.position(p): v for p, v in own.items()}
        for name, own in assumed.items()
    }
    for (target, position), mean in _expected_between(values).items():
        values[target][position] = mean
    panel = posterior.record.given
    frames = {role: getattr(panel, role) for role in (*DATA, "gdp")}
    for target, own in values.items():
        name, levels = target.raw.name, _levels(target, own).dropna()
        role = next((role for role in frames if name in frames[role]), "gdp")
        columns = [*frames[role], *[name] * (name not in frames[role])]
        frames[role] = levels.to_frame().combine_first(frames[role])[columns]
    return panel.replace(**frames, series=panel.series)


def _expected_between(values: dict[Target, dict[int, float]]) -> dict[tuple[Target, int], float]:
    between = [(target, at) for target, own in values.items() for at in _between(target, own)]
    if not between:
        return {}
    given = [(target, at) for target, own in values.items() for at in own]
    cells, posterior = given + between, between[0][0].posterior
    rows = [next(iter(target.error_gradients(np.array([at])))) for target, at in cells]
    pairs = [(i, j) for i in range(len(cells)) for j in range(len(given))]
    sizes = np.sqrt(posterior.variances(rows)) + np.finfo(float).tiny
    sums = (rows[i] / sizes[i] + rows[j] / sizes[j] for i, j in pairs)
    cov = posterior.variances(sums).reshape(len(cells), -1) / 2 - 1
    cov *= np.outer(sizes, sizes[: len(given)])
    places = {one: np.flatnonzero([cell[0] is one for cell in cells]) for one in values}
    for (target, own), (other, its) in product(places.items(), repeat=2):
        first = its < len(given)
        if target is other:
            block = target.own_covariance(np.array([cells[i][1] for i in own]))
        else:
            mine, theirs = (
                np.array([cells[i][0].mix(cells[i][1]) for i in at]) for at in (own, its)
            )
            block = target.modelled.shared_covariance(mine, other.modelled, theirs)
        cov[np.ix_(own, its[first])] += block[:, first]
    means = np.array([target.path(posterior.x)[at] for target, at in cells])
    surprises = [values[target][at] for target, at in given] - means[: len(given)]
    scale = np.sqrt(np.diag(cov)) + np.finfo(float).tiny
    weights = np.linalg.lstsq(cov[: len(given)] / scale / scale[:, None], surprises / scale)[0]
    return dict(zip(between, (means + cov @ (weights / scale))[len(given) :], strict=True))


def _between(target: Target, assumed: dict[int, float]) -> list[int]:
    """The periods without a level that the assumed changes rest on."""
    have, own = target.known(levels=True), target.transform
    lags, found = own.lags(target.frequency), set()
    steps = [lags] if own.year_on_year else range(1, lags + 1)
    pending = list(assumed)
    while pending:
        at = pending.pop()
        for before in (at - step for step in steps):
            if before < 0:
                raise InputError(
                    f"{quote(target.raw.name)} has no level before "
                    f"{target.raw.index[min(assumed)]} for a change to start from. Assume a later "
                    "period, or add a level."
                )
            if not have[before] and before not in assumed and before not in found:
                found.add(before)
                pending.append(before)
    return sorted(found)


def _levels(target: Target, assumed: dict[int, float]) -> pd.Series:
    """Where a published level moves, the later ones follow, so that their changes stay."""
    own, raw = target.transform, target.raw.to_numpy()
    levels, lags = raw.copy(), own.lags(target.frequency)
    values = dict(assumed)
    if lags and (moved := [at for at in assumed if not np.isnan(raw[at])]):
        levels = np.where(np.isnan(raw), target.path(target.posterior.x, levels=True), raw)
        later = own.forward(levels, target.frequency)
        values = {at: later[at] for at in range(min(moved), len(raw))} | assumed
    for at in sorted(values):
        with np.errstate(all="ignore"):
            (levels[at],) = own.invert(
                np.array([values[at]]), levels[at - lags : at], target.frequency
            )
        positive = own.log or (own.percent and levels[at - 1] > 0)
        if at in assumed and not (np.isfinite(levels[at]) and (levels[at] > 0 or not positive)):
            raise InputError(
                f"{quote(target.raw.name)} cannot be {values[at]:g} in {target.raw.index[at]}, "
                f"which leaves it no level. Give the value under its transform, {own.name}."
            )
    kept = ~np.isnan(raw) | np.isin(np.arange(len(raw)), list(assumed))
    return pd.Series(levels, target.raw.index, name=target.raw.name).where(kept)
