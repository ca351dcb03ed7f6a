"""Forecasts of the observations, one step ahead within the sample and many past its end."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.special
from jaxtyping import Array, Float

from ssmjax.errors import InputError
from ssmjax.kalman.checks import as_count, known
from ssmjax.kalman.filtering import kalman_filter
from ssmjax.kalman.linalg import ROUNDING, diagonal, symmetrise
from ssmjax.kalman.model import StateSpace, as_observations
from ssmjax.kalman.system import apply, system_of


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
    return _forecast(model, y, steps)


@partial(jax.jit, static_argnums=2)
def _forecast(model: StateSpace, y: Array, steps: int) -> Forecast:
    padded = jnp.pad(y, ((0, steps), (0, 0)), constant_values=jnp.nan)
    return one_step_ahead(model, padded, first=len(y))


def one_step_ahead(model: StateSpace, y: Array, *, first: int = 0) -> Forecast:
    """Forecasts of each period from the ``first`` on, given the periods before it."""
    filtered, system = kalman_filter(model, y), system_of(model).at(slice(first, None))
    a, P, Z = filtered.predicted_mean[first:], filtered.predicted_cov[first:], system.Z
    mean, signal = apply(Z, a), symmetrise(Z @ P @ Z.mT)
    if (d := model.obs_intercept) is not None:
        mean += d[first:] if d.ndim == 2 else d
    if filtered.predicted_diffuse_cov is not None:
        unknown = filtered.predicted_diffuse_cov[first:]
        signal = _with_infinities(signal, Z @ unknown @ Z.mT, apply(Z * Z, diagonal(unknown)))
        P = _with_infinities(P, unknown, diagonal(unknown))
    return Forecast(mean, signal + system.obs_cov, signal, a, P)


def _with_infinities(finite: Array, infinite: Array, sizes: Array) -> Array:
    """``finite + ∞ × infinite``, where ``sizes`` tell what in ``infinite`` is rounding error."""
    unknown = diagonal(infinite) > ROUNDING * sizes
    linked = infinite**2 > ROUNDING**2 * sizes[..., :, None] * sizes[..., None, :]
    linked &= unknown[..., :, None] & unknown[..., None, :]
    return jnp.where(linked, jnp.where(infinite > 0, jnp.inf, -jnp.inf), finite)
