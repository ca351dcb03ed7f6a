"""The exact diffuse start, by augmentation (de Jong, 1991, "The diffuse Kalman filter").

The diffuse states start at an unknown vector δ. Every mean is linear in it, so the ordinary filter
runs on a matrix of means, ``[a | A]``, that stands for ``a + A δ``. The innovations then give δ by
generalised least squares, and it is integrated out under a flat prior.

Given δ, an exact observation of a diffuse state would have no variance. But a flat prior is
unchanged by adding noise to it, so the filter starts those states with a finite variance, the
*cushion*. Its size affects nothing but rounding.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssmjax.kalman.model.system import Start, System
from ssmjax.kalman.numerics.linalg import diagonal, matmul, reciprocal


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
