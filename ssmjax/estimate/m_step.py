"""The M-step of EM.

Both equations of the model are regressions on the state, ``x = B a + b + error``. The E-step gives
the moments of the current errors, those of missing cells included, and one M-step serves both:
regress the errors on whatever is free, and add the result to the coefficients.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.estimate.restricted import improve_covariance, regress
from ssmjax.estimate.restrictions import OBSERVATION, STATE, Restrictions
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.system import Problem, apply
from ssmjax.kalman.numerics.linalg import reciprocal, solve_semidefinite, symmetrise
from ssmjax.kalman.observations.patterns import group_periods
from ssmjax.kalman.smoothing import Smoothed


class _Errors(NamedTuple):
    """Smoothed means of one equation's errors and of the state, and their summed covariances."""

    mean: Float[Array, "time size"]
    cov: Float[Array, "size *size"]  # a vector, for the diagonal alone
    cross: Float[Array, "size states"]
    state_mean: Float[Array, "time states"]
    state_cov: Float[Array, "states states"]


def maximise(
    model: StateSpace,
    problem: Problem,
    smoothed: Smoothed,
    held: Restrictions,
    patterns: int | None,
) -> StateSpace:
    """The model with its free entries fitted to the smoothed states."""
    free, system = held.free, problem.system
    new = {"initial_mean": smoothed.mean[0]}
    if "initial_mean" in free and not free["initial_mean"].all():
        (a, P), mask = problem.start, free["initial_mean"][:, None]
        new["initial_mean"] = (a + regress(smoothed.mean[:1].T - a, jnp.eye(1), P, mask))[:, 0]
    for equation, noise in ((OBSERVATION, system.H), (STATE, system.W)):
        if not set(free) & set(equation):
            continue
        if equation is OBSERVATION:
            errors = _observation_errors(problem, smoothed, patterns, model.obs_var is not None)
        else:
            errors = _state_errors(model, problem, smoothed)
        if set(free) & set(equation[:2]):
            masks = (free.get(name) for name in equation[:2])
            changes = _regress(errors, None if held.independent(equation) else noise, *masks)
            errors = _left_over(errors, *changes)
            for name, change in zip(equation[:2], changes, strict=True):
                if name in free:
                    new[name] = getattr(model, name) + change
        e, cov, name = errors.mean, errors.cov, equation[2]
        if cov.ndim == 1:
            new["obs_var"] = jnp.maximum(((e * e).sum(axis=0) + cov) / len(e), 0.0)
        elif name in free:
            S = (e.T @ e + cov) / len(e)
            if equation is STATE and (R := model.selection) is not None and R.ndim == 2:
                S = jnp.linalg.pinv(R) @ S @ jnp.linalg.pinv(R).T
            current = getattr(model, name)
            new[name] = improve_covariance(current, symmetrise(S), free[name], held.nonzero[name])
    for name in set(free) - {"obs_cov", "state_cov"}:
        new[name] = jnp.where(free[name], new[name], getattr(model, name))
    return model.replace(**{name: new[name] for name in free})


def _observation_errors(
    problem: Problem, smoothed: Smoothed, patterns: int | None, independent: bool
) -> _Errors:
    system, _, y, observed = problem
    a, V, Z, H = smoothed.mean, smoothed.cov, system.Z, system.H
    e = jnp.where(observed, y - apply(Z, a), 0.0)
    if independent:
        cross = -(Z @ V) * observed[..., None]
        cov = jnp.where(observed, -(cross * Z).sum(axis=-1), system.h)
        return _Errors(e, cov.sum(axis=0), cross.sum(axis=0), a, V.sum(axis=0))
    # The regression of all errors on the observed ones is H J' W J, with W the inverse variances.
    groups = group_periods(H, observed, patterns)
    J, weights = groups.J, groups.observed * reciprocal(groups.d)
    periods = jnp.zeros(len(J)).at[groups.group].add(1.0)
    explained = jnp.einsum("kpi,kp,kpj->ij", J, periods[:, None] * weights, J)
    back = J.mT * weights[:, None]
    u = groups.times(back, groups.times(J, e[..., None]))[..., 0]
    U = groups.times(back, groups.times(J, Z)) if Z.ndim == 3 else (back @ (J @ Z))[groups.group]
    UV = U @ V
    cov = len(e) * H + H @ (jnp.einsum("tim,tjm->ij", UV, U) - explained) @ H
    return _Errors(u @ H, cov, -H @ UV.sum(axis=0), a, V.sum(axis=0))


def _state_errors(model: StateSpace, problem: Problem, smoothed: Smoothed) -> _Errors:
    """The state's errors; or, if ``selection`` varies so that no slope is free, its shocks."""
    system = problem.system.at(slice(-1))
    a, V, lag, T = smoothed.mean, smoothed.cov, smoothed.lag_cov[:-1], system.T
    e, cross = a[1:] - system.c[..., 0] - apply(T, a[:-1]), lag - T @ V[:-1]
    cov = V[1:] - T @ lag.mT - cross @ T.mT
    if (R := model.selection) is not None and R.ndim == 3:
        inverse = jnp.linalg.pinv(R[:-1])
        e, cov, cross = apply(inverse, e), inverse @ cov @ inverse.mT, inverse @ cross
    return _Errors(e, cov.sum(axis=0), cross.sum(axis=0), a[:-1], V[:-1].sum(axis=0))


def _regress(
    errors: _Errors, noise: Array | None, slopes: np.ndarray | None, constants: np.ndarray | None
) -> tuple[Array, Array]:
    """The changes to the coefficients and the intercepts, in the entries that their masks free."""
    e, _, cross, a, V = errors
    if all(mask is None or mask.all() for mask in (slopes, constants)):  # noise is then immaterial
        dB = jnp.zeros_like(cross)
        if slopes is not None:
            x = a if constants is None else a - a.mean(axis=0)
            dB = solve_semidefinite(x.T @ x + V, x.T @ e + cross.T).T
        return dB, (e - a @ dB.T).mean(axis=0) * (constants is not None)
    free = np.zeros(np.add(cross.shape, (0, 1)), dtype=bool)
    free[:, :-1], free[:, -1] = (False if mask is None else mask for mask in (slopes, constants))
    x = jnp.column_stack([a, jnp.ones(len(a))])
    products, moments = e.T @ x + jnp.pad(cross, ((0, 0), (0, 1))), x.T @ x + jnp.pad(V, (0, 1))
    change = regress(products, moments, noise, free)
    return change[:, :-1], change[:, -1]


def _left_over(errors: _Errors, dB: Array, db: Array) -> _Errors:
    """The errors once the coefficients and the intercepts have changed."""
    e, cov, cross, a, V = errors
    left = cross - dB @ V
    if cov.ndim == 1:
        cov = cov - ((cross + left) * dB).sum(axis=-1)
    else:
        cov = cov - left @ dB.T - dB @ cross.T
    return _Errors(e - a @ dB.T - db, cov, left, a, V)
