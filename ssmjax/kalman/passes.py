"""The forward and backward passes over time, on which every result is built."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.diffuse import Resolution, augment, cushion_for, first_column, resolve
from ssmjax.kalman.linalg import log_abs, matmul, reciprocal
from ssmjax.kalman.steps import (
    LOG_2PI,
    Adjoint,
    Gain,
    predict,
    predict_adjoint,
    update,
    update_adjoint,
)
from ssmjax.kalman.system import Start, System, scan_periods

CONTRADICTION = 1e-6  # relative miss at which an observation known in advance is impossible


class Problem(NamedTuple):
    """A model and its data, as the passes take them."""

    system: System
    start: Start
    y: Float[Array, "time series"]
    observed: Bool[Array, "time series"]


class Plan(NamedTuple):
    """The static choices."""

    diffuse: tuple[bool, ...]
    collapse: bool = False
    parallel: bool = False


class Forward(NamedTuple):
    """The filter's output, given the diffuse starting values δ: means are ``[a | da/dδ]``."""

    loglikelihood: Float[Array, ""]
    predicted_mean: Float[Array, "time states columns"]
    predicted_cov: Float[Array, "time states states"]
    mean: Float[Array, "time states columns"]
    cov: Float[Array, "time states states"]
    gain: Gain
    gram: Float[Array, "time columns columns"]  # V' F⁻¹ V
    resolution: Resolution  # of δ, from all the data
    cushion: Float[Array, " diffuse"]


def forward(problem: Problem, plan: Plan) -> Forward:
    """Run the filter."""
    system, start, y, observed = problem
    cushion = cushion_for(system, start, plan.diffuse)
    columns = 1 + len(cushion)

    def step(prior: Start, now: System, data: tuple[Array, Array]) -> tuple[Start, Any]:
        v = first_column(data[0][:, None], columns) - matmul(now.Z, prior.a)
        new = update(prior.a, prior.P, v, now.Z, now.H, data[1])
        later = predict(new.mean, new.cov, now.T, now.W, first_column(now.c, columns))
        return Start(*later), (prior, new)

    first = augment(start, plan.diffuse, cushion)
    _, (prior, new) = scan_periods(step, first, system, (y, observed))
    w, d = new.surprise, new.variance
    gram = jnp.einsum("tpi,tp,tpj->tij", w, reciprocal(d), w)
    resolution = resolve(gram.sum(axis=0), cushion)
    # Squaring the innovations at the estimate of δ avoids a difference of two large sums.
    e = (w * resolution.basis[:, 0]).sum(axis=-1)
    total = jnp.sum(LOG_2PI * (d != 0) + log_abs(d) + e**2 * reciprocal(d)) + resolution.log_det
    impossible = jnp.any(observed & (d == 0) & (jnp.abs(e) > CONTRADICTION * jnp.abs(y).max()))
    indefinite = jnp.any(d < 0) & jnp.all(system.h >= 0)
    value = jnp.where(indefinite, jnp.nan, jnp.where(impossible, -jnp.inf, -0.5 * total))
    return Forward(value, *prior, new.mean, new.cov, new.gain, gram, resolution, cushion)


class Period(NamedTuple):
    """One period as the backward pass sees it."""

    system: System
    mean: Float[Array, "states columns"]  # filtered
    cov: Float[Array, "states states"]  # filtered
    gain: Gain
    later: Adjoint  # of the next predicted state
    filtered: Adjoint  # of this filtered state

    @property
    def smoothed_mean(self) -> Array:
        return self.mean + matmul(self.cov, self.filtered.r)

    @property
    def pulled_cov(self) -> Array:
        """``N T P``, which the smoothed covariances and the transition's gradient share."""
        return matmul(matmul(self.later.N, self.system.T), self.cov)


def backward(
    system: System,
    run: Forward,
    plan: Plan,
    emit: Callable[[Period, Any], tuple[Any, Any]],
    inputs: Any = None,
) -> tuple[Adjoint, Any, Any]:
    """Run the smoother, calling ``emit(period, inputs[t])`` for a pair of pytrees.

    Returns the adjoint of the start, the first of each pair stacked over time, and the second
    summed over time.
    """

    def step(later: Adjoint, now: System, x: Any) -> tuple[Adjoint, Any, Any]:
        mean, cov, gain, extra = x
        filtered = predict_adjoint(later, now.T)
        kept, summed = emit(Period(now, mean, cov, gain, later, filtered), extra)
        return update_adjoint(filtered, gain, now.Z), kept, summed

    def accumulate(carry: Any, now: System, x: Any) -> tuple[Any, Any]:
        adjoint, kept, summed = step(carry[0], now, x)
        return (adjoint, jax.tree.map(jnp.add, carry[1], summed)), kept

    xs = (run.mean, run.cov, run.gain, inputs)
    last = Adjoint(jnp.zeros(run.mean.shape[1:]), jnp.zeros(run.cov.shape[1:]))
    shapes = jax.eval_shape(lambda: step(last, system.at(0), jax.tree.map(lambda x: x[0], xs))[2])
    zeros = jax.tree.map(jnp.zeros_like, shapes)
    (first, totals), kept = scan_periods(accumulate, (last, zeros), system, xs, reverse=True)
    return first, kept, totals
