import jax.numpy as jnp
import numpy as np
import optax

from ssmjax.estimate.optimise import minimise


def test_lbfgs_backs_away_from_undefined_points_and_copes_with_scale():
    scale = np.array([1e-2, 1e5])
    best = minimise(lambda x: jnp.sum(x / scale - jnp.log(x)), 8 * scale)
    assert best.converged
    np.testing.assert_allclose(best.x, scale, rtol=1e-5)


def test_another_optimiser_converges_or_says_that_it_did_not():
    def run(rate):
        return minimise(lambda x: jnp.sum((x - 3) ** 2), jnp.zeros(2), optimizer=optax.sgd(rate))

    assert run(0.1).converged
    np.testing.assert_allclose(run(0.1).x, 3)
    diverged = run(2.0)
    assert not diverged.converged and diverged.value == 18
