"""The forward and backward passes over time, on which every result is built."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.kalman.diffuse.augmentation import augment, cushion_for, first_column
from ssmjax.kalman.diffuse.resolution import (
    Resolution,
    is_inexact,
    nothing_diffuse,
    resolve,
    rounding_in,
)
from ssmjax.kalman.model.system import Problem, Start, System, map_periods, mirror, scan_periods
from ssmjax.kalman.numerics.least_squares import Elimination, eliminate, eliminate_gram
from ssmjax.kalman.numerics.linalg import INLINE_ROWS, diagonal, everywhere, matmul, symmetrise
from ssmjax.kalman.recursions import parallel
from ssmjax.kalman.recursions.plan import Plan
from ssmjax.kalman.steps import Adjoint, predict, predict_adjoint, predict_cov

SETTLED = 4e-15  # relative change in a covariance that is only rounding error
LONG = 50  # fewest periods for which looking out for that repays its compilation
WELL_APART = 1e-5  # least share of its own in each diffuse state's information that bears squaring


class Forward(NamedTuple):
    """The filter's output, given the diffuse starting values δ: means are ``[a | da/dδ]``."""

    loglikelihood: Float[Array, ""]
    prior: Start  # the predicted states
    new: Any  # each period's Update or CollapsedUpdate
    reused: Bool[Array, " time"] | None  # whether its covariances are those of the period before
    resolution: Resolution  # of δ, from all the data
    cushion: Float[Array, " diffuse"]
    noise: Any  # each period's rounding error in dv/dδ: as the inputs came, and were all float64
    inexact: Bool[Array, ""] | None  # whether that error shows in the resolution


def forward(problem: Problem, plan: Plan) -> Forward:
    """Run the filter."""
    system, observer = problem.system, plan.observer(problem)
    cushion = cushion_for(system, problem.start, plan.diffuse)
    start = augment(problem.start, plan.diffuse, cushion)
    run = _in_parallel if plan.parallel else _in_sequence
    prior, new, reused = run(problem, plan, observer, start)
    resolution, noise, inexact = nothing_diffuse(), None, None
    if any(plan.diffuse):
        A, weights = prior.a[..., 1:], observer.cell_weights(new)
        bounds = (rounding_in(system, A, plan.diffuse, cushion, as_given=x) for x in (True, False))
        noise = lax.stop_gradient([x.in_data(system.Z, A, weights) for x in bounds])
        given, double = (x.sum(axis=0) for x in noise)
        found = _regress(observer, plan, prior, new, given, cushion)
        resolution = resolve(found, given)
        inexact = is_inexact(found, given, double, cushion, problem.observed.sum())
        inexact |= observer.cancels(prior, new, cushion).any()
    # Squaring the innovations at the estimate of δ avoids a difference of two large sums.
    value = observer.log_density(prior, new, resolution.basis[:, 0]) - 0.5 * resolution.log_det
    return Forward(value, prior, new, reused, resolution, cushion, noise, inexact)


def _regress(
    observer: Any, plan: Plan, prior: Start, new: Any, noise: Array, cushion: Array
) -> Elimination:
    """Regress all the innovations on their loadings on δ; if collapsed, by the cells if need be."""

    def by_cells() -> Elimination:
        V, weights = observer.innovations(prior, new)
        return eliminate(V.reshape(weights.size, -1).T, weights.ravel(), noise, cushion)

    if not plan.collapse:
        return by_cells()
    gram = observer.gram(prior, new)
    floor = WELL_APART * jnp.abs(diagonal(gram)[1:]) + noise
    quick = eliminate_gram(gram, floor)
    apart = jnp.abs(quick.lengths[1:]) > matmul(quick.J[1:, 1:] ** 2, floor)
    return lax.cond(everywhere(apart), lambda: quick, by_cells)


def _agree(P: Array, other: Array, variances: Array) -> Array:
    """Whether two covariances differ by no more than a covariance with these variances."""
    scale = jnp.sqrt(jnp.abs(variances))
    return jnp.all(jnp.abs(P - other) <= scale[..., :, None] * scale[..., None, :])


def _in_sequence(problem: Problem, plan: Plan, observer: Any, start: Start) -> tuple:
    """One period after another.

    Once the covariance has stopped changing, to the last digits, it is reused for as long as the
    same cells are observed.
    """
    system, observed = problem.system, problem.observed
    m, columns = start.a.shape
    constant = set(system.varying()) <= {"c"}
    may_settle = plan.shortcuts and constant and m > 1 and len(observed) >= LONG
    repeats = jnp.all(observed == jnp.roll(observed, -1, axis=0), axis=1)  # in the next period
    transition = mirror(system.T)

    def step(carry: Any, now: System, inputs: Any) -> tuple[Any, Any]:
        (a, P, half, settled), (x, repeat) = carry, inputs

        def afresh() -> tuple[Any, Array, Array]:
            half = observer.update_cov(P, now, x)
            later = predict_cov(half.cov, transition(now.T), now.W)
            if not may_settle:
                return half, later, settled
            agree = partial(_agree, P, later, SETTLED * diagonal(P))
            return half, later, lax.cond(everywhere(repeat), agree, lambda: False)

        if may_settle:
            half, later, settled = lax.cond(everywhere(settled), lambda: (half, P, repeat), afresh)
        else:
            half, later, _ = afresh()
        new = observer.update_mean(half, a, now, x)
        a_next = first_column(now.c, columns) + matmul(transition(now.T), new.mean)
        return (a_next, later, half, settled), (Start(a, P), new, carry[3] if may_settle else None)

    half = _zeros_for(lambda now, x: observer.update_cov(start.P, now, x), system, observer.inputs)
    carry = (*start, half, jnp.array(False))
    merge = plan.shortcuts and m <= INLINE_ROWS and not observer.calls_lapack
    return scan_periods(step, carry, system, (observer.inputs, repeats), merge=merge)[1]


def _in_parallel(problem: Problem, plan: Plan, observer: Any, start: Start) -> tuple:
    """All periods at once; or in sequence after all, if the result breaks the recursion."""
    system = problem.system

    def update(prior: Start, now: System, x: Any) -> Any:
        return observer.update_mean(observer.update_cov(prior.P, now, x), prior.a, now, x)

    prior = parallel.predicted_states(update, start, system, observer.inputs)
    new = map_periods(lambda now, x: update(x[0], now, x[1]), system, (prior, observer.inputs))
    later = map_periods(lambda now, P: predict_cov(P, now.T, now.W), system, new.cov)
    size = jnp.abs(diagonal(later))
    holds = _agree(prior.P[1:], later[:-1], 1e-10 * size[:-1] + 1e-13 * size.max(axis=0))
    return lax.cond(
        everywhere(holds),
        lambda: (prior, new, None),
        lambda: (*_in_sequence(problem, plan, observer, start)[:2], None),
    )


def _zeros_for(function: Callable[[System, Any], Any], system: System, inputs: Any) -> Any:
    """Zeros in the shape of what a function of one period returns."""
    shapes = jax.eval_shape(lambda: function(system.at(0), jax.tree.map(lambda x: x[0], inputs)))
    return jax.tree.map(jnp.zeros_like, shapes)


class Period(NamedTuple):
    """One period as the backward pass sees it. Everything is given δ."""

    system: System
    new: Any  # its Update or CollapsedUpdate
    later: Adjoint  # of the next predicted state
    filtered: Adjoint  # of this filtered state
    steady: Any = None  # see ``backward``

    @property
    def mean(self) -> Array:
        """The smoothed mean."""
        return self.new.mean + matmul(self.new.cov, self.filtered.r)

    @property
    def cov(self) -> Array:
        """The smoothed covariance."""
        P = self.new.cov
        return symmetrise(matmul(jnp.eye(len(P)) - matmul(P, self.filtered.N), P))

    @property
    def pulled_cov(self) -> Array:
        """``N T P``, which the lag-one covariance and the transition's gradient share."""
        return matmul(matmul(self.later.N, self.system.T), self.new.cov)

    def next_state(self) -> tuple[Array, Array]:
        """The next state's smoothed mean, and its smoothed covariance with this one."""
        now, new = self.system, self.new
        a, P = predict(new.mean, new.cov, now.T, now.W, first_column(now.c, new.mean.shape[1]))
        return a + matmul(P, self.later.r), matmul(now.T, new.cov) - matmul(P, self.pulled_cov)


def backward(
    system: System,
    run: Forward,
    plan: Plan,
    emit: Callable[[Period], tuple[Any, Any]],
    steady: Callable[[Period], Any] | None = None,
) -> tuple[Adjoint, Any, Any]:
    """Run the smoother, calling ``emit`` on each period for a pair of pytrees.

    Returns the adjoint of the start, the first of each pair stacked over time, and the second
    summed over time. ``steady`` makes ``Period.steady`` from the covariances alone. Where the
    filter reused those and ``N`` has stopped changing too, both are reused in turn.
    """
    transition, reused = mirror(system.T), run.reused if steady else None

    def period(now: System, new: Any, later: Adjoint) -> Period:
        found = Period(now, new, later, predict_adjoint(later, transition(now.T)))
        return found._replace(steady=steady(found)) if steady else found

    def visit(now: System, new: Any, later: Adjoint) -> tuple[Adjoint, Any, Any]:
        found = period(now, new, later)
        return new.adjoint(found.filtered), *emit(found)

    if plan.parallel:
        later = parallel.later_adjoints(system, run.prior, run.new)
        adjoints, kept, terms = map_periods(lambda now, x: visit(now, *x), system, (run.new, later))
        first = jax.tree.map(lambda x: x[0], adjoints)
        return first, kept, jax.tree.map(lambda x: x.sum(axis=0), terms)

    def step(carry: Any, now: System, inputs: Any) -> tuple[Any, Any]:
        (later, totals, held, settled), (new, repeat) = carry, inputs

        def afresh() -> tuple[Array, Any, Array]:
            found = period(now, new, later)
            N = new.adjoint(found.filtered).N
            agree = partial(_agree, N, later.N, SETTLED * diagonal(N))
            return N, found.steady, lax.cond(everywhere(repeat), agree, lambda: False)

        found = period(now, new, later)  # the compiler drops whatever is replaced below
        adjoint = new.adjoint(found.filtered)
        if repeat is not None:
            N, held, settled = lax.cond(
                everywhere(settled), lambda: (later.N, held, repeat), afresh
            )
            adjoint, found = adjoint._replace(N=N), found._replace(steady=held)
        kept, terms = emit(found)
        return (adjoint, jax.tree.map(jnp.add, totals, terms), held, settled), kept

    last = Adjoint(jnp.zeros(run.new.mean.shape[1:]), jnp.zeros(run.new.cov.shape[1:]))
    totals = _zeros_for(lambda now, new: visit(now, new, last)[2], system, run.new)
    held = settled = None
    if reused is not None:
        held = _zeros_for(lambda now, new: period(now, new, last).steady, system, run.new)
        settled = jnp.array(False)
    p, m = system.Z.shape[-2:]
    merge = plan.shortcuts and max(m, 0 if plan.collapse else p) <= INLINE_ROWS
    (first, totals, *_), kept = scan_periods(
        step, (last, totals, held, settled), system, (run.new, reused), reverse=True, merge=merge
    )
    return first, kept, totals
