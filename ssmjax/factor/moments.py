"""The E-step: expected sufficient statistics, and from them the gradient of the likelihood.

The complete data are the factors and the monthly paths ``x``. (With ``u`` in place of ``x``, EM
could never move a loading.) By Fisher's identity, the gradient of the expected complete-data
log-likelihood is that of the likelihood itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..kalman.linalg import cholesky, diagonal, solve_triangular, transpose
from .kernel import MONTHS, Smoothed, Window, loglikelihood
from .model import STEP, Params, Sample, by_month, by_quarter, lagged, month_slice


class Moments(NamedTuple):
    """Expected sums of products of ``v = x − base′z`` and ``z = (1, stacked factors)``.

    The three leading entries multiply 1, −ψ and ψ² in the sum of squared innovations. ``runs``
    counts the stretches of months that start from the stationary distribution.
    """

    base: Float[Array, "series z"]
    vv: Float[Array, "3 series"]
    vz: Float[Array, "3 series z"]
    zz: Float[Array, "3 series z z"]
    months: Float[Array, " series"]
    runs: Float[Array, " series"]
    factors: Float[Array, "factors+lagged factors+lagged"]
    initial: Float[Array, "memory memory"]
    span: Float[Array, ""]


def regressors(params: Params, unknowns: Array) -> Array:
    """``(1, stacked factors)`` month by month, from each quarter's ``Z``."""
    stacked = jnp.stack([unknowns[:, month_slice(params, j)] for j in MONTHS[1:]], axis=1)
    return jnp.pad(by_month(stacked), ((0, 0), (1, 0)), constant_values=1.0)


def filled_values(sample: Sample, unknowns: Array) -> Array:
    """The fast series with their holes filled from each quarter's ``Z``."""
    owner, pattern, _ = sample.holes
    quarters, slots = owner.shape
    if not slots:
        return sample.values
    fills = pattern[..., 1:] * unknowns[:, -slots:, None]
    values = by_quarter(sample.values).at[jnp.arange(quarters)[:, None], :, owner].add(fills)
    return by_month(values)


def expected_moments(params: Params, sample: Sample, smoothed: Smoothed) -> Moments:
    """Sum the smoothed moments over the active months of each series."""
    active, linked = sample.active.astype(float), sample.linked.astype(float)
    firsts = active - linked
    inner = jnp.pad(linked[1:], ((0, 1), (0, 0))) - firsts
    v = jnp.hstack([filled_values(sample, smoothed.mean), by_month(smoothed.slow_mean)])
    z = regressors(params, smoothed.mean)
    v_before, z_before = lagged(v), lagged(z)
    vv = jnp.stack([active * v**2, 2 * linked * v * v_before, inner * v**2]).sum(axis=1)
    neighbours = linked * v_before + jnp.pad((linked * v)[1:], ((0, 1), (0, 0)))
    vz = transpose(jnp.stack([active * v, neighbours, inner * v])) @ z

    def factor_cov(lag: int) -> Array:
        blocks = [
            smoothed.cov[:, month_slice(params, j), month_slice(params, j - lag)]
            for j in MONTHS[1:]
        ]
        return jnp.pad(by_month(jnp.stack(blocks, axis=1)), ((0, 0), (1, 0), (1, 0)))

    own = factor_cov(0) + z[:, :, None] * z[:, None, :]
    cross = factor_cov(1) + z[:, :, None] * z_before[:, None, :]
    pairs = (active, own), (linked, cross + transpose(cross)), (inner, own)
    zz = jnp.stack([jnp.tensordot(mask.T, products, axes=1) for mask, products in pairs])

    fast, masks = sample.fast, [by_quarter(mask) for mask in (active, linked, inner)]
    more_vv, more_vz = _covariances(params, smoothed.slow_cov, [m[..., fast:] for m in masks])
    vv = vv.at[:, fast:].add(more_vv.sum(axis=1))
    vz = vz.at[:, fast:, 1:].add(more_vz.sum(axis=1))
    owner = sample.holes.owner
    if owner.shape[1]:
        masks = [jnp.take_along_axis(m, owner[:, None, :], axis=2) for m in masks]
        more_vv, more_vz = _covariances(params, _hole_window(sample, smoothed.cov), masks)
        vv, vz = vv.at[:, owner].add(more_vv), vz.at[:, owner, 1:].add(more_vz)

    second = smoothed.cov + smoothed.mean[:, :, None] * smoothed.mean[:, None, :]
    span = by_quarter(sample.span.astype(float))
    summed = jnp.tensordot(span.T, second, axes=1)
    places = [month_slice(params, j, sum(params.transition.shape)) for j in MONTHS[1:]]
    factors = jnp.asarray(sum(summed[j, place, place] for j, place in enumerate(places)))
    memory = month_slice(params, 0, params.memory)
    return Moments(
        base=params.loadings.at[:fast].set(0.0),
        vv=vv,
        vz=vz,
        zz=zz,
        months=active.sum(axis=0),
        runs=firsts.sum(axis=0),
        factors=factors,
        initial=second[0, memory, memory],
        span=span.sum(),
    )


def _hole_window(sample: Sample, cov: Array) -> Window:
    """Each slot's part in the covariances of its owner's path."""
    owner, pattern, _ = sample.holes
    slots = owner.shape[1]
    rows = cov[:, -slots:]
    with_path = (rows[..., -slots:] * (owner[:, :, None] == owner[:, None, :])) @ pattern
    return Window(
        [pattern[..., j] * with_path[..., j] for j in MONTHS],
        [pattern[..., j] * with_path[..., j - 1] for j in MONTHS[1:]],
        [pattern[..., j, None] * rows for j in MONTHS],
    )


def _covariances(params: Params, window: Window, masks: list[Array]) -> tuple[Array, Array]:
    """What posterior uncertainty adds to ``vv`` and ``vz``, quarter by quarter."""

    def with_factors(month: int, of: int) -> Array:
        return window.with_unknowns[month][..., month_slice(params, of)]

    def summed(mask: Array, terms: list[Array]) -> Array:
        mask = mask if terms[0].ndim == 2 else mask[..., None]
        return jnp.asarray(sum(mask[:, j] * terms[j] for j in range(STEP)))

    own = [with_factors(j, j) for j in MONTHS[1:]]
    cross = [with_factors(j, j - 1) + with_factors(j - 1, j) for j in MONTHS[1:]]
    variance, twice_lagged = window.variance[1:], [2 * c for c in window.with_previous]
    return (
        jnp.stack(list(map(summed, masks, [variance, twice_lagged, variance]))),
        jnp.stack(list(map(summed, masks, [own, cross, own]))),
    )


def at_ar(sums: Array, ar: Array) -> Array:
    """Combine three sums into the one for quasi-differences with coefficient ``ar``."""
    ar = ar.reshape(-1, *[1] * (sums.ndim - 2))
    return sums[0] - ar * sums[1] + ar**2 * sums[2]


def residual_sums(moments: Moments, loadings: Array) -> Array:
    """The three sums of products of ``u``, were the loadings these."""
    b = loadings - moments.base
    return moments.vv + jnp.sum(b * ((moments.zz * b[:, None, :]).sum(-1) - 2 * moments.vz), -1)


def gradient(params: Params, sample: Sample, moments: Moments) -> Params:
    """The gradient of the log-likelihood, given the moments at the same parameters."""

    def objective(params: Params) -> Array:
        squares = at_ar(residual_sums(moments, params.loadings), params.ar)
        series = moments.runs * jnp.log1p(-(params.ar**2)) - squares / params.variance
        return 0.5 * jnp.sum(series - moments.months * jnp.log(params.variance)) + dynamics(params)

    def dynamics(trial: Params) -> Array:
        if trial.shock_root.shape[1] < trial.factors:
            # With fewer shocks than factors the complete data have no density.
            moved = params._replace(transition=trial.transition, shock_root=trial.shock_root)
            return loglikelihood(moved, sample)
        difference = jnp.hstack([jnp.eye(trial.factors), -trial.transition])
        shocks = difference @ moments.factors @ difference.T
        shock_cov = trial.shock_root @ trial.shock_root.T
        return _gaussian(shock_cov, shocks, moments.span) + _gaussian(
            trial.stationary_cov(), moments.initial, 1.0
        )

    return jax.grad(objective)(params)


@jax.custom_jvp
def _gaussian(cov: Array, products: Array, count: Array | float) -> Array:
    """The log density of ``count`` zero-mean vectors with this sum of outer products."""
    root = cholesky(cov)
    whiten = solve_triangular(root, jnp.eye(len(cov)))
    return -count * jnp.log(diagonal(root)).sum() - 0.5 * jnp.sum((whiten @ products) * whiten)


@_gaussian.defjvp
def _gaussian_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    cov, products, count = primals
    whiten = solve_triangular(cholesky(cov), jnp.eye(len(cov)))
    precision = whiten.T @ whiten
    on_cov = precision @ products @ precision - count * precision
    return _gaussian(*primals), 0.5 * jnp.sum(on_cov * tangents[0] - precision * tangents[1])
