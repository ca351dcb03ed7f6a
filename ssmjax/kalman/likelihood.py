"""The log-likelihood, and its gradient from one smoothing pass.

The smoother is the filter's adjoint (Koopman and Shephard, 1992), so the gradient with respect to
every entry of every matrix costs about as much as the smoothed moments. It inverts none of ``H``,
``W`` and ``P``, and so holds where they are singular.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.state_space import StateSpace
from ssmjax.kalman.model.system import Problem, Start, System, problem_of
from ssmjax.kalman.numerics.linalg import diagonal, matmul
from ssmjax.kalman.recursions.passes import Period, backward, forward
from ssmjax.kalman.recursions.plan import Plan, planned, prepare

Value = tuple[Array, Array | None]  # the log-likelihood, and whether a diffuse start is inexact


def loglikelihood(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> Array:
    """The exact log-likelihood of ``y``, which is (time, series) with NaN in the missing cells.

    It works under ``jit``, ``vmap`` and differentiation of any order. Diffuse observations keep
    their ½ log 2π, as in statsmodels. An observation that the model already knows exactly adds
    nothing, and one that contradicts such knowledge gives minus infinity.

    ``collapse`` reduces each period to the size of the state; by default, when series far
    outnumber states. ``parallel`` runs all periods at once, for devices with many cores.
    """
    value, inexact = flagged_loglikelihood(model, y, collapse=collapse, parallel=parallel)
    warn_if_inexact(inexact)
    return value


def flagged_loglikelihood(
    model: StateSpace, y: Any, *, collapse: bool | None = None, parallel: bool = False
) -> Value:
    """``loglikelihood`` for compiled code, which must hand on the flag of ``warn_if_inexact``."""
    return _loglikelihood(*prepare(model, y, collapse=collapse, parallel=parallel))


@partial(jax.jit, static_argnums=2)
def _loglikelihood(model: StateSpace, y: Array, plan: Plan) -> Value:
    return _with_adjoint(problem_of(model, y), plan)


@planned
def _value(problem: Problem, plan: Plan) -> Value:
    run = forward(problem, plan)
    return run.loglikelihood, run.inexact


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _with_adjoint(problem: Problem, plan: Plan) -> Value:
    return _value(problem, plan)


@partial(_with_adjoint.defjvp, symbolic_zeros=True)
def _with_adjoint_jvp(plan: Plan, primals: tuple, tangents: tuple) -> tuple[Value, tuple]:
    value, gradient = _value_and_gradient(primals[0], plan)
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents[0][:3]), strict=True)
    terms = [jnp.sum(g * t) for g, t in pairs if not isinstance(t, SymbolicZero)]
    flag = None if value[1] is None else np.zeros((), jax.dtypes.float0)
    return value, (sum(terms, jnp.zeros(())), flag)


@planned
def _value_and_gradient(problem: Problem, plan: Plan) -> tuple[Value, tuple[System, Start, Array]]:
    """The log-likelihood, and its gradient with respect to the system, the start and ``y``."""
    system, run = problem.system, forward(problem, plan)
    basis, weights = run.resolution.basis, run.resolution.weights

    def mean(X: Array) -> Array:
        """The expectation, over δ, of a matrix of means."""
        return matmul(X, basis[:, :1])

    def outer(X: Array, Y: Array) -> Array:
        """The expectation of their outer product."""
        return matmul(matmul(X, basis) * weights, matmul(Y, basis).T)

    def cov_gradient(r: Array, N: Array) -> Array:
        return 0.5 * (outer(r, r) - N)

    def steady(now: Period) -> dict:
        """What each term takes from the covariances."""
        if plan.collapse:
            return {"T": now.pulled_cov, "cov": now.cov}
        new, G = now.new, now.new.response
        through_cov = G - matmul(matmul(G, now.filtered.N), new.cov)
        D = new.error_adjoint(now.filtered).N
        return {"T": now.pulled_cov, "H": D, "Z": matmul(new.J.T, through_cov)}

    def emit(now: Period) -> tuple[dict, dict]:
        r, a, own = now.later.r, now.mean, now.steady
        terms = {"T": outer(r, a) - own["T"], "W": cov_gradient(*now.later), "c": mean(r)}
        if plan.collapse:
            kept = {"means": matmul(a, basis), "cov": own["cov"]}
        else:
            u = now.new.error_adjoint(now.filtered).r
            H = cov_gradient(u, own["H"])
            terms["H"] = diagonal(H)[:, None] if system.independent else H
            terms["Z"] = outer(u, a) - own["Z"]
            kept = {"y": -mean(u)[:, 0]}
        kept |= {name: terms.pop(name) for name in system.varying() if name in terms}
        return kept, terms

    first, kept, totals = backward(system, run, plan, emit, steady)
    gradient = kept | totals
    if plan.collapse:  # Fisher's identity: differentiate the complete-data density, and average

        def expected(x: dict) -> Array:
            moved = problem._replace(system=system._replace(Z=x["Z"], H=x["H"]), y=x["y"])
            return plan.collapsed(moved).expected_log_density(kept["means"], weights, kept["cov"])

        gradient |= jax.grad(expected)({"Z": system.Z, "H": system.H, "y": problem.y})
    matrices = System(*(gradient[name] for name in System._fields))
    start = Start(mean(first.r), cov_gradient(*first))
    return (run.loglikelihood, run.inexact), (matrices, start, gradient["y"])
