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
for _ in range(20):
    found = jax.block_until_ready(factor(stacks))
np.testing.assert_allclose(found, np.linalg.cholesky(stacks), atol=1e-9)
"""


@pytest.mark.parametrize("width", [2, 8])
def test_mapped_sum_of_squares_is_right_past_16384_rows(width):
    rng = np.random.default_rng(0)
    W, x = rng.normal(size=(width, width)), rng.normal(size=(40_000, width))
    found = jax.jit(jax.vmap(lambda x: jnp.sum((W @ x) ** 2)))(x)
    np.testing.assert_allclose(found, ((x @ W.T) ** 2).sum(axis=1), rtol=1e-9)


def test_three_batched_cholesky_calls_in_one_program_finish():
    # The hang is inside XLA's thread pool, where no signal reaches, so it needs its own process.
    subprocess.run([sys.executable, "-c", BATCHED_CHOLESKY], check=True, timeout=90)
