"""The exact diffuse start, by augmentation (de Jong, 1991, "The diffuse Kalman filter").

The diffuse states start at an unknown vector δ. Every mean is linear in it, so the ordinary filter
runs on a matrix of means, ``[a | A]``, that stands for ``a + A δ``. The innovations then give δ by
generalised least squares, and it is integrated out under a flat prior.

Given δ, an exact observation of a diffuse state would have no variance. But a flat prior is
unchanged by adding noise to it, so the filter starts those states with a finite variance, the
*cushion*. Its size affects nothing but rounding.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ssmjax.kalman.linalg import decorrelate, diagonal, log_abs, matmul, reciprocal, transpose
from ssmjax.kalman.system import Start, System

COLLINEAR = 1e-11  # share of a state's information that must be its own for it to be identified
UNSEEN = 1e-24  # information, in units of the cushion, that is rounding error in the design


class Resolution(NamedTuple):
    """What some observations say of δ, as operations on a matrix of means ``X = [a | A]``.

    In ``X @ basis`` the first column is the mean with δ integrated out, and the others are
    uncorrelated sources of error with variances ``weights[1:]``. The columns of ``X @ unknown``
    span what is still diffuse.
    """

    basis: Float[Array, "columns columns"]
    weights: Float[Array, " columns"]
    unknown: Float[Array, "columns diffuse"]
    pivots: Float[Array, " diffuse"]  # of the information about δ; zero where there is none
    log_det: Float[Array, ""]  # of that information, over the directions that have any

    def finite_cov(self, X: Array, Y: Array, cushion: Array) -> Array:
        """What δ adds to the covariance of two quantities, given before the change of basis."""
        errors, unknown = self.basis[:, 1:], self.unknown
        middle = matmul(errors * self.weights[1:], errors.T) - matmul(unknown * cushion, unknown.T)
        return matmul(matmul(X, middle), Y.T)

    def infinite_cov(self, X: Array) -> Array:
        """The coefficient of the infinite prior variance in the covariance of a quantity."""
        loading = X @ self.unknown
        size = jnp.abs(X) @ jnp.abs(self.unknown).max(axis=1, keepdims=True, initial=0.0)
        loading = jnp.where(jnp.abs(loading) > 1e-8 * size, loading, 0.0)
        return loading @ transpose(loading)


def cushion_for(system: System, start: Start, diffuse: tuple[bool, ...]) -> Array:
    """For each diffuse state, a variance about as large as one observation leaves in it."""
    if not any(diffuse):
        return jnp.zeros(0)
    system, start = lax.stop_gradient((system, start))

    def largest(x: Array, ndim: int) -> Array:
        return x.max(axis=0) if x.ndim > ndim else x

    Z2, T2 = largest(system.Z**2, 2), largest(system.T**2, 2)

    def spread(x: Array, links: Array) -> Array:
        """Pass sizes along the transition twice, and after that only to states without one."""
        return lax.fori_loop(
            0, len(x), lambda k, x: jnp.where((x == 0) | (k < 2), x + matmul(links, x), x), x
        )

    state_noise = spread(largest(diagonal(system.W), 1), T2)
    h = jnp.abs(system.h)
    noise = (jnp.median(h, axis=0) if h.ndim > 1 else h) + matmul(Z2, state_noise)
    noise = jnp.where(noise > 0, noise, matmul(Z2, diagonal(start.P)))
    information = spread((Z2 * reciprocal(noise)[:, None]).max(axis=0), T2.T)
    cushion = jnp.where(information > 0, reciprocal(information), state_noise)
    return jnp.where(cushion > 0, cushion, 1.0)[np.flatnonzero(diffuse)]


def augment(start: Start, diffuse: tuple[bool, ...], cushion: Array) -> Start:
    """The start with a column of means, and the cushion, for each diffuse state."""
    if not any(diffuse):
        return start
    A = np.eye(len(diffuse))[:, np.flatnonzero(diffuse)]
    return Start(jnp.hstack([start.a, A]), start.P + jnp.diag(matmul(jnp.asarray(A), cushion)))


def first_column(x: Array, columns: int) -> Array:
    """Pad a column, or a stack of them, with zero columns: it does not depend on δ."""
    return x if columns == 1 else x * np.eye(1, columns)


def resolve(gram: Array, cushion: Array) -> Resolution:
    """Integrate δ out, given the sum of ``V' F⁻¹ V`` over innovations ``V = [v | dv/dδ]``."""
    size = len(cushion)
    if size == 0:
        return Resolution(jnp.eye(1), jnp.ones(1), jnp.zeros((1, 0)), jnp.zeros(0), jnp.zeros(()))
    S, s = gram[1:, 1:], gram[1:, 0]
    J, d = decorrelate(S, COLLINEAR * jnp.abs(diagonal(S)) + UNSEEN / cushion)
    # The rows of J that have no pivot span the null space of S: make them orthogonal.
    null = J * (d == 0)[:, None]
    G, lengths = decorrelate(matmul(null, null.T) + jnp.diag(d != 0), jnp.zeros(size))
    null = matmul(G, null)
    projector = matmul(null.T / lengths, null)
    errors = J.T - matmul(projector, J.T)
    estimate = -matmul(errors, reciprocal(d) * matmul(errors.T, s))
    return Resolution(
        basis=jnp.vstack([jnp.eye(1, size + 1), jnp.column_stack([estimate, errors])]),
        weights=jnp.append(1.0, reciprocal(d)),
        unknown=jnp.vstack([jnp.zeros(size), projector]),
        pivots=d,
        log_det=jnp.sum(log_abs(d) + jnp.log(lengths)),
    )
