import jax
import jax.numpy as jnp
import numpy as np

from ssmjax.kalman.numerics import cpu


def test_a_merged_loop_survives_unused_constant_and_empty_operands():
    @jax.jit
    def run(xs):
        def loop(carry, xs):
            return jax.lax.scan(lambda c, x: (c + x[0].sum() + empty.sum(), c), carry, xs)

        empty = xs[0, :0]
        return cpu.one_kernel(loop, jnp.zeros(()), (xs, 2 * xs, jnp.ones(len(xs))))[0]

    xs = np.arange(600.0).reshape(2, 3, 100)
    assert run(xs[0]) == xs[0].sum()
    np.testing.assert_array_equal(jax.vmap(run)(xs), xs.sum(axis=(1, 2)))
    if cpu.MUST_ASK:
        assert 'inlineable="false"' in run.lower(xs[0]).compile().as_text()
        assert 'inlineable="false"' not in jax.jit(jax.vmap(run)).lower(xs).compile().as_text()
