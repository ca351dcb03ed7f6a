"""Densities of one observed cell given its signal."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import softplus
from jax.scipy import stats
from jax.scipy.special import gammaln

from ssmjax.errors import InputError
from ssmjax.kalman.model.checks import as_float64, known
from ssmjax.kalman.steps import LOG_2PI


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Density:
    """The log-density ``function(y, signal, **params)`` of one cell, all arguments being scalars.

    Each parameter is a scalar, ``(series,)`` or ``(time, series)``; with one series it may be
    ``(time,)``. It may be NaN where ``y`` is missing. Parameters are leaves of the pytree, so
    changing them compiles nothing.
    """

    function: Callable[..., Array]
    params: dict[str, Array]

    def __init__(self, function: Callable[..., Array], /, **params: Any) -> None:
        if not callable(function):
            raise InputError(
                "A density is a function log_density(y, signal), a Density, or a ready one such "
                f"as poisson(); got {type(function).__name__}."
            )
        if function in (poisson, negative_binomial, binomial, student_t, stochastic_volatility):
            raise InputError(f"Call the ready density: write {function.__name__}(...).")
        arrays = {name: as_float64(name, value) for name, value in params.items()}
        self.__dict__.update(function=function, params=arrays)

    def __call__(self, y: Any, signal: Any) -> Array:
        """The log-density, with ``y``, ``signal`` and the parameters broadcast together."""

        def cell(y: Array, signal: Array, *values: Array) -> Array:
            value = self.function(y, signal, **dict(zip(self.params, values, strict=True)))
            if jnp.shape(value) != ():
                raise InputError(
                    f"The log-density of one cell must be a scalar; got shape {jnp.shape(value)}. "
                    "Pass arrays over time or series as Density(function, name=array)."
                )
            return value

        return jnp.vectorize(cell)(y, signal, *self.params.values())

    def check(self, y: np.ndarray, columns: range) -> None:
        """Refuse observed cells that a ready density rules out. ``y`` is (time, ``columns``)."""
        if self.function not in (_poisson, _negative_binomial, _binomial):
            return
        trials = known(self.params["trials"]) if self.function is _binomial else None
        most = np.inf if trials is None else trials
        wrong = (y < 0) | (y > most) | (y > np.floor(y))
        if wrong.any():
            t, i = np.argwhere(wrong)[0]
            raise InputError(
                f"y is {y[t, i]:g} at [{t}, {columns[i]}], but counts are whole numbers from "
                f"zero{'' if trials is None else ' to trials'}. Write NaN for a missing value."
            )

    def tree_flatten(self) -> tuple[tuple[Any], Callable[..., Array]]:
        return (self.params,), self.function

    @classmethod
    def tree_unflatten(cls, function: Callable[..., Array], leaves: Any) -> Self:
        density = object.__new__(cls)
        density.__dict__.update(function=function, params=leaves[0])
        return density


def poisson(*, exposure: Any = 1.0) -> Density:
    """Counts with mean ``exposure * exp(signal)``."""
    return _with_positive(_poisson, exposure=exposure)


def negative_binomial(*, size: Any, exposure: Any = 1.0) -> Density:
    """Counts with mean ``m = exposure * exp(signal)`` and variance ``m + m**2 / size``."""
    return _with_positive(_negative_binomial, size=size, exposure=exposure)


def binomial(*, trials: Any = 1) -> Density:
    """Successes in ``trials``, each with log-odds ``signal``."""
    density = Density(_binomial, trials=trials)
    n = known(density.params["trials"])
    if n is not None and ((n < 0) | (n > np.floor(n))).any():
        raise InputError("trials must be whole numbers, zero or more.")
    return density


def student_t(*, df: Any, scale: Any = 1.0) -> Density:
    """``y = signal + scale * e``, where ``e`` is Student's t with ``df`` degrees of freedom."""
    return _with_positive(_student_t, df=df, scale=scale)


def stochastic_volatility(*, scale: Any = 1.0) -> Density:
    """``y = scale * exp(signal / 2) * e``, where ``e`` is standard normal."""
    return _with_positive(_stochastic_volatility, scale=scale)


def _with_positive(function: Callable[..., Array], **params: Any) -> Density:
    density = Density(function, **params)
    for name, array in density.params.items():
        if (values := known(array)) is not None and (values <= 0).any():
            raise InputError(
                f"{name} must be above zero; got {np.nanmin(values):g}. Where there is no "
                "observation, write NaN in both it and y."
            )
    return density


def _poisson(y: Array, signal: Array, exposure: Array) -> Array:
    log_mean = signal + jnp.log(exposure)
    return y * log_mean - jnp.exp(log_mean) - gammaln(y + 1)


def _trials(successes: Array, failures: Array, log_odds: Array) -> Array:
    """The log-probability of one sequence of outcomes, accurate in both tails."""
    return -successes * softplus(-log_odds) - failures * softplus(log_odds)


def _negative_binomial(y: Array, signal: Array, size: Array, exposure: Array) -> Array:
    orders = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return orders + _trials(y, size, signal + jnp.log(exposure / size))


def _binomial(y: Array, signal: Array, trials: Array) -> Array:
    orders = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
    return orders + _trials(y, trials - y, signal)


def _student_t(y: Array, signal: Array, df: Array, scale: Array) -> Array:
    return stats.t.logpdf(y, df, signal, scale)


def _stochastic_volatility(y: Array, signal: Array, scale: Array) -> Array:
    log_variance = signal + 2 * jnp.log(scale)
    return -0.5 * (LOG_2PI + log_variance + y**2 * jnp.exp(-log_variance))
