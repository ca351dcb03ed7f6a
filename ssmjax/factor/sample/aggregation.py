"""Temporal aggregation: slow observations as weighted sums of the monthly path.

Where levels add up but the model is in logs, ``log Σ exp(ℓ)`` is replaced by its tangent
``Σ ω ℓ + H(ω)``, with ``ω`` the months' shares and ``H`` their entropy. At the shares of the
smoothed path the tangent is exact, and that fixed point is the constrained posterior mode
(Proietti, 2006).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ssmjax.factor.model import STEP, YEAR, Sample, Totals, by_quarter


def month_weights(sample: Sample) -> tuple[Array, Array]:
    """The weight of each month in the total due next, and in the one after that."""
    totals, shares = sample.totals, sample.shares
    before = _within_periods(lambda w: jnp.cumsum(w, axis=1) - w, shares, totals)
    spilled = totals.spill * before
    return totals.base - spilled + totals.direct * shares, spilled


def accumulator_weights(sample: Sample) -> tuple[Array, Array]:
    """How a quarter moves the running sums ``c`` of the totals that are still to come.

    The outputs are the new sums (one, or two beside annual series) and then the quarter's total,
    which is zero unless observed. Returns their weights on the quarter's months,
    ``(quarters, outputs, 3, slow)``, and on the old sums, ``(quarters, outputs, sums, slow)``.
    """
    now, later = map(by_quarter, month_weights(sample))
    closes = sample.totals.closes.astype(float)[:, None]
    observed, stays = sample.totals.observed.astype(float)[:, None], 1 - closes
    months, sums = [closes * later + stays * now, observed * now], [stays, observed]
    if sample.totals.any_annual:
        months.insert(1, stays * later)
        pairs = [stays, closes], [0 * stays, stays], [observed, 0 * stays]
        sums = [jnp.concatenate(pair, axis=1) for pair in pairs]
    return jnp.stack(months, axis=1), jnp.stack(sums, axis=1)


def aggregate(sample: Sample, path: Array) -> Array:
    """The linearised totals of the slow series' monthly ``path``, wherever one closes."""
    now, later = (by_quarter(w * path).sum(axis=1) for w in month_weights(sample))

    def step(sums: tuple[Array, Array], quarter: tuple) -> tuple[tuple[Array, Array], Array]:
        now, later, closes = quarter
        due, following = sums[0] + now, sums[1] + later
        return (jnp.where(closes, following, due), jnp.where(closes, 0.0, following)), due

    zero = jnp.zeros(path.shape[1])
    return jax.lax.scan(step, (zero, zero), (now, later, sample.totals.closes))[1]


def linearised_totals(sample: Sample) -> Array:
    """The observed totals less the constant of the tangent, and zero where there is none."""
    totals, shares = sample.totals, sample.shares
    curved = totals.curvature > 0
    excess = _within_periods(
        lambda w: jnp.broadcast_to(-xlogy(w, w * w.shape[1]).sum(axis=1, keepdims=True), w.shape),
        jnp.where(curved, shares, 1.0),
        totals,
    )[STEP - 1 :: STEP]
    excess = jnp.where(curved, excess / jnp.where(curved, totals.curvature, 1.0), 0.0)
    change = excess - jnp.take_along_axis(excess, totals.previous, axis=0)
    constant = totals.base[STEP - 1 :: STEP] * change + totals.direct * excess
    return jnp.where(totals.observed, totals.values - constant, 0.0)


def shares_of(sample: Sample, path: Array) -> Array:
    """The months' shares of their periods along the slow series' monthly ``path``."""
    totals = sample.totals
    logs = totals.curvature * path
    shares = _within_periods(
        lambda x: jax.nn.softmax(jnp.where(totals.direct > 0, x, jnp.cumsum(x, axis=1)), axis=1),
        logs,
        totals,
    )
    return jnp.where((totals.curvature > 0) & sample.span[:, None], shares, sample.shares)


def _within_periods(function: Callable[[Array], Array], monthly: Array, totals: Totals) -> Array:
    """Apply ``function`` to ``(periods, months, slow)``, by quarter or by year as each needs."""

    def over(length: int) -> Array:
        periods = monthly.reshape(len(monthly) // length, length, monthly.shape[1])
        return function(periods).reshape(monthly.shape)

    return jnp.where(totals.annual, over(YEAR), over(STEP)) if totals.any_annual else over(STEP)
