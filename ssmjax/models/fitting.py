"""From a specification and a panel to a fit: set the problem up, climb, and label the result."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from ..data import Panel
from ..data.text import listing
from ..errors import DataWarning, FitError, InputError
from ..factor.compilation import compiled
from ..factor.estimator import Problem, State, Status, begin, step
from ..factor.layout import slot_counts
from ..factor.model import Params
from ..factor.mstep import Restrictions
from ..factor.start import starting_values
from .fit import Fit
from .identification import identify
from .record import Record, Settings, training_sample
from .specification import Model

EM_STEPS = {"auto": 10, "lbfgs": 0, "em": 10**9}
MANY_HOLES = 100  # slots in a quarter, from which they cost many times the rest of a large model
HORIZON = 18  # months of room for forecasts and new data before the smoother must recompile

_step = compiled(step)


@dataclass(frozen=True)
class Job:
    """An estimation that is ready to run. ``record`` holds the starting values."""

    record: Record
    problem: Problem
    iterations: int

    def finish(self, params: Params, history: np.ndarray, status: int) -> Fit:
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
        return Fit(record.with_estimates(params, history, Status(status)))


def set_up(model: Model, panel: Panel, settings: Settings, start: Fit | None = None) -> Job:
    """Standardise the data, lay them out and find starting values, from this panel alone."""
    if not isinstance(panel, Panel):
        raise InputError(
            f"fit needs a Panel, not a {type(panel).__name__}. "
            "Use sj.read_panel(path) or sj.Panel(monthly=frame)."
        )
    if not jax.config.read("jax_enable_x64"):
        raise InputError("ssmjax needs float64. Unset JAX_ENABLE_X64, or set it to 1.")
    structure = model._structure(panel.series)
    encoding, grid, sample = training_sample(panel, settings, structure.white)
    if not encoding.used.any():
        raise InputError("Every series is constant or has fewer than three values. Add data.")
    if not encoding.used.all():
        names = listing(encoding.names[~encoding.used])
        _warn(f"Left out, as constant or with fewer than three values: {names}.")
    needed = structure.most_coefficients + 2
    if (periods := int(sample.active.any(axis=1).sum())) < needed:
        raise InputError(
            f"The sample has {periods} periods, and this model needs at least {needed}. "
            "Use a longer sample, or fewer factors or lags."
        )
    if (slots := sum(slot_counts(sample))) > MANY_HOLES:
        _warn(
            f"Up to {slots} values are missing inside series in one quarter, which is exact but "
            "slow. To skip extreme months, keep their values and pass exclude=(first, last)."
        )
    restrictions, params = structure.restrict(
        encoding, model.drifts, model.variance_floor, model.ar_floor
    )
    if start is None:
        params = starting_values(sample, restrictions, params, structure.block_of)
    else:
        params = _inherit(start, encoding.names.tolist(), restrictions, params)
    months = grid.reaching(grid.last + 1 + HORIZON).length
    record = Record(model, panel, settings, encoding, params, np.zeros(0), Status.RUNNING, months)
    numbers: list[Any] = [np.array(EM_STEPS.get(settings.method, 0)), np.array(settings.tol)]
    iterations = settings.max_iter if settings.method in EM_STEPS else 0
    return Job(record, Problem(sample, restrictions, *numbers), iterations)


def estimate(
    model: Model, panel: Panel, settings: Settings, start: Fit | None, progress: bool | None
) -> Fit:
    """Fit one panel."""
    hidden = None if progress is None else not progress
    with one_blas_thread():
        job = set_up(model, panel, settings, start)
        state = begin(job.record.params, job.problem.sample)
        with tqdm(desc="Estimating", unit=" iterations", disable=hidden, leave=False) as bar:

            def show(value: np.ndarray) -> None:
                bar.set_postfix_str(f"log-likelihood {value:,.2f}", refresh=False)
                bar.update()

            state, history = climb(
                _step, *jax.device_put((state, job.problem)), job.iterations, show
            )
    fit = job.finish(state.best(), history, int(state.status))
    if job.iterations == Settings.max_iter and not fit.converged:
        _warn(f"The fit has not converged: {fit._record.outcome}.")
    return fit


def climb(
    step: Callable[[State, Problem], State],
    state: State,
    problem: Problem,
    iterations: int,
    show: Callable[[np.ndarray], None],
) -> tuple[State, np.ndarray]:
    """Evaluate the start, then step until it stops. Returns the likelihood after each iteration."""
    state, history = step(state, problem), []
    while len(history) < iterations and np.asarray(state.status) == Status.RUNNING:
        state = step(state, problem)
        history.append(np.asarray(state.point.value))
        show(history[-1])
    return state, np.array(history or [state.point.value])


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The factorisations are small, and BLAS threads would only spin against XLA's."""
    with threadpool_limits(1, user_api="blas"):
        yield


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
    warnings.warn(message, DataWarning, stacklevel=5)
