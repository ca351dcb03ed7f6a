"""Traced programs are kept between processes, and a damaged one is made again."""

import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest

import ssmjax
from ssmjax.runtime import cache as folders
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


def test_the_programs_longest_unused_leave_memory(monkeypatch):
    monkeypatch.setattr(compilation, "_folder", lambda: None)
    arrays = [np.ones(size + 1) for size in range(compilation.LOADED + 1)]
    assert traces(*arrays, arrays[1]) == len(arrays)
    assert traces(*arrays, arrays[0]) == len(arrays) + 1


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


def test_code_that_changed_after_the_import_is_not_kept(tmp_path):
    """The old code runs, and the next process must not take its program for the new code's."""
    shutil.copytree(ssmjax.__path__[0], tmp_path / "ssmjax")
    module = tmp_path / "ssmjax" / "factor" / "times.py"
    module.write_text("def times(x): return 2 * x")
    script = """
import sys, numpy as np, ssmjax.factor.times as module
from ssmjax.runtime.compilation import compiled
if sys.argv[1:]:
    open(module.__file__, "w").write("def times(x): return 30 * x")
print(compiled(module.times)(np.ones(())))
"""
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    found = [
        float(subprocess.check_output([sys.executable, "-c", script, *edit], env=env, cwd=tmp_path))
        for edit in (["edit"], [])
    ]
    assert found == [2, 30]


def test_the_cache_loses_its_oldest_programs_and_nothing_else(cache, monkeypatch):
    names = ["jit_theirs-1-cache", "notes.txt", "jit_ssmjax_a-1-cache", "ssmjax/a-1", "ssmjax/b-1"]
    monkeypatch.setattr(compilation, "_folder", lambda: cache / "ssmjax")
    monkeypatch.setattr(folders, "LARGEST", 150_000)
    (cache / "ssmjax").mkdir(parents=True)
    for age, name in enumerate(names):
        (cache / name).write_bytes(bytes(100_000))
        os.utime(cache / name, (age, age))
    assert [traces(np.ones(3)), traces(np.ones(3))] == [1, 0]
    assert [name for name in names if (cache / name).exists()] == [*names[:2], names[-1]]


def test_one_call_turns_the_cache_on_even_after_something_has_compiled(tmp_path):
    start = "import ssmjax, jax; jax.numpy.ones(3) + 1; "
    start += f"ssmjax.use_compilation_cache({str(tmp_path)!r})"
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    env["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    env.pop("TF_CPP_MIN_LOG_LEVEL", None)
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", start + SCRIPT], env=env, capture_output=True)
    assert (done.stdout.split(), done.stderr) == ([b"40.0"], b"")
    assert list(tmp_path.glob("jit_ssmjax_root-*")) and list(tmp_path.glob("ssmjax/root-*"))
