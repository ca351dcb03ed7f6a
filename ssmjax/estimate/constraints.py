"""Constraints on parameters. Wrap a starting value in one, anywhere in ``fit_mle``'s ``start``.

::

    start = {"variance": constraints.positive(1.0), "ar": constraints.stationary([0.5, 0.1])}

``build`` then receives plain arrays that satisfy them, and estimates and standard errors are
reported for those arrays.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssmjax.errors import InputError
from ssmjax.estimate import stable_var
from ssmjax.kalman.model.checks import as_covariance, as_float64, check_finite, known

__all__ = ["covariance", "fixed", "interval", "positive", "stationary", "unconstrain"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Constrained:
    """A parameter ``transform(free, *constants)`` whose ``free`` coordinates may take any value.

    ``movable`` lists the flat indices of ``free`` that are estimated; None means all.
    """

    free: Array
    constants: tuple[Array, ...]
    transform: Callable[..., Array] = dataclasses.field(metadata={"static": True})
    movable: tuple[int, ...] | None = dataclasses.field(default=None, metadata={"static": True})

    def coordinates(self) -> Array:
        """The estimated coordinates, as a vector."""
        flat = self.free.ravel()
        return flat if self.movable is None else flat[np.array(self.movable, dtype=int)]

    def value(self, coordinates: Array) -> Array:
        """The parameter at other coordinates."""
        if self.movable is not None:
            coordinates = self.free.ravel().at[np.array(self.movable, dtype=int)].set(coordinates)
        return self.transform(coordinates.reshape(self.free.shape), *self.constants)


def _constrain(need: str, free: Array, transform: Callable, *constants: Array) -> Constrained:
    """Wrap free coordinates, which are not finite if the starting value broke the constraint."""
    if (values := known(free)) is not None and not np.isfinite(values).all():
        raise InputError(f"The starting value must be {need}.")
    return Constrained(free, constants, transform)


def _identity(free: Array) -> Array:
    return free


def _between(free: Array, lower: Array, upper: Array) -> Array:
    return lower + (upper - lower) * jax.nn.sigmoid(free)


def _from_factor(free: Array) -> Array:
    """Log standard deviations of successive surprises, then their loadings in those units."""
    size = math.isqrt(2 * len(free))
    L = jnp.eye(size).at[np.tril_indices(size, -1)].set(free[size:]) * jnp.exp(free[:size, None])
    return L @ L.T


def _stable(free: Array) -> Array:
    size = free.shape[-1] if free.ndim > 1 else 1
    return stable_var.coefficients(free.reshape(-1, size, size)).reshape(free.shape)


def positive(value: Any) -> Constrained:
    """Every entry is above zero. The optimiser sees logarithms."""
    free = jnp.log(as_float64("The value of positive()", value))
    return _constrain("above zero for positive(); to hold it at zero, use fixed()", free, jnp.exp)


def interval(value: Any, lower: Any, upper: Any) -> Constrained:
    """Every entry lies strictly between two finite bounds. The optimiser sees logits."""
    x, low, high = (as_float64("Each argument of interval()", x) for x in (value, lower, upper))
    free = jnp.log(x - low) - jnp.log(high - x)
    return _constrain("strictly between finite bounds for interval()", free, _between, low, high)


def covariance(value: Any) -> Constrained:
    """A positive definite matrix. The optimiser sees a Cholesky factor, free of units."""
    S = as_float64("The value of covariance()", value)
    if S.ndim != 2 or S.shape[0] != S.shape[1]:
        raise InputError(f"covariance() needs a square matrix; got shape {S.shape}.")
    check_finite("The value of covariance()", S)
    S = as_covariance("The value of covariance()", S, value)
    L = jnp.linalg.cholesky(S)
    scale = jnp.diag(L)
    free = jnp.append(jnp.log(scale), (L / scale[:, None])[np.tril_indices(len(S), -1)])
    return _constrain("positive definite for covariance()", free, _from_factor)


def stationary(value: Any) -> Constrained:
    """The coefficients of a stationary autoregression.

    Give a scalar or ``(lags,)`` for one series, ``(k, k)`` for a VAR(1), or ``(lags, k, k)``.
    For an invertible moving average, constrain the coefficients' negatives.
    """
    A = as_float64("The value of stationary()", value)
    if A.ndim > 3 or A.size == 0 or (A.ndim > 1 and A.shape[-1] != A.shape[-2]):
        raise InputError(
            f"stationary() needs shape (lags,), (k, k) or (lags, k, k); got {A.shape}."
        )
    size = A.shape[-1] if A.ndim > 1 else 1
    free = stable_var.coordinates(A.reshape(-1, size, size)).reshape(A.shape)
    return _constrain("a stationary autoregression for stationary()", free, _stable)


def fixed(value: Any, *, where: Any = True) -> Constrained:
    """Hold a parameter, or the entries of it ``where`` a boolean mask is true, at the start.

    ``value`` may itself be ``positive`` or ``interval``, which then binds the other entries.
    """
    inner = _as_constrained(value)
    mask = np.asarray(where)
    if mask.ndim and inner.transform in (_from_factor, _stable):
        raise InputError(
            "Single entries of covariance() or stationary() cannot be fixed. Assemble the matrix "
            "from smaller parameters inside build."
        )
    if mask.dtype != bool or mask.shape not in ((), inner.free.shape):
        raise InputError(f"where must be booleans of shape {inner.free.shape}; got {where!r}.")
    loose = np.flatnonzero(~np.broadcast_to(mask, inner.free.shape)).tolist()
    movable = tuple(i for i in loose if inner.movable is None or i in inner.movable)
    return dataclasses.replace(inner, movable=movable)


def _as_constrained(value: Any) -> Constrained:
    if isinstance(value, Constrained):
        return value
    return _constrain("finite", as_float64("A starting value", value), _identity)


def unconstrain(start: Any) -> tuple[Array, Callable[[Array], Any]]:
    """Flatten a pytree of starting values, for an optimiser or sampler of your own.

    Returns the vector of free coordinates, and the function from any such vector to the pytree of
    parameters.
    """
    leaves, structure = jax.tree.flatten(start, is_leaf=lambda x: isinstance(x, Constrained))
    parts = [_as_constrained(leaf) for leaf in leaves]
    coordinates = [part.coordinates() for part in parts]
    edges = np.cumsum([0, *map(len, coordinates)])

    def constrain(x: Array) -> Any:
        values = [part.value(x[edges[i] : edges[i + 1]]) for i, part in enumerate(parts)]
        return jax.tree.unflatten(structure, values)

    return jnp.concatenate([jnp.zeros(0), *coordinates]), constrain
