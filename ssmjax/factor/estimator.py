"""EM and L-BFGS as one state machine: every step is one likelihood evaluation.

A step evaluates the trial parameters, keeps them only if the likelihood rose, and proposes the
next. With no inner loop, the members of a batch never wait for each other's line searches.

The quasi-Newton steps take the inverse complete-data information as their initial matrix, renewed
at every point, which is what makes them beat EM. That and the bounds are why the two-loop
recursion is written here: ``optax.scale_by_lbfgs`` starts from a multiple of the identity.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from .aggregation import shares_of
from .kernel import smooth
from .model import Params, Sample, by_month, unflatten
from .moments import expected_moments, gradient, regressors
from .mstep import Restrictions, from_coordinates, inverse_information, maximise, to_coordinates

MEMORY = 20  # pairs of steps and changes in gradient
WINDOW = 10  # accepted steps over which progress is judged
RELINEARISE = 25  # steps between linearisations
SETTLED = 1e-8  # the largest move in a month's share at convergence
RETREATS = 4  # failed trials before quasi-Newton gives way to EM, and half of those before a stop
LONGEST = 1.0  # quasi-Newton step in any log variance
SUFFICIENT = 1e-4  # Armijo's constant


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2  # no step raises the likelihood, though the gradient says that one should
    FAILED = 3  # the likelihood is not finite where it was to start


class Problem(NamedTuple):
    """The first ``em_steps`` are EM steps. ``tol`` is a gain per step and observation."""

    sample: Sample
    restrictions: Restrictions
    em_steps: Int[Array, ""]
    tol: Float[Array, ""]


class Point(NamedTuple):
    """The best parameters so far, in flat coordinates, with what was learnt there."""

    x: Float[Array, " flat"]
    value: Float[Array, ""]
    gradient: Float[Array, " flat"]
    em: Float[Array, " flat"]  # the EM step
    direction: Float[Array, " flat"]  # the step being tried
    promise: Float[Array, ""]  # the gain that the scaled gradient predicts
    shares: Float[Array, "months slow"]  # of the smoothed path


class State(NamedTuple):
    trial: Params
    shares: Float[Array, "months slow"]
    point: Point
    steps: Float[Array, "memory flat"]
    changes: Float[Array, "memory flat"]
    gains: Float[Array, " window"]
    accepted: Int[Array, ""]
    retreats: Int[Array, ""]
    fresh: Bool[Array, ""]  # the trial is the point itself, under a new linearisation
    status: Int[Array, ""]

    def best(self) -> Params:
        """The best parameters so far, as NumPy arrays."""
        best = unflatten(np.asarray(self.point.x), self.trial)
        return best._replace(variance=np.exp(best.variance))  # type: ignore[arg-type]


def begin(params: Params, sample: Sample) -> State:
    """The state whose first step evaluates ``params``."""
    size = sum(leaf.size for leaf in params)
    flat, pairs, zero = np.zeros(size), np.zeros((MEMORY, size)), np.zeros((), int)
    point: list[Any] = [flat, np.full((), -np.inf), flat, flat, flat, np.zeros(()), sample.shares]
    rest: list[Any] = [pairs, pairs, np.full(WINDOW, np.inf), zero, zero, np.ones((), bool), zero]
    return State(params, sample.shares, Point(*point), *rest)


def step(state: State, problem: Problem) -> State:
    """Evaluate the trial and propose the next. A state that has stopped stays as it is."""
    restrictions, old = problem.restrictions, state.point
    low, high = (ravel_pytree(bound)[0] for bound in restrictions.bounds())
    unravel = ravel_pytree(state.trial)[1]
    new, scale = _evaluate(state.trial, problem.sample._replace(shares=state.shares), restrictions)

    finite = jnp.isfinite(new.value) & jnp.all(jnp.isfinite(new.gradient + new.em))
    moved, gain = new.x - old.x, new.value - old.value
    rose = finite & ~state.fresh & (gain >= SUFFICIENT * jnp.maximum(old.gradient @ moved, 0.0))
    keep = rose | (finite & state.fresh)
    accepted, retreats = state.accepted + rose, jnp.where(keep, 0, state.retreats + 1)
    gains = jnp.where(rose, _push(state.gains, gain), state.gains)
    change = old.gradient - new.gradient
    curved = rose & (moved @ change > 0)
    steps = jnp.where(curved, _push(state.steps, moved), state.steps) * (retreats < RETREATS)
    changes = jnp.where(curved, _push(state.changes, change), state.changes)

    inside = ~((new.x <= low + 1e-12) & (new.gradient < 0) | (new.x >= high) & (new.gradient > 0))
    ascent, promise = _quasi_newton(new.gradient, steps * inside, changes * inside, scale, inside)
    ascent /= jnp.maximum(jnp.abs(unravel(ascent).variance).max() / LONGEST, 1.0)
    direction = jnp.where(accepted < problem.em_steps, new.em, ascent)
    point = _select(keep, new._replace(direction=direction, promise=promise), old)
    shorter = jnp.where(retreats == RETREATS, point.em, _shrink(old, moved, gain) * old.direction)
    point = point._replace(direction=jnp.where(keep | state.fresh, point.direction, shorter))

    enough = problem.tol * problem.sample.count()
    stuck = retreats >= 2 * RETREATS
    level = (point.promise <= enough) & (stuck | (gains.mean() <= enough))
    settled = jnp.max(jnp.abs(point.shares - state.shares), initial=0.0) <= SETTLED
    due = rose & ((accepted == 1) | (accepted % RELINEARISE == 0))
    fresh = ~settled & (due | level | stuck)
    status = jnp.select(
        [state.fresh & ~finite, level & settled, stuck & settled],
        [Status.FAILED, Status.CONVERGED, Status.STALLED],
        Status.RUNNING,
    )
    x = jnp.where(fresh, point.x, jnp.clip(point.x + point.direction, low, high))
    shares = jnp.where(fresh, point.shares, state.shares)
    following = State(
        from_coordinates(unravel(x)),
        *(shares, point, steps, changes, gains, accepted, retreats, fresh, status),
    )
    return _select(state.status == Status.RUNNING, following, state)


def _evaluate(
    params: Params, sample: Sample, restrictions: Restrictions
) -> tuple[Point, Callable[[Array], Array]]:
    """One pass of the kernel, and the map from flat gradients to scaled steps there."""
    smoothed = smooth(params, sample)
    moments = expected_moments(params, sample, smoothed)
    score = gradient(params, sample, moments)
    score = score._replace(variance=score.variance * params.variance)
    score = jax.tree.map(jnp.multiply, score, restrictions.free)
    metric = inverse_information(params, moments, restrictions)
    em = maximise(params, moments, metric.scale(score, restrictions), restrictions)
    x, unravel = ravel_pytree(to_coordinates(params))
    common = regressors(params, smoothed.mean) @ params.loadings[sample.fast :].T
    point = Point(
        x=x,
        value=smoothed.loglikelihood,
        gradient=ravel_pytree(score)[0],
        em=ravel_pytree(to_coordinates(em))[0] - x,
        direction=x,
        promise=jnp.zeros(()),
        shares=shares_of(sample, common + by_month(smoothed.slow_mean)),
    )
    return point, lambda flat: ravel_pytree(metric.scale(unravel(flat), restrictions))[0]


def _quasi_newton(
    gradient: Array, steps: Array, changes: Array, scale: Callable[[Array], Array], inside: Array
) -> tuple[Array, Array]:
    """The L-BFGS direction among the coordinates ``inside`` their bounds, newest pair first.

    Also returns the gain that the scaled gradient alone predicts.
    """
    curvature = jnp.sum(steps * changes, axis=1)
    rho = jnp.where(curvature > 0, 1 / curvature, 0.0)

    def peel(q: Array, pair: tuple) -> tuple[Array, Array]:
        s, y, rho = pair
        alpha = rho * (s @ q)
        return q - alpha * y, alpha

    def restore(d: Array, pair: tuple) -> tuple[Array, None]:
        s, y, rho, alpha = pair
        return d + (alpha - rho * (y @ d)) * s, None

    gradient = gradient * inside
    q, alpha = lax.scan(peel, gradient, (steps, changes, rho))
    d, on_change, plain = jax.vmap(scale)(jnp.stack([q, changes[0], gradient])) * inside
    size = jnp.where(rho[0] > 0, curvature[0] / (changes[0] @ on_change), 1.0)
    d = lax.scan(restore, size * d, (steps, changes, rho, alpha), reverse=True)[0]
    return d, 0.5 * gradient @ plain


def _shrink(point: Point, moved: Array, gain: Array) -> Array:
    """The top of the parabola through a failed trial, kept between a tenth and a half."""
    slope = point.gradient @ moved
    top = slope / (2 * (slope - gain))
    return jnp.where(jnp.isfinite(top), jnp.clip(top, 0.1, 0.5), 0.25)


def _push(rows: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[None], rows[:-1]])


def _select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
