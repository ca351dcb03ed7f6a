"""The two recursions as associative scans, whose depth is the logarithm of the number of periods.

The filter is that of Särkkä and García-Fernández (2021), "Temporal parallelization of Bayesian
smoothers". The smoother composes the affine maps of the adjoint, so it inverts nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssmjax.kalman.diffuse.augmentation import first_column
from ssmjax.kalman.model.system import Start, System, map_periods
from ssmjax.kalman.numerics.linalg import matmul, symmetrise
from ssmjax.kalman.steps import Adjoint, predict, predict_adjoint


class _Span(NamedTuple):
    """Consecutive periods, given the state ``x`` before them.

    Their last filtered state is ``N(A x + b, C)``, and the log density of their observations
    is ``r' x - x' N x / 2`` plus a constant.
    """

    A: Array
    b: Array
    C: Array
    r: Array
    N: Array


def _join(first: _Span, second: _Span) -> _Span:
    X = jnp.linalg.inv(jnp.eye(len(first.A)) + matmul(first.C, second.N))
    ahead, behind = matmul(second.A, X), matmul(X, first.A).T
    return _Span(
        A=matmul(ahead, first.A),
        b=matmul(ahead, first.b + matmul(first.C, second.r)) + second.b,
        C=symmetrise(matmul(matmul(ahead, first.C), second.A.T)) + second.C,
        r=matmul(behind, second.r - matmul(second.N, first.b)) + first.r,
        N=symmetrise(matmul(matmul(behind, second.N), first.A)) + first.N,
    )


def _own_adjoint(new: Any) -> Adjoint:
    """What one period's observations alone say of its predicted state."""
    return new.adjoint(Adjoint(jnp.zeros_like(new.mean), jnp.zeros_like(new.cov)))


def _after(first: Array, rest: Array) -> Array:
    """Delay a stack by one period, putting ``first`` in front."""
    return jnp.concatenate([first[None], rest[:-1]])


def predicted_states(
    update: Callable[[Start, System, Any], Any], start: Start, system: System, inputs: Any
) -> Start:
    """Every period's predicted state, where ``update(prior, now, inputs[t])`` conditions one.

    Each period is first conditioned on the state before it, so this fails if that state would fix
    an observation exactly. The caller checks.
    """
    periods, (m, columns) = len(inputs[0]), start.a.shape

    def every(x: Array) -> Array:
        return jnp.broadcast_to(x, (periods, *x.shape[-2:]))

    def span(now: System, x: tuple) -> _Span:
        T, prior, data = x
        new = update(prior, now, data)
        own = _own_adjoint(new)
        A = T - matmul(matmul(prior.P, own.N), T)
        return _Span(A, new.mean, new.cov, *predict_adjoint(own, T))

    T, c, W = every(system.T), every(first_column(system.c, columns)), every(system.W)
    noise = Start(_after(start.a, c), _after(start.P, W))
    spans = map_periods(span, system, (_after(jnp.zeros((m, m)), T), noise, inputs))
    filtered = lax.associative_scan(jax.vmap(_join), spans)
    a, P = jax.vmap(predict)(filtered.b, filtered.C, T, W, c)
    return Start(_after(start.a, a), _after(start.P, P))


def later_adjoints(system: System, prior: Start, new: Any) -> Adjoint:
    """For each period, the adjoint of the next period's predicted state."""

    def element(now: System, x: tuple) -> tuple[Array, Adjoint]:
        own = _own_adjoint(x[1])
        return now.T - matmul(now.T, matmul(x[0], own.N)), own

    def join(later: tuple, earlier: tuple) -> tuple[Array, Adjoint]:
        L, own = earlier
        return matmul(later[0], L), jax.tree.map(jnp.add, own, predict_adjoint(later[1], L))

    elements = map_periods(element, system, (prior.P, new))
    _, adjoints = lax.associative_scan(jax.vmap(join), elements, reverse=True)
    return jax.tree.map(lambda x: jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]), adjoints)
