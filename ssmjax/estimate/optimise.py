"""Minimise any smooth function of a vector with optax, inside one ``lax.while_loop``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

PATIENCE = 3  # iterations without progress after which a line search is taken to have stalled


class Minimum(NamedTuple):
    """The best point visited."""

    x: Float[Array, " size"]
    value: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


class _Point(NamedTuple):
    x: Array
    value: Array
    grad: Array


class _Search(NamedTuple):
    now: _Point
    best: _Point
    state: Any
    iterations: Array
    idle: Array


def minimise(
    loss: Callable[[Array], Array],
    x: Array,
    *,
    optimizer: optax.GradientTransformation | None = None,
    max_iter: int | Array = 500,
    tol: float | Array = 1e-7,
) -> Minimum:
    """Minimise a ``loss`` of order one, by L-BFGS unless another optimiser is given.

    It has converged when no coordinate's slope, times the larger of one and the coordinate's size,
    exceeds ``tol``; or exceeds ``sqrt(tol)``, once rounding error leaves the line search no
    progress to make.
    """
    # Large coordinates are measured relative to their start, but a given step size is kept as is.
    unit = jnp.maximum(jnp.abs(x), 1.0) if optimizer is None else jnp.ones_like(x)
    solver = optax.with_extra_args_support(optimizer or optax.lbfgs(memory_size=20))

    def scaled_loss(z: Array) -> Array:
        return loss(z * unit)

    def evaluate(z: Array) -> _Point:
        return _Point(z, *jax.value_and_grad(scaled_loss)(z))

    def slope(at: _Point) -> Array:
        return jnp.max(jnp.abs(at.grad) * jnp.maximum(jnp.abs(at.x), 1 / unit), initial=0.0)

    state = solver.init(x)
    searches = optax.tree.get(state, "grad") is not None  # a line search keeps its last gradient

    def step(search: _Search) -> _Search:
        now, best = search.now, search.best
        move, state = solver.update(
            now.grad, search.state, now.x, value=now.value, grad=now.grad, value_fn=scaled_loss
        )
        if searches:
            new = _Point(now.x + move, *(optax.tree.get(state, key) for key in ("value", "grad")))
        else:
            new = evaluate(now.x + move)
        progress = new.value < best.value - 1e-15 * jnp.abs(best.value)
        keep = (new.value < best.value) | (jnp.isfinite(new.value) & (slope(new) <= tol))
        keep &= new.value <= best.value + tol
        best = jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, best)
        idle = jnp.where(progress | (not searches), 0, search.idle + 1)
        return _Search(new, best, state, search.iterations + 1, idle)

    def unfinished(search: _Search) -> Array:
        alive = jnp.isfinite(search.now.value) & (search.idle < PATIENCE)
        return alive & (slope(search.best) > tol) & (search.iterations < max_iter)

    first = evaluate(x / unit)
    end = lax.while_loop(unfinished, step, _Search(first, first, state, jnp.int32(0), jnp.int32(0)))
    enough = jnp.where(end.idle >= PATIENCE, jnp.sqrt(tol), tol)
    converged = jnp.isfinite(end.best.value) & (slope(end.best) <= enough)
    return Minimum(end.best.x * unit, end.best.value, converged, end.iterations)
