"""An estimation that is ready to run, and the fit that it ends in."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssmjax.errors import FitError, InputError
from ssmjax.factor.fitting.estimator import Problem, Status
from ssmjax.factor.model import Params, Scales
from ssmjax.factor.sample.layout import with_slots
from ssmjax.models.results.fit import Fit, queries_of
from ssmjax.models.spec.identification import identify
from ssmjax.models.state.record import Record

FAILURES = (InputError, FitError, np.linalg.LinAlgError)  # what one panel's data can cause


@dataclass(frozen=True, eq=False)
class Job:
    """An estimation that is ready to run.

    ``record`` holds the starting values, and ``cautions`` what the user should be told of the data.
    Up to ``in_single`` of the evaluations, the first, are in single precision.
    """

    record: Record
    problem: Problem
    iterations: int
    cautions: tuple[str, ...] = ()
    in_single: int = 0

    def starting_from(self, fit: Fit) -> "Job":
        """With an earlier fit's estimates as starting values, if the method has any.

        One that is not ``iterated`` has none: its estimates come from the data alone.
        """
        earlier = _checked_start(fit, self.record)
        if not self.record.settings.iterated:
            return self
        params = self.problem.restrictions.within(earlier, self.record.params)
        return replace(self, record=replace(self.record, params=params))

    def with_slots(self, slots: tuple[int, int]) -> "Job":
        """With spare hole slots, so that several jobs share one compiled program."""
        sample = with_slots(self.problem.sample, *slots)
        return replace(self, problem=self.problem._replace(sample=sample))

    def with_unit_scales(self) -> "Job":
        """A Gaussian job in the form of a robust one, so that they share a compiled program."""
        sample = self.problem.sample
        ones: list[Any] = [np.ones(len(sample.active)), np.ones(sample.active.shape)]
        problem = self.problem._replace(sample=sample._replace(scales=Scales(*ones)), held=np.True_)
        return replace(self, problem=problem)

    def finish(
        self, params: Params, history: np.ndarray, status: int, slots: tuple[int, int] = (0, 0)
    ) -> Fit:
        """The fit at these estimates. Raises if the estimator failed."""
        if status == Status.FAILED:
            raise FitError(
                "The likelihood is not finite at the starting values. Ask for fewer factors or "
                "lags, keep the default variance_floor, or drop series that repeat each other."
            )
        record = self.record
        rotate = record.settings.method != "pca"
        params = identify(
            params, record.structure, record.encoding, record.panel.series.index, rotate
        )
        return Fit(record.with_estimates(params, history, Status(status)), slots)

    def warm_up(
        self, use: Callable[[Fit], object] | None = None, slots: tuple[int, int] = (0, 0)
    ) -> None:
        """Compile the smoother meanwhile; or ``use`` a fit at the starting values, to that end."""
        with suppress(*FAILURES):  # the real fit will say so
            fit = self.finish(self.record.params, np.zeros(1), Status.RUNNING, slots)
            if use is None:
                queries_of(fit).posterior.warm_up()
            else:
                use(fit)


def _checked_start(start: Fit, record: Record) -> Params:
    """The estimates of an earlier fit, provided that they are of the same model and series."""
    if not isinstance(start, Fit):
        raise InputError(f"start must be an earlier fit, not a {type(start).__name__}.")
    earlier = queries_of(start).record
    if not earlier.encoding.names.equals(record.encoding.names) or any(
        a.shape != b.shape for a, b in zip(earlier.params, record.params, strict=True)
    ):
        raise InputError("start must be a fit of the same model on the same series. Leave it out.")
    return earlier.params
