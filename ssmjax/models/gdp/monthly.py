"""Monthly GDP and its components, with bands from joint draws of all the paths."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from ssmjax.accounts.benchmarking import denton
from ssmjax.checks import check_choice
from ssmjax.data.text import quote, suggest
from ssmjax.errors import InputError
from ssmjax.models.gdp.parameter_draws import ParameterDraws
from ssmjax.models.gdp.shared_errors import widened
from ssmjax.models.gdp.sides import QUARTER, SIDES, Area, Sides, by_quarter, find_areas
from ssmjax.models.gdp.totals import GDPTarget, precision_weights
from ssmjax.models.inference.estimates import Estimate
from ssmjax.models.inference.posterior import Posterior

APPROACHES = ("combined", *SIDES)
LAGS = {"month": 1, "quarter": 3, "year": 12}
DRAWS = 500  # which leaves a standard error uncertain by about 3%
SEED = 0


class Months:
    """What a fit says month by month. Paths have a leading axis: the mode, then any draws."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.areas = posterior, find_areas(posterior.record)
        measurements = posterior.record.encoding.measurements
        self._exact = [
            i
            for i, measurement in enumerate(measurements)
            if measurement.exact and measurement.used
        ]
        self._sides: dict[str, Sides] = {}
        self._targets: dict[tuple[str, str], GDPTarget] = {}
        self._combined: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def shown(self) -> slice:
        return self.posterior.grid.shown("M")

    @property
    def index(self) -> pd.PeriodIndex:
        return self.posterior.grid.index("M")[self.shown]

    def required_areas(self) -> dict[str, Area]:
        if not self.areas:
            raise InputError(
                "GDP is built from its components, and no series has a side. Set side (output or "
                "expenditure) in the series table and fit again. If GDP is itself a series with "
                "an aggregation, monthly_levels() has its months."
            )
        return self.areas

    def sides(self, name: str) -> Sides:
        if name not in self._sides:
            self._sides[name] = Sides(self.posterior, self.areas[name])
        return self._sides[name]

    def target(self, name: str, approach: str = "combined") -> GDPTarget:
        if (name, approach) not in self._targets:
            self._targets[name, approach] = GDPTarget(self.sides(name), approach)
        return self._targets[name, approach]

    def reconciled(self, name: str) -> np.ndarray | None:
        """If an area's months already add up: by quarter, the weight of its first side in GDP's
        growth, and in the pattern of its months. A factor model's do not."""
        return None

    def table(self, approach: str, benchmark: bool) -> pd.DataFrame:
        """Every area's GDP."""
        check_choice("approach", approach, APPROACHES)
        if approach == "combined" and not benchmark:
            raise InputError(
                'benchmark=False shows one side as it is. Add approach="output" or "expenditure".'
            )
        areas = self.required_areas().values()
        usable = [a for a in areas if approach in a.signs or (a.signs and approach == "combined")]
        columns = {}
        for area in usable or areas:
            area.check(approach)
            sides = self.sides(area.name)
            if benchmark:
                path = self.gdp(area.name, approach, drawn=False)[0]
            else:
                path = self.totals(sides, drawn=False)[0][0, :, sides.sides.index(approach)]
            columns[area.label] = path[self.shown]
        return pd.DataFrame(columns, self.index)

    def estimate(self, name: str, growth: str | None, approach: str) -> Estimate:
        """The levels or growth of an aggregated series, or of GDP."""
        check_choice("approach", approach, APPROACHES)
        if growth is not None:
            check_choice("growth", growth, LAGS)
        paths, log = self._levels(name, approach)
        paths, index, units = paths[:, self.shown], self.index, "level"
        if growth is not None:
            if not (paths[0] > 0).all():
                raise InputError(
                    f"{quote(name)} is not positive throughout, so it has no growth in per cent. "
                    "Leave growth out, for its levels."
                )
            lag, units, log = LAGS[growth], f"% on the {growth}", False
            paths, index = 100 * (paths[:, lag:] / paths[:, :-lag] - 1), index[lag:]
        mean, std = (pd.Series(v, index, name=name) for v in (paths[0], paths[1:].std(axis=0)))
        return Estimate(name, index, mean, std, units, log)

    def levels(self, column: int, drawn: bool) -> np.ndarray:
        """Of a series with an aggregation: ``(paths, months)``, on the whole grid."""
        measurement, raw = self.posterior.record.encoding.measurements, self.posterior.data
        x = self._paths([column], drawn)[..., 0]
        return measurement[column].monthly_levels(x, raw[column].to_numpy())

    def components(self, sides: Sides, drawn: bool) -> np.ndarray:
        """``(paths, months, components)``, on the whole grid."""
        return sides.months(self._paths(sides.columns, drawn))

    def totals(self, sides: Sides, drawn: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each side as it is, by month and by quarter."""
        months = sides.totals(self.components(sides, drawn), sides.monthly_prices)
        return months, sides.quarters(months)

    def gdp(self, name: str, approach: str, drawn: bool) -> np.ndarray:
        """``(paths, months)``, up to the last month shown."""
        sides = self.sides(name)
        if approach == "combined" and len(sides.sides) == 2:
            return self.combined(name)[0]
        self.areas[name].check(approach)
        side = 0 if approach == "combined" else sides.sides.index(approach)
        return self._benchmarked(name, approach, drawn)[..., side]

    def combined(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """GDP from two sides, and their weights in the months of each quarter.

        Both sides meet the same quarters, so with one weight a quarter their average does too.
        """
        if name not in self._combined:
            both = self._benchmarked(name, "combined", drawn=True)
            errors = by_quarter((both[1:] - both[1:].mean(axis=0)) / both[0, :, :1])
            weights = precision_weights(np.einsum("dqmi,dqmj->qij", errors, errors) / DRAWS)
            paths = (both * weights.repeat(QUARTER, axis=0)).sum(axis=-1)
            self._combined[name] = widened(paths, both), weights
        return self._combined[name]

    def _benchmarked(self, name: str, approach: str, drawn: bool) -> np.ndarray:
        """Each side's months, brought to the approach's quarters: ``(paths, months, sides)``."""
        sides, stop = self.sides(name), self.shown.stop
        months, quarters = self.totals(sides, drawn)
        settled = self._settled(name, approach, quarters)[:, None, : stop // QUARTER]
        sums = settled * (QUARTER / sides.months_added)
        return denton(months[:, :stop].mT, sums, np.arange(stop) // QUARTER).mT

    def _settled(self, name: str, approach: str, quarters: np.ndarray) -> np.ndarray:
        """GDP's quarters, given those of its sides."""
        return self.target(name, approach).settle(quarters)

    def _levels(self, name: str, approach: str) -> tuple[np.ndarray, bool]:
        """The mode and draws of anything with months, and whether it is modelled in logs."""
        encoding = self.posterior.record.encoding
        own = {encoding.measurements[column].name: column for column in self._exact}
        if not isinstance(name, str) or (name not in own and name not in self.areas):
            choices = [*self.areas, *own]
            raise InputError(
                f"{quote(name)} has no monthly estimate, which needs a quarterly or annual series "
                "with an aggregation, or GDP from series with a side. "
                + (suggest(name, choices) if choices else "Set these in the series table.")
            )
        if name in self.areas and (name not in own or approach != "combined"):
            return self.gdp(name, approach, drawn=True), True
        if approach != "combined":
            raise InputError(f"approach applies to GDP, not to {quote(name)}. Leave it out.")
        return self.levels(own[name], drawn=True), encoding.measurements[own[name]].modelled.log

    def _paths(self, columns: list[int], drawn: bool) -> np.ndarray:
        if not drawn:
            return self.posterior.x[None, :, columns]
        return self._draws[..., np.searchsorted(self._unsure, columns)]

    @cached_property
    def _unsure(self) -> list[int]:
        """The aggregated series whose months are the factor model's."""
        return self._exact

    @cached_property
    def _draws(self) -> np.ndarray:
        return self._draw()

    def _draw(self, also: Callable[[np.ndarray], None] | None = None) -> np.ndarray:
        """Those series' paths at the mode, and then in each draw. ``also`` sees every series'.

        The draws allow for the uncertainty of their own parameters.
        """
        posterior, unsure = self.posterior, self._unsure
        paths, done = np.repeat(posterior.x[None][..., unsure], 1 + DRAWS, axis=0), 1
        for x in posterior.draws(
            DRAWS, SEED, ParameterDraws(posterior, unsure) if unsure else None
        ):
            paths[done : done + len(x)] = x[..., unsure]
            done += len(x)
            if also:
                also(x)
        return paths
