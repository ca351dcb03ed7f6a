"""The series that may have a layer, on one posterior, and the identities among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from ssmjax.errors import InputError
from ssmjax.models.gdp.identities import REST, Identity, area_identity, area_terms, side_identities
from ssmjax.models.gdp.sides import QUARTER, Sides
from ssmjax.models.gdp.totals import GDPTarget
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import SeriesTarget, Target
from ssmjax.models.nowcaster.periods import Periods
from ssmjax.models.nowcaster.residual import Calendar
from ssmjax.models.results.queries import Queries


@dataclass(frozen=True, eq=False)
class Member:
    """``area`` says which indicators belong with it."""

    name: str
    periods: Periods
    index: pd.PeriodIndex
    area: str

    def with_levels(self, levels: np.ndarray) -> "Member":
        return replace(self, periods=replace(self.periods, levels=levels))


class Members:
    """``plain`` gives the factor model's own target of a name."""

    def __init__(self, queries: Queries, posterior: Posterior) -> None:
        self.posterior, self._queries, self.areas = posterior, queries, queries.months.areas
        self.plain: Callable[[str], Target] = cache(lambda name: queries.target(name, posterior))
        self._areas = posterior.record.panel.series["area"].to_dict()
        self._found: dict[str, Member] = {}
        self._calendars: dict[bytes, Calendar] = {}

    def __getitem__(self, name: str) -> Member:
        if name not in self._found:
            self._found[name] = self._member(name)
        return self._found[name]

    def calendar(self, periods: Periods) -> Calendar:
        if (key := periods.pattern.tobytes() + bytes([periods.ratio])) not in self._calendars:
            scales, months = self.posterior.layout.scales, self.posterior.grid.length
            volatility = np.ones(months) if scales is None else np.asarray(scales.volatility)
            self._calendars[key] = Calendar(periods.weights, volatility)
        return self._calendars[key]

    def rest(self, terms: list[Member]) -> Member:
        """The first GDP less the others, which every indicator may explain."""
        whole, *parts = (one.periods.levels for one in terms)
        return replace(terms[0].with_levels(whole - sum(parts)), name=REST, area="")

    def implied(self, name: str, where: np.ndarray) -> Member:
        """``where`` it says, GDP is as good as published once one side's components all are."""
        member, plain = self[name], self.plain(name)
        if not isinstance(plain, GDPTarget) or not _quarterly(plain.sides):
            return member
        levels = member.periods.levels
        if not (where := where & np.isnan(levels) & plain.sides.covered.any(axis=1)).any():
            return member
        return member.with_levels(np.where(where, plain.path(self.posterior.x, True), levels))

    @cached_property
    def sides(self) -> dict[str, Sides]:
        """Of each GDP whose components are all quarterly, and can be chain-linked."""
        found = {}
        for name, area in self.areas.items():
            try:
                plain = self.plain(name)
                sides = plain.sides if isinstance(plain, GDPTarget) else Sides(self.posterior, area)
                if _quarterly(sides) and plain.frequency == "Q" and sides.pricing:
                    found[name] = sides
            except InputError:  # the fit's notes say why
                continue
        return found

    @cached_property
    def side_identities(self) -> list[Identity]:
        return [one for sides in self.sides.values() for one in side_identities(sides)]

    def area_terms(self) -> list[str]:
        """Of the aggregate, if the first area is one."""
        if len(self.sides) < 2 or next(iter(self.sides)) != next(iter(self.areas)):
            return []
        if len({sides.months_added for sides in self.sides.values()}) > 1:
            return []
        return area_terms({name: self[name].periods.levels for name in self.sides})

    def identities(self, terms: list[str]) -> list[Identity]:
        """The sides', and that of these ``area_terms``."""
        quarters = self.posterior.grid.length // QUARTER
        return self.side_identities + ([area_identity(terms, quarters)] if terms else [])

    def _member(self, name: str) -> Member:
        target = self.plain(name)
        aggregation, own = "", name
        if isinstance(target, GDPTarget):
            own, aggregation = target.sides.names[0], target.sides.measurements[0].aggregation
        elif isinstance(target, SeriesTarget) and target.measurement.exact:
            aggregation = target.measurement.aggregation
        elif name in self.areas and self.areas[name].signs:  # GDP adds up as its components do
            part = next(iter(next(iter(self.areas[name].signs.values()))))
            aggregation = self.posterior.record.panel.series.at[part, "aggregation"]
        ratio, levels = self.posterior.grid.ratio(target.frequency), target.raw.to_numpy()
        periods = Periods(levels, target.transform, target.frequency, ratio, aggregation)
        return Member(name, periods, target.raw.index, self._areas[own])


def _quarterly(sides: Sides) -> bool:
    return all(measurement.frequency == "Q" for measurement in sides.measurements)
