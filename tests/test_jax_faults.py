"""Two faults of the JAX releases that the package excludes. Neither raises an error by itself."""

import os
import subprocess
import sys

import pytest

MAPPED_SUM = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
for shape in (3, 3), (2, 5):
    rng = np.random.default_rng(0)
    W, x = rng.normal(size=shape), rng.normal(size=(20_000, shape[1]))
    found = jax.jit(jax.vmap(lambda x: jnp.sum((W @ x) ** 2)))(x)
    np.testing.assert_allclose(found, ((x @ W.T) ** 2).sum(axis=1), rtol=1e-9)
"""
# The hang is a race between the calls, so the program is run many times.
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


@pytest.mark.parametrize("program", [MAPPED_SUM, BATCHED_CHOLESKY], ids=["wrong sums", "hang"])
def test_the_installed_jax_is_free_of(program):
    """In a process of its own: with JAX's default settings, and because no signal ends the hang."""
    changed = ("XLA_FLAGS", "OPENBLAS_NUM_THREADS", "JAX_COMPILATION_CACHE_DIR")
    env = {name: value for name, value in os.environ.items() if name not in changed}
    subprocess.run([sys.executable, "-c", program], env=env, check=True, timeout=90)
