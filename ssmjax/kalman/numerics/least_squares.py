"""Weighted least squares that never forms ``V' W V``, which would square the condition number.

Row 0 of ``V`` is the dependent variable and the other rows are the regressors. Weights may be zero
or negative.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ssmjax.kalman.numerics.linalg import decorrelate, diagonal, matmul, reciprocal

UNDERFLOW = 1e-140  # smaller numbers have no square


class Elimination(NamedTuple):
    """Each variable less its regression on the regressors taken before it: the rows of ``J V``.

    ``lengths`` are their weighted sums of squares. Regressors that were never ``taken`` depend on
    the rest; they and the dependent variable come last in ``order``.
    """

    J: Float[Array, "variables variables"]
    lengths: Float[Array, " variables"]
    order: Int[Array, " variables"]

    @property
    def taken(self) -> Bool[Array, " variables"]:
        """Which regressors have information of their own."""
        return self.order < len(self.order)


def eliminate(V: Array, weights: Array, noise: Array, scale: Array) -> Elimination:
    """Modified Gram–Schmidt, which takes next the regressor with most length left, times ``scale``.

    ``noise`` is the sum of squares of each regressor's rounding errors. One that has no more left
    than that, and than the noise of what was taken off it, is never taken.
    """
    size = len(V)
    index, scale = np.arange(size), jnp.append(0.0, scale)

    def take(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        V, J, order = state
        left = jnp.abs((weights * V * V).sum(axis=1))
        usable = (order == size) & (index > 0) & (left > matmul(J[:, 1:] ** 2, noise))
        best = usable & (index == jnp.argmax(jnp.where(usable, left * scale, -1.0)))
        v, row = (jnp.where(best[:, None], x, 0.0).sum(axis=0) for x in (V, J))
        products, order = (V * (weights * v)).sum(axis=1), jnp.where(best, step, order)
        slopes = jnp.where(order == size, products * reciprocal((weights * v * v).sum()), 0.0)
        return V - slopes[:, None] * v, J - slopes[:, None] * row, order

    V, J, order = lax.fori_loop(0, size - 1, take, (V, jnp.eye(size), jnp.full(size, size)))
    return Elimination(J, (weights * V * V).sum(axis=1), order)


def eliminate_gram(gram: Array, floor: Array) -> Elimination:
    """The same from ``V' W V``, in the regressors' own order: faster, with half the digits."""
    size = len(gram)
    J, d = decorrelate(gram[1:, 1:], floor)
    slopes = matmul(J.T, reciprocal(d) * matmul(J, gram[1:, 0]))
    J = jnp.vstack([jnp.append(1.0, -slopes), jnp.pad(J, ((0, 0), (1, 0)))])
    d = jnp.append(0.0, d)
    return Elimination(J, d, jnp.where(d != 0, np.arange(size), size))


def eliminate_so_far(V: Array, weights: Array, noise: Array, scale: Array) -> Elimination:
    """``eliminate`` on no period, on the first, on the first two and so on, as a stack.

    ``V`` is (time, cells, variables), and ``noise`` is summed up to each of those points.
    """
    grams = so_far(jnp.einsum("tpi,tp,tpj->tij", V, weights, V))
    roots, signs = _roots_so_far(*lax.stop_gradient((V, weights)))
    found = jax.vmap(eliminate, (0, 0, 0, None))(roots, signs, noise, scale)
    return jax.vmap(_varying_with)(lax.stop_gradient(found), grams)


def so_far(x: Array) -> Array:
    """The sums of the first 0, 1, 2, ... entries."""
    return jnp.cumsum(jnp.concatenate([jnp.zeros_like(x[:1]), x]), axis=0)


def _roots_so_far(V: Array, weights: Array) -> tuple[Array, Array]:
    """For each point in time, as many cells as regressors that stand for all the cells so far.

    These are the Givens rotations of Gentleman (1973), taken regressor by regressor and not cell by
    cell: all the rotations that clear one regressor follow from running sums.
    """
    _, cells, size = V.shape

    def clear(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], tuple]:
        rows, signs = state
        x = jnp.where(jnp.abs(rows[:, j]) > UNDERFLOW, rows[:, j], 0.0)
        sums = so_far((signs * x)[:, None] * rows)
        length, sign = jnp.sqrt(jnp.abs(sums[:, j])), jnp.where(sums[:, j] < 0, -1.0, 1.0)
        root = sums * reciprocal(length)[:, None]
        cos = jnp.where(length[1:] == 0, 1.0, length[:-1] * reciprocal(length[1:]))
        sin = sign[:-1] * x * reciprocal(length[1:])
        rows = jnp.where(np.arange(size) == j, 0.0, cos[:, None] * rows - sin[:, None] * root[:-1])
        return (rows, signs * sign[:-1] * sign[1:]), (root[::cells], sign[::cells])

    rows = (V * jnp.sqrt(jnp.abs(weights))[..., None]).reshape(-1, size)
    roots, signs = lax.scan(clear, (rows, jnp.sign(weights).ravel()), jnp.arange(1, size))[1]
    return jnp.moveaxis(roots, 0, -1), signs.T


@jax.custom_jvp
def _varying_with(found: Elimination, gram: Array) -> Elimination:
    """Give an elimination the derivatives of its ``V' W V``: a singular root has none."""
    return found


@_varying_with.defjvp
def _varying_with_jvp(primals: tuple, tangents: tuple) -> tuple[Elimination, Elimination]:
    J, lengths, order = found = _varying_with(*primals)
    X = matmul(matmul(J, tangents[1]), J.T)
    slopes = jnp.where(order[:, None] > order, X * reciprocal(lengths * found.taken), 0.0)
    return found, Elimination(-matmul(slopes, J), diagonal(X), tangents[0].order)
