"""A fitted factor model: its ``verbs``, and how it meets new data and leaves for a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.files import PathLike
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.factor.dense import dense_form
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.kalman import StateSpace
from ssmjax.models.encoding.breaks import screen
from ssmjax.models.inference.estimates import (
    means_at,
)
from ssmjax.models.inference.news import News, news
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.units import Units
from ssmjax.models.results import scenario, summary
from ssmjax.models.results.days import days_of
from ssmjax.models.results.model_verbs import ModelVerbs
from ssmjax.models.results.monthly_verbs import MonthlyVerbs
from ssmjax.models.results.queries import Queries
from ssmjax.models.results.series_verbs import SeriesVerbs
from ssmjax.models.state import saving
from ssmjax.models.state.record import Record
from ssmjax.runtime.threads import one_blas_thread

if TYPE_CHECKING:
    from ssmjax.models.results.likelihood import Likelihood


class Fit(ModelVerbs, SeriesVerbs, MonthlyVerbs):
    """The result of ``model.fit(panel)`` or ``sj.load(path)``.

    Results are smoothed, carry a ``PeriodIndex`` of the series' own frequency, and are computed
    when first asked for.
    """

    def __repr__(self) -> str:
        return summary.headline(self._posterior)

    # New data

    def apply(self, panel: Panel) -> "Fit":
        """The same parameters, scaling and series table, on other data.

        Warns if a series seems to have changed its units or base since this fit's data.
        """
        applied = with_panel(self, panel)
        screen(self._record.panel, applied._record.panel)
        return applied

    @one_blas_thread()
    def scenario(self, values: Mapping[str, Any]) -> "Fit":
        """The fit given values, in the units of ``nowcast``: ``{"IP": {"2026-01": -1.0}}``.

        They count as published. So do any periods between a series' last level and an assumed
        change, which get their expected values given all the assumptions.
        """
        fit = self
        for assumed in filter(None, scenario.checked(self._queries, values)):
            fit = with_panel(fit, scenario.panel_with(fit._queries, assumed))
        screen(self._record.panel, fit._record.panel, stacklevel=3)
        return fit

    @one_blas_thread()
    def news(
        self,
        panel: Panel,
        series: str,
        period: Any = None,
        *,
        units: str | None = None,
        adjusted: bool = False,
    ) -> News:
        """How the newer ``panel`` moves a nowcast: by each release, and by revisions.

        ``period``, ``units`` and ``adjusted`` are those of ``nowcast``.
        """
        period, wanted = self._queries.resolved(series, period, Units.checked(units, adjusted))
        target, period = self._queries.target_at(series, period, wanted)
        means_at(target, np.array([target.posterior.grid.position(period)]), False)  # or refuse
        record, newer = self._record, self._record.on(panel).panel
        screen(record.panel, newer, stacklevel=3)
        grid = record.encoding.grid(record.panel, newer)
        grid = grid.reaching(
            target.posterior.grid.length + target.posterior.grid.start - grid.start
        )
        old, new = (
            Posterior(record, data, grid, self._posterior.slots) for data in (record.panel, newer)
        )
        target_of = partial(self._queries.reported, series, units=wanted)
        return news(old, new, target_of, period, self._queries.converted)

    def track(
        self,
        vintages: Mapping[Any, Panel],
        series: str,
        period: Any,
        *,
        since: Any = None,
        until: Any = None,
        by: str | None = None,
        units: str | None = None,
        adjusted: bool = False,
        interval: float = 0.9,
    ) -> pd.DataFrame:
        """One period's nowcast on the day of each vintage, under these estimates.

        Each row has the ``mean``, ``std``, ``lower`` and ``upper``, and what moved the mean since
        the row before: the ``releases`` and the ``revisions``.

        Args:
            vintages: panels by day, as ``sj.read_vintages`` gives them.
            since, until: the first and last day to use.
            by: ``"series"`` or a column of the series table, for a column of releases for each.
        """
        rows, options, before = {}, dict[str, Any](units=units, adjusted=adjusted), None
        for day, key in days_of(vintages, since, until).items():
            panel = vintages[key]
            now = (self.apply if before is None else partial(with_panel, before))(panel)
            estimate = now.nowcast(series, period, **options).to_frame(interval)
            rows[day] = estimate.iloc[0].to_dict() | {"releases": 0.0, "revisions": 0.0}
            if before is not None:
                moved = before.news(panel, series, period, **options)
                rows[day].update(releases=moved.impacts["impact"].sum(), revisions=moved.revisions)
                rows[day] = ({} if by is None else moved.by(by).to_dict()) | rows[day]
            before = now
        return pd.DataFrame(rows.values(), pd.DatetimeIndex(list(rows), name="vintage")).fillna(0.0)

    # Export

    def likelihood(
        self, panels: Any = None, *, estimation: bool = False, devices: Sequence[Any] | None = None
    ) -> "Likelihood":
        """``loglikelihood`` as a differentiable function, with the estimates as ``params``.

        Args:
            panels: other data, under this fit's scaling. A list of vintages gives a leading axis,
                which the ``devices`` share (by default, all).
            estimation: the likelihood that was maximised, without what ``exclude`` and
                ``outliers`` kept out, and without a robust fit's shift in loadings.
        """
        from ssmjax.models.results.likelihood import likelihood_of  # loads optax

        return likelihood_of(self._posterior, Fit, panels, devices, estimation)

    def state_space(self) -> tuple[StateSpace, np.ndarray]:
        """The same model in dense form, and its standardised observations.

        Rows are those of ``factors``, and columns the rows of ``loadings``. The first states are
        the factors.
        """
        posterior, record = self._posterior, self._record
        fast = posterior.encoded()[0]
        months = slice(posterior.grid.first, posterior.grid.last + 1)
        return dense_form(record.params, posterior.sample, fast, months, record.order)

    def save(self, path: PathLike) -> None:
        """Write the specification, estimates and data to one file, for ``sj.load``."""
        saving.write(self._record, path)

    def _like(self, record: Record, slots: tuple[int, int]) -> "Fit":
        return Fit(record, slots)


def with_panel(fit: Fit, panel: Panel) -> Fit:
    """``Fit.apply`` without its screening, for callers that do their own."""
    return fit._like(fit._record.on(panel), slot_counts(fit._posterior.layout))


def with_recipe(fit: Fit, recipe: Recipe | None, source: Panel) -> Fit:
    """A fit of what the recipe made of the ``source``, as a fit of that."""
    if recipe is None:
        return fit
    return fit._like(replace(fit._record, recipe=recipe, source=source), fit._posterior.slots)


def with_record(fit: Fit, record: Record, slots: tuple[int, int] = (0, 0)) -> Fit:
    """A fit of the same kind and estimates, on a record that differs in its data or its grid."""
    return fit._like(record, slots)


def queries_of(fit: Fit) -> Queries:
    """All that other packages may ask of a fit beyond its public verbs."""
    return fit._queries
