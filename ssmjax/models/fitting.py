"""From a specification and a panel to a fit: set the problem up, climb, and label the result."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from ssmjax.data import Panel
from ssmjax.data.text import listing
from ssmjax.errors import DataWarning, FitError, InputError
from ssmjax.factor.estimator import Problem, Status
from ssmjax.factor.layout import slot_counts, with_slots
from ssmjax.factor.model import Params
from ssmjax.factor.mstep import Restrictions
from ssmjax.factor.start import starting_values
from ssmjax.models.climbing import climb
from ssmjax.models.fit import Fit
from ssmjax.models.grid import Grid
from ssmjax.models.identification import identify
from ssmjax.models.record import Record, Settings, training_sample
from ssmjax.models.specification import Model
from ssmjax.models.threads import one_blas_thread

EM_STEPS = {"auto": 10, "lbfgs": 0, "em": 10**9}
MANY_HOLES = 100  # slots in a quarter, from which they cost many times the rest of a large model
FAILURES = (InputError, FitError, np.linalg.LinAlgError)  # what one panel's data can cause
HORIZON = 18  # months of room for forecasts and new data before the smoother must recompile

_rehearsed: set[tuple] = set()  # shapes whose smoother this process has compiled


@dataclass(frozen=True, eq=False)
class Job:
    """An estimation that is ready to run.

    ``record`` holds the starting values, and ``doubts`` what the user should be told of the data.
    """

    record: Record
    problem: Problem
    iterations: int
    doubts: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple:
        """What decides whether the programs that a fit of it runs must be compiled."""
        return self.record.months, *map(np.shape, jax.tree.leaves(self.problem))

    def starting_from(self, fit: Fit) -> "Job":
        """With an earlier fit's estimates as starting values."""
        record = self.record
        names, restrictions = record.encoding.names.tolist(), self.problem.restrictions
        params = _inherit(fit, names, restrictions, record.params)
        return replace(self, record=replace(record, params=params))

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

    def rehearse(self, use: Callable[[Fit], object], slots: tuple[int, int] = (0, 0)) -> None:
        """Use a fit at the starting values, so that what that needs compiles during the climb."""
        with suppress(*FAILURES):  # the real fit will say so
            use(self.finish(self.record.params, np.zeros(1), Status.RUNNING, slots))


def check_panel(panel: Panel) -> None:
    """Refuse what no model can be fitted to."""
    if not isinstance(panel, Panel):
        raise InputError(
            f"fit needs a Panel, not a {type(panel).__name__}. "
            "Use sj.read_panel(path) or sj.Panel(monthly=frame)."
        )
    if not jax.config.read("jax_enable_x64"):
        raise InputError("ssmjax needs float64. Unset JAX_ENABLE_X64, or set it to 1.")


def set_up(
    model: Model,
    panel: Panel,
    settings: Settings,
    start: Fit | None = None,
    like: Grid | None = None,
) -> Job:
    """Standardise the data, lay them out and find starting values, from this panel alone.

    The grids are padded to the length of those of a longer sample, whose grid is ``like``.
    """
    check_panel(panel)
    structure = model._structure(panel.series)
    encoding, grid, sample = training_sample(
        panel, settings, structure.white, like.length if like else 0
    )
    doubts = []
    if not encoding.used.any():
        raise InputError("Every series is constant or has fewer than three values. Add data.")
    if not encoding.used.all():
        names = listing(encoding.names[~encoding.used])
        doubts.append(f"Left out, as constant or with fewer than three values: {names}.")
    needed = structure.most_coefficients + 2
    if (periods := int(sample.active.any(axis=1).sum())) < needed:
        raise InputError(
            f"The sample has {periods} periods, and this model needs at least {needed}. "
            "Use a longer sample, or fewer factors or lags."
        )
    if (slots := sum(slot_counts(sample))) > MANY_HOLES:
        doubts.append(
            f"Up to {slots} values are missing inside series in one quarter, which is exact but "
            "slow. To skip extreme months, keep their values and pass exclude=(first, last)."
        )
    restrictions, params = structure.restrict(encoding, model)
    if start is None:
        params = starting_values(sample, restrictions, params, structure.block_of)
    else:
        params = _inherit(start, encoding.names.tolist(), restrictions, params)
    months = grid.reaching((like or grid).last + 1 + HORIZON).length
    record = Record(model, panel, settings, encoding, params, np.zeros(0), Status.RUNNING, months)
    numbers: list[Any] = [np.array(EM_STEPS.get(settings.method, 0)), np.array(settings.tol)]
    iterations = settings.max_iter if settings.iterated else 0
    return Job(record, Problem(sample, restrictions, *numbers), iterations, tuple(doubts))


def estimate(
    model: Model,
    panel: Panel,
    settings: Settings,
    start: Fit | None = None,
    progress: bool | None = None,
    use: Callable[[Fit], object] = lambda fit: fit.loglikelihood,
) -> Fit:
    """Fit one panel. ``use`` is what the fit is wanted for, which is rehearsed meanwhile."""
    hidden = None if progress is None else not progress
    with one_blas_thread(), ThreadPoolExecutor(1) as background:
        job = set_up(model, panel, settings, start)
        for doubt in job.doubts:
            _warn(doubt)
        if job.shape not in _rehearsed:
            _rehearsed.add(job.shape)
            background.submit(job.rehearse, use)
        with tqdm(desc="Estimating", unit=" iterations", disable=hidden, leave=False) as bar:

            def show(values: np.ndarray) -> None:
                bar.set_postfix_str(f"log-likelihood {values[-1]:,.2f}", refresh=False)
                bar.update(len(values))

            jobs = iter([job])
            ((_, outcome),) = climb(lambda idle: next(jobs, None), show)
    fit = job.finish(*outcome)
    if job.iterations == Settings.max_iter and not fit.converged:
        _warn(f"The fit has not converged: {fit._record.outcome}.")
    return fit


def _inherit(start: Fit, names: list[str], restrictions: Restrictions, template: Params) -> Params:
    """An earlier fit's estimates, brought within these restrictions."""
    if not isinstance(start, Fit):
        raise InputError(f"start must be an earlier fit, not a {type(start).__name__}.")
    earlier = start._record.params
    if start._record.encoding.names.tolist() != names or any(
        a.shape != b.shape for a, b in zip(earlier, template, strict=True)
    ):
        raise InputError("start must be a fit of the same model on the same series. Leave it out.")
    params = Params(*map(np.where, restrictions.free, earlier, template))  # type: ignore[arg-type]
    ar: Any = np.clip(params.ar, restrictions.lowest_ar, restrictions.highest_ar)
    variance: Any = np.maximum(earlier.variance, restrictions.lowest_variance)
    if restrictions.tied:
        variance = restrictions.lowest_variance * np.mean(variance / restrictions.lowest_variance)
    return params._replace(ar=ar, variance=variance)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
