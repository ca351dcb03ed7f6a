"""The monthly paths given the data: their mean, its gradient in the data, and draws.

The smoothing error is linear in the model's shocks, and has the posterior covariance whatever the
data (Durbin and Koopman, 2002). So random shocks give draws.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ssmjax.factor.kernel.smoother import Smoothed, smooth
from ssmjax.factor.model import STEP, Params, Sample, by_month, by_quarter, common_part, month_slice
from ssmjax.factor.sample.aggregation import aggregate, linearised_totals
from ssmjax.kalman.numerics.linalg import covariance_root, matmul


class Paths(NamedTuple):
    """Every series' standardised monthly ``x``, and the stacked factors."""

    series: Float[Array, "*draws months series"]
    factors: Float[Array, "*draws months stacked"]


class Observations(NamedTuple):
    """What the posterior mean is linear in."""

    values: Float[Array, "*batch months fast"]
    totals: Float[Array, "*batch quarters slow"]


def mean_paths(params: Params, sample: Sample, smoothed: Smoothed) -> Paths:
    """The posterior mean. Outside a fast series' observations its ``u`` dies away."""
    factors, fast = _factors(params, smoothed), sample.fast
    common = (params.loadings[:, 0] + common_part(params, sample, factors))[:, :fast]
    active, time = sample.active[:, :fast], jnp.arange(len(factors))[:, None]
    u = jnp.where(active, _filled(sample, smoothed.mean) - common, 0.0)
    first, last = jnp.argmax(active, axis=0), len(time) - 1 - jnp.argmax(active[::-1], axis=0)
    psi, inflation = params.ar[:fast], sample.inflation()
    # A large first shock says less of the past.
    damping = 1 if inflation is None else psi**2 + (1 - psi**2) * inflation[first, np.arange(fast)]
    for end, distance, by in (first, first - time, damping), (last, time - last, 1):
        edge = jnp.sum(u * (time == end), axis=0) / by
        u = jnp.where(distance > 0, psi ** jnp.maximum(distance, 1) * edge, u)
    return Paths(jnp.hstack([common + u, slow_paths(params, sample, smoothed)]), factors)


def slow_paths(params: Params, sample: Sample, smoothed: Smoothed) -> Array:
    """The slow series' part of ``mean_paths``."""
    common = params.loadings[:, 0] + common_part(params, sample, _factors(params, smoothed))
    return common[:, sample.fast :] + by_month(smoothed.slow_mean)


def _factors(params: Params, smoothed: Smoothed) -> Array:
    months = [smoothed.mean[:, month_slice(params, j + 1)] for j in range(STEP)]
    return by_month(jnp.stack(months, axis=1))


def _filled(sample: Sample, unknowns: Array) -> Array:
    """The fast series with their holes filled from each quarter's ``Z``."""
    owner, pattern, _ = sample.holes
    quarters, slots = owner.shape
    if not slots:
        return sample.values
    fills = pattern[..., 1:] * unknowns[:, -slots:, None]
    return by_month(
        by_quarter(sample.values).at[jnp.arange(quarters)[:, None], :, owner].add(fills)
    )


def observe(sample: Sample, series: Array) -> Observations:
    """What the sample's pattern of releases would show of these paths, as linearised."""
    return Observations(series[:, : sample.fast], aggregate(sample, series[:, sample.fast :]))


def surprises(sample: Sample, expected: Array) -> Observations:
    """The observations less what the ``expected`` paths make of them; zero where there is none."""
    values, totals = observe(sample, expected)
    return Observations(
        jnp.where(sample.active[:, : sample.fast], sample.values - values, 0.0),
        jnp.where(sample.totals.observed, linearised_totals(sample) - totals, 0.0),
    )


def draw_errors(params: Params, sample: Sample, shocks: tuple[Array, ...]) -> Paths:
    """Draws of the true paths less their posterior mean.

    ``shocks`` are standard normal, of ``shock_shapes`` behind an axis of draws. A sample with
    ``noise`` needs one more array, of that shape.
    """

    def draw(shocks: tuple[Array, ...]) -> Paths:
        paths = simulate(params, sample, *shocks[:3])
        seen = observe(sample, paths.series)
        if sample.noise is not None:
            seen = seen._replace(values=seen.values + jnp.sqrt(sample.scaled_noise()) * shocks[3])
        return jax.tree.map(jnp.subtract, paths, response(params, sample, seen))

    return jax.vmap(draw)(shocks)


def data_weights(params: Params, sample: Sample, weights: Array) -> Observations:
    """The gradient of the mean of ``Σ weights·x`` in the observations: any release's weight."""
    seen = Observations(jnp.zeros(sample.values.shape), jnp.zeros(sample.totals.values.shape))
    return jax.vjp(lambda data: response(params, sample, data).series, seen)[1](weights)[0]


def shock_shapes(params: Params, months: int) -> list[tuple[int, ...]]:
    """Of the initial factors, the factor shocks, and the initial and later idiosyncratic ones."""
    return [(params.memory,), (months, params.shock_root.shape[1]), (months + 1, len(params.ar))]


def simulate(params: Params, sample: Sample, initial: Array, shocks: Array, noise: Array) -> Paths:
    """Paths without their intercepts, from standard normals of ``shock_shapes``."""
    if sample.scales is not None:
        shocks *= sample.scales.volatility[:, None]
        noise *= jnp.pad(jnp.sqrt(sample.inflation()), ((1, 0), (0, 0)), constant_values=1.0)
    A, L = params.companion()
    noise = noise * jnp.sqrt(params.variance)

    def step(state: tuple[Array, Array], month: tuple[Array, Array]) -> tuple[tuple, tuple]:
        state = matmul(A, state[0]) + month[0], params.ar * state[1] + month[1]
        return state, state

    start = (
        covariance_root(params.stationary_cov()) @ initial,
        noise[0] / jnp.sqrt(1 - params.ar**2),
    )
    _, (factors, u) = lax.scan(step, start, (shocks @ L.T, noise[1:]))
    factors = factors[:, : params.stacked]
    return Paths(common_part(params, sample, factors) + u, factors)


def response(params: Params, sample: Sample, data: Observations) -> Paths:
    """The linear part of the map from observations to the posterior mean."""
    params = params._replace(loadings=params.loadings.at[:, 0].set(0.0))
    straight = jnp.zeros_like(sample.totals.curvature)
    totals = replace(sample.totals, values=data.totals, curvature=straight)
    sample = sample._replace(values=data.values, totals=totals)
    return mean_paths(params, sample, smooth(params, sample))
