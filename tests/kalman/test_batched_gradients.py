"""Differentiating what is already batched. The batch is as long as the sample, so that a swap of
the two axes would raise no error."""

import jax
import numpy as np
import pytest

import ssmjax as sj

RNG = np.random.default_rng(0)
Y, DESIGN = RNG.normal(size=(4, 4, 2)), RNG.normal(size=(2, 2))
RESULTS = {
    "likelihood": sj.loglikelihood,
    "smoother": lambda model, y: sj.kalman_smoother(model, y).mean,
    "draws": lambda model, y: sj.simulation_smoother(jax.random.key(0), model, y, draws=4),
}


@pytest.mark.parametrize("name", RESULTS)
def test_gradient_of_a_compiled_batch_equals_finite_differences(name):
    @jax.jit
    @jax.vmap
    def batch(q, y):
        matrices = {"transition": 0.5 * np.eye(2), "state_cov": q * np.eye(2), "obs_cov": np.eye(2)}
        return RESULTS[name](sj.StateSpace(design=DESIGN, **matrices), y)

    def total(q):
        results = batch(q * np.arange(1.0, 5), Y).ravel()
        return results @ np.arange(len(results))

    value, slope = jax.value_and_grad(total)(1.0)
    assert float(value) == pytest.approx(float(total(1.0)), rel=1e-12)
    assert float(slope) == pytest.approx(float(total(1 + 1e-5) - total(1 - 1e-5)) / 2e-5, rel=1e-6)
