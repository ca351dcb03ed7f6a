import re

import jax
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from ssmjax.factor.fitting.estimator import Problem, Status, begin, step
from ssmjax.factor.fitting.m_step import Restrictions
from ssmjax.factor.kernel import smoother
from ssmjax.factor.kernel.score import score
from ssmjax.factor.model import Params, flatten
from ssmjax.factor.posterior.mode import posterior_mode
from ssmjax.factor.sample.layout import FastSeries, SlowSeries, lay_out

from .. import oracle

STEP = jax.jit(step)
SLOW = [(3, "triangular", False), (3, "change", False)]


@pytest.fixture(scope="module")
def case():
    return oracle.random_case(np.random.default_rng(0), fast=4, slow=SLOW, holes=0.1)


def problem_for(case, params, em_steps):
    series = len(params.ar)
    free = Params(*(np.ones(array.shape, bool) for array in params))
    bounds = np.full(series, -0.99), np.full(series, 0.99), np.full(series, 0.01)
    restrictions = Restrictions(free, *bounds, np.array(False))
    return Problem(case.sample, restrictions, np.array(em_steps), np.array(1e-10))


def test_em_steps_raise_the_likelihood_from_random_starts(case):
    refused = 0
    for seed in range(20):
        params = oracle.random_params(np.random.default_rng(seed), 6, factors=1)
        problem, state, values = problem_for(case, params, 10**9), begin(params, case.sample), []
        for _ in range(15):
            state = STEP(state, problem)
            values.append(float(state.point.value))
            refused += int(state.retreats) > 0
        assert np.all(np.diff(values) >= 0) and values[-1] > values[0]
        assert_allclose(values[-1], oracle.loglikelihood(state.best(), case), rtol=1e-10)
    assert refused <= 15  # of 300: it is EM that climbs, not the check on its steps


def test_quasi_newton_ends_at_a_maximum_of_the_joint_gaussian(case):
    params = oracle.random_params(np.random.default_rng(1), 6, factors=1)
    problem, state = problem_for(case, params, 5), begin(params, case.sample)
    for _ in range(500):
        state = STEP(state, problem)
    assert state.status == Status.CONVERGED
    best, rng = state.best(), np.random.default_rng(0)
    top = oracle.loglikelihood(best, case)
    for _ in range(10):
        moved = Params(*(a + 1e-3 * rng.normal(size=a.shape) for a in best))
        moved = moved._replace(
            variance=np.maximum(moved.variance, 0.01), ar=moved.ar.clip(-0.99, 0.99)
        )
        assert oracle.loglikelihood(moved, case) < top


def test_an_explosive_start_is_a_failure_and_stays_one(case):
    params = oracle.random_params(np.random.default_rng(1), 6, factors=1)
    params = params._replace(transition=np.array([[1.5]]))
    problem, state = problem_for(case, params, 5), begin(params, case.sample)
    for _ in range(3):
        state = STEP(state, problem)
        assert state.status == Status.FAILED


def test_log_aggregation_finds_the_constrained_posterior_mode():
    months, rng = 12, np.random.default_rng(3)
    params = oracle.random_params(rng, 2, factors=1)
    curvature, indicator = 0.15, rng.normal(size=months)  # monthly moves of 15%: far from linear
    logs = np.cumsum(rng.normal(size=4) * 0.4)  # of the quarterly means
    values, published = np.full(months, np.nan), np.arange(months) % 3 == 2
    values[5::3] = 3 * np.diff(logs) / curvature
    slow = SlowSeries(values, 3, "change", published, curvature=curvature)
    mode = posterior_mode(params, lay_out([FastSeries(indicator)], [slow]))

    mean, cov, *_ = oracle.prior(params, months)
    precision = np.linalg.inv(cov)

    def loss(x):
        error = np.column_stack([indicator, x]).ravel() - mean
        return error @ precision @ error / 2

    def misses(x):
        totals = np.exp(curvature * np.cumsum(x)).reshape(4, 3).mean(axis=1)
        return np.diff(np.log(totals)) - np.diff(logs)

    found = scipy.optimize.minimize(
        loss, np.zeros(months), constraints={"type": "eq", "fun": misses}, tol=1e-14, jac="3-point"
    )
    ours = np.asarray(mode.paths.series[:, 1])
    assert np.abs(misses(ours)).max() < 1e-11
    assert_allclose(ours, found.x, atol=1e-6)
    assert np.abs(mode.shares - 1 / 3).max() > 0.02


@pytest.mark.parametrize("function", [smoother.loglikelihood, smoother.smooth, score])
def test_exports_for_cuda_without_callbacks(case, function):
    params = oracle.random_params(np.random.default_rng(0), 6)
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(
        params, case.sample
    ).mlir_module()
    calls = " ".join(re.findall(r"custom_call @(\w+)", text))
    assert "cusolver" in calls and "callback" not in calls and "lapack" not in calls


def test_flat_coordinates_round_trip(case):
    params = oracle.random_params(np.random.default_rng(2), 6, factors=1)
    state = STEP(begin(params, case.sample), problem_for(case, params, 5))
    assert_allclose(flatten(state.best()), flatten(params), rtol=1e-14)
