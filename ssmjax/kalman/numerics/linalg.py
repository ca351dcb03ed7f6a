"""Linear algebra for the inside of a scan, with the method chosen by static size.

A LAPACK or matrix-product call costs a microsecond however small its operands. Below a few rows the
same algebra, written as broadcast multiplies and sums, fuses with its neighbours instead. Every
function takes single matrices (use ``vmap`` for stacks), is differentiable to any order, and has no
absolute tolerance.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from ssmjax.kalman.numerics.cpu import inline_product

FUSED_PRODUCT = 512  # most multiplications in a product that is written out
INLINE_ROWS = 24  # most rows in a product that is kept from the BLAS
FUSED_ROWS = 4  # most rows in a factorisation that is written out
FUSED_PIVOTS = 12  # most rows in an elimination that is kept from LAPACK
DOUBLINGS = 40  # covers 2**40 periods, so roots as close to one as 1 - 1e-10
ROUNDING = 1e-12  # a pivot this small beside the terms that made it is taken to be zero

Method = Literal["looped", "by rows", "lapack"]


class Mirrored(NamedTuple):
    """A matrix kept beside its transpose, which a loop would otherwise make anew at every step."""

    matrix: Array
    transposed: Array

    @property
    def T(self) -> "Mirrored":
        """The transpose."""
        return Mirrored(self.transposed, self.matrix)


Matrix = Array | Mirrored


def matmul(A: Matrix, B: Matrix) -> Array:
    """``A @ B`` for a matrix ``A`` and a matrix or vector ``B``."""
    if isinstance(B, Mirrored):
        B = B.matrix
    if isinstance(A, Mirrored):  # with a vector, a sum of columns is faster than one for each row
        A = A.transposed.T if B.size == len(B) else A.matrix
    if B.ndim == 1:
        return matmul(A, B[:, None])[:, 0]
    if A.size * B.shape[1] <= FUSED_PRODUCT:
        return (A[:, :, None] * B[None, :, :]).sum(axis=1)
    if B.shape[1] > 1 and max(*A.shape, *B.shape) <= INLINE_ROWS:
        return inline_product(A, B)
    return A @ B


def transpose(A: Array) -> Array:
    """Swap the last two axes."""
    return jnp.swapaxes(A, -1, -2)


def symmetrise(A: Array) -> Array:
    """The symmetric part of a matrix, or of each matrix in a stack."""
    return 0.5 * (A + transpose(A))


def diagonal(A: Array) -> Array:
    """The diagonal of a matrix, or of each matrix in a stack, without a gather."""
    size = A.shape[-1]
    return A.reshape(*A.shape[:-2], size * size)[..., :: size + 1]


def reciprocal(x: Array) -> Array:
    """``1 / x``, and zero (with a finite gradient) where ``x`` is zero."""
    return jnp.where(x == 0, 0.0, 1 / jnp.where(x == 0, 1.0, x))


def log_abs(x: Array) -> Array:
    """``log |x|``, and zero (with a finite gradient) where ``x`` is zero."""
    return jnp.log(jnp.abs(jnp.where(x == 0, 1.0, x)))


def cholesky(A: Array) -> Array:
    """The lower Cholesky factor; it holds NaN unless ``A`` is positive definite."""
    size = A.shape[0]
    if not 0 < size <= FUSED_ROWS:
        return jnp.linalg.cholesky(A)
    A, columns = symmetrise(A), []
    for j in range(size):
        columns.append(jnp.where(jnp.arange(size) >= j, A[:, j] / jnp.sqrt(A[j, j]), 0.0))
        A = A - jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1)


def solve_triangular(L: Array, B: Array, *, transposed: bool = False) -> Array:
    """Solve ``L X = B``, or ``L' X = B``, for lower-triangular ``L``."""
    size = L.shape[0]
    if not 0 < size <= FUSED_ROWS:
        return jax.scipy.linalg.solve_triangular(L, B, lower=True, trans=int(transposed))
    M = L.T if transposed else L
    rows: dict[int, Array] = {}
    for i in reversed(range(size)) if transposed else range(size):
        rows[i] = (B[i] - sum(M[i, j] * row for j, row in rows.items())) / M[i, i]
    return jnp.stack([rows[i] for i in range(size)])


@custom_vmap
def everywhere(condition: Array) -> Array:
    """Whether a condition holds throughout, and for every member of any enclosing ``vmap``.

    A ``lax.cond`` on this stays a branch under ``vmap``, where it would otherwise run both sides.
    """
    return jnp.all(condition)


@everywhere.def_vmap
def _everywhere_in_batch(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return everywhere(condition), False


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def decorrelate(F: Array, floor: Array, method: Method = "looped") -> tuple[Array, Array]:
    """Unit lower-triangular ``J`` and pivots ``d`` such that ``J F J' = diag(d)``.

    If ``F`` is the covariance of ``v``, then ``J v`` holds the part of each element that the
    earlier ones do not predict, and ``d`` its variance. A pivot no larger in size than its
    ``floor`` is set to zero, so ``F`` may be singular: ``J' diag(reciprocal(d)) J`` is then a
    generalised inverse. Pivots may be negative. A matrix of a few rows is eliminated by the
    ``method``: in a loop, by rows (faster inside one kernel), or like larger ones by LAPACK.
    """
    if method == "by rows" and FUSED_ROWS < len(F) <= FUSED_PIVOTS:
        return _eliminate_by_rows(F, floor)
    if F.shape[0] <= (FUSED_ROWS if method == "lapack" else FUSED_PIVOTS):
        return _eliminate(F, floor, len(F) <= FUSED_ROWS)
    L = lax.linalg.cholesky(F, symmetrize_input=False)
    root = diagonal(L)
    return lax.cond(
        everywhere(root**2 > floor),
        lambda: (root[:, None] * solve_triangular(L, jnp.eye(len(F))), root**2),
        lambda: _eliminate(F, floor, False),
    )


@decorrelate.defjvp
def _decorrelate_jvp(method: Method, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    J, d = decorrelate(*primals)
    X = matmul(matmul(J, symmetrise(tangents[0])), J.T)
    return (J, d), (-matmul(jnp.tril(X, -1) * reciprocal(d), J), diagonal(X) * (d != 0))


def _eliminate(F: Array, floor: Array, unroll: bool) -> tuple[Array, Array]:
    """Gaussian elimination on ``[F | I]`` that steps over zero pivots."""
    size = F.shape[0]

    def clear_column(j: int | Array, U: Array) -> Array:
        pivot = jnp.where(jnp.abs(U[j, j]) <= floor[j], 0.0, U[j, j])
        multiplier = jnp.where(np.arange(size) > j, U[j, :size] * reciprocal(pivot), 0.0)
        return U - multiplier[:, None] * U[j]

    U = jnp.hstack([F, jnp.eye(size)])
    if unroll:
        for j in range(size - 1):
            U = clear_column(j, U)
    else:
        U = lax.fori_loop(0, size - 1, clear_column, U)
    d = diagonal(U[:, :size])
    return U[:, size:], jnp.where(jnp.abs(d) <= floor, 0.0, d)


def _eliminate_by_rows(F: Array, floor: Array) -> tuple[Array, Array]:
    """The same, but each row is finished in one go from those above it, and written only once."""
    size = len(F)
    first = jnp.hstack([F, jnp.eye(size)])

    def finish_row(j: Array, done: tuple[Array, Array]) -> tuple[Array, Array]:
        U, weights = done
        row = first[j] - ((U[:, j] * weights)[:, None] * U).sum(axis=0)
        weight = reciprocal(jnp.where(jnp.abs(row[j]) <= floor[j], 0.0, row[j]))
        put = partial(lax.dynamic_update_index_in_dim, index=j, axis=0)
        return put(U, row), put(weights, weight)

    U, weights = lax.fori_loop(0, size, finish_row, (jnp.zeros_like(first), jnp.zeros(size)))
    return U[:, size:], jnp.where(weights == 0, 0.0, diagonal(U[:, :size]))


def decorrelate_cov(S: Array) -> tuple[Array, Array]:
    """``decorrelate`` for a covariance whose rounding errors are relative to its own diagonal."""
    return decorrelate(S, ROUNDING * diagonal(S))


def solve_semidefinite(S: Array, B: Array) -> Array:
    """A solution of ``S X = B``, for a covariance ``S`` that may be singular."""
    J, d = decorrelate_cov(S)
    return matmul(J.T * reciprocal(d), matmul(J, B))


def covariance_root(S: Array) -> Array:
    """Lower-triangular ``L`` with ``L L' = S``, for ``S`` that may be singular."""
    J, d = decorrelate_cov(S)
    root = jnp.where(d == 0, 0.0, jnp.sqrt(jnp.where(d == 0, 1.0, d)))
    return solve_triangular(J, jnp.diag(root))


@jax.custom_jvp
def invert(A: Array) -> tuple[Array, Array, Array]:
    """The inverse of any regular matrix, and the sign and the logarithm of its determinant."""
    size, index = len(A), np.arange(len(A))
    if size > FUSED_PIVOTS:
        LU, swaps = jax.scipy.linalg.lu_factor(A)
        X = jax.scipy.linalg.lu_solve((LU, swaps), jnp.eye(size))
        pivots = jnp.where(swaps == index, 1, -1) * diagonal(LU)
        return X, jnp.prod(jnp.sign(pivots)), jnp.log(jnp.abs(pivots)).sum()

    def clear_column(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """A step of Gauss–Jordan elimination, on the largest pivot that is left."""
        U, pivots = state
        best = jnp.argmax(jnp.where(index >= j, jnp.abs(U[:, j]), -1.0))
        pivot = lax.dynamic_index_in_dim(U, best, keepdims=False)
        row, U = pivot / pivot[j], jnp.where((index == best)[:, None], U[j], U)
        U = jnp.where((index == j)[:, None], row, U - U[:, j, None] * row)
        return U, jnp.where(index == j, jnp.where(best == j, 1, -1) * pivot[j], pivots)

    first = jnp.hstack([A, jnp.eye(size)]), jnp.ones(size)
    U, pivots = lax.fori_loop(0, size, clear_column, first)
    return U[:, size:], jnp.prod(jnp.sign(pivots)), jnp.log(jnp.abs(pivots)).sum()


@invert.defjvp
def _invert_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    X, sign, _ = result = invert(*primals)
    change = matmul(X, tangents[0])
    return result, (-matmul(change, X), jnp.zeros_like(sign), diagonal(change).sum())


def solve_lyapunov(A: Array, Q: Array) -> Array:
    """The ``P`` that solves ``P = A P A' + Q`` for symmetric ``Q``; NaN unless ``A`` is stable.

    Doubling stops as soon as the powers of ``A`` have died out. Derivatives are implicit: each
    costs one more solve, and no iterate is stored.
    """
    P = lax.custom_linear_solve(
        lambda P: P - A @ P @ A.T,
        Q,
        solve=lambda _, Q: _sum_by_doubling(A, Q),
        transpose_solve=lambda _, Q: _sum_by_doubling(A.T, Q),
    )
    return symmetrise(P)


def _sum_by_doubling(A: Array, Q: Array) -> Array:
    """The sum of ``A^k Q A'^k`` over all k."""

    def alive(power: Array) -> Array:
        # Powers fall doubly exponentially, so waiting for underflow takes only four more rounds
        # than waiting for rounding error, and holds whatever the units of the states.
        return jnp.any(power * power != 0)

    def double(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, power, P = state
        return count + 1, matmul(power, power), P + matmul(matmul(power, P), power.T)

    def until_dead(state: tuple) -> tuple:
        return lax.while_loop(lambda s: (s[0] < DOUBLINGS) & alive(s[1]), double, state)

    def every_round(state: tuple) -> tuple:  # off the CPU, a traced condition stalls the device
        return lax.scan(lambda s, _: (double(s), None), state, length=DOUBLINGS)[0]

    _, power, P = lax.platform_dependent((jnp.int32(0), A, Q), cpu=until_dead, default=every_round)
    return jnp.where(jnp.all(jnp.abs(power) < jnp.finfo(P.dtype).eps), P, jnp.nan)
