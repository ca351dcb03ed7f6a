"""One period of the Kalman filter and of its adjoint, the smoother.

The letters are those of Durbin and Koopman, *Time Series Analysis by State Space Methods*: ``a``
and ``P`` are the state's mean and covariance, ``Z`` the design, ``H`` the observation covariance,
``T`` the transition, ``v`` the innovation, ``F`` its covariance and ``K = P Z' F⁻¹`` the gain.

A mean may be a vector, or a matrix whose columns are filtered with the same covariances.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.linalg import (
    ROUNDING,
    decorrelate,
    diagonal,
    log_abs,
    matmul,
    reciprocal,
    symmetrise,
)

LOG_2PI = math.log(2 * math.pi)
CANCELLED = 2e-15  # a variance that an update shrinks by this factor is rounding error


class Gain(NamedTuple):
    """What the smoother needs to know of an update."""

    Kt: Float[Array, "series states"]  # K'
    precision: Float[Array, "series series"]  # F⁻¹, zero for missing cells
    u: Float[Array, "series *columns"]  # F⁻¹ v


class Update(NamedTuple):
    """The state after one period's observations.

    ``surprise`` is the part of each cell's innovation that the cells before it do not predict.
    Its ``variance`` is zero for cells that are missing or were already known exactly.
    """

    mean: Float[Array, "states *columns"]
    cov: Float[Array, "states states"]
    surprise: Float[Array, "series *columns"]
    variance: Float[Array, " series"]
    gain: Gain

    @property
    def loglikelihood(self) -> Array:
        """The log density of the period's observations, when the mean is a vector."""
        d = self.variance
        return -0.5 * jnp.sum(LOG_2PI * (d != 0) + log_abs(d) + self.surprise**2 * reciprocal(d))


def predict_cov(P: Array, T: Array, W: Array) -> Array:
    """The covariance of ``T a + w``, where ``Var a = P`` and ``Var w = W``."""
    return symmetrise(matmul(matmul(T, P), T.T)) + W


def predict(a: Array, P: Array, T: Array, W: Array, c: Array) -> tuple[Array, Array]:
    """The mean and covariance of the next state, ``c + T a + w``."""
    return c + matmul(T, a), predict_cov(P, T, W)


def update(a: Array, P: Array, v: Array, Z: Array, H: Array, observed: Bool[Array, " p"]) -> Update:
    """Condition the state on the ``observed`` cells of the innovation ``v = y - E y``.

    ``H`` is a matrix, or its diagonal as a vector or column. ``v`` must be finite in every cell.
    """
    p = len(Z)
    ZP = matmul(Z, P)
    independent = H.size == p
    h = H.reshape(p) if independent else diagonal(H)
    F = matmul(ZP, Z.T) + (jnp.eye(p) * h if independent else H)
    F = jnp.where(observed[:, None] & observed, F, jnp.eye(p))
    # A cell with noise of its own is always news; any other may repeat what is known.
    may_repeat = observed & (h == 0) if independent else observed
    floor = jnp.where(may_repeat, ROUNDING * (matmul(Z * Z, diagonal(P)) + h), 0.0)
    J, d = decorrelate(F, floor)
    d = jnp.where(observed, d, 0.0)
    precision = matmul(J.T * reciprocal(d), J)
    B, w = matmul(J, ZP), matmul(J, v)
    scaled = B * reciprocal(d)[:, None]
    return Update(
        mean=a + matmul(scaled.T, w),
        cov=_clear_rounding(P - matmul(scaled.T, B), P),
        surprise=w,
        variance=d,
        gain=Gain(matmul(J.T, scaled), precision, matmul(precision, v)),
    )


def _clear_rounding(after: Array, before: Array) -> Array:
    """Give states that are now known exactly a variance of exactly zero, keeping derivatives."""
    exact = jnp.abs(diagonal(after)) <= CANCELLED * diagonal(before)
    return after - lax.stop_gradient(jnp.where(exact[:, None] | exact, after, 0.0))


class Adjoint(NamedTuple):
    """What the observations from some period on say of a state with prior moments ``a``, ``P``.

    Its smoothed mean is ``a + P r`` and its smoothed covariance ``P - P N P``. The gradient of the
    log-likelihood is ``r`` with respect to ``a``, and ``(r r' - N) / 2`` with respect to ``P``.
    """

    r: Float[Array, "states columns"]
    N: Float[Array, "states states"]


def predict_adjoint(later: Adjoint, T: Array) -> Adjoint:
    """Carry the adjoint of the next predicted state back to this period's filtered state."""
    return Adjoint(matmul(T.T, later.r), matmul(T.T, matmul(later.N, T)))


def error_adjoint(filtered: Adjoint, gain: Gain) -> Adjoint:
    """The adjoint of the observation error: ``u`` and ``D`` in Durbin and Koopman."""
    D = gain.precision + matmul(matmul(gain.Kt, filtered.N), gain.Kt.T)
    return Adjoint(gain.u - matmul(gain.Kt, filtered.r), D)


def update_adjoint(filtered: Adjoint, gain: Gain, Z: Array) -> Adjoint:
    """Carry the adjoint of the filtered state back to the predicted state."""
    r = filtered.r + matmul(Z.T, error_adjoint(filtered, gain).r)
    X = filtered.N - matmul(matmul(gain.Kt, filtered.N).T, Z)  # N (I - K Z)
    N = X + matmul(Z.T, matmul(gain.precision, Z) - matmul(gain.Kt, X))
    return Adjoint(r, symmetrise(N))
