"""States and disturbances given all the data."""

from functools import partial
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.state_space import StateSpace
from ssmjax.kalman.model.system import Problem, problem_of
from ssmjax.kalman.numerics.linalg import matmul, symmetrise
from ssmjax.kalman.recursions.passes import Period, backward, forward
from ssmjax.kalman.recursions.plan import Plan, planned, prepare
from ssmjax.kalman.steps import Adjoint


class Smoothed(NamedTuple):
    """Each state given all the data.

    ``lag_cov[t]`` is ``Cov(a[t+1], a[t])``, so its last entry reaches one period past the data.
    ``identified`` is false if the data leave some combination of diffuse states unknown: ``cov``
    then leaves out that combination's infinite variance.
    """

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    lag_cov: Float[Array, "time states states"]
    identified: Bool[Array, ""]


class Disturbances(NamedTuple):
    """The observation errors and the state shocks, given all the data.

    The shocks of period ``t`` move the state from ``t`` to ``t + 1``.
    """

    obs_mean: Float[Array, "time series"]
    obs_cov: Float[Array, "time series series"]
    state_mean: Float[Array, "time shocks"]
    state_cov: Float[Array, "time shocks shocks"]


def kalman_smoother(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> Smoothed:
    """The smoothed states. The arguments are those of ``loglikelihood``."""
    result, inexact = flagged_smoother(model, y, collapse=collapse, parallel=parallel)
    warn_if_inexact(inexact)
    return result


def flagged_smoother(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> tuple[Smoothed, Any]:
    """``kalman_smoother`` for compiled code, which must hand on the flag of ``warn_if_inexact``."""
    return _kalman_smoother(*prepare(model, y, collapse=collapse, parallel=parallel))


@partial(jax.jit, static_argnums=2)
def _kalman_smoother(model: StateSpace, y: Array, plan: Plan) -> tuple[Smoothed, Any]:
    return smooth(problem_of(model, y), plan)


@planned
def smooth(problem: Problem, plan: Plan) -> tuple[Smoothed, Any]:
    """The smoothed states of a problem that has been checked, and whether they are inexact."""
    run = forward(problem, plan)
    delta = run.resolution

    def emit(now: Period) -> tuple[Any, None]:
        mean, cov, (later, lag_cov) = now.mean, now.cov, now.next_state()
        if any(plan.diffuse):
            cov += symmetrise(delta.finite_cov(mean, mean, run.cushion))
            lag_cov += delta.finite_cov(later, mean, run.cushion)
        return (matmul(mean, delta.basis[:, 0]), cov, lag_cov), None

    mean, cov, lag_cov = backward(problem.system, run, plan, emit)[1]
    return Smoothed(run.loglikelihood, mean, cov, lag_cov, delta.identified), run.inexact


def disturbance_smoother(model: StateSpace, y: Any, *, parallel: bool = False) -> Disturbances:
    """The smoothed observation errors and state shocks, which point to outliers and breaks."""
    result, inexact = _disturbance_smoother(*prepare(model, y, collapse=False, parallel=parallel))
    warn_if_inexact(inexact)
    return result


@partial(jax.jit, static_argnums=2)
def _disturbance_smoother(model: StateSpace, y: Array, plan: Plan) -> tuple[Disturbances, Any]:
    problem = problem_of(model, y)
    (errors, shocks), inexact = _disturbance_adjoints(problem, plan)
    H, Q = problem.system.obs_cov, model.state_cov

    def moments(adjoint: Adjoint, cov: Array, cross: Array) -> tuple[Array, Array]:
        return (cross @ adjoint.r)[..., 0], symmetrise(cov - cross @ adjoint.N @ cross.mT)

    QR = Q if model.selection is None else Q @ model.selection.mT
    return Disturbances(*moments(errors, H, H), *moments(shocks, Q, QR)), inexact


@planned
def _disturbance_adjoints(problem: Problem, plan: Plan) -> tuple[tuple[Adjoint, Adjoint], Any]:
    """The adjoints of ``e`` and of ``w``, with δ integrated out, and whether inexactly."""
    run = forward(problem, plan)
    delta = run.resolution

    def integrate(given: Adjoint) -> Adjoint:
        N = given.N - delta.finite_cov(given.r, given.r, run.cushion)
        return Adjoint(matmul(given.r, delta.basis[:, :1]), N)

    def emit(now: Period) -> tuple[Any, None]:
        return (integrate(now.new.error_adjoint(now.filtered)), integrate(now.later)), None

    return backward(problem.system, run, plan, emit)[1], run.inexact
