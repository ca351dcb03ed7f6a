"""The likelihood and the filter."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.kalman.diffuse import resolve
from ssmjax.kalman.model import StateSpace, as_observations
from ssmjax.kalman.passes import Plan, Problem, forward
from ssmjax.kalman.system import centre, start_of, system_of


class Filtered(NamedTuple):
    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    predicted_mean: Float[Array, "time states"]
    predicted_cov: Float[Array, "time states states"]
    diffuse_cov: Float[Array, "time states states"] | None
    predicted_diffuse_cov: Float[Array, "time states states"] | None


def problem_of(model: StateSpace, y: Array) -> Problem:
    return Problem(system_of(model), start_of(model), *centre(model, y))


def loglikelihood(model: StateSpace, y: Any) -> Array:
    """The exact log-likelihood."""
    return _loglikelihood(model, as_observations(model, y), Plan(model.diffuse))


@partial(jax.jit, static_argnums=2)
def _loglikelihood(model: StateSpace, y: Array, plan: Plan) -> Array:
    return forward(problem_of(model, y), plan).loglikelihood


def kalman_filter(model: StateSpace, y: Any) -> Filtered:
    """The states given the data so far."""
    return _filter(model, as_observations(model, y), Plan(model.diffuse))


@partial(jax.jit, static_argnums=2)
def _filter(model: StateSpace, y: Array, plan: Plan) -> Filtered:
    run = forward(problem_of(model, y), plan)
    if not any(plan.diffuse):
        mean, predicted = run.mean[..., 0], run.predicted_mean[..., 0]
        return Filtered(run.loglikelihood, mean, run.cov, predicted, run.predicted_cov, None, None)
    grams = jnp.cumsum(jnp.concatenate([jnp.zeros_like(run.gram[:1]), run.gram]), axis=0)
    so_far = jax.vmap(resolve, (0, None))(grams, run.cushion)

    def moments(periods: slice, X: Array, P: Array) -> tuple[Array, Array, Array]:
        return jax.vmap(
            lambda at, X, P: (
                X @ at.basis[:, 0],
                P + at.finite_cov(X, X, run.cushion),
                at.infinite_cov(X),
            )
        )(jax.tree.map(lambda x: x[periods], so_far), X, P)

    after = moments(slice(1, None), run.mean, run.cov)
    before = moments(slice(-1), run.predicted_mean, run.predicted_cov)
    return Filtered(run.loglikelihood, *after[:2], *before[:2], after[2], before[2])
