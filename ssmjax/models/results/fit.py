"""A fitted factor model: the verbs that users call."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssmjax.checks import check_between, check_count
from ssmjax.data import Panel
from ssmjax.data.files import PathLike
from ssmjax.errors import InputError
from ssmjax.factor.dense import dense_form
from ssmjax.factor.layout import slot_counts
from ssmjax.kalman import StateSpace
from ssmjax.models.encoding.breaks import screen
from ssmjax.models.gdp import reconciliation
from ssmjax.models.inference.estimates import (
    Estimate,
    Estimates,
    estimate_all,
    factor_estimates,
    means_at,
)
from ssmjax.models.inference.news import News, news
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.results import parameters, scenario, summary
from ssmjax.models.results.correlation import most_correlated
from ssmjax.models.results.parameters import Parameters
from ssmjax.models.results.queries import LONGEST_HORIZON, Queries
from ssmjax.models.results.uncertainty import Uncertainty
from ssmjax.models.state import saving
from ssmjax.models.state.record import Record
from ssmjax.runtime.threads import one_blas_thread

if TYPE_CHECKING:
    from ssmjax.models.results.likelihood import Likelihood

MOST_DRAWS = 10**6


class Fit:
    """The result of ``model.fit(panel)`` or ``sj.load(path)``.

    Results are smoothed, carry a ``PeriodIndex`` of the series' own frequency, and are computed
    when first asked for.
    """

    def __init__(self, record: Record, slots: tuple[int, int] = (0, 0)) -> None:
        self._record = record
        grid = record.encoding.grid(record.panel).reaching(record.months)
        self._posterior = Posterior(record, record.panel, grid, slots)
        self._queries = Queries(self._posterior)

    def __repr__(self) -> str:
        return summary.headline(self._posterior)

    # What was estimated

    @property
    def model(self) -> Any:
        """The specification, which can be fitted again."""
        return self._record.model

    @property
    def panel(self) -> Panel:
        return self._record.panel

    @property
    @one_blas_thread()
    def loglikelihood(self) -> float:
        """Of all the transformed, standardised observations, constants included.

        For a robust fit it is the Gaussian one given ``volatility`` and ``weights``, which is also
        that of ``state_space()``.
        """
        return float(self._posterior.mode.loglikelihood)

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood of the estimation sample after each iteration.

        A robust fit adds the log prior of its weights, and that sum is what never falls.
        """
        return self._record.history.copy()

    @property
    @one_blas_thread()
    def notes(self) -> list[str]:
        """What a reader of the results should know: guards that bind, gaps and fallbacks."""
        return summary.notes(self._posterior) + reconciliation.notes(self._queries.months)

    @property
    @one_blas_thread()
    def factors(self) -> pd.DataFrame:
        """The smoothed factors; under ``method="pca"``, the principal components."""
        posterior, names = self._posterior, self._record.structure.factors
        values = np.array(posterior.mode.paths.factors)
        if self._record.settings.method == "pca":
            values = posterior.projections(values)
        return self._by_month(values[:, : len(names)], names)

    @property
    def volatility(self) -> pd.Series:
        """The common scale of each month's shocks, as a standard deviation. It is 1 when calm."""
        scales = self._posterior.layout.scales
        values = np.ones(self._posterior.grid.length) if scales is None else scales.volatility
        return self._by_month(values, ["volatility"])["volatility"]

    @property
    @one_blas_thread()
    def weights(self) -> pd.DataFrame:
        """Of each series' own shock in each month. 1 is full weight, and an outlier has less."""
        posterior, order = self._posterior, self._record.order
        calm = posterior.layout.scales is None
        values = np.ones(posterior.layout.active.shape) if calm else posterior.sample.weights
        return self._by_month(np.asarray(values)[:, order], self._record.encoding.names[order])

    @property
    def parameters(self) -> Parameters:
        """``.loadings``, ``.idiosyncratic``, ``.transition`` and ``.shock_cov``."""
        return parameters.label(self._record, parameters.reported(self._record.params))

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factors, for the standardised monthly paths."""
        return self.parameters.loadings

    @property
    @one_blas_thread()
    def r_squared(self) -> pd.Series:
        """The share of each series' variance that the smoothed common part explains."""
        return parameters.r_squared(self._posterior)

    @one_blas_thread()
    def summary(self) -> summary.Summary:
        return summary.summarise(self._posterior, self.parameters, self.notes)

    def standard_errors(self, *, autodiff: bool = False) -> Parameters:
        """Shaped like ``parameters``; zero for what is fixed or rests on a bound.

        The exact Hessian is found once for each fit, by Louis's identity. ``autodiff`` finds it by
        differentiating the score, which costs about three iterations per parameter.
        """
        found = Uncertainty(self._record, autodiff) if autodiff else self._queries.uncertainty
        return parameters.label(self._record, found.standard_errors())

    def variance_shares(self, *, interval: float | None = None, draws: int = 1000) -> pd.DataFrame:
        """Per cent of each monthly path's variance, by group of factors and idiosyncratic.

        With an ``interval`` such as 0.9, the columns gain a level of ``share``, ``lower`` and
        ``upper``, from draws of the parameters. Like ``standard_errors``, it needs the Hessian.
        """
        record = self._record
        groups, masks = parameters.share_groups(record)

        def frame(shares: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(shares, record.encoding.names, groups).iloc[record.order]

        shares = frame(parameters.variance_shares(record.params, masks))
        if interval is None:
            return shares
        check_between("interval", interval, 0, 1)
        check_count("draws", draws, 2, MOST_DRAWS)
        drawn = [
            parameters.variance_shares(p, masks) for p in self._queries.uncertainty.draws(draws, 0)
        ]
        lower, upper = map(
            frame, np.quantile(drawn, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
        )
        return pd.concat({"share": shares, "lower": lower, "upper": upper}, axis=1)

    def most_correlated(self, count: int = 5) -> pd.DataFrame:
        """For each factor, the series of its own frequency that move most closely with it."""
        data = self.panel.transformed()[self._posterior.grid.base]
        return most_correlated(self.factors, data, count)

    # What it says of the series

    @one_blas_thread()
    def nowcast(self, series: str, period: Any = None, *, levels: bool = False) -> Estimate:
        """One period of one series; by default, the first after its last published value.

        It is in the series' transformed units, or with ``levels`` in those of the data.
        """
        (found,) = self._queries.nowcasts([(series, period)], levels)
        return replace(found, period=found.period[0], mean=found.mean.item(), std=found.std.item())

    @one_blas_thread()
    def forecast(
        self, steps: int = 6, *, series: str | Iterable[str] | None = None, levels: bool = False
    ) -> Any:
        """The periods that overlap the ``steps`` months after the panel's last.

        Gives an ``Estimate`` for one ``series``, and otherwise a mapping from names to them.
        After a turbulent month, the log of ``volatility`` is taken to fall by a fifth each month.
        """
        check_count("steps", steps, 1, LONGEST_HORIZON)
        return self._estimates(series, levels, steps, past=False)

    @one_blas_thread()
    def forecast_factors(self, steps: int = 6) -> Estimates:
        """The factors in the ``steps`` periods after the last of ``factors``, by name."""
        check_count("steps", steps, 1, LONGEST_HORIZON)
        first = self._posterior.grid.last + 1
        return factor_estimates(self._queries._reaching(first + steps), slice(first, first + steps))

    @one_blas_thread()
    def filled(self, series: str | Iterable[str] | None = None, *, levels: bool = False) -> Any:
        """The published values with gaps and the ragged end filled, shaped like ``forecast``'s."""
        return self._estimates(series, levels, 0, past=True)

    @one_blas_thread()
    def draws(
        self,
        series: str | Iterable[str],
        *,
        draws: int = 1000,
        steps: int = 0,
        levels: bool = False,
        seed: int = 0,
    ) -> Any:
        """Joint draws of whole paths, to ``steps`` months past the panel: periods by draws.

        For several ``series``, a dict of such frames, whose columns belong together.
        """
        check_count("draws", draws, 1, MOST_DRAWS)
        check_count("steps", steps, 0, LONGEST_HORIZON)
        check_count("seed", seed, 0)
        requests = self._queries.paths(series, levels, steps, past=True)
        rng = np.random.default_rng([seed, 1])
        chunks = [
            [target.draw(x, levels, rng)[:, positions] for target, positions in requests]
            for x in requests[0][0].posterior.draws(draws, seed)
        ]
        frames = {
            target.raw.name: pd.DataFrame(np.vstack(paths).T, target.raw.index[positions])
            for (target, positions), paths in zip(requests, zip(*chunks, strict=True), strict=True)
        }
        return frames[series] if isinstance(series, str) else frames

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

    # New data

    def apply(self, panel: Panel) -> "Fit":
        """The same parameters, scaling and series table, on other data.

        Warns if a series seems to have changed its units or base since this fit's data.
        """
        applied = with_panel(self, panel)
        screen(self.panel, applied.panel)
        return applied

    @one_blas_thread()
    def scenario(self, values: Mapping[str, Any]) -> "Fit":
        """The fit given assumed values, in transformed units: ``{"IP": {"2026-01": -1.0}}``.

        They count as published. So do any periods between a series' last level and an assumed
        change, which get their expected values given all the assumptions.
        """
        fit = self
        for assumed in filter(None, scenario.checked(self._queries, values)):
            fit = with_panel(fit, scenario.panel_with(fit._queries, assumed))
        screen(self.panel, fit.panel, stacklevel=3)
        return fit

    @one_blas_thread()
    def news(self, panel: Panel, series: str, period: Any = None) -> News:
        """How the newer ``panel`` moves a nowcast: by each release, and by revisions."""
        target, period = self._queries.target_at(series, period)
        means_at(target, np.array([target.posterior.grid.position(period)]), False)  # or refuse
        record, newer = self._record, with_panel(self, panel).panel
        screen(self.panel, newer, stacklevel=3)
        grid = record.encoding.grid(self.panel, newer)
        grid = grid.reaching(
            target.posterior.grid.length + target.posterior.grid.start - grid.start
        )
        old, new = (
            Posterior(record, data, grid, self._posterior.slots) for data in (self.panel, newer)
        )
        return news(old, new, partial(self._queries.target, series), period)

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
        fast = record.encoding.encode(posterior.data)[0]
        months = slice(posterior.grid.first, posterior.grid.last + 1)
        return dense_form(record.params, posterior.sample, fast, months, record.order)

    def save(self, path: PathLike) -> None:
        """Write the specification, estimates and data to one file, for ``sj.load``."""
        saving.write(self._record, path)

    def _like(self, record: Record, slots: tuple[int, int]) -> "Fit":
        return Fit(record, slots)

    def _by_month(self, values: Any, columns: Any) -> pd.DataFrame:
        grid = self._posterior.grid
        frame = pd.DataFrame(np.array(values), grid.index(grid.base), columns)
        return frame.iloc[grid.first : grid.last + 1]

    def _estimates(
        self, series: str | Iterable[str] | None, levels: bool, steps: int, past: bool
    ) -> Estimate | Estimates:
        found = estimate_all(self._queries.paths(series, levels, steps, past), levels)
        return found[0] if isinstance(series, str) else Estimates(found)


def with_panel(fit: Fit, panel: Panel) -> Fit:
    """``Fit.apply`` without its screening, for callers that do their own."""
    panel = fit._record.encoding.conform(panel, fit.panel.series)
    slots = slot_counts(fit._posterior.layout)
    return fit._like(replace(fit._record, panel=panel, applied=True), slots)


def with_record(fit: Fit, record: Record, slots: tuple[int, int] = (0, 0)) -> Fit:
    """A fit of the same kind and estimates, on a record that differs in its data or its grid."""
    return fit._like(record, slots)


def queries_of(fit: Fit) -> Queries:
    """All that other packages may ask of a fit beyond its public verbs."""
    return fit._queries
