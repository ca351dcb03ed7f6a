"""States given the data so far."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.kalman.diffuse import resolve
from ssmjax.kalman.model import StateSpace
from ssmjax.kalman.passes import forward
from ssmjax.kalman.plan import Plan, planned, prepare
from ssmjax.kalman.system import Problem, problem_of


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
    return _kalman_filter(*prepare(model, y, collapse=collapse, parallel=parallel))


@partial(jax.jit, static_argnums=2)
def _kalman_filter(model: StateSpace, y: Array, plan: Plan) -> Filtered:
    return _filter(problem_of(model, y), plan)


@planned
def _filter(problem: Problem, plan: Plan) -> Filtered:
    run = forward(problem, plan)
    prior, new = run.prior, run.new
    if not any(plan.diffuse):
        mean, predicted = new.mean[..., 0], prior.a[..., 0]
        return Filtered(run.loglikelihood, mean, new.cov, predicted, prior.P, None, None)
    grams = jnp.cumsum(jnp.concatenate([jnp.zeros_like(run.gram[:1]), run.gram]), axis=0)
    so_far = jax.vmap(resolve, (0, None))(grams, run.cushion)

    def moments(periods: slice, X: Array, P: Array) -> tuple[Array, Array, Array]:
        return jax.vmap(
            lambda delta, X, P: (
                X @ delta.basis[:, 0],
                P + delta.finite_cov(X, X, run.cushion),
                delta.infinite_cov(X),
            )
        )(jax.tree.map(lambda x: x[periods], so_far), X, P)

    after, before = moments(slice(1, None), new.mean, new.cov), moments(slice(-1), *prior)
    return Filtered(run.loglikelihood, *after[:2], *before[:2], after[2], before[2])
