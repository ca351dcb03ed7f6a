"""Traced programs are kept between processes, and a damaged one is made again."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from ssmjax.runtime import compilation

SCRIPT = """
import numpy as np, ssmjax, jax
from ssmjax.runtime.compilation import compiled

@compiled
def root(matrix):
    print("traced")
    return jax.lax.linalg.cholesky(matrix)

print(root(4 * np.eye(20)).sum())
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "_folder", lambda: tmp_path / "kept")
    return tmp_path / "kept"


def traces(*arrays):
    """How often a newly wrapped function is traced for these calls."""
    seen = []

    def double(x):
        seen.append(x.shape)
        return 2 * x

    program = compilation.compiled(double)
    for array in arrays:
        np.testing.assert_array_equal(program(array), 2 * array)
    return len(seen)


def test_a_second_process_runs_lapack_without_tracing(tmp_path):
    def run():
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=env, text=True).split()

    assert run() == ["traced", "40.0"]
    assert run() == ["40.0"]


def test_only_new_shapes_types_and_code_are_traced(cache, monkeypatch):
    assert traces(np.ones(3), np.zeros(3)) == 1
    assert traces(np.ones(3)) == 0
    assert traces(np.ones(4), np.ones(3, int)) == 2
    monkeypatch.setattr(compilation, "_source", lambda: "edited")
    assert traces(np.ones(3)) == 1
    monkeypatch.setattr(jax, "__version__", "99")
    assert traces(np.ones(3)) == 1


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-1] + b"?"])
def test_a_damaged_program_is_replaced(cache, damage):
    traces(np.ones(3))
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [traces(np.ones(3)), traces(np.ones(3))] == [1, 0]


def test_a_folder_that_cannot_be_written_only_costs_time(cache):
    cache.touch()
    assert [traces(np.ones(3)), traces(np.ones(3))] == [1, 1]
