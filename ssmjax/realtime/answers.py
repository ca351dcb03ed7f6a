"""Outcomes and simple rules' forecasts, in the units of the model's own answers."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.data.prepare.treatment import Treatment
from ssmjax.data.transforms import TRANSFORMS, Transform
from ssmjax.models.inference.targets import complex_step
from ssmjax.realtime.comparators import Forecast
from ssmjax.realtime.vintages import published


@dataclass(frozen=True)
class Answer:
    """How a series is answered: the ``transform`` of what ``shown`` restores of its levels."""

    name: str
    treatment: Treatment
    shown: Treatment
    transform: Transform

    @classmethod
    def of(cls, name: str, panel: Panel, recipe: Recipe | None, units: str | None) -> "Answer":
        if not (own := recipe and recipe.treatment(name)):
            stated = published(panel, name)[1].name
            own = Treatment(stated, stated, stated)
        shown, transform = own.answer(units)
        return cls(name, own, shown, TRANSFORMS[transform])

    @property
    def units(self) -> str:
        return self.transform.name.replace("none", "level")

    @property
    def trends(self) -> bool:
        """Whether these are levels that are modelled by their changes, and so have a base."""
        differenced = TRANSFORMS[self.treatment.modelled].differences > 0
        return self.units == "level" and differenced and self.treatment.form is None

    def values(self, panel: Panel) -> dict[pd.Period, float]:
        """Those that a panel has, if it has the series."""
        if self.name not in panel and self.name not in panel.gdp:
            return {}
        levels = panel[self.name]
        if self.shown != self.treatment and len(levels):
            own = self.treatment.levels(levels)
            levels = pd.Series(self.shown.restored(own.to_numpy(), own.index), own.index)
        return self.transform.apply(levels.rename(self.name)).dropna().to_dict()

    def rebased(self, outcome: Mapping[pd.Period, float], panel: Panel, period: pd.Period) -> float:
        """A period's outcome on the base of an earlier panel, if there is a base to change."""
        value = outcome.get(period, np.nan)
        if not self.trends or (last := panel[self.name].last_valid_index()) not in outcome:
            return value
        then, now = panel[self.name][last], outcome[last]
        in_logs = TRANSFORMS[self.treatment.modelled].log
        return value if then == now else value * then / now if in_logs else value + then - now

    def forecast(
        self, rule: Callable[[pd.Period], Forecast], seen: Panel, period: pd.Period
    ) -> Forecast:
        """From a ``rule`` for the modelled values, whose errors are taken as independent."""
        levels, modelled, frequency = published(seen, self.name)
        if modelled == self.transform and not self.shown.changes_values:
            return rule(period)
        past = levels.loc[: levels.last_valid_index()]
        index = pd.period_range(past.index[0], max(period, past.index[-1]))
        means, stds = np.reshape([rule(one) for one in index[len(past) :]], (-1, 2)).T

        def value(ahead: np.ndarray) -> np.ndarray:
            later = modelled.invert(ahead, past.to_numpy(), frequency)
            earlier = np.broadcast_to(past, (*ahead.shape[:-1], len(past)))
            restored = self.shown.restored(np.concatenate([earlier, later], axis=-1), index)
            with np.errstate(invalid="ignore"):  # the first periods have no lags
                return self.transform.forward(restored, frequency)[..., index == period]

        std = np.linalg.norm(complex_step(value, means) * stds)
        return Forecast(*map(float, (np.append(value(means), np.nan)[0], std)))


def first_releases(
    answer: Answer, days: Sequence[pd.Timestamp], panel_of: Callable[[pd.Timestamp], Panel]
) -> Callable[[pd.Period], dict[pd.Period, float]]:
    """For a period, the values of the first vintage that has it. Only a few panels are made."""
    values = cache(lambda day: answer.values(panel_of(day)))

    @cache
    def first(period: pd.Period) -> dict[pd.Period, float]:
        place = bisect_left(
            days, True, key=lambda day: max(values(day), default=period - 1) >= period
        )
        return values(days[place]) if place < len(days) else {}

    return first
