"""EM and L-BFGS as one state machine: every step is one likelihood evaluation.

A step evaluates the trial parameters, keeps them only if the likelihood rose, and proposes the
next. With no inner loop, the members of a batch never wait for each other's line searches. Under
shrinkage, what must rise is the likelihood less the penalty. Under ``Scales`` each trial also takes
the weights' EM step from the best point, and their log prior counts with the likelihood.

The quasi-Newton steps take the inverse complete-data information as their initial matrix, renewed
at every point, which is what makes them beat EM. That and the bounds are why the
recursion is written here: ``optax.scale_by_lbfgs`` starts from a multiple of the identity.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from ssmjax.factor.fitting.m_step import (
    Restrictions,
    em_step,
    from_coordinates,
    inverse_information,
    net_slope,
    to_coordinates,
)
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.kernel.score import score
from ssmjax.factor.kernel.sweep import spanned
from ssmjax.factor.model import Params, Sample, unflatten
from ssmjax.factor.posterior.paths import slow_paths
from ssmjax.factor.robust.weights import log_prior, reweighted
from ssmjax.factor.sample.aggregation import shares_of
from ssmjax.kalman.numerics.linalg import diagonal, everywhere

BURST = 25  # the most steps in one call of ``advance``
MEMORY = 20  # pairs of steps and changes in gradient
SIZING = 5  # of those pairs, which set the size of the initial matrix
WINDOW = 10  # accepted steps over which progress is judged
RELINEARISE = 25  # steps between linearisations
RETREATS = 4  # failed trials before quasi-Newton gives way to EM
LONGEST = 1.0  # quasi-Newton step in any log variance
SUFFICIENT = 1e-4  # Armijo's constant
AMBITION = 4.0  # a step may be predicted to gain this many times what the last one did
OVERSHOT = 3.0  # a trial that loses this many times its predicted gain teaches nothing


class Digits(NamedTuple):
    """What the steps can tell apart in one precision."""

    settled: float  # the largest move in a month's share at convergence
    resolution: float  # of the likelihood: a smaller gain is lost in rounding
    on_bound: float
    hopeless: int  # failed trials before a stop


DOUBLE = Digits(1e-8, 1e-13, 1e-12, 16)
SINGLE = Digits(1e-3, 1e-6, 1e-5, 3)  # its steps only lead up to those in double


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2  # no step raises the likelihood, though the gradient says that one should
    FAILED = 3  # the likelihood is not finite where it was to start


class Problem(NamedTuple):
    """The first ``em_steps`` are EM steps. ``tol`` is a gain per step and observation.

    If ``held``, any weights stay as they are.
    """

    sample: Sample
    restrictions: Restrictions
    em_steps: Int[Array, ""]
    tol: Float[Array, ""]
    held: Any = np.False_


class Point(NamedTuple):
    """The best parameters so far, in flat coordinates, with what was learnt there."""

    x: Float[Array, " flat"]
    value: Float[Array, ""]  # less the penalty
    loglikelihood: Float[Array, ""]
    gradient: Float[Array, " flat"]
    em: Float[Array, " flat"]  # the EM step
    direction: Float[Array, " flat"]  # the step being tried
    promise: Float[Array, ""]  # the gain that the scaled gradient predicts
    shares: Float[Array, "months slow"]  # of the smoothed path
    weights: Float[Array, "months series"] | None  # after their EM step


class State(NamedTuple):
    trial: Params
    shares: Float[Array, "months slow"]
    point: Point
    steps: Float[Array, "memory flat"]
    changes: Float[Array, "memory flat"]
    gains: Float[Array, " window"]
    reach: Float[Array, ""]  # the most that a quasi-Newton step may be predicted to gain
    accepted: Int[Array, ""]
    retreats: Int[Array, ""]
    fresh: Bool[Array, ""]  # the trial is the point itself, under a new linearisation
    status: Int[Array, ""]

    def best(self) -> Params:
        """The best parameters so far, as NumPy arrays."""
        best = unflatten(np.asarray(self.point.x, float), self.trial)
        return best._replace(variance=np.exp(best.variance))  # type: ignore[arg-type]


def begin(params: Params, sample: Sample) -> State:
    """The state whose first step evaluates ``params``."""
    size = sum(leaf.size for leaf in params)
    flat, pairs, zero = np.zeros(size), np.zeros((MEMORY, size)), np.zeros((), int)
    lowest = np.full((), -np.inf)
    point: list[Any] = [
        flat,
        lowest,
        lowest,
        flat,
        flat,
        flat,
        np.zeros(()),
        sample.shares,
        sample.weights,
    ]
    memory: list[Any] = [pairs, pairs, np.full(WINDOW, np.inf), np.full((), np.inf)]
    counts: list[Any] = [zero, zero, np.ones((), bool), zero]
    return State(params, sample.shares, Point(*point), *memory, *counts)


def advance(state: State, problem: Problem, most: Array) -> tuple[State, Array, Array]:
    """Up to ``most`` steps: the new state, the number taken, and the likelihood after each.

    Under ``vmap`` all the members pause when one stops, so that its place can be given away. Steps
    within one call share their working memory, which a large model takes long to allocate.
    """

    def going(carry: tuple[State, Array, Array]) -> Array:
        return everywhere((carry[0].status == Status.RUNNING) & (carry[1] < most))

    def onward(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, taken, values = step(carry[0], problem), *carry[1:]
        return state, taken + 1, values.at[taken].set(state.point.loglikelihood)

    return jax.lax.while_loop(going, onward, (state, jnp.zeros((), int), jnp.zeros(BURST)))


def step(state: State, problem: Problem) -> State:
    """Evaluate the trial and propose the next. Once stopped, the point and the status stay."""
    restrictions, old, params = problem.restrictions, state.point, state.trial
    sample = problem.sample._replace(shares=state.shares).weighted(old.weights)
    low, high = map(_flat, restrictions.bounds())
    x, unravel = ravel_pytree(to_coordinates(params))
    digits = SINGLE if x.dtype == np.float32 else DOUBLE
    found, cost = score(params, sample, spanned(sample)), penalty(params, restrictions.shrinkage)
    metric = inverse_information(params, sample, found, restrictions, cost.precision)
    loglikelihood = found.smoothed.loglikelihood + log_prior(old.weights)
    slope = net_slope(params, found, cost)
    value, gradient = loglikelihood - cost.value, _flat(slope) * _flat(restrictions.free)

    running = state.status == Status.RUNNING
    finite = jnp.isfinite(value + gradient @ gradient + metric.loadings.sum() + metric.lags.sum())
    moved, change, gain = x - old.x, old.gradient - gradient, value - old.value
    predicted = old.gradient @ moved
    tried = running & finite & ~state.fresh
    rose = tried & (gain >= SUFFICIENT * jnp.maximum(predicted, 0.0))
    keep = rose | (running & finite & state.fresh)
    accepted, retreats = state.accepted + rose, jnp.where(keep, 0, state.retreats + 1)
    gains = jnp.where(rose, _push(state.gains, gain), state.gains)
    curved = tried & (gain > -OVERSHOT * predicted) & (moved @ change > 0)
    steps = jnp.where(curved, _push(state.steps, moved), state.steps) * (retreats < RETREATS)
    changes = jnp.where(curved, _push(state.changes, change), state.changes)

    def scale(flat: Array) -> Array:
        return _flat(metric.scale(unravel(flat), restrictions))

    inside = ~((x <= low + digits.on_bound) & (gradient < 0) | (x >= high) & (gradient > 0))
    ascent, scaled = _quasi_newton(gradient * inside, steps * inside, changes * inside, scale)
    ascent, retreat = ascent * inside, _shrink(predicted, gain)
    grown = jnp.maximum(AMBITION * gain, jnp.nan_to_num(state.reach, posinf=0.0) / 2)
    reach = jnp.where(
        rose, grown, jnp.where(tried & (predicted > 0), retreat * predicted, state.reach)
    )
    excess = jnp.abs(unravel(ascent).variance).max() / LONGEST, gradient @ ascent / reach
    ascent /= jnp.nanmax(jnp.array([*excess, 1.0]))
    em = _flat(em_step(unravel(gradient), unravel(scaled), metric, restrictions.tied))
    shares = shares_of(sample, slow_paths(params, sample, found.smoothed))
    direction = jnp.where(accepted < problem.em_steps, em, ascent)
    if (weights := old.weights) is not None:
        weights = jnp.where(problem.held, weights, reweighted(weights, found.on_weights))
    promise = 0.5 * gradient @ scaled
    new = Point(x, value, loglikelihood, gradient, em, direction, promise, shares, weights)
    shorter = jnp.where(retreats == RETREATS, old.em, retreat * old.direction)
    point = jax.tree.map(partial(jnp.where, keep), new, old._replace(direction=shorter))

    enough = problem.tol * sample.observations()
    stuck = retreats >= digits.hopeless
    unmeasurable = ~keep & (jnp.abs(predicted) <= digits.resolution * jnp.abs(old.value))
    level = (point.promise <= enough) & (stuck | unmeasurable | (gains.mean() <= enough))
    settled = jnp.max(jnp.abs(point.shares - state.shares), initial=0.0) <= digits.settled
    due = rose & ((accepted == 1) | (accepted % RELINEARISE == 0))
    fresh = ~settled & (due | level | stuck)
    stopped = jnp.where(level, Status.CONVERGED, stuck * Status.STALLED) * settled
    status = jnp.where(
        running, jnp.where(state.fresh & ~finite, Status.FAILED, stopped), state.status
    )
    x = jnp.where(fresh, point.x, jnp.clip(point.x + point.direction, low, high))
    return State(
        from_coordinates(unravel(x)),
        jnp.where(fresh, point.shares, state.shares),
        *(point, steps, changes, gains, reach, accepted, retreats, fresh, status),
    )


def _quasi_newton(
    gradient: Array, S: Array, Y: Array, scale: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The L-BFGS direction, and the scaled gradient.

    ``S`` and ``Y`` hold steps and changes in gradient, newest first. The two loops of the usual
    recursion are two triangular solves (Byrd, Nocedal and Schnabel, 1994).
    """
    products = S @ Y.T
    curvature = diagonal(products)
    usable = curvature > 0
    R = jnp.where(usable[:, None] & usable, products, np.eye(len(S)))
    alpha = solve_triangular(R, usable * (S @ gradient), lower=True)
    scaled = jax.vmap(scale)(jnp.vstack([gradient, gradient - alpha @ Y, Y[:SIZING]]))
    sizes = curvature[:SIZING] / jnp.sum(Y[:SIZING] * scaled[2:], axis=1)
    logs = jnp.log(jnp.where(usable[:SIZING], sizes, 1.0))
    d = scaled[1] * jnp.exp(logs.sum() / jnp.maximum(usable[:SIZING].sum(), 1))
    beta = solve_triangular(R, usable * (curvature * alpha - Y @ d), lower=True, trans=1)
    return d + beta @ S, scaled[0]


def _shrink(predicted: Array, gain: Array) -> Array:
    """The top of the parabola through a failed trial, kept between a tenth and a half."""
    top = predicted / (2 * (predicted - gain))
    return jnp.where(jnp.isfinite(top), jnp.clip(top, 0.1, 0.5), 0.25)


def _push(rows: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[None], rows[:-1]])


def _flat(params: Params) -> Array:
    return jnp.concatenate([array.ravel() for array in params])
