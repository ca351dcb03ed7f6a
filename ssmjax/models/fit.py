"""A fitted factor model: the verbs that users call."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data import Panel
from ..data.dates import to_period
from ..data.files import PathLike
from ..data.text import quote, suggest
from ..errors import InputError
from ..factor.dense import dense_form
from ..factor.layout import slot_counts
from ..kalman import StateSpace
from . import parameters, reconciliation, saving, summary
from .estimates import Estimate, Estimates, estimate_all, means_at
from .gdp import GDPTarget
from .monthly import Months
from .news import News, news
from .options import check_between, check_count
from .parameters import Parameters
from .posterior import Posterior
from .record import Record
from .sides import Sides
from .static import most_correlated
from .targets import SeriesTarget, Target
from .threads import one_blas_thread
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    from .specification import Model

LONGEST_HORIZON = 600  # periods past the data
MOST_DRAWS = 10**6


class Fit:
    """The result of ``model.fit(panel)`` or ``sj.load(path)``.

    Results are smoothed, carry a ``PeriodIndex`` of the series' own frequency, and are computed
    when first asked for.
    """

    def __init__(self, record: Record, slots: tuple[int, int] = (0, 0)) -> None:
        self._record = record
        grid = record.encoding.grid(record.panel).reaching(record.months)
        self._posterior = self._longest = Posterior(record, record.panel, grid, slots)

    def __repr__(self) -> str:
        return summary.headline(self._posterior)

    # What was estimated

    @property
    def model(self) -> "Model":
        return self._record.model

    @property
    def panel(self) -> Panel:
        return self._record.panel

    @property
    @one_blas_thread()
    def loglikelihood(self) -> float:
        """Of all the transformed, standardised observations, constants included."""
        return float(self._posterior.mode.loglikelihood)

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood of the estimation sample after each iteration."""
        return self._record.history.copy()

    @property
    @one_blas_thread()
    def notes(self) -> list[str]:
        """What a reader of the results should know: guards that bind, gaps and fallbacks."""
        return summary.notes(self._posterior) + reconciliation.notes(self._months)

    @property
    @one_blas_thread()
    def factors(self) -> pd.DataFrame:
        """The smoothed factors; under ``method="pca"``, the principal components."""
        posterior, names = self._posterior, self._record.structure.factors
        values = np.array(posterior.mode.paths.factors)
        if self._record.settings.method == "pca":
            values = posterior.projections(values)
        grid = posterior.grid
        frame = pd.DataFrame(values[:, : len(names)], grid.index(grid.base), names)
        return frame.iloc[grid.first : grid.last + 1]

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

    def standard_errors(self) -> Parameters:
        """Shaped like ``parameters``; zero for what is fixed or rests on a bound.

        The Hessian costs about two iterations per parameter, once for each fit.
        """
        return parameters.label(self._record, self._uncertainty.standard_errors())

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
        drawn = [parameters.variance_shares(p, masks) for p in self._uncertainty.draws(draws, 0)]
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
        target, period = self._target_at(series, period)
        position = np.array([target.posterior.grid.position(period)])
        (found,) = estimate_all([(target, position)], levels)
        return replace(
            found, period=period, mean=float(found.mean.iloc[0]), std=float(found.std.iloc[0])
        )

    @one_blas_thread()
    def forecast(
        self, steps: int = 6, *, series: str | Iterable[str] | None = None, levels: bool = False
    ) -> Any:
        """The periods that overlap the ``steps`` months after the panel's last.

        Gives an ``Estimate`` for one ``series``, and otherwise a mapping from names to them.
        """
        check_count("steps", steps, 1, LONGEST_HORIZON)
        return self._estimates(series, levels, steps, past=False)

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
        requests = self._requests(series, levels, steps, past=True)
        chunks = [
            [target.path(x, levels)[:, positions] for target, positions in requests]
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
            codec.name: codec.monthly_levels(posterior.x[:, i], posterior.data[i].to_numpy())
            for i in record.order
            if (codec := record.encoding.codecs[i]).exact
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
        return self._months.estimate(series, growth, approach)

    @one_blas_thread()
    def gdp(self, approach: str = "combined", *, benchmark: bool = True) -> pd.DataFrame:
        """Chain-linked monthly GDP by area, from the series that have a ``side``.

        The ``approach`` is ``"output"``, ``"expenditure"``, or the two ``"combined"`` by precision.
        The months add up to any published GDP; ``benchmark=False`` shows one side as it is.
        """
        return self._months.table(approach, benchmark)

    @one_blas_thread()
    def accounts(self, area: str | None = None) -> reconciliation.Accounts:
        """An area's monthly components, balanced to its GDP. The default is the first area."""
        return reconciliation.reconcile(self._months, area)

    # New data

    def apply(self, panel: Panel) -> "Fit":
        """The same parameters, scaling and series table, on other data."""
        panel = self._record.encoding.conform(panel, self.panel.series)
        slots = slot_counts(self._posterior.layout)
        return Fit(replace(self._record, panel=panel, applied=True), slots)

    @one_blas_thread()
    def news(self, panel: Panel, series: str, period: Any = None) -> News:
        """How the newer ``panel`` moves a nowcast: by each release, and by revisions."""
        target, period = self._target_at(series, period)
        means_at(target, np.array([target.posterior.grid.position(period)]), False)  # or refuse
        record, newer = self._record, self.apply(panel).panel
        grid = record.encoding.grid(self.panel, newer)
        grid = grid.reaching(
            target.posterior.grid.length + target.posterior.grid.start - grid.start
        )
        old, new = (
            Posterior(record, data, grid, self._posterior.slots) for data in (self.panel, newer)
        )
        return news(old, new, lambda posterior: self._target(posterior, series), period)

    # Export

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

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._record)

    @cached_property
    def _months(self) -> Months:
        return Months(self._posterior)

    @property
    def _gdp_names(self) -> list[str]:
        """The totals that can be named like a series, and are not one."""
        areas, own = self._months.areas, self._record.encoding.names
        return [name for name, area in areas.items() if area.signs and name not in own]

    def _target(self, posterior: Posterior, name: str) -> Target:
        own = self._record.encoding.names
        if not isinstance(name, str) or name in own:
            return SeriesTarget(posterior, name)
        if name not in self._months.areas:
            if name in self.panel.gdp:
                self._months.required_areas()
            hint = suggest(name, [*self._gdp_names, *own])
            raise InputError(f"The model has no series {quote(name)}. {hint}")
        if posterior is self._posterior:
            return self._months.target(name)
        return GDPTarget(Sides(posterior, self._months.areas[name]))

    def _reaching(self, length: int) -> Posterior:
        """The posterior on a grid of at least this length."""
        for posterior in self._posterior, self._longest:
            if length <= posterior.grid.length:
                return posterior
        self._longest = Posterior(self._record, self.panel, posterior.grid.reaching(length))
        return self._longest

    def _target_at(self, name: str, period: Any) -> tuple[Target, pd.Period]:
        """A target whose grid holds the period, which defaults to the first unpublished."""
        target, grid = self._target(self._posterior, name), self._posterior.grid
        ratio = grid.ratio(target.frequency)
        if period is not None:
            period = to_period(period, target.frequency)
        elif (last := target.raw.last_valid_index()) is not None:
            period = last + 1
        else:
            period = target.raw.index[grid.last // ratio]
        position = grid.position(period)
        if not grid.first // ratio <= position <= (grid.last + LONGEST_HORIZON) // ratio:
            first, last = grid.index(grid.base)[[grid.first, grid.last]]
            raise InputError(
                f"{period} is too far from the data, which cover {first} to {last}, to estimate "
                f"{quote(name)}. Ask for a period in them or up to {LONGEST_HORIZON} months later."
            )
        posterior = self._reaching((position + 1) * ratio)
        return target if posterior is self._posterior else self._target(posterior, name), period

    def _requests(
        self, series: str | Iterable[str] | None, levels: bool, steps: int, past: bool
    ) -> list[tuple[Target, np.ndarray]]:
        """Each series' periods up to ``steps`` after the panel, with or without the ``past``."""
        if series is None:
            series = self._record.encoding.names[self._record.order]
        names = [series] if isinstance(series, str) else list(series)
        if not names:
            raise InputError("No series was named. Name at least one.")
        last = self._posterior.grid.last
        posterior, requests = self._reaching(last + 1 + steps), []
        for name in names:
            target = self._target(posterior, name)
            ratio = posterior.grid.ratio(target.frequency)
            first = (posterior.grid.first if past else last + 1) // ratio
            if past:
                first += int(np.isnan(target.path(posterior.x, levels)[first:]).argmin())
            requests.append((target, np.arange(first, (last + steps) // ratio + 1)))
        return requests

    def _estimates(
        self, series: str | Iterable[str] | None, levels: bool, steps: int, past: bool
    ) -> Estimate | Estimates:
        found = estimate_all(self._requests(series, levels, steps, past), levels)
        return found[0] if isinstance(series, str) else Estimates(found)


def load(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote, or the folder that ``ssmjax fit`` did."""
    return Fit(saving.read(path))
