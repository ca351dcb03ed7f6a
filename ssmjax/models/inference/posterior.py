"""Given estimates and a panel: the monthly paths, and how uncertain anything made of them is."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.errors import FitError
from ssmjax.factor import paths
from ssmjax.factor.layout import with_slots
from ssmjax.factor.model import Sample
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.inference import programs
from ssmjax.models.state.record import Record

SUMMARIES = 8  # per call of the compiled program
DRAWS = 50  # likewise
UNSETTLED = 1e-9  # a last move in the months' shares above this means that there is no mode


class Posterior:
    """The smoother's results on one grid, computed when first asked for.

    ``slots`` asks for spare hole slots, so that several panels share one compiled program.
    """

    def __init__(
        self, record: Record, panel: Panel, grid: Grid, slots: tuple[int, int] = (0, 0)
    ) -> None:
        self.record, self.panel, self.grid, self.slots = record, panel, grid, slots

    @cached_property
    def data(self) -> list[pd.Series]:
        """Each series' raw values on the grid."""
        return self.record.encoding.align(self.panel, self.grid)

    @cached_property
    def layout(self) -> Sample:
        """The sample, before its linearisation has settled."""
        sample = self.record.encoding.sample(self.data, self.record.structure.white)
        return with_slots(sample, *self.slots)

    @cached_property
    def mode(self) -> paths.Mode:
        mode = jax.device_get(programs.posterior_mode(self.record.params, self.layout))
        if not (np.isfinite(mode.loglikelihood) and mode.movement <= UNSETTLED):
            raise FitError(
                "The smoother found no monthly path for these data. Look for a value in the wrong "
                "units, or a break in an aggregated series."
            )
        return mode

    @property
    def sample(self) -> Sample:
        """Linearised at the mode."""
        return self.layout._replace(shares=self.mode.shares)

    @property
    def x(self) -> np.ndarray:
        """The standardised monthly paths, ``(months, series)``."""
        return np.asarray(self.mode.paths.series)

    def projections(self, otherwise: np.ndarray) -> np.ndarray:
        """Each month's fast series regressed on their loadings, where there are enough of them."""
        sample, factors = self.layout, otherwise.copy()
        loadings = np.asarray(self.record.params.loadings)[: sample.fast]
        for month, seen in enumerate(np.asarray(sample.active)[:, : sample.fast]):
            x = self.x[month, : sample.fast][seen] - loadings[seen, 0]
            solution, _, rank, _ = np.linalg.lstsq(loadings[seen, 1:], x)
            if rank == len(solution):
                factors[month] = solution
        return factors

    def sensitivities(self, weights: np.ndarray) -> tuple[np.ndarray, paths.Observations]:
        """Of a few sums ``Σ weights·x``: the covariance, and the weights of the data."""
        count = len(weights)
        padded: Any = np.pad(weights, ((0, SUMMARIES - count), (0, 0), (0, 0)))
        cov, on_data = jax.device_get(
            programs.sensitivities(self.record.params, self.sample, padded)
        )
        return cov[:count, :count], jax.tree.map(lambda a: a[:count], on_data)

    def variances(self, weights: Iterable[np.ndarray]) -> np.ndarray:
        """The variance of ``Σ weight·x`` for each of any number of weights."""
        remaining, found = iter(weights), [np.zeros(0)]
        while chunk := list(islice(remaining, SUMMARIES)):
            found.append(np.diag(self.sensitivities(np.stack(chunk))[0]))
        return np.concatenate(found)

    def draws(self, count: int, seed: int, reshape: Callable | None = None) -> Iterator[np.ndarray]:
        """Joint draws of ``x``, a few at a time: ``(draws, months, series)``."""
        params = self.record.params
        rng, shapes = np.random.default_rng(seed), paths.shock_shapes(params, self.grid.length)
        for done in range(0, count, DRAWS):
            shocks = tuple(rng.standard_normal((DRAWS, *shape)) for shape in shapes)
            shocks = shocks if reshape is None else (*shocks[:2], reshape(rng, shocks[2]))
            errors = programs.draw_errors(params, self.sample, shocks)  # type: ignore[arg-type]
            yield self.x + np.asarray(errors.series)[: count - done]
