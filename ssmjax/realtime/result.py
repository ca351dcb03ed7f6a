"""The result of a backtest: its forecasts, their scores, and how the estimates moved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.dates import to_period
from ssmjax.data.text import listing, quote
from ssmjax.errors import InputError
from ssmjax.models import Fit
from ssmjax.models.api import Model, Nowcaster
from ssmjax.models.results.fit import queries_of
from ssmjax.realtime import instability
from ssmjax.realtime.scores import density_scores, diebold_mariano, point_scores, ratios

MODEL = "model"  # its name among the methods
GROUPS = ["series", "horizon", "timing"]
SHOWN = ["count", "mean_error", "rmse", "mae", "msfe_ratio", "p_value", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What ``sj.backtest`` returns. Values are in the units of each series' nowcasts.

    Attributes:
        model: the specification that was tested.
        forecasts: a row for each vintage, series and horizon, with the columns ``vintage``,
            ``series``, ``period``, ``horizon``, ``timing``, ``actual``, ``mean``, ``std``,
            ``model_std``, ``lower``, ``upper`` (of the 95% interval), ``status`` and ``message``.
            ``std`` is ``model_std`` rescaled by the errors that were known on the day.
        comparators: the same rows for each other ``method``, with its ``mean`` and ``std``.
        vintages: by date, the ``status``, ``iterations``, ``loglikelihood`` and ``message``.
        fits: by date, the fit of every vintage that has one.
        units: by series, ``"level"`` or the name of the transform that its values are in.
    """

    model: Model | Nowcaster
    forecasts: pd.DataFrame
    comparators: pd.DataFrame
    vintages: pd.DataFrame
    fits: Mapping[pd.Timestamp, Fit]
    units: Mapping[str, str] = field(default_factory=dict)

    def scores(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, horizon, timing and method; the first method is ``"model"``.

        Ratios are the method's loss over the model's, so above 1 the model is better. ``dm`` is
        the Diebold-Mariano-West statistic, and a small ``p_value`` (one-sided) favours the model.
        All methods are scored on the periods that the model forecast before their publication,
        by the last vintage of each timing. ``coverage`` is that of the central ``level`` interval.
        """
        own = self.forecasts
        others = self.comparators.set_index(["vintage", "series", "period"]).groupby(
            "method", sort=False
        )
        rows = {}
        for group, table in own.groupby(GROUPS, sort=False):
            table = table.drop_duplicates("period", keep="last")
            actual = table["actual"].where(table["model_std"] > 0)
            keys = pd.MultiIndex.from_frame(table[["vintage", "series", "period"]])
            overlap = self._overlap(table[actual.notna()])
            for method, made in [(MODEL, table), *((m, t.reindex(keys)) for m, t in others)]:
                test = diebold_mariano(actual, made["mean"], table["mean"], horizon=overlap)
                rows[*group, method] = {
                    **point_scores(actual, made["mean"]),
                    **ratios(actual, made["mean"], table["mean"]),
                    "dm": np.nan if method == MODEL else test.statistic,
                    "p_value": np.nan if method == MODEL else test.p_value,
                    **density_scores(actual, made["mean"], made["std"], level=level),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*GROUPS, "method"])

    def metric_scaling(self) -> instability.Scaling:
        """A map of the estimates, on which similar vintages lie close together.

        Gives ``.coordinates`` (vintages by two axes) and ``.explained`` (each axis' share).
        """
        return instability.metric_scaling(*self._estimated())

    def mahalanobis(self, *, reference: Any = None) -> pd.DataFrame:
        """The distance between every two vintages' estimates, in standard errors.

        The covariance is that of the ``reference`` vintage's estimates, by default the last's. It
        needs that fit's Hessian.
        """
        fits, dates = self._estimated()
        date = dates[-1] if reference is None else to_period(reference, "D").to_timestamp()
        if date not in dates:
            raise InputError(
                f"Nothing was estimated on {quote(str(reference))}. "
                f"Choose among {listing(dates.strftime('%Y-%m-%d'))}."
            )
        return instability.mahalanobis(fits, dates, self.fits[date])

    def __repr__(self) -> str:
        dates, counts = self.vintages.index, self.vintages["status"].value_counts()
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        return (
            f"Backtest of {self.model!r} on {len(dates)} vintages, {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}: {statuses}\n"
            + self.scores()[SHOWN].to_string(float_format="{:.3f}".format, na_rep="")
        )

    def _estimated(self) -> tuple[list[Fit], pd.DatetimeIndex]:
        fits = {date: fit for date, fit in self.fits.items() if not queries_of(fit).record.applied}
        if len(fits) < 2:
            raise InputError(
                "Parameter instability needs estimates from at least two vintages. "
                "Test a longer span, or re-estimate more often."
            )
        return list(fits.values()), pd.DatetimeIndex(list(fits), name="vintage")

    def _overlap(self, table: pd.DataFrame) -> int:
        """The most periods that a forecast lay beyond the last published value."""
        steps = [1]
        for row in table.itertuples():
            if (last := self.fits[row.vintage].panel[row.series].last_valid_index()) is not None:
                steps.append(row.period.ordinal - last.ordinal)
        return max(steps)
