"""An estimation that is ready to run, and the fit that it ends in."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssmjax.errors import FitError, InputError
from ssmjax.factor.estimator import Problem, Status
from ssmjax.factor.layout import with_slots
from ssmjax.factor.model import Params
from ssmjax.factor.mstep import Restrictions
from ssmjax.models.results.fit import Fit, queries_of
from ssmjax.models.spec.identification import identify
from ssmjax.models.state.record import Record

FAILURES = (InputError, FitError, np.linalg.LinAlgError)  # what one panel's data can cause


@dataclass(frozen=True, eq=False)
class Job:
    """An estimation that is ready to run.

    ``record`` holds the starting values, and ``cautions`` what the user should be told of the data.
    """

    record: Record
    problem: Problem
    iterations: int
    cautions: tuple[str, ...] = ()

    def starting_from(self, fit: Fit) -> "Job":
        """With an earlier fit's estimates as starting values, if the method has any.

        ``"two-step"`` and ``"pca"`` have none: their estimates come from the data alone.
        """
        record = self.record
        names, restrictions = record.encoding.names.tolist(), self.problem.restrictions
        params = _inherit(fit, names, restrictions, record.params)
        return replace(
            self, record=replace(record, params=params) if record.settings.iterated else record
        )

    def with_slots(self, slots: tuple[int, int]) -> "Job":
        """With spare hole slots, so that several jobs share one compiled program."""
        sample = with_slots(self.problem.sample, *slots)
        return replace(self, problem=self.problem._replace(sample=sample))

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

    def warm_up(self, use: Callable[[Fit], object], slots: tuple[int, int] = (0, 0)) -> None:
        """Use a fit at the starting values, so that what that needs compiles meanwhile."""
        with suppress(*FAILURES):  # the real fit will say so
            use(self.finish(self.record.params, np.zeros(1), Status.RUNNING, slots))


def _inherit(start: Fit, names: list[str], restrictions: Restrictions, template: Params) -> Params:
    """An earlier fit's estimates, brought within these restrictions."""
    if not isinstance(start, Fit):
        raise InputError(f"start must be an earlier fit, not a {type(start).__name__}.")
    earlier = queries_of(start).record.params
    if queries_of(start).record.encoding.names.tolist() != names or any(
        a.shape != b.shape for a, b in zip(earlier, template, strict=True)
    ):
        raise InputError("start must be a fit of the same model on the same series. Leave it out.")
    params = Params(*map(np.where, restrictions.free, earlier, template))  # type: ignore[arg-type]
    ar: Any = np.clip(params.ar, restrictions.lowest_ar, restrictions.highest_ar)
    variance: Any = np.maximum(earlier.variance, restrictions.lowest_variance)
    if restrictions.tied:
        variance = restrictions.lowest_variance * np.mean(variance / restrictions.lowest_variance)
    return params._replace(ar=ar, variance=variance)
