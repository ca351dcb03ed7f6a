"""From a specification and a panel to a fit: set the problem up, optimise, and label the result."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from ssmjax.data import Panel
from ssmjax.data.prepare.cautions import unprepared
from ssmjax.data.text import listing
from ssmjax.errors import ConvergenceWarning, DataWarning, InputError
from ssmjax.factor.fitting.estimator import Problem, Status
from ssmjax.factor.fitting.start import starting_values, uncopied
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.fitting.choices import in_single, iterations_of
from ssmjax.models.fitting.driver import optimise
from ssmjax.models.fitting.job import Job
from ssmjax.models.inference import programs
from ssmjax.models.results.fit import Fit, queries_of
from ssmjax.models.spec.specification import Specification, structure_of
from ssmjax.models.state.record import Record, training_sample
from ssmjax.models.state.settings import Settings
from ssmjax.runtime.threads import one_blas_thread

EM_STEPS = {"auto": 10, "lbfgs": 0, "em": 10**9, "few-step": 10**9}
MANY_HOLES = 100  # slots in a quarter, from which they cost many times the rest of a large model
COMPILING = 0.3  # seconds: a first step that takes longer is compiling, and so will the rest
HORIZON = 18  # months of room for forecasts and new data before the smoother must recompile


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
    model: Specification,
    panel: Panel,
    settings: Settings,
    start: Fit | None = None,
    like: Grid | None = None,
) -> Job:
    """Standardise the data, lay them out and find starting values, from this panel alone.

    The grids are padded to the length of those of a longer sample, whose grid is ``like``.
    """
    check_panel(panel)
    structure = structure_of(model, panel.series)
    encoding, grid, sample = training_sample(panel, settings, structure, like.length if like else 0)
    cautions = unprepared(panel)
    if not encoding.used.any():
        raise InputError("Every series is constant or has fewer than three values. Add data.")
    if not encoding.used.all():
        names = listing(encoding.names[~encoding.used])
        cautions.append(f"Left out, as constant or with fewer than three values: {names}.")
    needed = structure.most_coefficients + 2
    if (periods := int(sample.active.any(axis=1).sum())) < needed:
        raise InputError(
            f"The sample has {periods} periods, and this model needs at least {needed}. "
            "Use a longer sample, or fewer factors or lags."
        )
    if (slots := sum(slot_counts(sample))) > MANY_HOLES:
        cautions.append(
            f"Up to {slots} values are missing inside series in one quarter, which is exact but "
            "slow. To skip extreme months, keep their values and pass exclude=(first, last)."
        )
    restrictions, params = structure.restrict(encoding)
    if settings.method == "few-step":
        restrictions = uncopied(sample, restrictions)
    if start is None or not settings.iterated:
        params = starting_values(sample, restrictions, params, structure.block_of)
    months = grid.reaching((like or grid).last + 1 + HORIZON).length
    record = Record(model, panel, settings, encoding, params, np.zeros(0), Status.RUNNING, months)
    numbers: list[Any] = [np.array(EM_STEPS.get(settings.method, 0)), np.array(settings.tol)]
    problem, single = Problem(sample, restrictions, *numbers), in_single(settings, params, sample)
    job = Job(record, problem, iterations_of(settings), tuple(cautions), single)
    return job if start is None else job.starting_from(start)


def estimate(
    model: Specification,
    panel: Panel,
    settings: Settings,
    start: Fit | None = None,
    progress: bool | None = None,
    use: Callable[[Fit], object] | None = None,
    optimizer: Any = None,
) -> Fit:
    """Fit one panel. The smoother compiles meanwhile.

    Then so does whatever else the fit is wanted for, if ``use`` tries it. That is not waited for.
    """
    hidden = None if progress is None else not progress
    with one_blas_thread(), ThreadPoolExecutor(1) as background:
        job = set_up(model, panel, settings, start)
        for caution in job.cautions:
            _warn(caution)
        stepped = threading.Event()

        def warm_up() -> None:
            if not stepped.wait(COMPILING):
                job.warm_up()
                if use is not None:
                    threading.Thread(target=job.warm_up, args=(use,)).start()

        background.submit(warm_up)
        with tqdm(desc="Estimating", unit=" iterations", disable=hidden, leave=False) as bar:

            def show(values: np.ndarray) -> None:
                stepped.set()
                bar.set_postfix_str(f"log-likelihood {values[-1]:,.2f}", refresh=False)
                bar.update(len(values))

            if optimizer is None:
                jobs = iter([job])
                ((_, outcome),) = optimise(lambda idle: next(jobs, None), show, quick=_quick(job))
            else:
                from ssmjax.models.fitting.optimizer import optimise_with  # loads optax

                outcome = optimise_with(optimizer, job, show)
    fit = job.finish(*outcome)
    if not fit.converged:
        _warn(queries_of(fit).record.caution, ConvergenceWarning)
    return fit


def _quick(job: Job) -> int:
    """How many steps a fit that runs alone takes with the program that compiles fastest."""
    if (method := job.record.settings.method) == "em":  # its many steps repay the optimiser
        return 0
    if method == "few-step":
        return job.iterations + 1
    return programs.quick_steps(job.record.params, job.problem.sample)


def _warn(message: str, category: type[Warning] = DataWarning) -> None:
    warnings.warn(message, category, stacklevel=4)
