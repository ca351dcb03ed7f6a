"""Two faults of the JAX releases that the package excludes. Neither raises an error by itself."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

BATCHED_CHOLESKY = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
roots = rng.normal(size=(3, 200, 32, 40))
stacks = list(roots @ roots.mT)
factor = jax.jit(lambda stacks: [jnp.linalg.cholesky(x) for x in stacks])
for _ in range(150):
    found = jax.block_until_ready(factor(stacks))
np.testing.assert_allclose(found, np.linalg.cholesky(stacks), atol=1e-9)
"""


@pytest.mark.parametrize("shape", [(3, 3), (2, 5)])
def test_mapped_sum_of_squares_is_right_past_16384_rows(shape):
    rng = np.random.default_rng(0)
    W, x = rng.normal(size=shape), rng.normal(size=(20_000, shape[1]))
    found = jax.jit(jax.vmap(lambda x: jnp.sum((W @ x) ** 2)))(x)
    np.testing.assert_allclose(found, ((x @ W.T) ** 2).sum(axis=1), rtol=1e-9)


def test_three_batched_cholesky_calls_in_one_program_finish():
    # The hang is inside XLA's thread pool, where no signal reaches, so it needs its own process.
    # It is a race between the calls, so the program is run many times.
    subprocess.run([sys.executable, "-c", BATCHED_CHOLESKY], check=True, timeout=90)
