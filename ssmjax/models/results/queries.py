"""From the names and periods that a user asks for, to targets on a grid that holds them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.dates import frequency_of, to_period
from ssmjax.data.prepare.forms import YearToDate
from ssmjax.data.text import fold, quote, suggest
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.errors import InputError
from ssmjax.models.gdp.monthly import Months
from ssmjax.models.gdp.sides import Sides, find_areas
from ssmjax.models.gdp.totals import GDPTarget
from ssmjax.models.inference.estimates import Estimate, Request, estimate_all
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.targets import SeriesTarget, Target
from ssmjax.models.inference.units import OWN, Converted, Units
from ssmjax.models.results.uncertainty import Uncertainty

LONGEST_HORIZON = 600  # periods past the data


class Queries:
    """Answers from a fit's own ``posterior``, or from a longer one where that ends too soon.

    This is the internal interface of a fit, which ``queries_of`` hands to other packages. Another
    kind of fit serves them too by overriding ``target`` and ``months``.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = self._longest = posterior
        self.record = posterior.record

    @cached_property
    def months(self) -> Months:
        return Months(self.posterior)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.record)

    def gdp_areas(self) -> dict[str, str]:
        """The name of each GDP that is built from components, and its column in ``fit.gdp()``."""
        return {name: area.label for name, area in find_areas(self.record).items() if area.signs}

    def headline(self) -> str:
        """The first area's GDP; or a series named like GDP, the first slow one, or the first."""
        own = [self.record.encoding.measurements[i] for i in self.record.order]
        names = [*self.gdp_areas(), *(one.name for one in sorted(own, key=lambda m: not m.slow))]
        return next((name for name in names if fold(name).startswith("gdp")), names[0])

    def target(self, name: str, posterior: Posterior) -> Target:
        """A series of the model, or an area's GDP."""
        own = posterior.record.encoding.names
        if not isinstance(name, str) or name in own:
            return SeriesTarget(posterior, name)
        areas = self.months.areas
        if name not in areas:
            if name in self.posterior.panel.gdp:
                self.months.required_areas()
            totals = [total for total, area in areas.items() if area.signs and total not in own]
            hint = suggest(name, [*totals, *own])
            raise InputError(f"The model has no series {quote(name)}. {hint}")
        if posterior is self.posterior:
            return self.months.target(name)
        return GDPTarget(Sides(posterior, areas[name]))

    def reported(self, name: str, posterior: Posterior, units: Units = OWN) -> Target:
        """The ``target`` in the units that the user gave, or asks for."""
        target, recipe = self.target(name, posterior), self.record.recipe
        own, restore = recipe and recipe.treatment(name), None
        chosen = units.name or target.transform.name
        if own:
            shown, chosen = own.answer(units.name, units.adjusted, units.by_year)
            if shown.changes_values:
                restore = partial(shown.restored, index=target.raw.index)
        if chosen == target.transform.name and not (restore or units.by_year):
            return target
        summed = own and isinstance(own.form, YearToDate)
        yearly = ("sum" if summed else self._yearly(target)) if units.by_year else None
        return Converted(target, TRANSFORMS[chosen], restore, yearly)

    def converted(self, name: str, posterior: Posterior) -> Target | None:
        """A series in its user's units, if the recipe gives the model others."""
        own = self.record.recipe and self.record.recipe.treatment(name)
        differs = own and (own.changes_values or own.reported != own.modelled)
        return self.reported(name, posterior) if differs else None

    def resolved(self, name: str, period: Any, units: Units = OWN) -> tuple[pd.Period, Units]:
        """The period that is meant, by default the first unpublished, and whether it is a year."""
        target, grid = self.target(name, self.posterior), self.posterior.grid
        if period is None:
            last = target.raw.last_valid_index()
            current = target.raw.index[grid.last // grid.ratio(target.frequency)]
            return current if last is None else last + 1, units
        if target.frequency != "A" == frequency_of(to_period(period)):
            return to_period(period), replace(units, by_year=True)
        return to_period(period, target.frequency), units

    def target_at(
        self, name: str, period: Any = None, units: Units = OWN
    ) -> tuple[Target, pd.Period]:
        """A ``reported`` target whose grid holds the period, and that period."""
        (asked, units), grid = self.resolved(name, period, units), self.posterior.grid
        own = self.target(name, self.posterior)
        ratio, period = grid.ratio(own.frequency), asked.asfreq(own.raw.index.freq, "end")
        position = grid.position(period)
        if not grid.first // ratio <= position <= (grid.last + LONGEST_HORIZON) // ratio:
            first, last = grid.index(grid.base)[[grid.first, grid.last]]
            raise InputError(
                f"{asked} is too far from the data, which cover {first} to {last}, to estimate "
                f"{quote(name)}. Ask for a period in them or up to {LONGEST_HORIZON} months later."
            )
        return self.reported(name, self._reaching((position + 1) * ratio), units), asked

    def nowcasts(
        self,
        asked: Iterable[tuple[str, Any]],
        levels: bool = False,
        onward: bool = False,
        units: Units = OWN,
    ) -> list[Estimate]:
        """Of each series in its period or, ``onward``, from there to the panel's last."""
        by_posterior: dict[Posterior, dict[int, Request]] = defaultdict(dict)
        for place, (name, period) in enumerate(asked):
            target, period = self.target_at(name, period, units)
            grid = target.posterior.grid
            first = grid.position(period)
            last = max(first, grid.last // grid.ratio(target.frequency)) if onward else first
            by_posterior[target.posterior][place] = target, np.arange(first, last + 1)
        found: dict[int, Estimate] = {}
        for requests in by_posterior.values():
            found |= zip(requests, estimate_all(list(requests.values()), levels), strict=True)
        return [found[place] for place in sorted(found)]

    def paths(
        self,
        series: str | Iterable[str] | None,
        levels: bool,
        steps: int,
        past: bool,
        units: Units = OWN,
    ) -> list[Request]:
        """Each series' periods up to ``steps`` after the panel, with or without the ``past``."""
        if series is None:
            series = self.record.encoding.names[self.record.order]
        names = [series] if isinstance(series, str) else list(series)
        if not names:
            raise InputError("No series was named. Name at least one.")
        last = self.posterior.grid.last
        posterior, requests = self._reaching(last + 1 + steps), []
        for name in names:
            target = self.reported(name, posterior, units)
            ratio = posterior.grid.ratio(target.frequency)
            first = (posterior.grid.first if past else last + 1) // ratio
            if past:
                first += int(np.isnan(target.path(posterior.x, levels)[first:]).argmin())
            requests.append((target, np.arange(first, (last + steps) // ratio + 1)))
        return requests

    def _yearly(self, target: Target) -> str:
        """How a series' periods make a year. GDP's do as its components' do."""
        name, table = target.raw.name, self.record.panel.series
        own = name if name in table.index else self.months.sides(name).names[0]
        return table.at[own, "aggregation"] or "mean"

    def _reaching(self, length: int) -> Posterior:
        """The posterior on a grid of at least this length."""
        for posterior in self.posterior, self._longest:
            if length <= posterior.grid.length:
                return posterior
        self._longest = Posterior(
            posterior.record, posterior.panel, posterior.grid.reaching(length)
        )
        return self._longest
