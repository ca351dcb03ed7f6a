"""Maximum likelihood over any pytree of parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from ssmjax.errors import FitError, InputError, warn_not_converged
from ssmjax.estimate.constraints import unconstrain
from ssmjax.estimate.optimise import minimise
from ssmjax.kalman import StateSpace, loglikelihood
from ssmjax.kalman.diffuse.resolution import warn_if_inexact
from ssmjax.kalman.likelihood import flagged_loglikelihood
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.kalman.model.state_space import as_observations
from ssmjax.kalman.numerics.linalg import cholesky, solve_triangular


class MLEFit(NamedTuple):
    """A maximum-likelihood fit.

    ``std_errors`` has the structure of ``params``, and ``cov`` is the covariance of its entries in
    the order of ``jax.flatten_util.ravel_pytree``. Both come from the exact Hessian, are zero for
    fixed entries, and are NaN if the likelihood is not concave at the estimate. ``aic`` and ``bic``
    count each diffuse state as a parameter, and ``bic`` the periods that have data.
    """

    params: Any
    model: StateSpace
    loglikelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    std_errors: Any
    cov: Float[Array, "entries entries"] | None
    aic: Float[Array, ""]
    bic: Float[Array, ""]


def fit_mle(
    build: Callable[[Any], StateSpace],
    start: Any,
    y: Any,
    *,
    optimizer: optax.GradientTransformation | None = None,
    max_iter: int = 500,
    tol: float = 1e-7,
    std_errors: bool = True,
) -> MLEFit:
    """Maximise ``loglikelihood(build(params), y)``.

    ``start`` is any pytree of starting values, each free or wrapped in one of ``constraints``.
    ``optimizer`` is any optax optimiser, L-BFGS by default. ``tol`` bounds the gradient of the
    log-likelihood per observed cell. ``std_errors=False`` saves compiling the Hessian.

    A fit that has not converged raises a ``ConvergenceWarning``. It works under ``jit`` and
    ``vmap``, where that and any failure show only as ``converged`` being false.
    Later calls with the same ``build`` and shapes reuse the compiled program.
    """
    x, constrain = unconstrain(start)
    if x.size == 0:
        raise InputError("start has no free parameter. To evaluate a model, use loglikelihood.")
    model = build(constrain(x))
    y = as_observations(model, y)
    check_any_data(y)
    arguments = (build, optimizer, std_errors, start, y, as_count("max_iter", max_iter), tol)
    fit, compiled_model, inexact = _fit(*arguments)
    if known(fit.loglikelihood) is None:
        return fit
    if not _same(model, compiled_model):  # build reads a variable that has changed since
        _fit.clear_cache()  # type: ignore[attr-defined]
        fit, _, inexact = _fit(*arguments)
    if not np.isfinite(fit.loglikelihood):
        raise FitError(
            f"The log-likelihood is {fit.loglikelihood} at the starting values: the model rules "
            "the data out. Start from larger variances."
        )
    try:
        fit.model.check()
    except InputError as error:
        raise FitError(
            f"The optimiser left the valid models: {error} Wrap the starting values in constraints."
        ) from None
    warn_if_inexact(inexact)
    if not fit.converged:
        warn_not_converged(int(fit.iterations), max_iter)
    return fit


def check_any_data(y: Array) -> None:
    """Refuse to fit a model to nothing."""
    if (values := known(y)) is not None and np.isnan(values).all():
        raise InputError("y has no observed cell, so there is nothing to fit.")


def _same(first: StateSpace, second: StateSpace) -> bool:
    a, b = jax.tree.leaves(first), jax.tree.leaves(second)
    return (first.diffuse, len(a)) == (second.diffuse, len(b)) and all(
        x.shape == z.shape and np.allclose(x, z, rtol=1e-12, atol=1e-15 * np.abs(x).max())
        for x, z in zip(map(np.asarray, a), map(np.asarray, b), strict=True)
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _fit(
    build: Callable[[Any], StateSpace],
    optimizer: optax.GradientTransformation | None,
    std_errors: bool,
    start: Any,
    y: Array,
    max_iter: int,
    tol: float,
) -> tuple[MLEFit, StateSpace, Any]:
    """The fit, what the compiled ``build`` makes of the start, and whether the fit is inexact."""

    def likelihood(model: StateSpace) -> Array:
        valid = True if model.obs_var is None else jnp.all(model.obs_var >= 0)
        return jnp.where(valid, loglikelihood(model, y), jnp.nan)

    x, constrain = unconstrain(start)
    options = (optimizer, max_iter, tol, std_errors)
    fit = maximise(lambda params: likelihood(build(params)), build, start, y, *options)
    return fit, build(constrain(x)), flagged_loglikelihood(fit.model, y)[1]


def maximise(
    likelihood: Callable[[Any], Array],
    gaussian: Callable[[Any], StateSpace],
    start: Any,
    y: Array,
    optimizer: optax.GradientTransformation | None,
    max_iter: int,
    tol: float,
    std_errors: bool,
) -> MLEFit:
    """Fit any ``likelihood(params)``. ``gaussian(params)`` is the model, or its Gaussian part."""
    x, constrain = unconstrain(start)
    observed = ~jnp.isnan(y)
    cells = observed.sum()

    def loss(x: Array) -> Array:
        return -likelihood(constrain(x)) / cells

    best = minimise(loss, x, optimizer=optimizer, max_iter=max_iter, tol=tol)
    params = constrain(best.x)
    model, value = gaussian(params), -best.value * cells
    errors, cov = None, None
    if std_errors:
        errors, cov = _delta_method(constrain, best.x, cells * jax.hessian(loss)(best.x))
    size = len(x) + sum(model.diffuse)
    aic, bic = 2 * size - 2 * value, size * jnp.log(observed.any(axis=1).sum()) - 2 * value
    return MLEFit(params, model, value, best.converged, best.iterations, errors, cov, aic, bic)


def _delta_method(constrain: Callable, x: Array, information: Array) -> tuple[Any, Array]:
    """Standard errors and covariance of ``constrain(x)``, given the information about ``x``."""
    _, unravel = ravel_pytree(constrain(x))
    jacobian = jax.jacfwd(lambda x: ravel_pytree(constrain(x))[0])(x)
    root = solve_triangular(cholesky(information), jacobian.T)
    cov = root.T @ root
    return unravel(jnp.sqrt(jnp.diag(cov))), cov
