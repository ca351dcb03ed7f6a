"""States given the data so far."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ssmjax.kalman.diffuse.resolution import (
    Resolution,
    is_inexact,
    resolve,
    rounding_in,
    warn_if_inexact,
)
from ssmjax.kalman.model.state_space import StateSpace
from ssmjax.kalman.model.system import Problem, problem_of
from ssmjax.kalman.numerics.least_squares import eliminate_so_far, so_far
from ssmjax.kalman.numerics.linalg import diagonal, matmul, symmetrise
from ssmjax.kalman.recursions.passes import Forward, forward
from ssmjax.kalman.recursions.plan import Plan, planned, prepare


class Filtered(NamedTuple):
    """Each state given the data up to its period, and (``predicted_``) up to the one before.

    Until the data have identified every diffuse state, the covariance is
    ``cov + ∞ × diffuse_cov``. The diffuse parts are None if the model has no diffuse state.
    """

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    predicted_mean: Float[Array, "time states"]
    predicted_cov: Float[Array, "time states states"]
    diffuse_cov: Float[Array, "time states states"] | None
    predicted_diffuse_cov: Float[Array, "time states states"] | None


def kalman_filter(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> Filtered:
    """The filtered and predicted states. The arguments are those of ``loglikelihood``."""
    result, inexact = flagged_filter(model, y, collapse=collapse, parallel=parallel)
    warn_if_inexact(inexact)
    return result


def flagged_filter(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> tuple[Filtered, Any]:
    """``kalman_filter`` for compiled code, which must hand on the flag of ``warn_if_inexact``."""
    return _kalman_filter(*prepare(model, y, collapse=collapse, parallel=parallel))


@partial(jax.jit, static_argnums=2)
def _kalman_filter(model: StateSpace, y: Array, plan: Plan) -> tuple[Filtered, Any]:
    return _filter(problem_of(model, y), plan)


@planned
def _filter(problem: Problem, plan: Plan) -> tuple[Filtered, Any]:
    run = forward(problem, plan)
    prior, new = run.prior, run.new
    if not any(plan.diffuse):
        mean, predicted = new.mean[..., 0], prior.a[..., 0]
        return Filtered(run.loglikelihood, mean, new.cov, predicted, prior.P, None, None), None
    deltas, inexact = resolutions_so_far(problem, plan, run)

    def moments(periods: slice, X: Array, P: Array) -> tuple[Array, Array, Array]:
        rounding = rounding_in(problem.system, X[..., 1:], plan.diffuse, run.cushion).A
        delta = jax.tree.map(lambda x: x[periods], deltas)
        return integrate(delta, run.cushion, X, P, rounding, largest_variances(run))

    after, before = moments(slice(1, None), new.mean, new.cov), moments(slice(-1), *prior)
    return Filtered(run.loglikelihood, *after[:2], *before[:2], after[2], before[2]), inexact


def resolutions_so_far(problem: Problem, plan: Plan, run: Forward) -> tuple[Resolution, Array]:
    """What is known of δ at the start and after each period, and after which it is inexact."""
    observer = plan.observer(problem)
    given, double = map(so_far, run.noise)
    found = eliminate_so_far(*observer.innovations(run.prior, run.new), given, run.cushion)
    cancelled = so_far(observer.cancels(run.prior, run.new, run.cushion)) > 0
    cells = so_far(problem.observed.sum(axis=1))
    inexact = jax.vmap(is_inexact, (0, 0, 0, None, 0))(found, given, double, run.cushion, cells)
    return jax.vmap(resolve)(found, given), (inexact | cancelled)[1:]


def largest_variances(run: Forward) -> Float[Array, "time states"]:
    """The largest variance that each state has had so far, which scales its rounding errors."""
    return lax.cummax(lax.stop_gradient(jnp.abs(diagonal(run.prior.P))))


@partial(jax.vmap, in_axes=(0, None, 0, 0, 0, 0))
def integrate(
    delta: Resolution, cushion: Array, X: Array, P: Array, rounding: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """Each period's mean, finite covariance and diffuse covariance, from its moments given δ."""
    cov = P + symmetrise(delta.finite_cov(X, X, cushion))
    return matmul(X, delta.basis[:, 0]), cov, delta.infinite_cov(X, rounding, variance)
