"""The EM algorithm of Shumway and Stoffer (1982), for any linear Gaussian model.

Both equations of the model are regressions on the state, ``x = B a + b + error``. The E-step gives
the moments of the current errors, those of missing cells included, and one M-step serves both:
regress the errors on whatever is free, and add the result to the coefficients.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ssmjax.errors import FitError, InputError
from ssmjax.estimate.mle import check_any_data
from ssmjax.kalman import StateSpace, kalman_smoother
from ssmjax.kalman.arrays import AXES
from ssmjax.kalman.checks import as_count, known
from ssmjax.kalman.linalg import diagonal, solve_semidefinite, symmetrise
from ssmjax.kalman.model import as_observations
from ssmjax.kalman.smoothing import Smoothed
from ssmjax.kalman.system import apply, map_periods, problem_of, start_of, system_of

# The coefficient, intercept and covariances of each equation.
OBSERVATION = ("design", "obs_intercept", "obs_cov", "obs_var")
STATE = ("transition", "state_intercept", "state_cov", "selection")


class EMFit(NamedTuple):
    """A fit by EM.

    ``history`` is the log-likelihood at the start and after each iteration. Under ``jit`` it has
    ``max_iter + 1`` entries, with NaN after the last iteration.
    """

    model: StateSpace
    loglikelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    history: Float[Array, " evaluations"]


class _Errors(NamedTuple):
    """Smoothed moments of one equation's errors and of the state."""

    mean: Float[Array, "time size"]
    cov: Float[Array, "time size size"]  # or (time, size, 1), for the diagonal alone
    cross: Float[Array, "time size states"]
    state_mean: Float[Array, "time states"]
    state_cov: Float[Array, "time states states"]


def fit_em(
    model: StateSpace,
    y: Any,
    *,
    fixed: Iterable[str] = (),
    diagonal: Iterable[str] = (),
    max_iter: int = 500,
    tol: float = 1e-8,
) -> EMFit:
    """Raise the likelihood by EM, starting from ``model``.

    Every array of the model is estimated, except those named in ``fixed``, those that vary over
    time, ``selection`` and ``initial_cov``. The covariances named in ``diagonal`` stay diagonal.
    A stationary start is frozen at its first value. EM cannot move a variance away from zero, nor
    the coefficients of an equation that has no noise.

    It has converged when an iteration gains less than ``tol`` per observed cell.
    """
    y = as_observations(model, y)
    check_any_data(y)
    if len(y) < 2:
        raise InputError("EM needs at least two periods.")
    free = _free_names(model, _names("fixed", fixed, AXES))
    diagonals = _names("diagonal", diagonal, ("obs_cov", "obs_var", "state_cov"))
    for name in diagonals & free - {"obs_var"}:
        if (values := known(getattr(model, name))) is not None and np.triu(values, 1).any():
            raise InputError(f"{name} is to stay diagonal, so it must start diagonal.")
    fit = _fit(model, y, tol, free, diagonals, as_count("max_iter", max_iter))
    if known(fit.loglikelihood) is None:
        return fit
    if not np.isfinite(fit.loglikelihood):
        raise FitError(
            f"The log-likelihood is {fit.loglikelihood} after {fit.iterations} iterations of EM. "
            "Start from larger variances, or hold more of the model fixed."
        )
    return fit._replace(history=fit.history[: int(fit.iterations) + 1])


def _names(option: str, given: Iterable[str], allowed: Iterable[str]) -> frozenset[str]:
    names = frozenset([given] if isinstance(given, str) else given)
    if unknown := names - set(allowed):
        raise InputError(f"{option} names {sorted(unknown)}; choose from {', '.join(allowed)}.")
    return names | {"obs_cov", "obs_var"} if names & {"obs_cov", "obs_var"} else names


def _free_names(model: StateSpace, fixed: frozenset[str]) -> frozenset[str]:
    """What is to be estimated, if EM can estimate it."""
    varying = set(model.time_varying())
    free = {name for name in AXES if getattr(model, name) is not None}
    free -= fixed | varying | {"selection", "initial_cov"}
    for equation in (OBSERVATION, STATE):
        if (noise := varying & set(equation[2:])) and (mean := free & set(equation[:2])):
            raise InputError(
                f"EM cannot estimate {' and '.join(sorted(mean))} while {min(noise)} varies over "
                "time. Name it in fixed, or use fit_mle."
            )
    if "design" in free and any(model.diffuse):
        raise InputError(
            "With a diffuse start the likelihood grows without bound as design shrinks. "
            "Pass fixed=['design'], or give initial_cov."
        )
    R = known(model.selection) if model.selection is not None and "state_cov" in free else None
    if R is not None and np.any(np.linalg.matrix_rank(R) < R.shape[-1]):
        raise InputError(
            "EM cannot tell the shocks apart, as the columns of selection are not independent. "
            "Pass fixed=['state_cov'], or use fit_mle."
        )
    if not free:
        raise InputError("Every array is fixed, so there is nothing to estimate.")
    return frozenset(free)


@partial(jax.jit, static_argnums=(3, 4, 5))
def _fit(
    model: StateSpace, y: Array, tol: float, free: frozenset, diagonals: frozenset, max_iter: int
) -> EMFit:
    start = start_of(model)
    model = model.replace(initial_mean=start.a[:, 0], initial_cov=start.P)
    enough = tol * jnp.sum(~jnp.isnan(y))

    def iterate(state: tuple[EMFit, StateSpace]) -> tuple[EMFit, StateSpace]:
        last, model = state
        smoothed = kalman_smoother(model, y)
        value, count = smoothed.loglikelihood, last.iterations + 1
        converged = jnp.abs(value - last.loglikelihood) <= enough
        fit = EMFit(model, value, converged, count, last.history.at[count].set(value))
        return fit, _maximise(model, y, smoothed, free, diagonals)

    def unfinished(state: tuple[EMFit, StateSpace]) -> Array:
        fit = state[0]
        alive = (fit.iterations < 0) | jnp.isfinite(fit.loglikelihood)
        return alive & ~fit.converged & (fit.iterations < max_iter)

    history = jnp.full(max_iter + 1, jnp.nan)
    before = EMFit(model, history[0], jnp.array(False), jnp.int32(-1), history)
    return lax.while_loop(unfinished, iterate, (before, model))[0]


def _maximise(
    model: StateSpace, y: Array, smoothed: Smoothed, free: frozenset, diagonals: frozenset
) -> StateSpace:
    """The M-step."""
    new = {"initial_mean": smoothed.mean[0]}
    for equation, errors in (
        (OBSERVATION, _observation_errors(model, y, smoothed)),
        (STATE, _state_errors(model, smoothed)),
    ):
        slope, constant = (name in free for name in equation[:2])
        dB, db, errors = _regress(errors, slope, constant)
        for name, change in zip(equation[:2], (dB, db), strict=True):
            if name in free:
                new[name] = getattr(model, name) + change
        e, cov = errors.mean, errors.cov
        if equation is STATE and (R := model.selection) is not None:
            inverse = jnp.linalg.pinv(R[:-1] if R.ndim == 3 else R)
            e, cov = apply(inverse, e), inverse @ cov @ inverse.mT
        if equation is OBSERVATION and model.obs_var is not None:
            new["obs_var"] = jnp.maximum((e * e + cov[..., 0]).mean(axis=0), 0.0)
        else:
            S = symmetrise(e.T @ e / len(e) + cov.mean(axis=0))
            new[equation[2]] = jnp.diag(diagonal(S)) if equation[2] in diagonals else S
    return model.replace(**{name: new[name] for name in free})


def _observation_errors(model: StateSpace, y: Array, smoothed: Smoothed) -> _Errors:
    system, _, y, observed = problem_of(model, y)
    a, V, Z = smoothed.mean, smoothed.cov, system.Z
    e = jnp.where(observed, y - apply(Z, a), 0.0)
    cross = -(Z @ V) * observed[..., None]
    if model.obs_var is not None:
        cov = jnp.where(observed, -(cross * Z).sum(axis=-1), system.h)
        return _Errors(e, cov[..., None], cross, a, V)

    def fill(now: Any, seen: Array) -> Array:
        """The regression of all errors on the observed ones."""
        return solve_semidefinite(now.H * jnp.outer(seen, seen), now.H * seen[:, None]).T

    G = map_periods(fill, system, observed)
    cov = -G @ cross @ (G @ Z).mT + system.H - G @ system.H
    return _Errors(apply(G, e), cov, G @ cross, a, V)


def _state_errors(model: StateSpace, smoothed: Smoothed) -> _Errors:
    system = system_of(model).at(slice(-1))
    a, V, lag, T = smoothed.mean, smoothed.cov, smoothed.lag_cov[:-1], system.T
    cross = lag - T @ V[:-1]
    cov = V[1:] - T @ lag.mT - cross @ T.mT
    return _Errors(a[1:] - system.c[..., 0] - apply(T, a[:-1]), cov, cross, a[:-1], V[:-1])


def _regress(errors: _Errors, slope: bool, constant: bool) -> tuple[Array, Array, _Errors]:
    """The changes to the coefficients and the intercept, and the errors that are then left."""
    e, cov, cross, a, V = errors
    dB = jnp.zeros(cross.shape[1:])
    if slope:
        x = a - a.mean(axis=0) if constant else a
        dB = solve_semidefinite(x.T @ x + V.sum(axis=0), x.T @ e + cross.sum(axis=0).T).T
        e, left = e - a @ dB.T, cross - dB @ V
        if cov.shape[-1] == 1:
            cov = cov - ((cross + left) * dB).sum(axis=-1, keepdims=True)
        else:
            cov = cov - left @ dB.T - dB @ cross.mT
    db = e.mean(axis=0) * constant
    return dB, db, errors._replace(mean=e - db, cov=cov)
