"""The posterior mode of a linear Gaussian signal, and the Laplace likelihood.

``θ`` is the signal, with prior mean ``μ`` and covariance ``Ψ``. At a point θ, each cell's
log-density has slope ``g`` and curvature ``-w``, and so has that of a Gaussian observation
``θ + g / w`` with variance ``1 / w``. Smoothing those observations is a Newton step (Durbin and
Koopman, *Time Series Analysis by State Space Methods*, chapter 10). The algebra holds for negative
``w`` too (Jungbacker and Koopman, 2007), but the step may then lead downhill.

``u = Ψ⁻¹ (θ - μ)`` is the prior's pull. It is linear in θ, and equals ``g - w Δ`` after a full step
``Δ``, so the line search knows the posterior's height without inverting anything.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ssmjax.errors import FitError, InputError
from ssmjax.kalman import StateSpace, kalman_smoother
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.system import scan_periods, start_of, system_of
from ssmjax.kalman.numerics.linalg import matmul, reciprocal
from ssmjax.kalman.smoothing import flagged_smoother
from ssmjax.kalman.steps import LOG_2PI
from ssmjax.nonlinear.signal import Cells, SignalModel

FLAT = 1e-8  # least curvature beside both g² and the series' largest, which keeps g² / w in bounds
UNDERFLOW = 1e-60  # a cell with less curvature is left out, as derivatives take powers of 1 / w
SETTLED = 1e-5  # last step of the search; two exact steps follow, each of which squares it
HALVINGS = 100


class Laplace(NamedTuple):
    """The Gaussian approximation at the posterior mode.

    ``mode`` and ``cov`` are those of the states, and ``signal`` is the signal at the mode.
    """

    loglikelihood: Float[Array, ""]
    mode: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    signal: Float[Array, "time series"]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


class Expansion(NamedTuple):
    """Each cell's log-density to second order around ``signal``."""

    signal: Float[Array, "time series"]
    value: Float[Array, "time series"]
    g: Float[Array, "time series"]
    w: Float[Array, "time series"]

    def with_curvature(self, w: Array) -> "Expansion":
        """The expansion with another ``w``, kept away from zero where there is a slope."""
        floor = FLAT * jnp.clip(jnp.abs(w).max(axis=0), FLAT**2 * self.g**2, self.g**2)
        w = jnp.where(jnp.abs(w) < floor, floor, w)
        return self._replace(w=jnp.where(jnp.abs(w) < UNDERFLOW, 0.0, w))

    def gaussian(self, prior: StateSpace) -> tuple[StateSpace, Array]:
        """The linear model and data whose log-density has this slope and curvature.

        Each cell is scaled to a variance of ±1. Unscaled, a long run of zero counts has variances
        so large that they would set the diffuse start's scale and swamp the informative cells.
        """
        left_out = self.w == 0
        sign = jnp.where(self.w < 0, -1.0, 1.0)
        root = jnp.sqrt(jnp.where(left_out, 1.0, sign * self.w))
        centred = self.signal - (0.0 if prior.obs_intercept is None else prior.obs_intercept)
        y = jnp.where(left_out, jnp.nan, root * centred + sign * self.g / root)
        design = jnp.where(left_out, 0.0, root)[..., None] * prior.design
        return prior.replace(design=design, obs_var=sign, obs_intercept=None), y

    def log_ratio(self) -> Array:
        """The log of the true density over that Gaussian one, at ``signal``."""
        misfit = LOG_2PI * (self.w != 0) + self.g**2 * reciprocal(self.w)
        return jnp.sum(self.value + 0.5 * misfit)


def expand(cells: Cells, signal: Array) -> Expansion:
    """Differentiate the log-densities twice. Each depends on its own cell alone."""
    ones = jnp.ones_like(signal)

    def first(x: Array) -> tuple[Array, Array]:
        return jax.jvp(cells.log_density, (x,), (ones,))

    (value, g), (_, second) = jax.jvp(first, (signal,), (ones,))
    return Expansion(signal, value, g, -second).with_curvature(-second)


def signal_of(prior: StateSpace, states: Array) -> Array:
    """The signal of one path of the states, or of a stack of paths."""
    signal = (prior.design * states[..., None, :]).sum(axis=-1)
    return signal if prior.obs_intercept is None else signal + prior.obs_intercept


def _prior_mean(prior: StateSpace, periods: int) -> Array:
    _, states = scan_periods(
        lambda a, now, _: (now.c + matmul(now.T, a), a[:, 0]),
        start_of(prior).a,
        system_of(prior),
        jnp.arange(periods),
    )
    return signal_of(prior, states)


def _step_length(cells: Cells, at: Expansion, u: Array, step: Array) -> Array:
    """The first of 1, 1/2, 1/4, ... that raises the posterior enough, or zero if none does."""
    slope = jnp.sum((at.g - u) * step)
    pull, bend = jnp.sum(u * step), jnp.sum((at.g - at.w * step - u) * step)
    rounding = 1e-9 + 1e-14 * jnp.sum(jnp.abs(at.value) + jnp.abs(at.w) * at.signal**2)

    def too_long(s: Array) -> Array:
        gain = jnp.sum(cells.log_density(at.signal + s * step) - at.value)
        enough = gain - s * pull - 0.5 * s**2 * bend >= 1e-4 * s * slope - rounding
        return ~(enough & jnp.isfinite(gain)) & (s > 0)

    first = jnp.where(slope >= -rounding, 1.0, 0.0)
    return lax.while_loop(too_long, lambda s: jnp.where(s > 2.0**-HALVINGS, s / 2, 0.0), first)


class _Search(NamedTuple):
    at: Expansion
    u: Array
    exact: Array  # whether to try the true curvature next, or its absolute value
    converged: Array
    stuck: Array
    iterations: Array


def _search(prior: StateSpace, cells: Cells, max_iter: int) -> _Search:
    """Climb from the prior mean.

    Where the true curvature does not point to a maximum, the next step uses its absolute value,
    which always leads uphill.
    """

    def step(search: _Search) -> _Search:
        exact = search.exact | jnp.all(search.at.w >= 0)
        at = search.at._replace(w=jnp.where(exact, search.at.w, jnp.abs(search.at.w)))
        smoothed = kalman_smoother(*at.gaussian(prior))
        move = signal_of(prior, smoothed.mean) - at.signal
        variance = jnp.einsum("...pi,...ij,...pj->...p", prior.design, smoothed.cov, prior.design)
        saddle = jnp.any((at.w < 0) & (variance * at.w > FLAT))
        s = jnp.where(saddle, 0.0, _step_length(cells, at, search.u, move))
        move = jnp.where(s > 0, move, 0.0)
        new = expand(cells, at.signal + s * move)
        # Where there is no mode the steps gain ever less, but the curvature keeps on shrinking.
        steady = jnp.abs(new.w - search.at.w) <= SETTLED * (jnp.abs(new.w) + new.g**2)
        small = move**2 * (jnp.abs(at.w) + at.g**2) <= SETTLED**2
        return _Search(
            at=new,
            u=search.u + s * (at.g - at.w * move - search.u),
            exact=(s == 1) | ~exact,
            converged=exact & (s == 1) & jnp.all(small & steady),
            stuck=(s == 0) & jnp.all(at.w >= 0),
            iterations=search.iterations + 1,
        )

    def unfinished(search: _Search) -> Array:
        return ~search.converged & ~search.stuck & (search.iterations < max_iter)

    at, no = expand(cells, _prior_mean(prior, len(cells.y))), jnp.bool(False)
    hopeless = ~jnp.isfinite(at.value + at.g + at.w).all()
    first = _Search(at, jnp.zeros_like(at.g), no, no, hopeless, jnp.int32(0))
    return lax.while_loop(unfinished, step, first)


class Approximation(NamedTuple):
    """A linear Gaussian model with the posterior's mode: ``at.gaussian(prior)``."""

    prior: StateSpace
    at: Expansion
    laplace: Laplace
    inexact: Array | None  # whether rounding shows in its diffuse start


def approximate(model: SignalModel, cells: Cells, max_iter: int, *, concave: bool) -> Approximation:
    """The Gaussian approximation at the mode, with exact first and second derivatives.

    The search itself is not differentiated. Each Newton step from its end point doubles the order
    to which the result follows the mode as the model changes, so the third is taken at the mode.
    Any curvature leaves that step there, and with ``concave`` it uses none of the wrong sign.
    """
    assert isinstance(model.signal, StateSpace)
    start = start_of(model.signal)  # solved here once, and not in every pass
    prior = model.signal.replace(initial_mean=start.a[:, 0], initial_cov=start.P)
    search = lax.stop_gradient(_search(*lax.stop_gradient((prior, cells)), max_iter))

    def newton(last: tuple[Expansion, Laplace], final: Array) -> tuple[Any, Any]:
        at = expand(cells, last[1].signal)
        if concave:
            at = at.with_curvature(jnp.where(final & (at.w < 0), 0.0, at.w))
        smoothed, inexact = flagged_smoother(*at.gaussian(prior))
        new = last[1]._replace(
            loglikelihood=smoothed.loglikelihood + at.log_ratio(),
            mode=smoothed.mean,
            cov=smoothed.cov,
            signal=signal_of(prior, smoothed.mean),
        )
        return (at, new), inexact

    n, m = len(cells.y), prior.n_states
    empty = jnp.zeros(()), jnp.zeros((n, m)), jnp.zeros((n, m, m))
    first = Laplace(*empty, search.at.signal, search.converged, search.iterations)
    (at, result), inexact = lax.scan(newton, (search.at, first), jnp.arange(3) == 2)
    converged = result.converged & jnp.isfinite(result.loglikelihood)
    value = jnp.where(converged, result.loglikelihood, jnp.nan)
    result = result._replace(loglikelihood=value, converged=converged)
    return Approximation(prior, at, result, None if inexact is None else inexact[-1])


def laplace(model: SignalModel, y: Any, *, max_iter: int = 200) -> Laplace:
    """The posterior mode of the states, their covariance there, and the Laplace likelihood.

    The search starts at the prior mean, with diffuse states at ``initial_mean``. If it finds no
    mode, ``FitError`` is raised; under ``jit`` or ``vmap``, ``converged`` is false and the
    likelihood NaN.
    """
    y = check_linear_signal(model, y)
    result, inexact = _laplace(model, y, as_count("max_iter", max_iter))
    check_mode(result.converged, result.iterations)
    warn_if_inexact(inexact)
    return result


@jax.jit
def _laplace(model: SignalModel, y: Array, max_iter: int) -> tuple[Laplace, Any]:
    found = approximate(model, model.cells(y), max_iter, concave=False)
    return found.laplace, found.inexact


def check_linear_signal(model: SignalModel, y: Any) -> Array:
    """Refuse models that have no linear Gaussian signal, and check ``y``."""
    if not isinstance(model, SignalModel):
        raise InputError(
            f"The model must be a SignalModel(signal, density); got {type(model).__name__}."
        )
    if not isinstance(model.signal, StateSpace):
        raise InputError("The signal must be a StateSpace. For any other, use particle_filter.")
    return model.check(y)


def check_mode(converged: Array, iterations: Array) -> None:
    """Raise if the search is known to have failed."""
    if (found := known(converged)) is None or found:
        return
    if np.asarray(iterations) == 0:
        raise FitError(
            "The log-density or its derivatives are not finite at the prior mean, where the search "
            "for the mode starts. Set initial_mean or obs_intercept so the signal is near the data."
        )
    raise FitError(
        f"No mode was found in {iterations} Newton steps. None exists if the data let a diffuse "
        "state run off to infinity, as counts that are all zero or outcomes that a regressor "
        "separates do: give that state an initial_cov. Otherwise raise max_iter, or set "
        "initial_mean nearer the data."
    )
