"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993)."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ssmjax.errors import DataWarning, FitError, InputError
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.system import System, scan_periods, start_of, system_of
from ssmjax.kalman.numerics.linalg import covariance_root, everywhere
from ssmjax.kalman.steps import LOG_2PI, update
from ssmjax.nonlinear.model import NonlinearModel, check_data, gaussian_part
from ssmjax.nonlinear.signal import Cells, SignalModel

Model = StateSpace | NonlinearModel | SignalModel
DEGENERATE = 5  # effective sample size below which a period earns a warning
WRITTEN_OUT = 8  # most states for which products with the particles are written as sums


class Particles(NamedTuple):
    """The states given the data so far, before each period's resampling.

    ``expectation`` is the filtered mean of the ``function`` given, ``terms`` the log-likelihood of
    each period, and ``states`` and ``weights`` the particles of the last period.
    """

    loglikelihood: Float[Array, ""]
    mean: Float[Array, "time states"]
    cov: Float[Array, "time states states"]
    expectation: Any
    terms: Float[Array, " time"]
    ess: Float[Array, " time"]
    resampled: Bool[Array, " time"]
    states: Float[Array, "particles states"]
    weights: Float[Array, " particles"]


def particle_filter(
    key: Array,
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    threshold: float = 0.5,
    function: Callable[[Array], Any] | None = None,
) -> Particles:
    """Filter any model with a proper start by simulating its states forward.

    The particles are resampled, systematically, when their effective sample size falls below
    ``threshold * particles``. ``function`` maps one state to any pytree. The likelihood is
    unbiased before taking logs, but resampling makes it jump with the parameters: do not use its
    gradient.
    """
    if isinstance(model, SignalModel):
        y, part = model.check(y), gaussian_part(model.signal)
    else:
        y, part = check_data(model, y), gaussian_part(model)
        _check_noise(part)
    if any(part.diffuse):
        raise InputError(
            "Particles cannot be drawn from a diffuse start: give initial_mean and initial_cov. "
            "laplace, importance_sample and extended_filter take diffuse states."
        )
    if (share := known(threshold)) is not None and not 0 <= share <= 1:
        raise InputError(f"threshold is a share of the particles, from 0 to 1; got {threshold}.")
    result = _filter(key, model, y, threshold, as_count("particles", particles), function)
    _check_result(result)
    return result


def _check_noise(model: StateSpace) -> None:
    if (H := known(model.obs_cov if model.obs_var is None else model.obs_var)) is None:
        return
    if model.obs_var is not None:
        singular = (H == 0).any()
    else:
        singular = (np.linalg.slogdet(H).sign <= 0).any()
    if singular:
        raise InputError(
            "No particle can match an exact observation, so the observation covariance must be "
            "positive definite. Add noise, or use kalman_filter or extended_filter."
        )


def _check_result(result: Particles) -> None:
    terms, ess = known(result.terms), known(result.ess)
    if terms is None or ess is None:
        return
    if not np.isfinite(terms).all():
        t = np.isfinite(terms).argmin()
        raise FitError(
            f"The density of row {t} of y is zero under every particle. Check that row, or use "
            "more particles."
            if terms[t] < 0
            else f"The log-density of row {t} of y is {terms[t]} under some particles. Make the "
            "model's functions finite for every state, and the log-density -inf where y cannot be."
        )
    if ess.min() < min(DEGENERATE, 0.1 * len(result.weights)):
        warnings.warn(
            f"The particles have degenerated at row {ess.argmin()} of y, where they are worth "
            f"{ess.min():.1f}. The estimates are unreliable: use more particles.",
            DataWarning,
            stacklevel=3,
        )


def systematic(uniform: Array, weights: Array) -> Array:
    """The ancestor of each of ``n`` evenly spaced points, in time linear in ``n``."""
    n = len(weights)
    total = jnp.cumsum(weights)
    points_up_to = jnp.ceil(total * (n / total[-1]) - uniform).astype(jnp.int32)
    # The ancestor of a point is the number of particles whose share ends at or before it.
    return jnp.cumsum(jnp.zeros(n, jnp.int32).at[points_up_to[:-1]].add(1, mode="drop"))


def _times(A: Array, X: Array) -> Array:
    """``A @ X`` for a matrix ``X`` with a column per particle."""
    if len(X) > WRITTEN_OUT:
        return A @ X
    return sum((A[:, j, None] * X[j] for j in range(1, len(X))), A[:, :1] * X[0])


def _gaussian_log_density(y: Array, means: Array, H: Array) -> Array:
    """The log-density of the observed cells of ``y``, for each column of ``means``."""
    observed, p = ~jnp.isnan(y), len(y)
    v = jnp.where(observed[:, None], jnp.where(observed, y, 0.0)[:, None] - means, 0.0)
    if H.shape[1] == 1:
        d = H[:, 0]
    else:  # an update of no state only decorrelates the cells
        cells = update(
            jnp.zeros((1, p)), jnp.zeros((1, 1)), jnp.eye(p), jnp.zeros((p, 1)), H, observed
        )
        v, d = _times(cells.surprise, v), cells.variance
    d = jnp.where(observed, d, 1.0)
    return -0.5 * (jnp.sum(LOG_2PI * observed + jnp.log(d)) + _times(1 / d[None], v**2)[0])


@partial(jax.jit, static_argnums=(4, 5))
def _filter(
    key: Array, model: Model, y: Array, threshold: float, n: int, function: Callable | None
) -> Particles:
    """The particles are the columns of ``X``, which keeps each state's values contiguous."""
    process = model.signal if isinstance(model, SignalModel) else model
    part = gaussian_part(process)
    root = jnp.vectorize(covariance_root, signature="(i,i)->(i,i)")(part.state_cov)
    # W holds a root of the covariance, with a column per shock.
    system = system_of(part)._replace(W=root if part.selection is None else part.selection @ root)
    if isinstance(process, NonlinearModel):
        inputs = process.inputs
    else:
        inputs = jnp.broadcast_to(
            0.0 if part.obs_intercept is None else part.obs_intercept, y.shape
        )

    def move(X: Array, now: System, u: Any) -> Array:
        if isinstance(process, NonlinearModel):
            return jax.vmap(process.next_mean, (1, None), 1)(X, u)
        return now.c + _times(now.T, X)

    def log_density(X: Array, now: System, u: Any, data: Any) -> Array:
        if isinstance(process, NonlinearModel):
            means = jax.vmap(process.observed_mean, (1, None), 1)(X, u)
        else:
            means = u[:, None] + _times(now.Z, X)
        if isinstance(data, Cells):
            return jax.vmap(data.log_density, 1, 1)(means).sum(axis=0)
        return _gaussian_log_density(data, means, now.H)

    def step(carry: tuple, now: System, x: tuple) -> tuple[tuple, tuple]:
        (X, log_weights, _, _), (key, uniform, u, data) = carry, x
        log_weights += log_density(X, now, u, data)
        top = log_weights.max()
        lost = top == -jnp.inf  # the likelihood is zero: go on with equal weights, not with NaN
        log_weights = jnp.where(lost, 0.0, log_weights - top)
        weights = jnp.exp(log_weights)
        total = weights.sum()
        weights, log_weights = weights / total, log_weights - jnp.log(total)
        ess = 1 / jnp.sum(weights**2)
        due = ess < threshold * n

        def resample() -> tuple[Array, Array]:
            ancestors = jnp.where(due, systematic(uniform, weights), jnp.arange(n, dtype=jnp.int32))
            return X[:, ancestors], jnp.where(due, -np.log(n), log_weights)

        kept, log_weights = lax.cond(everywhere(~due), lambda: (X, log_weights), resample)
        shocks = jax.random.normal(key, (now.W.shape[1], n))
        later = move(kept, now, u) + _times(now.W, shocks)
        summary = (*_moments(X, weights, function), top + jnp.log(total), ess, due)
        return (later, log_weights, X, weights), summary

    start, (first, second, third) = start_of(part), jax.random.split(key, 3)
    X = start.a + _times(covariance_root(start.P), jax.random.normal(first, (part.n_states, n)))
    data = model.cells(y) if isinstance(model, SignalModel) else y
    rows = jax.random.split(second, len(y)), jax.random.uniform(third, (len(y),)), inputs, data
    carry = X, jnp.full(n, -np.log(n)), X, jnp.zeros(n)
    (_, _, X, weights), (mean, cov, expectation, terms, ess, due) = scan_periods(
        step, carry, system, rows
    )
    return Particles(terms.sum(), mean, cov, expectation, terms, ess, due, X.T, weights)


def _moments(X: Array, weights: Array, function: Callable | None) -> tuple[Array, Array, Any]:
    mean = X @ weights
    centred = X - mean[:, None]
    values = None if function is None else jax.vmap(function, 1, -1)(X)
    return mean, (centred * weights) @ centred.T, jax.tree.map(lambda x: x @ weights, values)
