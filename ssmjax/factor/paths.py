"""The monthly paths given the data: their mean, draws, and the covariance of any summary of them.

The smoothing error is linear in the model's shocks, and has the posterior covariance whatever the
data (Durbin and Koopman, 2002). Random shocks give draws. Its transpose gives exact covariances,
across series and over time, with no subtraction to lose digits in.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ssmjax.factor.aggregation import aggregate, linearised_totals, shares_of
from ssmjax.factor.kernel import Smoothed, smooth
from ssmjax.factor.model import STEP, Params, Sample, by_month, by_quarter, month_slice
from ssmjax.kalman.linalg import covariance_root, matmul

SETTLED = 1e-12  # the largest move in a month's share at which the linearisation is final
MOST_PASSES = 200


class Paths(NamedTuple):
    """Every series' standardised monthly ``x``, and the stacked factors."""

    series: Float[Array, "*draws months series"]
    factors: Float[Array, "*draws months stacked"]


class Observations(NamedTuple):
    """What the posterior mean is linear in."""

    values: Float[Array, "*batch months fast"]
    totals: Float[Array, "*batch quarters slow"]


class Mode(NamedTuple):
    """The posterior mode, the linearisation at it, and how far that moved in the last pass."""

    paths: Paths
    loglikelihood: Float[Array, ""]
    shares: Float[Array, "months slow"]
    movement: Float[Array, ""]


def mean_paths(params: Params, sample: Sample, smoothed: Smoothed) -> Paths:
    """The posterior mean. Outside a fast series' observations its ``u`` dies away."""
    factors, fast = _factors(params, smoothed), sample.fast
    common = params.loadings[:fast, 0] + factors @ params.loadings[:fast, 1:].T
    active, time = sample.active[:, :fast], jnp.arange(len(factors))[:, None]
    u = jnp.where(active, _filled(sample, smoothed.mean) - common, 0.0)
    first, last = jnp.argmax(active, axis=0), len(time) - 1 - jnp.argmax(active[::-1], axis=0)
    for end, distance in (first, first - time), (last, time - last):
        decay = params.ar[:fast] ** jnp.maximum(distance, 1)
        u = jnp.where(distance > 0, decay * jnp.sum(u * (time == end), axis=0), u)
    return Paths(jnp.hstack([common + u, slow_paths(params, sample, smoothed)]), factors)


def slow_paths(params: Params, sample: Sample, smoothed: Smoothed) -> Array:
    """The slow series' part of ``mean_paths``."""
    loadings = params.loadings[sample.fast :]
    common = loadings[:, 0] + _factors(params, smoothed) @ loadings[:, 1:].T
    return common + by_month(smoothed.slow_mean)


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


def posterior_mode(params: Params, sample: Sample) -> Mode:
    """Smooth and re-linearise until the path stops moving; a linear model takes one pass."""

    def again(state: tuple[Array, Mode]) -> tuple[Array, Mode]:
        at = sample._replace(shares=state[1].shares)
        smoothed = smooth(params, at)
        paths = mean_paths(params, at, smoothed)
        shares = shares_of(at, paths.series[:, at.fast :])
        movement = jnp.max(jnp.abs(shares - at.shares), initial=0.0)
        return state[0] + 1, Mode(paths, smoothed.loglikelihood, shares, movement)

    months = len(sample.span)
    blank = Paths(jnp.zeros(sample.active.shape), jnp.zeros((months, params.stacked)))
    start = Mode(blank, jnp.zeros(()), sample.shares, jnp.full((), jnp.inf, float))
    return lax.while_loop(
        lambda state: (state[0] < MOST_PASSES) & (state[1].movement > SETTLED),
        again,
        (jnp.zeros((), int), start),
    )[1]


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

    ``shocks`` are standard normal, of ``shock_shapes`` behind an axis of draws.
    """

    def draw(shocks: tuple[Array, ...]) -> Paths:
        paths = simulate(params, *shocks)
        smoothed = _response(params, sample, observe(sample, paths.series))
        return jax.tree.map(jnp.subtract, paths, smoothed)

    return jax.vmap(draw)(shocks)


def sensitivities(params: Params, sample: Sample, weights: Array) -> tuple[Array, Observations]:
    """For summaries ``Σ weights·x``: their posterior covariance, and their means' gradients.

    ``weights`` is ``(summaries, months, series)``. The gradients are with respect to the
    observations, so they are the weights of any release in the news.
    """
    shocks = [jnp.zeros(shape) for shape in shock_shapes(params, len(sample.span))]
    blank = jnp.zeros(sample.active.shape)
    _, to_shocks = jax.vjp(lambda *shocks: simulate(params, *shocks).series, *shocks)
    seen, to_paths = jax.vjp(lambda series: observe(sample, series), blank)
    _, to_data = jax.vjp(lambda data: _response(params, sample, data).series, seen)

    def transposed(weight: Array) -> tuple[Array, Observations]:
        (on_data,) = to_data(weight)
        on_shocks = to_shocks(weight - to_paths(on_data)[0])
        return jnp.concatenate([part.ravel() for part in on_shocks]), on_data

    root, on_data = jax.vmap(transposed)(weights)
    return root @ root.T, on_data


def shock_shapes(params: Params, months: int) -> list[tuple[int, ...]]:
    """Of the initial factors, the factor shocks, and the initial and later idiosyncratic ones."""
    return [(params.memory,), (months, params.shock_root.shape[1]), (months + 1, len(params.ar))]


def simulate(params: Params, initial: Array, shocks: Array, noise: Array) -> Paths:
    """Stationary paths, without their intercepts, from standard normals of ``shock_shapes``."""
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
    return Paths(factors @ params.loadings[:, 1:].T + u, factors)


def _response(params: Params, sample: Sample, data: Observations) -> Paths:
    """The linear part of the map from observations to the posterior mean."""
    params = params._replace(loadings=params.loadings.at[:, 0].set(0.0))
    straight = jnp.zeros_like(sample.totals.curvature)
    totals = replace(sample.totals, values=data.totals, curvature=straight)
    sample = sample._replace(values=data.values, totals=totals)
    return mean_paths(params, sample, smooth(params, sample))
