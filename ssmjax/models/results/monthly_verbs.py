"""What a fit says month by month: aggregated series, GDP and the accounts."""

from typing import Any

import pandas as pd

from ssmjax.errors import InputError
from ssmjax.models.gdp import reconciliation
from ssmjax.models.inference.estimates import (
    Estimate,
)
from ssmjax.models.results.contributions import DISCREPANCY, contributions
from ssmjax.models.results.verbs import Verbs
from ssmjax.runtime.threads import one_blas_thread


class MonthlyVerbs(Verbs):
    @one_blas_thread()
    def monthly_levels(self) -> pd.DataFrame:
        """The series that have an ``aggregation``, month by month; they add up to the data."""
        posterior, record = self._posterior, self._record
        columns = {
            measurement.name: self._queries.months.levels(i, drawn=False)[0]
            for i in record.order
            if (measurement := record.encoding.measurements[i]).exact
        }
        if not columns:
            raise InputError(
                "No quarterly or annual series has an aggregation. Set it to sum, mean or last "
                "in the series table, and fit again."
            )
        return pd.DataFrame(columns, posterior.grid.index("M")).iloc[posterior.grid.shown("M")]

    @one_blas_thread()
    def monthly(
        self, series: str, *, growth: str | None = None, approach: str = "combined"
    ) -> Estimate:
        """The months of a series with an ``aggregation``, or of ``GDP_<area>``, with their bands.

        ``growth`` of ``"month"``, ``"quarter"`` or ``"year"`` gives the change in per cent over 1,
        3 or 12 months. The bands come from joint draws, which each fit makes once.
        """
        return self._queries.months.estimate(series, growth, approach)

    @one_blas_thread()
    def gdp(self, approach: str = "combined", *, benchmark: bool = True) -> pd.DataFrame:
        """Chain-linked monthly GDP by area, from the series that have a ``side``.

        The ``approach`` is ``"output"``, ``"expenditure"``, or the two ``"combined"`` by precision.
        The months add up to any published GDP; ``benchmark=False`` shows one side as it is.
        """
        return self._queries.months.table(approach, benchmark)

    @one_blas_thread()
    def accounts(self, area: str | None = None) -> reconciliation.Accounts:
        """An area's monthly components, balanced to its GDP. The default is the first area."""
        return reconciliation.reconcile(self._queries.months, area)

    @one_blas_thread()
    def contributions(
        self,
        series: str | None = None,
        period: Any = None,
        *,
        by: str | None = None,
        units: str | None = None,
    ) -> pd.Series:
        """What makes a nowcast. The parts add up to it.

        ``by`` ``"output"``, ``"expenditure"`` or ``"area"`` gives the points that each component or
        member adds to the growth of GDP, in a quarter or a calendar year, and in these ``units``.
        ``(rest)`` is the area beyond its members, and ``(discrepancy)`` what the parts miss.

        Without ``by``, a ``Nowcaster`` gives what each indicator adds by standing above or below
        its median. ``(intercept)`` is the estimate with all at their medians. ``(residual)`` is
        what errors carry over, or what a published period leaves unexplained. For a target that a
        recipe has prepared, these are parts of its modelled, adjusted change.
        """
        if by is None:
            if units is not None:
                raise InputError('units go with by="output", "expenditure" or "area". Give one.')
            return self._by_indicator(series, period)
        parts = contributions(self._queries, series, period, by, units)[0].iloc[-1]
        return parts[(parts.index != DISCREPANCY) | (parts != 0)].rename("contribution")

    def _by_indicator(self, series: str | None, period: Any) -> pd.Series:
        raise InputError(
            "The indicators' contributions come from a Nowcaster. Fit sj.Nowcaster(model), or give "
            'by="output", "expenditure" or "area".'
        )
