"""States given all the data."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.filtering import problem_of
from ssmjax.kalman.linalg import matmul, symmetrise
from ssmjax.kalman.model import StateSpace, as_observations
from ssmjax.kalman.passes import Period, Plan, backward, forward
from ssmjax.kalman.steps import predict
from ssmjax.kalman.diffuse import first_column


class Smoothed(NamedTuple):
    """``lag_cov[t]`` is ``Cov(a[t+1], a[t])``."""

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    lag_cov: Float[Array, "time states states"]
    identified: Bool[Array, ""]


def kalman_smoother(model: StateSpace, y: Any) -> Smoothed:
    """The states given all the data."""
    return smooth(model, as_observations(model, y), Plan(model.diffuse))


@partial(jax.jit, static_argnums=2)
def smooth(model: StateSpace, y: Array, plan: Plan) -> Smoothed:
    problem = problem_of(model, y)
    run = forward(problem, plan)
    delta = run.resolution

    def emit(now: Period, _: None) -> tuple[Any, None]:
        T, W = now.system.T, now.system.W
        a, P = predict(now.mean, now.cov, T, W, first_column(now.system.c, now.mean.shape[1]))
        TP, mean = matmul(T, now.cov), now.smoothed_mean
        cov = now.cov - matmul(TP.T, now.pulled_cov)
        lag_cov = TP - matmul(P, now.pulled_cov)
        if any(plan.diffuse):
            cov += delta.finite_cov(mean, mean, run.cushion)
            lag_cov += delta.finite_cov(a + matmul(P, now.later.r), mean, run.cushion)
        return (matmul(mean, delta.basis[:, 0]), symmetrise(cov), lag_cov), None

    _, moments, _ = backward(problem.system, run, plan, emit)
    return Smoothed(run.loglikelihood, *moments, jnp.all(delta.pivots != 0))
