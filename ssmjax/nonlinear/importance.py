"""Importance sampling from the Gaussian that matches the posterior mode.

The method is that of Shephard and Pitt (1997) and Durbin and Koopman (1997). Each draw is paired
with its mirror image in the mode, and Monte Carlo errors treat a pair as one observation.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int

from ssmjax.errors import DataWarning, InputError
from ssmjax.kalman import simulation_smoother
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.nonlinear.mode import approximate, check_linear_signal, check_mode, signal_of
from ssmjax.nonlinear.signal import SignalModel

DEGENERATE = 0.05  # share of the draws below which the effective sample size earns a warning


class Estimate(NamedTuple):
    """A posterior expectation, and the standard deviation of its Monte Carlo ``error``."""

    value: Any
    error: Any


class ImportanceSample(NamedTuple):
    """Weighted paths of the states given all the data.

    ``weights`` sum to one, ``ess`` is their effective sample size, and ``error`` is the Monte Carlo
    standard deviation of ``loglikelihood``. ``converged`` and ``iterations`` are the mode's.
    """

    loglikelihood: Float[Array, ""]
    error: Float[Array, ""]
    ess: Float[Array, ""]
    states: Float[Array, "draws time states"]
    weights: Float[Array, " draws"]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]

    @property
    def mean(self) -> Float[Array, "time states"]:
        """The posterior mean of the states."""
        return jnp.einsum("...d,...dti->...ti", self.weights, self.states)

    @property
    def cov(self) -> Float[Array, "time states states"]:
        """The posterior covariance of the states."""
        centred = self.states - self.mean[..., None, :, :]
        return jnp.einsum("...d,...dti,...dtj->...tij", self.weights, centred, centred)

    def expectation(self, function: Callable[[Array], Any]) -> Estimate:
        """The posterior mean of ``function(path)``, any pytree; a path is (time, states)."""
        return _estimate(self.weights, jax.vmap(function)(self.states))


@jax.jit
def _estimate(weights: Array, values: Any) -> Estimate:
    def weighted(x: Array) -> Array:
        w = weights.reshape(-1, *[1] * (x.ndim - 1))
        return w * jnp.where(w > 0, x, 0.0)  # a path that the data rule out may give NaN

    mean = jax.tree.map(lambda x: weighted(x).sum(axis=0), values)
    error = jax.tree.map(lambda x, centre: _error_of_sum(weighted(x - centre)), values, mean)
    return Estimate(mean, error)


def _error_of_sum(centred: Array) -> Array:
    """The standard deviation of a sum of terms whose second half mirrors the first."""
    pairs = centred.reshape(2, -1, *centred.shape[1:]).sum(axis=0)
    return jnp.sqrt(jnp.sum(pairs**2, axis=0) * len(pairs) / (len(pairs) - 1))


def importance_sample(
    key: Array, model: SignalModel, y: Any, *, draws: int = 1000, max_iter: int = 200
) -> ImportanceSample:
    """Draw weighted paths of the states given ``y``, and estimate the likelihood.

    ``draws`` counts mirror images, so it is even. With one ``key``, the results are differentiable
    functions of the model. ``max_iter``, and failure to find the mode, are as in ``laplace``.
    Outside ``jit`` and ``vmap``, degenerate weights raise a ``DataWarning``.
    """
    y = check_linear_signal(model, y)
    if (draws := as_count("draws", draws, least=4)) % 2:
        raise InputError(f"draws come in antithetic pairs, so must be even; got {draws}.")
    sample, inexact = _sample(key, model, y, as_count("max_iter", max_iter), draws)
    check_mode(sample.converged, sample.iterations)
    warn_if_inexact(inexact)
    if (ess := known(sample.ess)) is not None and not ess >= DEGENERATE * draws:
        warnings.warn(
            f"The importance weights have degenerated: {draws} draws are worth {ess:.1f}. The "
            "estimates and their Monte Carlo errors are unreliable; check with particle_filter.",
            DataWarning,
            stacklevel=2,
        )
    return sample


@partial(jax.jit, static_argnums=4)
def _sample(
    key: Array, model: SignalModel, y: Array, max_iter: int, draws: int
) -> tuple[ImportanceSample, Any]:
    cells = model.cells(y)
    prior, at, found, inexact = approximate(model, cells, max_iter, concave=True)
    paths = simulation_smoother(key, *at.gaussian(prior), draws=draws // 2)
    states = jnp.concatenate([paths, 2 * found.mode - paths])

    signal = signal_of(prior, states)
    move = signal - at.signal
    excess = cells.log_density(signal) - at.value - move * (at.g - 0.5 * at.w * move)
    log_weights = excess.sum(axis=(1, 2))
    total = logsumexp(log_weights)
    weights = jnp.exp(log_weights - total)
    sample = ImportanceSample(
        loglikelihood=found.loglikelihood + total - jnp.log(draws),
        error=_error_of_sum(weights - 1 / draws),
        ess=1 / jnp.sum(weights**2),
        states=states,
        weights=weights,
        converged=found.converged,
        iterations=found.iterations,
    )
    return sample, inexact
