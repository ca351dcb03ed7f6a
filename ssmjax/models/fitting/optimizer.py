"""Driving any optax optimiser, with the estimator's objective, history and stopping rule."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax

from ssmjax.errors import FitError, InputError
from ssmjax.factor.derivatives.likelihood import loglikelihood
from ssmjax.factor.derivatives.unconstrained import Parameterisation, Unconstrained, off_bounds
from ssmjax.factor.fitting.assessment import Assessment, assess
from ssmjax.factor.fitting.estimator import DOUBLE, WINDOW, Status
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.model import Params, Sample
from ssmjax.factor.robust.weights import log_prior
from ssmjax.models.fitting.driver import Outcome
from ssmjax.models.fitting.job import Job
from ssmjax.models.spec.identification import identify
from ssmjax.models.spec.parameterisation import parameterisation
from ssmjax.runtime.compilation import compiled

jax.export.register_namedtuple_serialization(Assessment, serialized_name="ssmjax.Assessment")
_assess = compiled(assess)


def optimise_with(optimizer: Any, job: Job, show: Callable[[np.ndarray], None]) -> Outcome:
    """An iteration is one update. The linearisation and the weights are renewed after each."""
    if not all(callable(getattr(optimizer, part, None)) for part in ("init", "update")):
        raise InputError(
            "optimizer must be an optax optimiser, such as optax.adam(1e-2) or optax.lbfgs(), "
            f"not {optimizer!r}."
        )
    record, (sample, restrictions, _, tol, _) = job.record, jax.device_put(job.problem)
    order, count = record.panel.series.index, float(job.problem.sample.observations())
    mapping = parameterisation(record.structure, [record.encoding], order)
    params = identify(record.params, record.structure, record.encoding, order)
    x = jax.device_put(mapping.unconstrain(off_bounds(params, record.restrictions)))
    params, state = mapping.constrain(x), optimizer.init(x)
    update = compiled(_update(optimizer, mapping, count), keep=False)
    values: list[float] = []
    history: list[float] = []
    while True:
        found = _assess(params, sample, restrictions)
        values.append(float(found.value))
        history.append(float(found.loglikelihood))
        if not np.isfinite(values[-1] + float(found.promise)):
            if len(values) == 1:
                return Outcome(params, np.array(history), Status.FAILED)
            raise FitError(
                f"The likelihood is not finite after iteration {len(values) - 1} of the "
                "optimizer. Give it a smaller learning rate."
            )
        show(np.array(history[-1:]))
        status = _status(values, float(found.promise), float(tol) * count)
        if status != Status.RUNNING or len(values) > job.iterations:
            break
        x, state, params = update(x, state, found.value, found.gradient, sample)
        sample = sample._replace(shares=found.shares).weighted(found.weights)
    if status == Status.CONVERGED:  # no real number reaches a bound, so the last step is ours
        there = _assess(found.bounded, sample, restrictions)
        if there.value > found.value:
            params, history[-1] = found.bounded, float(there.loglikelihood)
    return Outcome(jax.device_get(params), np.array(history[1:] or history), status)


def _update(optimizer: Any, mapping: Parameterisation, count: float) -> Callable:
    """One update on the loss per observation, which a line search may evaluate for itself."""
    solver = optax.with_extra_args_support(optimizer)

    def update(x: Unconstrained, state: Any, value: Any, slope: Params, sample: Sample) -> tuple:
        def loss(x: Unconstrained) -> jax.Array:
            params = mapping.constrain(x)
            cost = penalty(params, mapping.restrictions.shrinkage).value
            return (cost - loglikelihood(params, sample) - log_prior(sample.weights)) / count

        (grad,) = jax.vjp(mapping.constrain, x)[1](jax.tree.map(lambda g: -g / count, slope))
        move, state = solver.update(grad, state, x, value=-value / count, grad=grad, value_fn=loss)
        x = optax.apply_updates(x, move)
        return x, state, mapping.constrain(x)

    return update


def _status(values: list[float], promise: float, enough: float) -> Status:
    """Converged, once neither the last steps nor the gradient offer ``enough`` per step."""
    if len(values) > WINDOW and max(promise, np.ptp(values[-WINDOW - 1 :]) / WINDOW) <= enough:
        return Status.CONVERGED
    last = values[-DOUBLE.hopeless :]
    stuck = len(values) > len(last) and np.ptp(last) <= DOUBLE.resolution * abs(values[-1])
    return Status.STALLED if stuck else Status.RUNNING
