"""Given estimates and a panel: the monthly paths, and how uncertain anything made of them is."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.errors import FitError
from ssmjax.factor.model import Params, Sample, Scales
from ssmjax.factor.posterior import paths
from ssmjax.factor.posterior.mode import Mode, Pass, posterior_mode, unshifted
from ssmjax.factor.posterior.variances import Filter, Sums, variances
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, lay_out, with_slots
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.readings import Readings
from ssmjax.models.encoding.scales import scales_for, surprises
from ssmjax.models.inference import programs
from ssmjax.models.state.record import Record

DRAWS = 50  # per call of the compiled program
UNSETTLED = 1e-9  # a last move in the months' shares above this means that there is no mode


class Posterior:
    """The smoother's results on one grid, computed when first asked for.

    ``slots`` asks for spare hole slots, so that several panels share one compiled program.
    With ``held``, the weights in ``layout`` stay as they are.
    """

    def __init__(
        self,
        record: Record,
        panel: Panel,
        grid: Grid,
        slots: tuple[int, int] = (0, 0),
        held: bool = False,
    ) -> None:
        self.record, self.panel, self.grid, self.slots = record, panel, grid, slots
        self.held = held
        self._filters: list[Filter] | None = None

    @cached_property
    def data(self) -> list[pd.Series]:
        """Each series' raw values on the grid."""
        return self.record.encoding.align(self.panel, self.grid)

    @cached_property
    def readings(self) -> Readings:
        """Of the unfinished months of daily and weekly series. ``data`` has only whole ones."""
        encoding = self.record.encoding
        return encoding.readings(self.data, encoding.days(self.panel), self.panel.series)

    def encoded(self) -> tuple[list[FastSeries], list[SlowSeries]]:
        """The standardised observations, with the readings."""
        return self.record.encoding.encode(self.data, readings=self.readings)

    @cached_property
    def surprises(self) -> np.ndarray:
        """How unusual each value is for its own series."""
        return surprises(self.record.encoding, self.data)

    @cached_property
    def layout(self) -> Sample:
        """The sample, before its linearisation and weights have settled."""
        sample = lay_out(*self.encoded(), white=self.record.structure.white)
        if robust := self.record.structure.robust:
            sample = sample._replace(scales=scales_for(robust, self.surprises, len(self.data)))
        return with_slots(sample, *self.slots)

    @cached_property
    def mode(self) -> Mode:
        def run(params: Params, sample: Sample) -> Pass:
            last.clear()  # so that the next can have its memory
            last.append(programs.smoothing_pass(params, sample))
            return last[0]

        last: list[Pass] = []
        mode = posterior_mode(self.record.params, self.layout, run, held=self.held)
        if not (np.isfinite(mode.loglikelihood) and mode.movement <= UNSETTLED):
            raise FitError(
                "The smoother found no monthly path for these data. Look for a value in the wrong "
                "units, or a break in an aggregated series."
            )
        if self._filters is not None:
            self._filters[:] = [jax.device_get(last[0].filter)]
        return mode

    @property
    def sample(self) -> Sample:
        """Linearised and weighted at the mode."""
        return self.layout._replace(shares=self.mode.shares, scales=self.mode.scales)

    @property
    def x(self) -> np.ndarray:
        """The standardised monthly paths, ``(months, series)``."""
        return np.asarray(self.mode.paths.series)

    def under(self, scales: Scales | None) -> "Posterior":
        """The same data with other scales and weights held, or with none."""
        if scales is None and self.layout.scales is None:
            return self
        other = Posterior(self.record, self.panel, self.grid, self.slots, held=True)
        other.readings, other.layout = self.readings, self.layout._replace(scales=scales)
        return other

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

    def data_weights(self, weights: np.ndarray) -> paths.Observations:
        """How the mean of ``Σ weights·x`` moves with each observation."""
        given: Any = weights
        return jax.device_get(programs.data_weights(self.record.params, self.sample, given))

    def variances(self, sums: Iterable[Sums | np.ndarray]) -> np.ndarray:
        """Of any number of sums of ``x``. An array is the weights of one, ``(months, series)``."""
        groups = (one if isinstance(one, Sums) else Sums.of(one[None]) for one in sums)
        if (first := next(groups, None)) is None:
            return np.zeros(0)
        params, sample = jax.device_get((self.record.params, self.sample))
        with self.keeping_filter() as kept:
            if not kept:
                kept.append(jax.device_get(programs.smoothing_pass(params, sample).filter))
            return variances(params, sample, kept[0], chain([first], groups))

    @contextmanager
    def keeping_filter(self) -> Iterator[list[Filter]]:
        """In here the mode and ``variances`` share one filter. It is too large to keep for good."""
        outer = self._filters
        self._filters = kept = [] if outer is None else outer
        try:
            yield kept
        finally:
            if outer is None:
                self._filters = None

    def draws(self, count: int, seed: int, reshape: Callable | None = None) -> Iterator[np.ndarray]:
        """Joint draws of ``x``, a few at a time: ``(draws, months, series)``."""
        params, rng = self.record.params, np.random.default_rng(seed)
        running: list[tuple[Any, int]] = []
        for done in range(0, count, DRAWS):
            shocks: Any = tuple(map(rng.standard_normal, self._shock_shapes()))
            shocks = (
                shocks if reshape is None else (*shocks[:2], reshape(rng, shocks[2]), *shocks[3:])
            )
            # The host makes the next shocks while the device smooths these.
            finished = [self.x + np.asarray(errors)[:left] for errors, left in running]
            running = [(programs.draw_errors(params, self.sample, shocks).series, count - done)]
            yield from finished
        yield from (self.x + np.asarray(errors)[:left] for errors, left in running)

    def warm_up(self, draws: bool = False) -> None:
        """Compile the smoother, or else the ``draws``, without looking for the mode."""
        params = self.record.params
        sample = unshifted(params, self.layout)
        if draws:
            shocks: Any = tuple(map(np.zeros, self._shock_shapes()))
            programs.draw_errors(params, sample, shocks)
        else:
            programs.smoothing_pass(params, sample)

    def _shock_shapes(self) -> list[tuple[int, ...]]:
        shapes = paths.shock_shapes(self.record.params, self.grid.length)
        if self.layout.noise is not None:
            shapes.append(self.layout.noise.shape)
        return [(DRAWS, *shape) for shape in shapes]
