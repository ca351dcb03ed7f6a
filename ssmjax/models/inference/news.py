"""Why a nowcast moved between two vintages (Bańbura and Modugno, 2014).

The old data are first given their new values, which yields the revisions. Each release then adds
its surprise times its weight. All the weights are one gradient of the smoother, so the cost does
not grow with the number of cells that changed.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
import pandas as pd

from ssmjax.checks import check_choice
from ssmjax.data import Panel
from ssmjax.data.panel import COMPANIONS, DATA
from ssmjax.errors import DataWarning
from ssmjax.factor.model import STEP
from ssmjax.factor.posterior import paths
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, slot_counts, with_slots
from ssmjax.models.inference import part_news, programs
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import REMAINDER, Target, holding_gdp

COLUMNS = ["series", "period", "actual", "expected", "surprise", "weight", "impact"]
ROUNDING = 1e-11  # in GDP's growth, in per cent
LARGE_REMAINDER = 0.05  # of the absolute impacts, and of the estimate's standard deviation
NOTHING = 1e-12  # of all the impacts together: a smaller one is the rounding error of a zero
SETTLED = 1e-10  # of the same: a smaller remainder has no row
OTHER = "(other)"
SCALES = "volatility and weights"
UNCHANGED = 1e-9  # in standard deviations: the rounding error of cumulated values
# By the newer posterior: the older, and the steps between them, which every period's news share.
_STEPS: WeakKeyDictionary[Posterior, tuple[Posterior, ...]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class News:
    """``old + revisions + impacts["impact"].sum() == new``, in the units of the nowcast.

    ``impacts`` has a row per release, in the units of that series' nowcasts. GDP from its
    components may have up to two more: ``GDP_<area> weights`` for the shift between its two sides,
    and its own release or else ``GDP_<area> prices``, for new current prices. A robust fit has
    the row ``volatility and weights``, for what the new data change in how the old are weighed.

    Where months add up in levels, the releases' effects are not quite linear. The ``remainder`` is
    what they leave unexplained. A ``Nowcaster`` shows it as the row ``(remainder)``, and a factor
    model shares it among the releases by size.

    ``revised`` splits ``revisions`` by series. Its row ``(other)`` has what belongs to no one
    series, such as values that were withdrawn, or that a robust fit now weighs differently.
    """

    series: str
    period: pd.Period
    old: float
    new: float
    revisions: float
    impacts: pd.DataFrame
    _table: pd.DataFrame = field(repr=False)
    remainder: float = 0.0
    revised: pd.Series = field(default_factory=lambda: pd.Series(dtype=float), repr=False)

    def by(self, label: str = "series") -> pd.Series:
        """The impacts added up by series, or by any column of the series table."""
        check_choice("label", label, ["series", *self._table.columns])
        groups = names = self.impacts["series"]
        if label != "series":
            groups = names.map(self._table[label]).astype(object).fillna(names).rename(label)
        return self.impacts["impact"].groupby(groups, sort=False).sum()

    def __repr__(self) -> str:
        impacts = self.impacts["impact"]
        largest = self.impacts.loc[impacts.abs().nlargest(15).index]
        return (
            f"{self.series} {self.period}: {self.old:.4g} → {self.new:.4g}; "
            f"{len(impacts)} releases {impacts.sum():+.4g}, revisions {self.revisions:+.4g}"
        ) + ("\n" + largest.to_string(index=False, float_format="{:.4g}".format)) * bool(
            len(impacts)
        )


def table_of(result: News) -> pd.DataFrame:
    """The series table of the panels that were compared."""
    return result._table


def news(
    old: Posterior,
    new: Posterior,
    target_of: Callable[[Posterior], Target],
    period: pd.Period,
    reported: Callable[[str, Posterior], Target | None] = lambda name, posterior: None,
) -> News:
    """The two posteriors share their estimates and their grid.

    ``reported`` gives a series in its user's units, if those are not the model's.
    """
    if (grid := holding_gdp(old.grid, new.panel)) != old.grid:
        old, new = (Posterior(one.record, one.panel, grid, one.slots) for one in (old, new))
    if _STEPS.get(new, [None])[0] is not old:
        _STEPS[new] = old, *_steps(old, new)
    _, revised, reweighed, modelled = _STEPS[new]
    position = old.grid.position(period)
    targets = [target_of(posterior) for posterior in (old, revised, reweighed, modelled, new)]
    if targets[4].learns:
        targets[3] = targets[4]
    values = [float(target.path(target.posterior.x)[position]) for target in targets]

    target, mix = targets[3], targets[2].mix(position, targets[3])
    before, after = targets[2].modelled, target.modelled
    impacts = _impacts(before, after, mix)
    weight = earlier = shift = 0.0
    for at in np.flatnonzero(mix).tolist():
        weight, earlier, change = before.reweighed(after, at)
        shift += mix[at] * change
    impacts = _as_reported(impacts, reweighed, new, reported)
    sizes, name = impacts["impact"].abs(), target.raw.name
    remainder = float(values[3] - values[2] - shift - impacts["impact"].sum())
    if sizes.any():
        impacts["impact"] += remainder * sizes / sizes.sum() * (not after.learns)
        _check_remainder(remainder, sizes.sum(), targets[2], position)
    moved = impacts["surprise"] != 0
    impacts.loc[moved, "weight"] = (impacts["impact"] / impacts["surprise"])[moved]
    published = targets[4].known()[position] and not target.known()[position]
    others = [
        (SCALES, values[2], values[1], values[2] - values[1]),
        (f"{name} {after.shifted}", weight, earlier, shift),
        (name if published else f"{name} prices", values[4], values[3], values[4] - values[3]),
    ]
    if after.learns and abs(remainder) > SETTLED * (sizes.sum() + abs(values[4])):
        others.append((REMAINDER, remainder, 0.0, remainder))
    for label, actual, expected, impact in others:
        if abs(impact) > ROUNDING:
            surprise = actual - expected
            per_unit = impact / surprise if surprise else 0.0
            row = (label, period, actual, expected, surprise, per_unit, impact)
            impacts = pd.DataFrame([*impacts.itertuples(index=False), row], columns=COLUMNS)
    impacts.loc[impacts["impact"].abs() < NOTHING * sizes.sum(), ["weight", "impact"]] = 0.0
    revisions, table = values[1] - values[0], old.panel.series
    revised_by = _revisions(targets[0], targets[1], position, revisions)
    return News(
        name, period, values[0], values[4], revisions, impacts, table, remainder, revised_by
    )


def _steps(old: Posterior, new: Posterior) -> tuple[Posterior, Posterior, Posterior]:
    """From the old to the new: revised, then weighed as the new are, then with the releases."""
    revised = Posterior(old.record, _restricted(new.panel, old.panel, DATA | COMPANIONS), old.grid)
    revised.readings = part_news.revised_readings(old, revised, new)
    _share_shapes([old, revised, new])
    if all(map(pd.Series.equals, old.data, revised.data)) and old.readings == revised.readings:
        revised.mode = old.mode
    reweighed = revised.under(new.sample.scales)
    # The releases of the model's own series, before any newly published total or price.
    modelled = copy.copy(new)
    modelled.mode, modelled.panel = new.mode, _restricted(new.panel, old.panel, COMPANIONS)
    return revised, reweighed, modelled


def _revisions(old: Target, revised: Target, position: int, total: float) -> pd.Series:
    """By series: each changed value times its weight, and a target's direct effect on itself."""
    before, after, parts = old.posterior, revised.posterior, pd.Series(dtype=float)
    name, own = old.raw.name, revised.modelled
    if after.mode is not before.mode or (own.learns and total):
        rows = _impacts(old.modelled, own, old.mix(position, revised))
        parts = rows.groupby("series", sort=False)["impact"].sum()
    if not own.learns and not old.modelled.raw.equals(own.raw):
        parts[name] = parts.get(name, 0.0) + revised.path(before.x)[position]
        parts[name] -= old.path(before.x)[position]
    parts[OTHER] = total - parts.sum()
    size = abs(old.path(before.x)[position]) + parts.abs().sum()
    return parts[parts.abs() > NOTHING * size].rename_axis("series").rename("impact")


def _as_reported(
    impacts: pd.DataFrame,
    before: Posterior,
    after: Posterior,
    reported: Callable[[str, Posterior], Target | None],
) -> pd.DataFrame:
    """With each release, and what was expected of it, in the units that its series came in."""
    for name, rows in impacts.groupby("series", sort=False):
        at = [after.grid.position(period) for period in rows["period"]]
        for column, posterior in ("expected", before), ("actual", after):
            if (target := reported(name, posterior)) is not None:
                impacts.loc[rows.index, column] = np.nan_to_num(target.path(posterior.x)[at])
    return impacts.assign(surprise=impacts["actual"] - impacts["expected"])


def _impacts(before: Target, after: Target, mix: np.ndarray) -> pd.DataFrame:
    """On ``mix @ values``: a row for each release, by its effect through the paths and beside."""
    (old, expected), (new, _) = before.source, after.source
    impacts = _releases(old, expected, new, new.data_weights(after.on_source(mix)))
    rows = {(row.series, row.period): tuple(row) for row in impacts.itertuples(index=False)}
    for name, period, actual, foreseen, impact in (direct := after.releases(before, mix)):
        impact += rows.get((name, period), [0.0])[-1]
        rows[name, period] = name, period, actual, foreseen, actual - foreseen, 0.0, impact
    return pd.DataFrame(list(rows.values()), columns=COLUMNS) if direct else impacts


def _check_remainder(remainder: float, explained: float, before: Target, position: int) -> None:
    """Warn of one that matters beside both the impacts and what was not known."""
    if abs(remainder) <= max(LARGE_REMAINDER * explained, ROUNDING):
        return
    (variance,) = before.posterior.variances(before.gradients(np.array([position])))
    if abs(remainder) > LARGE_REMAINDER * np.sqrt(variance):
        warnings.warn(
            f"The releases leave {remainder:+.3g} of the change in {before.raw.name} unexplained, "
            f"beside impacts of {explained:.3g} in all: the data moved too far for a linear "
            "account. Compare vintages that lie closer together.",
            DataWarning,
            stacklevel=5,
        )


def _restricted(new: Panel, old: Panel, roles: dict[str, str]) -> Panel:
    """The new values, in these frames only where the old panel had one."""
    frames = {role: getattr(new, role) for role in roles}
    had = {role: getattr(old, role).reindex_like(frame).notna() for role, frame in frames.items()}
    return new.replace(**{role: frames[role].where(had[role]) for role in roles}, series=new.series)


def _share_shapes(posteriors: list[Posterior]) -> None:
    slots = np.max([slot_counts(posterior.layout) for posterior in posteriors], axis=0)
    for posterior in posteriors:
        posterior.layout = with_slots(posterior.layout, *slots)


def _releases(
    before: Posterior, x: np.ndarray, after: Posterior, on_data: paths.Observations
) -> pd.DataFrame:
    """A row for each observation that ``after`` has and ``before`` has not. It expects ``x``."""
    record = after.record
    surprises = jax.device_get(programs.surprises(after.sample, x))  # type: ignore[arg-type]
    old, new = _encoded(before), _encoded(after)
    fast, rows = after.sample.fast, []
    for column in record.order:
        measurement, series = record.encoding.measurements[column], new[column]
        had, now = old[column].observations(), series.observations()
        months = np.flatnonzero(~np.isnan(now))
        released = ~(np.abs(now - had)[months] < UNCHANGED)
        x0, x1 = x[:, column], after.x[:, column]
        again, foreseen, found = part_news.rereading(old[column], series, x0, x1)
        released |= again[months]
        if not released.any():
            continue
        if isinstance(series, SlowSeries):
            weight: Any = on_data.totals[months // STEP, column - fast]
            surprise: Any = surprises.totals[months // STEP, column - fast]
        else:
            by_month: list[Any] = [on_data.values[:, column], surprises.values[:, column]]
            weight, surprise = (part[months] for part in series.by_observation(*by_month))
            surprise -= foreseen[months]
        expected, actual = (
            measurement.values(own)[months // measurement.ratio]
            for own in (x0 + foreseen, x1 + found)
        )
        periods = after.data[column].index[months // measurement.ratio]
        numbers = np.column_stack(
            [actual, expected, actual - expected, weight / measurement.scale, weight * surprise]
        )
        rows += [
            (measurement.name, periods[k], *np.nan_to_num(numbers[k]))
            for k in np.flatnonzero(released)
        ]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))


def _encoded(posterior: Posterior) -> list[FastSeries | SlowSeries]:
    fast, slow = posterior.encoded()
    return [*fast, *slow]
