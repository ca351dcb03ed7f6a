"""A penalty on the variance that the factors explain, which shrinks the loadings towards zero.

It is half the strength times the variance of each series' common part, as that series is observed.
That depends on no rotation or scale of the factors, so estimation can leave those free.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.factor.model import Params
from ssmjax.kalman.numerics.linalg import symmetrise


class Penalty(NamedTuple):
    """``precision`` is its curvature in each series' ``(δ, θ)``."""

    value: Float[Array, ""]
    gradient: Params
    precision: Float[Array, "series z z"]


def lag_weights(strength: float, weights: list[np.ndarray]) -> np.ndarray | None:
    """What each series' penalty counts of each autocovariance, given how it weighs its months.

    No strength gives None, so that the penalty is not even compiled.
    """
    if not strength:
        return None
    lags = max(map(len, weights))
    padded = [np.pad(own, (0, lags - len(own))) for own in weights]
    products = np.array([np.correlate(own, own, "full")[lags - 1 :] for own in padded])
    return strength * products * np.where(np.arange(lags) > 0, 2, 1)


def penalty(params: Params, weights: Float[Array, "series lags"] | None) -> Penalty:
    """With the ``weights`` of ``lag_weights``."""
    if weights is None:
        series, z = params.loadings.shape
        nothing = jax.tree.map(jnp.zeros_like, params)
        return Penalty(jnp.zeros(()), nothing, jnp.zeros((series, z, z)))
    (value, precision), gradient = jax.value_and_grad(_explained, has_aux=True)(params, weights)
    return Penalty(value, gradient, jnp.pad(precision, ((0, 0), (1, 0), (1, 0))))


def _explained(params: Params, weights: Array) -> tuple[Array, Array]:
    A, width, theta = params.companion()[0], params.stacked, params.loadings[:, 1:]
    first = params.stationary_cov()[:, :width]
    lagged = jax.lax.scan(lambda cov, _: (A @ cov, cov[:width]), first, length=weights.shape[1])[1]
    precision = jnp.einsum("nh,hij->nij", weights, symmetrise(lagged))
    return 0.5 * jnp.sum(theta[:, :, None] * precision * theta[:, None]), precision
