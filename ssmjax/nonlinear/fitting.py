"""Maximum likelihood with the Laplace, simulated or extended-filter likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ssmjax.errors import FitError, InputError, warn_not_converged
from ssmjax.estimate.constraints import unconstrain
from ssmjax.estimate.mle import MLEFit, check_any_data, maximise
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.checks import as_count, known
from ssmjax.nonlinear.extended import extended_filter
from ssmjax.nonlinear.importance import importance_sample
from ssmjax.nonlinear.mode import check_linear_signal, laplace
from ssmjax.nonlinear.model import NonlinearModel, check_data, gaussian_part
from ssmjax.nonlinear.signal import SignalModel


def fit_mle(
    build: Callable[[Any], Any],
    start: Any,
    y: Any,
    *,
    key: Array | None = None,
    draws: int = 1000,
    optimizer: optax.GradientTransformation | None = None,
    max_iter: int = 500,
    tol: float = 1e-7,
    std_errors: bool = True,
) -> MLEFit:
    """``ssmjax.fit_mle`` for a ``build`` that returns a ``SignalModel`` or a ``NonlinearModel``.

    A ``SignalModel`` is fitted by the Laplace likelihood or, given a ``key``, by importance
    sampling with the same ``draws`` random numbers at every parameter value. A ``NonlinearModel``
    is fitted by the extended filter's likelihood.
    """
    x, constrain = unconstrain(start)
    if x.size == 0:
        raise InputError("start has no free parameter, so there is nothing to fit.")
    model = build(constrain(x))
    if not isinstance(model, NonlinearModel):
        y = check_linear_signal(model, y)
    elif key is None:
        y = check_data(model, y)
    else:
        raise InputError("Simulated likelihood needs a SignalModel. Leave out key.")
    check_any_data(y)
    options = (as_count("draws", draws), optimizer, std_errors)
    arguments = (build, *options, start, y, key, as_count("max_iter", max_iter), tol)
    for _ in range(2):
        fit = _fit(*arguments)
        try:  # built out here, as a model's functions may close over the parameters
            fit = fit._replace(model=build(fit.params))
        except InputError as error:
            raise FitError(
                f"The optimiser left the valid models: {error} Wrap the starting values in "
                "constraints."
            ) from None
        if known(fit.loglikelihood) is None:
            return fit
        # A fresh evaluation raises the errors and warnings that compiled code cannot.
        if jnp.isclose(_evaluate(fit.model, y, key, draws), fit.loglikelihood, rtol=1e-9):
            break
        # build reads a variable that has changed since it was compiled.
        _fit.clear_cache()  # type: ignore[attr-defined]
    if not fit.converged:
        warn_not_converged(int(fit.iterations), max_iter)
    return fit


def _evaluate(
    model: SignalModel | NonlinearModel, y: Array, key: Array | None, draws: int
) -> Array:
    if isinstance(model, NonlinearModel):
        return extended_filter(model, y).loglikelihood
    if key is None:
        return laplace(model, y).loglikelihood
    return importance_sample(key, model, y, draws=draws).loglikelihood


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit(
    build: Callable[[Any], Any],
    draws: int,
    optimizer: optax.GradientTransformation | None,
    std_errors: bool,
    start: Any,
    y: Array,
    key: Array | None,
    max_iter: int,
    tol: float,
) -> MLEFit:
    def likelihood(params: Any) -> Array:
        return _evaluate(build(params), y, key, draws)

    def gaussian(params: Any) -> StateSpace:
        model = build(params)
        return gaussian_part(model.signal if isinstance(model, SignalModel) else model)

    return maximise(likelihood, gaussian, start, y, optimizer, max_iter, tol, std_errors)
