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

from ssmjax.kalman.numerics.linalg import (
    FUSED_PIVOTS,
    ROUNDING,
    Matrix,
    Mirrored,
    decorrelate,
    diagonal,
    log_abs,
    matmul,
    reciprocal,
    symmetrise,
)

LOG_2PI = math.log(2 * math.pi)
CANCELLED = 2e-15  # a variance that an update shrinks by this factor is rounding error


class Adjoint(NamedTuple):
    """What the observations from some period on say of a variable with moments ``a`` and ``P``.

    Its smoothed mean is ``a + P r`` and its smoothed covariance ``P - P N P``. The gradient of the
    log-likelihood is ``r`` with respect to ``a``, and ``(r r' - N) / 2`` with respect to ``P``.
    """

    r: Float[Array, "size columns"]
    N: Float[Array, "size size"]


class Update(NamedTuple):
    """The state after one period's observations.

    ``surprise`` is the part of each cell's innovation that the cells before it do not predict.
    Its ``variance`` is zero for cells that are missing or were already known exactly.
    """

    mean: Float[Array, "states *columns"]
    surprise: Float[Array, "series *columns"]
    cov: Float[Array, "states states"]
    variance: Float[Array, " series"]
    J: Float[Array, "series series"]  # turns innovations into surprises
    JZ: Float[Array, "series states"]  # the surprises' design
    response: Float[Array, "series states"]  # of the mean to each surprise: K = response' J

    @property
    def loglikelihood(self) -> Array:
        """The log density of the period's observations, when the mean is a vector."""
        return log_density(self.surprise, self.variance)

    def _surprise_score(self, filtered: Adjoint) -> Array:
        own = self.surprise * reciprocal(self.variance)[:, None]
        return own - matmul(self.response, filtered.r)

    def adjoint(self, filtered: Adjoint) -> Adjoint:
        """Carry the adjoint of the filtered state back to the predicted state."""
        E, G = self.JZ, self.response
        X = filtered.N - matmul(matmul(filtered.N, G.T), E)  # N (I - K Z)
        N = X + matmul(E.T, E * reciprocal(self.variance)[:, None] - matmul(G, X))
        return Adjoint(filtered.r + matmul(E.T, self._surprise_score(filtered)), N)

    def error_adjoint(self, filtered: Adjoint) -> Adjoint:
        """The adjoint of the observation error: ``u`` and ``D`` in Durbin and Koopman."""
        J, G = self.J, self.response
        D = jnp.eye(len(J)) * reciprocal(self.variance) + matmul(matmul(G, filtered.N), G.T)
        return Adjoint(matmul(J.T, self._surprise_score(filtered)), matmul(J.T, matmul(D, J)))


class CovUpdate(NamedTuple):
    """The fields of an ``Update`` that do not depend on the values observed."""

    cov: Float[Array, "states states"]
    variance: Float[Array, " series"]
    J: Float[Array, "series series"]
    JZ: Float[Array, "series states"]
    response: Float[Array, "series states"]

    def update_mean(self, a: Array, v: Array) -> Update:
        """Finish the update, for the prior mean ``a`` and the innovation ``v``."""
        surprise = matmul(self.J, v)
        return Update(a + matmul(self.response.T, surprise), surprise, *self)


def log_density(surprise: Array, variance: Array) -> Array:
    """The joint log density of independent surprises, less those that have no variance."""
    terms = LOG_2PI * (variance != 0) + log_abs(variance) + surprise**2 * reciprocal(variance)
    return -0.5 * terms.sum()


def predict_cov(P: Array, T: Matrix, W: Array) -> Array:
    """The covariance of ``T a + w``, where ``Var a = P`` and ``Var w = W``."""
    return symmetrise(matmul(matmul(T, P), T.T)) + W


def predict(a: Array, P: Array, T: Array, W: Array, c: Array) -> tuple[Array, Array]:
    """The mean and covariance of the next state, ``c + T a + w``."""
    return c + matmul(T, a), predict_cov(P, T, W)


def predict_adjoint(later: Adjoint, T: Matrix) -> Adjoint:
    """Carry the adjoint of the next predicted state back to this period's filtered state."""
    return Adjoint(matmul(T.T, later.r), matmul(T.T, matmul(later.N, T)))


def update(a: Array, P: Array, v: Array, Z: Array, H: Array, observed: Bool[Array, " p"]) -> Update:
    """Condition the state on the ``observed`` cells of the innovation ``v = y - E y``.

    ``H`` is a matrix, or its diagonal as a vector or column. ``v`` must be finite in every cell.
    """
    return update_cov(P, Z, H, observed, inline=False).update_mean(a, v)


def update_cov(P: Array, Z: Matrix, H: Array, observed: Array, inline: bool = True) -> CovUpdate:
    """Condition the state's covariance on the ``observed`` cells.

    ``inline`` avoids LAPACK where it can, which pays only in a loop that becomes one kernel.
    """
    p, Z2 = len(observed), (Z.matrix if isinstance(Z, Mirrored) else Z) ** 2
    ZP = matmul(Z, P)
    independent = H.size == p
    h = H.reshape(p) if independent else diagonal(H)
    F = matmul(ZP, Z.T) + (jnp.eye(p) * h if independent else H)
    # A cell with noise of its own is always news; any other may repeat what is known.
    may_repeat = observed & (h == 0) if independent else observed
    floor = jnp.where(may_repeat, ROUNDING * (matmul(Z2, diagonal(P)) + h), 0.0)
    if inline and p <= FUSED_PIVOTS:  # an elimination steps over a cell as well as a mask would
        floor = jnp.where(observed, floor, jnp.inf)
    else:
        F = jnp.where(observed[:, None] & observed, F, jnp.eye(p))
    J, d = decorrelate(F, floor, "by rows" if inline else "lapack")
    d = jnp.where(observed, d, 0.0)
    B = matmul(J, ZP)
    response = B * reciprocal(d)[:, None]
    return CovUpdate(_clear_rounding(P - matmul(response.T, B), P), d, J, matmul(J, Z), response)


def _clear_rounding(after: Array, before: Array) -> Array:
    """Give states that are now known exactly a variance of exactly zero, keeping derivatives."""
    exact = jnp.abs(diagonal(after)) <= CANCELLED * diagonal(before)
    return after - lax.stop_gradient(jnp.where(exact[:, None] | exact, after, 0.0))
