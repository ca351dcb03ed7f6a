"""Regression and covariance estimates in which some entries are held: EM's restricted M-steps.

Masks are NumPy arrays. Any covariance may be singular, and the estimates then keep to its range.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.sparse.csgraph import connected_components

from ssmjax.kalman.numerics.linalg import (
    ROUNDING,
    decorrelate,
    decorrelate_cov,
    diagonal,
    everywhere,
    log_abs,
    reciprocal,
    solve_semidefinite,
)

HALVINGS = 30


def regress(products: Array, moments: Array, cov: Array | None, free: np.ndarray) -> Array:
    """Generalised least squares for the ``free`` entries of ``B`` in ``e = B x + error``.

    ``products`` is the sum of ``e x'`` and ``moments`` that of ``x x'``. ``cov`` is the errors'
    covariance, or None if it is diagonal, when each row is a regression of its own.
    """
    if cov is None:
        apart = jnp.where(free[:, :, None] & free[:, None, :], moments, np.eye(len(moments)))
        return jax.vmap(solve_semidefinite)(apart, jnp.where(free, products, 0.0))
    scale, inverse, null = _standardise(cov)
    step = _solve(inverse @ (products / scale), inverse, moments, null, [np.nonzero(free)])
    return scale * step


def improve_covariance(cov: Array, sample: Array, free: np.ndarray, nonzero: np.ndarray) -> Array:
    """Move the ``free`` entries of ``cov`` to fit errors whose ``sample`` covariance is given.

    A block that is wholly free, and uncorrelated with the rest, takes its best value. Other blocks
    have no closed form, and take a step of Fisher scoring that is sure to be no worse.
    """
    count, labels = connected_components(nonzero)
    whole = np.array([free[np.ix_(labels == k, labels == k)].all() for k in range(count)])[labels]
    cov = jnp.where(free & whole, sample, jnp.where(nonzero, cov, 0.0))
    rest = np.isin(labels, labels[free.any(axis=0) & ~whole])
    if not rest.any():
        return cov
    block = np.ix_(rest, rest)
    return cov.at[block].set(_score(cov[block], sample[block], free[block]))


def _score(cov: Array, sample: Array, free: np.ndarray) -> Array:
    scale, inverse, null = _standardise(cov)
    units, upper = scale * scale.T, np.nonzero(np.triu(free))
    slope = inverse @ ((sample - cov) / units) @ inverse
    step = units * _solve(slope, inverse, inverse, null, [upper, upper[::-1]])

    def misfit(share: Array | float) -> tuple[Array, Array]:
        J, d = decorrelate_cov(cov + share * step)
        return jnp.sum(log_abs(d) + ((J @ sample) * J).sum(axis=1) * reciprocal(d)), jnp.sign(d)

    before, signs = misfit(0.0)

    def too_long(share: Array) -> Array:
        after, new_signs = misfit(share)
        return ~((after <= before) & jnp.all(new_signs == signs)) & (share > 0)

    share = lax.while_loop(too_long, lambda s: s / 2 * (s > 2.0**-HALVINGS), jnp.ones(()))
    return jnp.where(free & (share > 0), cov + share * step, cov)


def _standardise(cov: Array) -> tuple[Array, Array, Array]:
    """A column of standard deviations; in those units an inverse, and rows that span the kernel."""
    scale = jnp.sqrt(jnp.where(diagonal(cov) > 0, diagonal(cov), 1.0))[:, None]
    J, d = decorrelate_cov(cov / scale / scale.T)
    return scale, (J.T * reciprocal(d)) @ J, J * (d == 0)[:, None]


def _solve(slope: Array, left: Array, right: Array, null: Array, places: list[tuple]) -> Array:
    """The ``X`` that maximises ``tr(X' slope) - tr(X' left X right) / 2``, with ``null X = 0``.

    ``X`` is zero but for one vector of unknowns, which is added at each of the ``places``.
    """

    def form(A: Array, B: Array) -> Array:
        pairs = [A[np.ix_(i, k)] * B[np.ix_(j, n)] for i, j in places for k, n in places]
        return sum(pairs[1:], pairs[0])

    curvature, gradient = form(left, right), jnp.stack([slope[x] for x in places]).sum(axis=0)

    def within_range() -> Array:
        violation = form(null.T @ null, jnp.eye(len(right)))
        J, d = decorrelate(violation, ROUNDING * (1 + diagonal(violation)))
        allowed = J * (d == 0)[:, None]
        reduced = allowed @ curvature @ allowed.T + jnp.diag(d != 0)
        return allowed.T @ solve_semidefinite(reduced, allowed @ gradient)

    x = lax.cond(
        everywhere(null == 0), lambda: solve_semidefinite(curvature, gradient), within_range
    )
    return sum((jnp.zeros_like(slope).at[place].set(x) for place in places), jnp.zeros(()))
