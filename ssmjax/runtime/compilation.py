"""``jit`` for the outermost programs, set to compile quickly and to be traced only once.

These programs spend their time in matrix products and their compilation in hundreds of small
loops, which gain nothing from the compiler's dearest passes.

JAX's persistent cache saves the compiling but not the tracing, which takes seconds. So wherever
that cache is on, each traced program is kept beside it, by ``jax.export``.
"""

import functools
import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import jax

from ssmjax.data.files import atomic_path

F = TypeVar("F", bound=Callable[..., Any])

PACKAGE = Path(__file__).parents[1]
TRACED_LAYERS = ("factor", "kalman")
CHECKSUM = hashlib.sha256().digest_size


def compiled(function: F, *, threads: bool = True, keep: bool = True) -> F:
    """Like ``jax.jit``, but it cannot be nested. The pure function is its ``__wrapped__``.

    Without ``threads``, small products are written out and none goes to the thread pool. A small
    model then runs about a quarter faster, and takes longer to compile. To ``keep`` a program, it
    must run on one device and rest on ``TRACED_LAYERS`` alone.
    """
    lock = threading.Lock()

    @functools.cache
    def plain() -> Callable:
        return jax.jit(function, compiler_options=_options(threads))

    @functools.cache
    def kept(structure: Any, types: tuple) -> Callable:
        program = _traced(function, structure, types)
        return jax.jit(program.call, compiler_options=_options(threads))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not keep or _folder() is None:
            return plain()(*arguments)
        arrays, structure = jax.tree.flatten(arguments)
        with lock:
            program = kept(structure, tuple((array.shape, array.dtype) for array in arrays))
        return program(*arrays)

    return cast(F, call)


def _options(threads: bool) -> dict[str, Any]:
    """Asked for at the first call, because it starts JAX's backend. ``XLA_FLAGS`` overrides."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    if jax.__version_info__ < (0, 10):  # later releases have only the newer, slower emitters
        options["xla_cpu_use_fusion_emitters"] = False
    if not threads:
        options["xla_cpu_multi_thread_eigen"] = False
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in flags}


def _folder() -> Path | None:
    """Inside JAX's cache, if that is on and is not a bucket."""
    settings = jax.config.values
    cache = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    return Path(cache, "ssmjax") if cache and "://" not in str(cache) else None


def _traced(function: Callable, structure: Any, types: tuple) -> jax.export.Exported:
    """The function of the flat arguments, from its file. One that is absent or damaged is made."""
    made_by = _source(), jax.__version__, jax.default_backend(), jax.config.read("jax_enable_x64")
    key = hashlib.sha256(repr((made_by, structure, types)).encode()).hexdigest()
    path, stored = Path(_folder() or "", f"{function.__name__}-{key}"), b""
    with suppress(OSError):
        stored = path.read_bytes()
    checksum, program = stored[:CHECKSUM], stored[CHECKSUM:]
    if checksum != hashlib.sha256(program).digest():
        flat = jax.jit(lambda *arrays: function(*structure.unflatten(arrays)))
        shapes = [jax.ShapeDtypeStruct(*one) for one in types]
        program = bytes(jax.export.export(flat)(*shapes).serialize())
        with suppress(OSError), atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(program).digest() + program)
    # JAX 0.9 loads LAPACK only when it lowers a factorisation, and crashes in a program without.
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))
    # Also when it is new, so that later runs give JAX's cache the very same program.
    return jax.export.deserialize(bytearray(program))


@functools.cache
def _source() -> str:
    """A digest of the code that is traced, so that no edit or upgrade meets an older program."""
    files = sorted(file for layer in TRACED_LAYERS for file in (PACKAGE / layer).glob("*.py*"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
