"""The EM algorithm of Shumway and Stoffer (1982), for any linear Gaussian model."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ssmjax.errors import FitError, InputError, warn_not_converged
from ssmjax.estimate.m_step import maximise
from ssmjax.estimate.mle import check_any_data
from ssmjax.estimate.restrictions import Restrictions, restrictions_of
from ssmjax.kalman import StateSpace
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.state_space import as_observations
from ssmjax.kalman.model.system import problem_of, start_of
from ssmjax.kalman.observations.patterns import count_patterns
from ssmjax.kalman.recursions.plan import Plan, is_tall, plan_for
from ssmjax.kalman.smoothing import smooth


class EMFit(NamedTuple):
    """A fit by EM.

    ``history`` is the log-likelihood at the start and after each iteration. Under ``jit`` it has
    ``max_iter + 1`` entries, with NaN after the last iteration.
    """

    model: StateSpace
    loglikelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    history: Float[Array, " evaluations"]


def fit_em(
    model: StateSpace,
    y: Any,
    *,
    fixed: Iterable[str] | Mapping[str, Any] = (),
    diagonal: Iterable[str] = (),
    max_iter: int = 500,
    tol: float = 1e-8,
) -> EMFit:
    """Raise the likelihood by EM, starting from ``model``.

    Every array of the model is estimated, except those named in ``fixed``, those that vary over
    time, ``selection`` and ``initial_cov``. ``fixed`` may also map names to True, to False or to
    boolean masks, which hold only the entries that they mark. The covariances named in ``diagonal``
    stay diagonal. A stationary start is frozen at its first value. EM cannot move a variance away
    from zero, nor the coefficients of an equation that has no noise.

    It has converged when an iteration gains less than ``tol`` per observed cell. Outside ``jit``
    and ``vmap``, stopping at ``max_iter`` instead raises a ``ConvergenceWarning``.
    """
    y = as_observations(model, y)
    check_any_data(y)
    if len(y) < 2:
        raise InputError("EM needs at least two periods.")
    held = restrictions_of(model, fixed, diagonal)
    collapse = is_tall(model) and "obs_cov" not in model.time_varying()
    plan = plan_for(model, y, collapse=collapse)
    if model.obs_cov is not None:  # the M-step groups the periods, collapsed or not
        plan = plan._replace(patterns=count_patterns(y))
    fit, inexact = _fit(model, y, tol, held, plan, as_count("max_iter", max_iter))
    if known(fit.loglikelihood) is None:
        return fit
    if not np.isfinite(fit.loglikelihood):
        raise FitError(
            f"The log-likelihood is {fit.loglikelihood} after {fit.iterations} iterations of EM. "
            "Start from larger variances, or hold more of the model fixed."
        )
    warn_if_inexact(inexact)
    if not fit.converged:
        warn_not_converged(int(fit.iterations), max_iter)
    return fit._replace(history=fit.history[: int(fit.iterations) + 1])


@partial(jax.jit, static_argnums=(4, 5))
def _fit(
    model: StateSpace, y: Array, tol: float, held: Restrictions, plan: Plan, max_iter: int
) -> tuple[EMFit, Any]:
    """The fit, and whether its diffuse start is inexact."""
    start = start_of(model)
    model = model.replace(initial_mean=start.a[:, 0], initial_cov=start.P)
    enough = tol * jnp.sum(~jnp.isnan(y))

    def iterate(state: tuple[EMFit, Any, StateSpace]) -> tuple[EMFit, Any, StateSpace]:
        last, _, model = state
        problem = problem_of(model, y)
        smoothed, inexact = smooth(problem, plan)
        value, count = smoothed.loglikelihood, last.iterations + 1
        converged = jnp.abs(value - last.loglikelihood) <= enough
        fit = EMFit(model, value, converged, count, last.history.at[count].set(value))
        return fit, inexact, maximise(model, problem, smoothed, held, plan.patterns)

    def unfinished(state: tuple[EMFit, Any, StateSpace]) -> Array:
        fit = state[0]
        alive = (fit.iterations < 0) | jnp.isfinite(fit.loglikelihood)
        return alive & ~fit.converged & (fit.iterations < max_iter)

    history, no = jnp.full(max_iter + 1, jnp.nan), jnp.array(False)
    before = EMFit(model, history[0], no, jnp.int32(-1), history)
    first = before, no if any(plan.diffuse) else None, model
    return lax.while_loop(unfinished, iterate, first)[:2]
