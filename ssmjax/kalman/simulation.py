"""Random draws from the model, and of its states given data."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssmjax.errors import InputError
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.checks import as_count
from ssmjax.kalman.model.state_space import StateSpace
from ssmjax.kalman.model.system import System, apply, problem_of, scan_periods, start_of, system_of
from ssmjax.kalman.numerics.linalg import covariance_root, matmul
from ssmjax.kalman.recursions.plan import Plan, prepare
from ssmjax.kalman.smoothing import smooth


class Simulated(NamedTuple):
    """Simulated paths."""

    states: Float[Array, "*draws time states"]
    observations: Float[Array, "*draws time series"]


def simulate(
    key: Array, model: StateSpace, periods: int | None = None, *, draws: int | None = None
) -> Simulated:
    """Draw states and observations from the model. Diffuse states start at ``initial_mean``.

    ``periods`` may be left out if the model varies over time. With ``draws``, both results have
    one more, leading, axis.
    """
    periods = as_count("periods", model.n_periods if periods is None else periods)
    if model.n_periods not in (None, periods):
        raise InputError(
            f"The model varies over {model.n_periods} periods, so it cannot simulate {periods}."
        )
    if draws is None:
        return _simulate(key, model, periods)
    keys = jax.random.split(key, as_count("draws", draws))
    return jax.vmap(lambda key: _simulate(key, model, periods))(keys)


@partial(jax.jit, static_argnums=2)
def _simulate(key: Array, model: StateSpace, periods: int) -> Simulated:
    system, start = system_of(model), start_of(model)
    m, p, shocks = model.n_states, model.n_series, model.state_cov.shape[-1]
    normal = jax.random.normal(key, (m + periods * (p + shocks),))
    first, rest = normal[:m], normal[m:].reshape(periods, -1)
    root = jnp.vectorize(covariance_root, signature="(i,i)->(i,i)")

    noise = apply(root(model.state_cov), rest[:, p:])
    if model.selection is not None:
        noise = apply(model.selection, noise)
    if system.independent:
        exact = system.h == 0
        errors = jnp.where(exact, 0.0, jnp.sqrt(jnp.where(exact, 1.0, system.h))) * rest[:, :p]
    else:
        errors = apply(root(system.H), rest[:, :p])

    def step(a: Array, now: System, w: Array) -> tuple[Array, Array]:
        return now.c[:, 0] + matmul(now.T, a) + w, a

    _, states = scan_periods(step, start.a[:, 0] + matmul(root(start.P), first), system, noise)
    y = apply(system.Z, states) + errors
    return Simulated(states, y if model.obs_intercept is None else y + model.obs_intercept)


def simulation_smoother(
    key: Array,
    model: StateSpace,
    y: Any,
    *,
    draws: int = 1,
    collapse: bool | None = None,
    parallel: bool = False,
) -> Float[Array, "draws time states"]:
    """Draw whole paths of the states given ``y``.

    This is the mean correction of Durbin and Koopman (2002): the error in smoothing simulated data
    has the distribution of the error in smoothing ``y``. All draws share one covariance pass.
    """
    draws = as_count("draws", draws)
    model, y, plan = prepare(model, y, collapse=collapse, parallel=parallel)
    paths, inexact = _draw_states(key, model, y, plan, draws)
    warn_if_inexact(inexact)
    return paths


@partial(jax.jit, static_argnums=(3, 4))
def _draw_states(key: Array, model: StateSpace, y: Array, plan: Plan, draws: int) -> tuple:
    paths = simulate(key, model, len(y), draws=draws)
    problem = problem_of(model, y)
    simulated = jax.vmap(lambda y: problem_of(model, y).y)(paths.observations)
    data = jnp.concatenate([problem.y[None], jnp.where(problem.observed, simulated, 0.0)])
    smoothed, inexact = jax.vmap(lambda y: smooth(problem._replace(y=y), plan))(data)
    return smoothed.mean[0] + paths.states - smoothed.mean[1:], jax.tree.map(jnp.any, inexact)
