"""All that a fit consists of, which is also all that is saved. The rest is derived from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssmjax.data import Panel
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.errors import not_converged
from ssmjax.factor.fitting.estimator import Status
from ssmjax.factor.fitting.m_step import Restrictions
from ssmjax.factor.model import Params, Sample
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.encoding.scales import calmly_standardised, scales_for, surprises
from ssmjax.models.spec.specification import Specification, structure_of
from ssmjax.models.spec.structure import Structure
from ssmjax.models.state.settings import Settings


@dataclass(frozen=True, eq=False)
class Record:
    """``months`` is the least length of the smoother's grid, so that new data reuse its program.

    After ``apply``, ``panel`` is the new one and ``applied`` is set. Under a ``recipe``, ``panel``
    is what that makes of the user's ``source``.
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
    recipe: Recipe | None = None
    source: Panel | None = None

    @property
    def given(self) -> Panel:
        """The data as the user gave them."""
        return self.panel if self.source is None else self.source

    def on(self, panel: Panel) -> "Record":
        """With other data, under the same series table and recipe."""
        given = self.encoding.conform(panel, self.given.series)
        if self.recipe is None:
            return replace(self, panel=given, applied=True)
        return replace(self, panel=self.recipe.replay(given), source=given, applied=True)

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
        if self.settings.method == "few-step":
            return f"{len(self.history)} iterations from principal components"
        if not self.settings.iterated:
            return "not iterated"
        count = f"{len(self.history)} iterations"
        if self.status == Status.STALLED:
            return f"stalled after {count}"
        return f"converged in {count}" if self.converged else f"stopped at the limit of {count}"

    @property
    def caution(self) -> str:
        """What to tell the user of a fit that has not converged."""
        return not_converged(len(self.history), self.settings.max_iter, "a higher variance_floor")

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
