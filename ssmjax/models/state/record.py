"""All that a fit consists of, which is also all that is saved. The rest is derived from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssmjax.checks import check_between, check_choice, check_count
from ssmjax.data import Panel
from ssmjax.data.dates import last_day, to_period
from ssmjax.errors import InputError
from ssmjax.factor.estimator import Status
from ssmjax.factor.model import Params, Sample
from ssmjax.factor.mstep import Restrictions
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.panel import Encoding, Window
from ssmjax.models.encoding.scales import calmly_standardised, scales_for, surprises
from ssmjax.models.spec.specification import Specification, structure_of
from ssmjax.models.spec.structure import Structure

METHODS = ("auto", "em", "lbfgs", "two-step", "pca")
OUTSIDE = ("optax", "given")  # the estimates of a user's optimiser, and those of ``to_fit``
OUTLIER_RANGES = 10.0


@dataclass(frozen=True)
class Settings:
    """The options of ``fit`` that shape the estimates."""

    method: str = "auto"
    max_iter: int = 2000
    tol: float = 1e-6
    exclude: tuple[Window, ...] = ()
    outliers: float | None = None

    @classmethod
    def checked(
        cls,
        method: str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        exclude: Any = None,
        outliers: float | bool | None = False,
    ) -> "Settings":
        check_choice("method", method, METHODS)
        max_iter, tol = (
            cls.max_iter if max_iter is None else max_iter,
            cls.tol if tol is None else tol,
        )
        check_count("max_iter", max_iter, 0)
        check_between("tol", tol, 0, 1)
        threshold = None
        if outliers is not None and outliers is not False:
            threshold = OUTLIER_RANGES if outliers is True else outliers
            check_between("outliers", threshold, 1, np.inf)
        return cls(method, int(max_iter), float(tol), _windows(exclude), threshold)

    @classmethod
    def restored(cls, method: str, **options: Any) -> "Settings":
        """Those of a saved fit."""
        check_choice("method", method, METHODS + OUTSIDE)
        return replace(cls.checked(**options), method=method)

    @property
    def iterated(self) -> bool:
        return self.method not in ("two-step", "pca", "given")


@dataclass(frozen=True, eq=False)
class Record:
    """``months`` is the least length of the smoother's grid, so that new data reuse its program.

    After ``apply``, ``panel`` is the new one and ``applied`` is set.
    """

    model: Specification
    panel: Panel
    settings: Settings
    encoding: Encoding
    params: Params
    history: np.ndarray
    status: Status
    months: int
    applied: bool = False

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.model, self.panel.series)

    @cached_property
    def restrictions(self) -> Restrictions:
        return self.structure.restrict(self.encoding)[0]

    @cached_property
    def order(self) -> np.ndarray:
        """The kernel's columns of the series in use, in the order of the series table."""
        columns = self.encoding.names.get_indexer(self.panel.series.index)
        return columns[self.encoding.used[columns]]

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED or not self.settings.iterated

    @property
    def outcome(self) -> str:
        """How estimation ended, in words."""
        if not self.settings.iterated:
            return "not iterated"
        count = f"{len(self.history)} iterations"
        if self.status == Status.STALLED:
            return f"no step raised the likelihood after {count}; try a higher variance_floor"
        return f"converged in {count}" if self.converged else f"stopped at the limit of {count}"

    def with_estimates(self, params: Params, history: np.ndarray, status: Status) -> "Record":
        return replace(self, params=params, history=history, status=status)


def training_sample(
    panel: Panel, settings: Settings, structure: Structure, months: int = 0
) -> tuple[Encoding, Grid, Sample]:
    """What estimation sees: the data without what is excluded, standardised on themselves.

    The grid is padded to at least ``months``, which changes no estimate.
    """
    encoding = Encoding.of(panel)
    grid = encoding.grid(panel).reaching(months)
    data = encoding.align(panel, grid)
    dropped = encoding.extremes(data, settings.exclude, settings.outliers)
    encoding = encoding.standardised_on(data, dropped)
    scales = scales_for(structure.robust, surprises(encoding, data, dropped), len(data))
    if scales is not None:
        encoding = calmly_standardised(encoding, data, dropped, scales)
    return encoding, grid, encoding.sample(data, structure.white, dropped)._replace(scales=scales)


def _windows(exclude: Any) -> tuple[Window, ...]:
    if exclude is None:
        return ()
    pairs = exclude
    if isinstance(exclude, list | tuple) and exclude and not isinstance(exclude[0], list | tuple):
        pairs = [exclude]
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise InputError(
            f"exclude cannot be {exclude!r}. Give the first and last date, such as "
            '("2020-03", "2020-09"), or a list of such pairs.'
        )
    windows = [(to_period(a).asfreq("M", "start"), last_day(b).asfreq("M")) for a, b in pairs]
    for first, last in windows:
        if first > last:
            raise InputError(f"exclude runs backwards, from {first} to {last}. Swap the two.")
    return tuple(windows)
