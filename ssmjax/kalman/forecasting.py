"""Forecasts of the observations, one step ahead within the sample and many past its end."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.special
from jax import lax
from jaxtyping import Array, Float

from ssmjax.errors import InputError
from ssmjax.kalman.diffuse.resolution import rounding_in, warn_if_inexact
from ssmjax.kalman.filtering import integrate, largest_variances, resolutions_so_far
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.state_space import StateSpace, as_observations
from ssmjax.kalman.model.system import Problem, apply, problem_of
from ssmjax.kalman.numerics.linalg import ROUNDING, diagonal, symmetrise
from ssmjax.kalman.recursions.passes import forward
from ssmjax.kalman.recursions.plan import Plan, planned, prepare


class Forecast(NamedTuple):
    """Forecasts of the observations, of the signal and of the states.

    The signal is the observation without its error, so it has the same ``mean``, and
    ``cov - signal_cov`` is the observation covariance. Anything that depends on a diffuse state
    which the data have not identified has infinite variance.
    """

    mean: Float[Array, "steps series"]
    cov: Float[Array, "steps series series"]
    signal_cov: Float[Array, "steps series series"]
    state_mean: Float[Array, "steps states"]
    state_cov: Float[Array, "steps states states"]

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Lower and upper bounds that hold each future observation with probability ``level``."""
        return _interval(self.mean, self.cov, level)

    def signal_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The same for the signal, so narrower."""
        return _interval(self.mean, self.signal_cov, level)


def _interval(mean: Array, cov: Array, level: float) -> tuple[Array, Array]:
    if (value := known(level)) is not None and not 0 < value < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    return _bounds(mean, cov, level)


@jax.jit
def _bounds(mean: Array, cov: Array, level: float) -> tuple[Array, Array]:
    half = jax.scipy.special.ndtri((1 + level) / 2) * jnp.sqrt(jnp.maximum(diagonal(cov), 0))
    return mean - half, mean + half


def forecast(model: StateSpace, y: Any, *, steps: int = 1) -> Forecast:
    """Forecast the ``steps`` periods after ``y``. Arrays that vary over time must cover them."""
    steps = as_count("steps", steps)
    y = as_observations(model, y, ahead=steps)
    result, inexact = _forecast(model, y, steps)
    warn_if_inexact(inexact)
    return result


@partial(jax.jit, static_argnums=2)
def _forecast(model: StateSpace, y: Array, steps: int) -> tuple[Forecast, Any]:
    padded = jnp.pad(y, ((0, steps), (0, 0)), constant_values=jnp.nan)
    return one_step_ahead(model, padded, first=len(y))


def one_step_ahead(model: StateSpace, y: Array, *, first: int = 0) -> tuple[Forecast, Any]:
    """Forecasts of each period given those before it, and whether a diffuse start is inexact.

    They begin at the ``first`` period, which is 0 or lies past every observation.
    """
    model, y, plan = prepare(model, y, collapse=None, parallel=False)
    ahead, inexact = planned(partial(_predict, first=first))(problem_of(model, y), plan)
    if (d := model.obs_intercept) is not None:
        ahead = ahead._replace(mean=ahead.mean + (d[first:] if d.ndim == 2 else d))
    return ahead, inexact


def _predict(problem: Problem, plan: Plan, *, first: int) -> tuple[Forecast, Any]:
    run, system = forward(problem, plan), problem.system.at(slice(first, None))
    X, P, Z = run.prior.a[first:], run.prior.P[first:], system.Z
    signal = symmetrise(Z @ P @ Z.mT)
    if not any(plan.diffuse):
        return Forecast(apply(Z, X[..., 0]), signal + system.obs_cov, signal, X[..., 0], P), None
    if first:
        delta = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(X), *x.shape)), run.resolution)
        inexact = run.inexact
    else:
        delta, inexact = resolutions_so_far(problem, plan, run)
        delta = jax.tree.map(lambda x: x[:-1], delta)

    def moments(*given: Array) -> tuple[Array, Array]:
        mean, finite, infinite = integrate(delta, run.cushion, *given)
        return mean, _with_infinities(finite, infinite)

    A, variances = run.prior.a[..., 1:], largest_variances(run)[first:]
    rounding = rounding_in(problem.system, A, plan.diffuse, run.cushion)
    in_signal = rounding.in_signal(problem.system.Z, A)[first:]
    mean, signal = moments(Z @ X, signal, in_signal, apply(Z**2, variances))
    states = moments(X, P, rounding.A[first:], variances)
    return Forecast(mean, signal + system.obs_cov, signal, *states), inexact


def _with_infinities(finite: Array, infinite: Array) -> Array:
    """``finite + ∞ × infinite``, but for correlations in ``infinite`` that are rounding error."""
    size = jnp.sqrt(diagonal(lax.stop_gradient(infinite)))
    linked = jnp.abs(infinite) > ROUNDING * size[..., :, None] * size[..., None, :]
    return jnp.where(linked, jnp.where(infinite > 0, jnp.inf, -jnp.inf), finite)
