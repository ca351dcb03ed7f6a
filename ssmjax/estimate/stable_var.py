"""A one-to-one map between all real arrays and the stationary vector autoregressions.

After Ansley and Kohn (1986), "A note on reparameterizing a vector autoregressive moving average
model to enforce stationarity". Each free matrix is shrunk to a partial autocorrelation, whose
singular values are below one, and Whittle's recursion turns those into coefficients.
Arrays are (lags, k, k).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ssmjax.kalman.numerics.linalg import cholesky, matmul, solve_lyapunov, solve_triangular


def _whittle(
    lags: int, root: Array, partial: Callable[[int, list[Array], Array, Array], Array]
) -> tuple[list[Array], Array]:
    """Raise the order one lag at a time, for a process whose variance has the factor ``root``.

    ``partial(lag, coefficients, L, M)`` gives the next partial autocorrelation, where ``L`` and
    ``M`` factor the forward and backward error variances. Returns the coefficients and the last L.
    """
    eye = jnp.eye(len(root))
    ahead: list[Array] = []
    behind: list[Array] = []
    L = M = root
    for lag in range(lags):
        P = partial(lag, ahead, L, M)
        A = matmul(matmul(L, P), solve_triangular(M, eye))
        B = matmul(matmul(M, P.T), solve_triangular(L, eye))
        ahead, behind = (
            [*(a - matmul(A, b) for a, b in zip(ahead, behind[::-1], strict=True)), A],
            [*(b - matmul(B, a) for b, a in zip(behind, ahead[::-1], strict=True)), B],
        )
        L = matmul(L, cholesky(eye - matmul(P, P.T)))
        M = matmul(M, cholesky(eye - matmul(P.T, P)))
    return ahead, L


@jax.jit
def coefficients(free: Array) -> Array:
    """The stationary coefficients that ``free`` stands for."""
    eye = jnp.eye(free.shape[-1])

    def partial(lag: int, *_: object) -> Array:
        return solve_triangular(cholesky(eye + matmul(free[lag], free[lag].T)), free[lag])

    ahead, L = _whittle(len(free), eye, partial)
    # Change units from a process of unit variance to one with innovations of unit variance.
    return jnp.stack([solve_triangular(L, matmul(A, L)) for A in ahead])


@jax.jit
def coordinates(A: Array) -> Array:
    """The inverse of ``coefficients``; NaN unless ``A`` is stationary."""
    lags, k, _ = A.shape
    eye = jnp.eye(k)
    companion = jnp.eye(lags * k, k=-k).at[:k].set(jnp.hstack(A))
    stacked = solve_lyapunov(companion, jnp.zeros_like(companion).at[:k, :k].set(eye))
    autocov = [stacked[:k, :k], *jnp.hsplit(companion[:k] @ stacked, lags)]
    free = []

    def partial(lag: int, ahead: list[Array], L: Array, M: Array) -> Array:
        gap = autocov[lag + 1] - sum(matmul(a, autocov[lag - i]) for i, a in enumerate(ahead))
        P = solve_triangular(L, solve_triangular(M, gap.T).T)
        free.append(solve_triangular(cholesky(eye - matmul(P, P.T)), P))
        return P

    _whittle(lags, cholesky(autocov[0]), partial)
    return jnp.stack(free)
