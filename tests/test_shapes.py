"""The shapes in the annotations of results are those that the results have."""

import typing

import jax
import numpy as np
import pytest
from jaxtyping import AbstractArray, jaxtyped

import ssmjax as sj
from ssmjax.factor.fitting import estimator
from ssmjax.factor.kernel import score, smoother
from ssmjax.factor.posterior import mode
from ssmjax.models.fitting import single
from ssmjax.models.state.settings import Settings

MODEL = sj.StateSpace(
    design=np.ones((2, 3)),
    obs_var=np.ones(2),
    transition=0.5 * np.eye(3),
    state_cov=np.eye(3),
    diffuse=[True, False, False],
)
Y = np.zeros((7, 2))


def wrong_fields(function, *arguments):
    """Of the named tuples in its result. Each axis name must mean one length within a tuple."""
    wrong, checked = [], []

    def check(result):
        hints = typing.get_type_hints(type(result))
        shaped = {k: v for k, v in hints.items() if AbstractArray in getattr(v, "__mro__", ())}
        with jaxtyped("context"):
            wrong.extend(k for k, v in shaped.items() if not isinstance(getattr(result, k), v))
        checked.extend(shaped)
        for part in result:
            if hasattr(part, "_fields"):
                check(part)

    jax.eval_shape(lambda *given: check(function(*given)), *arguments)
    assert checked
    return wrong


@pytest.mark.parametrize(
    "function",
    [
        sj.kalman_filter,
        sj.kalman_smoother,
        sj.disturbance_smoother,
        lambda model, y: sj.forecast(model, y, steps=4),
    ],
)
def test_the_engine(function):
    assert wrong_fields(function, MODEL, Y) == []


def test_the_panel_kernel(demo):
    job = single.set_up(sj.EuroMInd(lags=2), demo.panel, Settings()).with_slots((1, 2))
    params, sample = job.record.params, job.problem.sample
    for function in smoother.inputs, score.score, mode.smoothing_pass:
        assert wrong_fields(function, params, sample) == []
    assert wrong_fields(estimator.step, estimator.begin(params, sample), job.problem) == []


def test_a_wrong_shape_is_found():
    def transposed(model, y):
        found = sj.kalman_smoother(model, y)
        return found._replace(cov=found.cov.T)

    assert wrong_fields(transposed, MODEL, Y) == ["cov"]
