"""What each component, or each member, adds to the growth of GDP.

At the previous year's prices a total is ``Σ c V``, with ``c`` fixed for the year. A part adds
``c ΔV`` to its change. In a first quarter ``c`` changes too, and the part also adds ``Δc`` times
what it had, in the quarter before, beyond its share of that year. So the parts add up exactly.
"""

import numpy as np
import pandas as pd

from ssmjax.checks import check_choice
from ssmjax.data.text import quote, suggest
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.errors import InputError
from ssmjax.models.gdp.identities import (
    AREA,
    REST,
    Identity,
    area_identity,
    area_terms,
    side_identities,
)
from ssmjax.models.gdp.sides import SIDES, Sides
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.units import Units
from ssmjax.models.results.queries import Queries

DISCREPANCY = "(discrepancy)"
ROUNDING = 1e-11  # of GDP's level


def contributions(
    queries: Queries, name: str | None, period: object, by: str, units: str | None = None
) -> tuple[pd.DataFrame, str]:
    """Periods up to this one, by parts; and the name of their units.

    The last column is the ``DISCREPANCY``, which is exactly zero where it is rounding error.
    """
    check_choice("by", by, [*SIDES, AREA])
    queries.months.required_areas()
    areas = list(queries.gdp_areas() or queries.months.areas)
    if (name := areas[0] if name is None else name) not in areas:
        raise InputError(f"{quote(name)} is no GDP with components. {suggest(name, areas)}")
    target, period = queries.target_at(name, period, Units.checked(units, True))
    transform, posterior = target.transform, target.posterior
    if transform.lags(target.frequency) != 1:
        if units is not None:
            raise InputError(
                f"Contributions are to the change on the period before, which {units} is not. "
                "Ask for units such as pct, or for a calendar year."
            )
        transform = TRANSFORMS["dlog"]

    def levels(series: str) -> pd.Series:
        own = queries.target(series, posterior)
        if own.frequency != "Q":
            raise InputError(f"{quote(series)} is not quarterly, as contributions need.")
        return pd.Series(own.path(posterior.x, levels=True), own.raw.index)

    identity, total = _identity(queries, posterior, name, by), levels(name)
    volumes = pd.DataFrame({part: levels(part) for part in identity.parts if part != REST})
    if REST in identity.parts:
        volumes[REST] = total - volumes.sum(axis=1, skipna=False)
    growth = _growth(identity, volumes, yearly=target.frequency == "A")
    total = _years(total) if target.frequency == "A" else total
    whole = total / total.shift() - 1
    gap = whole - growth.sum(axis=1, skipna=False)
    growth[DISCREPANCY] = gap.mask(gap.abs() < ROUNDING, 0.0)
    # Points of a log change, or of an annual rate, are those of the plain one in proportion.
    step = whole.mask(whole.abs() < 1e-9, 1e-9)
    pairs = np.column_stack([total.shift(), total.shift() * (1 + step)])
    found = growth.mul(transform.forward(pairs, target.frequency)[:, 1] / step, axis=0)
    found = found.loc[:period].dropna()
    if period not in found.index:
        raise InputError(f"{name} has no contributions in {period}. Ask for a later period.")
    return found.rename_axis(columns="series"), transform.name


def _identity(queries: Queries, posterior: Posterior, name: str, by: str) -> Identity:
    if by != AREA:
        queries.months.areas[name].check(by)
        found = side_identities(Sides(posterior, queries.months.areas[name]))
        return next(one for one in found if one.kind == by)
    targets = {own: queries.target(own, posterior) for own in queries.gdp_areas()}
    quarterly = {own: one.raw.to_numpy() for own, one in targets.items() if one.frequency == "Q"}
    if (terms := area_terms(quarterly))[:1] != [name]:
        raise InputError(
            f"{name} has no members. They are those of the first area in the series table, "
            "provided that its GDP is at least the sum of the others'."
        )
    return area_identity(terms, len(quarterly[name]))


def _growth(identity: Identity, volumes: pd.DataFrame, yearly: bool) -> pd.DataFrame:
    """Each part's share in the relative change of their total."""
    c = pd.DataFrame(identity.weights(volumes.to_numpy()), volumes.index, volumes.columns)
    total, years = (c * volumes).sum(axis=1, skipna=False), volumes.index.asfreq("Y")
    if yearly:
        change = c.groupby(years).first() * _years(volumes).diff()
        return change.div(_years(total).shift(), axis=0)
    seen = volumes.where(total.notna(), axis=0).groupby(years).transform("sum")
    usual = seen.mul(total / total.groupby(years).transform("sum"), axis=0)
    return (c * volumes.diff() + c.diff() * (volumes - usual).shift()).div(total.shift(), axis=0)


def _years(levels: pd.Series | pd.DataFrame) -> pd.DataFrame:
    return levels.groupby(levels.index.asfreq("Y")).sum(min_count=4)
