"""The extended Kalman filter and smoother, plain and iterated.

The filter runs the linear filter's one-period steps on Jacobians taken as it goes. Its points of
linearisation then define a time-varying ``StateSpace``, which the linear smoother takes as it is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ssmjax.errors import FitError, InputError
from ssmjax.kalman import StateSpace
from ssmjax.kalman.diffuse.augmentation import augment, cushion_for, first_column
from ssmjax.kalman.diffuse.resolution import resolve, warn_if_inexact
from ssmjax.kalman.filtering import Filtered, flagged_filter
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.system import System, scan_periods, start_of, system_of
from ssmjax.kalman.numerics.least_squares import eliminate_gram
from ssmjax.kalman.numerics.linalg import diagonal, matmul, reciprocal
from ssmjax.kalman.smoothing import flagged_smoother
from ssmjax.kalman.steps import predict_cov, update
from ssmjax.nonlinear.model import NonlinearModel, check_data

SHORTEST = 0.05  # least share of a step that the iterated smoother takes
# An estimate of a diffuse state is too wild to linearise at unless it has this much information:
COLLINEAR = 1e-11  # of its own, as a share of all that it has
UNSEEN = 1e-24  # in units of its cushion


class ExtendedSmoothed(NamedTuple):
    """The states given all the data, as in ``kalman_smoother``.

    ``change`` is the largest distance between ``mean`` and the path that the last pass linearised
    on, in standard deviations. It is near zero once the iterations have found the posterior mode.
    """

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    lag_cov: Float[Array, "time states states"]
    change: Float[Array, ""]


def extended_filter(model: NonlinearModel, y: Any, *, iterations: int = 1) -> Filtered:
    """The states given the data so far, as in ``kalman_filter``, by linearising every period.

    Each of the ``iterations`` beyond the first repeats the update with ``observation`` linearised
    at the updated mean.
    """
    result, inexact = _filter(model, _check(model, y), as_count("iterations", iterations))
    _check_finite(result.loglikelihood, result.mean)
    warn_if_inexact(inexact)
    return result


def extended_smoother(model: NonlinearModel, y: Any, *, iterations: int = 1) -> ExtendedSmoothed:
    """The states given all the data.

    The first pass linearises where ``extended_filter`` does. Each further one linearises on the
    smoothed path, which is a Gauss–Newton step towards the posterior mode; steps that overshoot
    are shortened.
    """
    result, inexact = _smooth(model, _check(model, y), as_count("iterations", iterations))
    _check_finite(result.loglikelihood, None)
    warn_if_inexact(inexact)
    return result


def _check(model: NonlinearModel, y: Any) -> Array:
    if not isinstance(model, NonlinearModel):
        raise InputError(f"The model must be a NonlinearModel; got {type(model).__name__}.")
    return check_data(model, y)


def _check_finite(loglikelihood: Array, filtered: Array | None) -> None:
    value, mean = known(loglikelihood), known(loglikelihood if filtered is None else filtered)
    if value is None or mean is None or (np.isfinite(value) and np.isfinite(mean).all()):
        return
    broken = np.argwhere(~np.isfinite(mean))
    raise FitError(
        "The linearised model broke down"
        + (f" at row {broken[0, 0]} of y" if broken.size else "")
        + ": a function or its Jacobian is not finite at the estimated state, or the model rules "
        "the data out. Check initial_mean and the functions' domains."
    )


def _tangent(function: Callable[[Array, Any], Array], a: Array, inputs: Any) -> tuple[Array, Array]:
    """The Jacobian and the value of a function at ``a``."""
    return jax.jacfwd(lambda a: (function(a, inputs),) * 2, has_aux=True)(a)


def _observe(model: NonlinearModel, a: Array, inputs: Any, y: Array) -> tuple[Array, Array]:
    """The tangent of ``observation``, which need not be finite in cells that are missing."""
    Z, mean = _tangent(model.observed_mean, a, inputs)
    return jnp.where(jnp.isnan(y)[:, None], 0.0, Z), jnp.where(jnp.isnan(y), 0.0, mean)


def _linearise(model: NonlinearModel, y: Array, observe_at: Array, move_at: Array) -> StateSpace:
    """The linear model that is tangent to ``observation`` and ``transition`` along two paths."""
    Z, mean = jax.vmap(partial(_observe, model))(observe_at, model.inputs, y)
    T, later = jax.vmap(partial(_tangent, model.next_mean))(move_at, model.inputs)
    return model.noise.replace(
        design=Z,
        obs_intercept=mean - jax.vmap(matmul)(Z, observe_at),
        transition=T,
        state_intercept=later - jax.vmap(matmul)(T, move_at),
    )


class _Pass(NamedTuple):
    """The filter's output. With diffuse states only the two paths have a meaning."""

    observe_at: Array
    move_at: Array
    terms: Any
    cov: Array
    predicted_mean: Array
    predicted_cov: Array


def _forward(model: NonlinearModel, y: Array, iterations: int) -> _Pass:
    """Filter, linearising as we go.

    With diffuse states a mean is the matrix ``[a | da/dδ]`` of ``kalman.diffuse``, and the
    functions are linearised at the estimate of δ from the data so far.
    """
    diffuse, system, start = model.noise.diffuse, system_of(model.noise), start_of(model.noise)
    exact = any(diffuse)
    gram = None
    if exact:
        guess = jnp.broadcast_to(start.a[:, 0], (len(y), len(start.a)))
        tangent = _linearise(model, y, guess, guess)
        cushion = cushion_for(system_of(tangent), start, diffuse)
        start, gram = augment(start, diffuse, cushion), jnp.zeros((1 + len(cushion),) * 2)

    def estimate(X: Array, gram: Any) -> Array:
        if not exact:
            return X
        floor = COLLINEAR * jnp.abs(diagonal(gram)[1:]) + UNSEEN / cushion
        return matmul(X, resolve(eliminate_gram(gram, floor), floor).basis[:, 0])

    def line(value: Array, slope: Array, at: Array, X: Array) -> Array:
        """The tangent at a point, applied to a mean."""
        if not exact:
            return value if at is X else value + matmul(slope, X - at)
        return column(value) + matmul(slope, X - column(at))

    def column(x: Array) -> Array:
        return first_column(x[:, None], start.a.shape[1]) if exact else x

    def step(carry: tuple, now: System, row: tuple) -> tuple[tuple, _Pass]:
        (X, P, gram), (y, inputs) = carry, row
        observed = ~jnp.isnan(y)

        def condition(at: Array) -> tuple[Any, Any]:
            Z, mean = _observe(model, at, inputs, y)
            v = column(jnp.where(observed, y, 0.0)) - line(mean, Z, at, X)
            new = update(X, P, v, Z, now.H, observed)
            if not exact:
                return new, None
            return new, gram + matmul(new.surprise.T * reciprocal(new.variance), new.surprise)

        def improve(_: int, at: Array) -> Array:
            new, total = condition(at)
            return estimate(new.mean, total)

        at = estimate(X, gram)
        if iterations > 1:
            at = lax.fori_loop(1, iterations, improve, at)
        new, total = condition(at)
        a = estimate(new.mean, total)
        T, later = _tangent(model.next_mean, a, inputs)
        carry = line(later, T, a, new.mean), predict_cov(new.cov, T, now.W), total
        return carry, _Pass(at, a, None if exact else new.loglikelihood, new.cov, X, P)

    first = start.a if exact else start.a[:, 0], start.P, gram
    return scan_periods(step, first, system, (y, model.inputs))[1]


@partial(jax.jit, static_argnums=2)
def _filter(model: NonlinearModel, y: Array, iterations: int) -> tuple[Filtered, Any]:
    run = _forward(model, y, iterations)
    if any(model.noise.diffuse):
        return flagged_filter(_linearise(model, y, run.observe_at, run.move_at), y)
    moments = run.move_at, run.cov, run.predicted_mean, run.predicted_cov
    return Filtered(run.terms.sum(), *moments, None, None), None


class _Iterate(NamedTuple):
    observe_at: Array
    move_at: Array
    miss: Array  # of the last pass, in standard deviations
    share: Array  # of it that was taken
    result: ExtendedSmoothed


@partial(jax.jit, static_argnums=2)
def _smooth(model: NonlinearModel, y: Array, iterations: int) -> tuple[ExtendedSmoothed, Any]:
    def again(last: _Iterate, count: Array) -> tuple[_Iterate, Any]:
        new, inexact = flagged_smoother(_linearise(model, y, last.observe_at, last.move_at), y)
        move = new.mean - last.move_at
        miss = lax.stop_gradient(move * reciprocal(jnp.sqrt(jnp.abs(diagonal(new.cov)))))
        # Aitken's rule: the share that would have cancelled the last miss, were all else linear.
        closed = jnp.sum(last.miss * (last.miss - miss))
        share = last.share * jnp.sum(last.miss**2) * reciprocal(closed)
        share = jnp.where((count > 1) & (closed > 0), jnp.clip(share, SHORTEST, 1.0), 1.0)
        path = last.move_at + share * move
        result = ExtendedSmoothed(
            new.loglikelihood, new.mean, new.cov, new.lag_cov, abs(miss).max()
        )
        return _Iterate(path, path, miss, share, result), inexact

    run = _forward(model, y, 1)
    zero, path, cov = jnp.zeros(()), jnp.zeros_like(run.move_at), jnp.zeros_like(run.cov)
    empty = ExtendedSmoothed(zero, path, cov, cov, zero)
    first = _Iterate(run.observe_at, run.move_at, path, zero, empty)
    last, inexact = lax.scan(again, first, jnp.arange(iterations))
    return last.result, None if inexact is None else inexact[-1]
