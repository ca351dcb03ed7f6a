"""The E-step: the gradient of the likelihood and the factors' moments, from one smoother pass.

By Fisher's identity the gradient with respect to the fast series' information terms is the smoothed
moments, and the smoother's adjoints are those with respect to the slow series' matrices. Autodiff
only carries them back to the parameters, outside any scan.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.factor.kernel.collapse import Information, on_information, whitening
from ssmjax.factor.kernel.smoother import Inputs, Smoothed, inputs, loglikelihood, smooth
from ssmjax.factor.model import STEP, Params, Sample, by_quarter, month_slice


class Score(NamedTuple):
    """``lagged`` is the sum of ``E[g g′]`` over ``span`` months, with ``g = (f_t, …, f_{t−p})``.

    Under ``Scales`` each month is divided by its variance, and ``on_weights`` is a gradient too.
    """

    smoothed: Smoothed
    gradient: Params
    on_information: Information
    lagged: Float[Array, "g g"]
    span: Float[Array, ""]
    stationary: Float[Array, "memory memory"]
    on_weights: Float[Array, "months series"] | None


def score(params: Params, sample: Sample, count: Array | None = None) -> Score:
    """The likelihood with its exact gradient. ``count`` is as in ``smooth``."""
    given, to_params = jax.vjp(lambda p, w: inputs(p, sample.weighted(w)), params, sample.weights)
    smoothed = smooth(params, sample, given, count)
    second = smoothed.cov + smoothed.mean[:, :, None] * smoothed.mean[:, None, :]
    span = by_quarter(sample.span.astype(float))
    counted = span if sample.scales is None else span / by_quarter(sample.scales.volatility) ** 2
    summed = (counted.T @ second.reshape(len(second), -1)).reshape(STEP, *second.shape[1:])
    places = [month_slice(params, j + 1, sum(params.transition.shape)) for j in range(STEP)]
    lagged = jnp.asarray(sum(summed[j, place, place] for j, place in enumerate(places)))

    root, span = params.shock_root, span.sum()
    if root.shape[1] < params.factors:
        # With too few shocks the factors have no density, so the filter is differentiated.
        on_start = jnp.zeros_like(given.stationary)
        on_A, on_root = jax.grad(
            lambda A, L: loglikelihood(params._replace(transition=A, shock_root=L), sample), (0, 1)
        )(params.transition, root)
    else:
        memory = month_slice(params, 0, params.memory)
        on_start = _on_covariance(given.stationary, second[0, memory, memory], 1.0)[0]
        difference = jnp.hstack([np.eye(len(root)), -params.transition])
        with_shocks = difference @ lagged
        on_cov, precision = _on_covariance(root @ root.T, with_shocks @ difference.T, span)
        on_A, on_root = precision @ with_shocks[:, len(root) :], 2 * on_cov @ root

    on_fast = on_information(params, smoothed.mean, second)
    on_inputs = Inputs(
        jnp.ones(()), on_fast, smoothed.on_terms, on_start, smoothed.on_initial_variance
    )
    found, on_weights = to_params(on_inputs)
    found = found._replace(
        transition=found.transition + on_A, shock_root=found.shock_root + on_root
    )
    return Score(smoothed, found, on_fast, lagged, span, given.stationary, on_weights)


def _on_covariance(cov: Array, products: Array, count: Array | float) -> tuple[Array, Array]:
    """The gradient of the log density of zero-mean vectors with these summed outer products.

    Also returns the precision.
    """
    whiten = whitening((cov + cov.T) / 2)[1]
    precision = whiten @ whiten.T
    return 0.5 * (precision @ products @ precision - count * precision), precision
