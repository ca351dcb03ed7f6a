"""The model in the letters that the recursions use, and the one loop over time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.model.arrays import ModelArrays
from ssmjax.kalman.numerics.cpu import one_kernel
from ssmjax.kalman.numerics.linalg import (
    Matrix,
    Mirrored,
    diagonal,
    solve_lyapunov,
    symmetrise,
    transpose,
)


class System(NamedTuple):
    """``y = Z a + e`` with ``Var e = H``, and ``a' = c + T a + w`` with ``Var w = W``.

    Each array is a matrix, or a stack of them over time. Vectors are columns, and so is ``H`` when
    it is diagonal.
    """

    Z: Float[Array, "*time series states"]
    H: Float[Array, "*time series series_or_one"]
    T: Float[Array, "*time states states"]
    W: Float[Array, "*time states states"]
    c: Float[Array, "*time states 1"]

    @property
    def independent(self) -> bool:
        """Whether ``H`` is held as its diagonal."""
        return self.H.shape[-1] == 1

    @property
    def h(self) -> Float[Array, "*time series"]:
        """The diagonal of ``H``."""
        return self.H[..., 0] if self.independent else diagonal(self.H)

    @property
    def obs_cov(self) -> Float[Array, "*time series series"]:
        """``H`` in full."""
        return self.H * jnp.eye(self.H.shape[-2]) if self.independent else self.H

    def varying(self) -> dict[str, Array]:
        """The arrays that vary over time, by letter."""
        return {name: x for name, x in self._asdict().items() if x.ndim == 3}

    def at(self, t: int | slice | Array) -> "System":
        """The matrices of one period, or of a range of them."""
        return self._replace(**{name: x[t] for name, x in self.varying().items()})


class Start(NamedTuple):
    """The distribution of the first state, apart from its diffuse part."""

    a: Float[Array, "states 1"]
    P: Float[Array, "states states"]


class Problem(NamedTuple):
    """A model and its data. ``y`` is net of its intercept, and zero where it is missing."""

    system: System
    start: Start
    y: Float[Array, "time series"]
    observed: Bool[Array, "time series"]


def system_of(model: ModelArrays) -> System:
    """Fill in the defaults and multiply out the state noise."""
    R, Q, c = model.selection, symmetrise(model.state_cov), model.state_intercept
    if model.obs_var is not None:
        H = model.obs_var[..., None]
    else:
        assert model.obs_cov is not None
        H = symmetrise(model.obs_cov)
    return System(
        Z=model.design,
        H=H,
        T=model.transition,
        W=Q if R is None else symmetrise(R @ Q @ transpose(R)),
        c=jnp.zeros((model.n_states, 1)) if c is None else c[..., None],
    )


def start_of(model: ModelArrays) -> Start:
    """The given or stationary start, with no variance in the diffuse states."""
    m, proper = model.n_states, ~np.array(model.diffuse)
    a = jnp.zeros((m, 1)) if model.initial_mean is None else model.initial_mean[:, None]
    if model.initial_cov is not None:
        return Start(a, symmetrise(model.initial_cov) * np.outer(proper, proper))
    if not proper.any():
        return Start(a, jnp.zeros((m, m)))
    first = system_of(model).at(0)
    pick = np.eye(m)[proper]

    def within(X: Array) -> Array:
        return X if proper.all() else pick @ X @ pick.T

    T = within(first.T)
    if model.initial_mean is None and model.state_intercept is not None:
        a = pick.T @ jnp.linalg.solve(jnp.eye(len(T)) - T, pick @ first.c)
    P = solve_lyapunov(T, within(first.W))
    return Start(a, P if proper.all() else pick.T @ P @ pick)


def problem_of(model: ModelArrays, y: Array) -> Problem:
    """Put a model and its data in the form that the recursions take."""
    observed = ~jnp.isnan(y)
    if model.obs_intercept is not None:
        y = y - model.obs_intercept
    return Problem(system_of(model), start_of(model), jnp.where(observed, y, 0.0), observed)


def apply(matrix: Array, vectors: Array) -> Array:
    """Multiply each period's vector by a matrix that may vary over time."""
    return jnp.einsum("tij,tj->ti" if matrix.ndim == 3 else "ij,tj->ti", matrix, vectors)


def mirror(array: Array) -> Callable[[Array], Matrix]:
    """Call this before a loop, and the result on each period's matrix, to transpose it once."""
    if array.ndim == 3:
        return lambda now: now
    both = Mirrored(array, array.T)
    return lambda now: both


def scan_periods(
    step: Callable[[Any, System, Any], tuple[Any, Any]],
    carry: Any,
    system: System,
    inputs: Any,
    *,
    reverse: bool = False,
    merge: bool = False,
) -> tuple[Any, Any]:
    """``lax.scan`` of ``step(carry, this period's system, this period's inputs)``.

    ``merge`` asks for one kernel, and promises that the step is small and calls no LAPACK routine.
    """

    def loop(carry: Any, xs: Any) -> tuple[Any, Any]:
        return lax.scan(
            lambda carry, x: step(carry, system._replace(**x[0]), x[1]), carry, xs, reverse=reverse
        )

    xs = (system.varying(), inputs)
    return one_kernel(loop, carry, xs) if merge else loop(carry, xs)


def map_periods(function: Callable[[System, Any], Any], system: System, inputs: Any) -> Any:
    """``vmap`` of ``function(this period's system, this period's inputs)``."""
    return jax.vmap(lambda now, x: function(system._replace(**now), x))(system.varying(), inputs)
