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

from ssmjax import source
from ssmjax.data.files import atomic_path
from ssmjax.runtime import cache
from ssmjax.runtime.garbage import collector_paused

F = TypeVar("F", bound=Callable[..., Any])

TRACED_LAYERS = ("factor", "kalman")
CHECKSUM = hashlib.sha256().digest_size
# The programs that stay in memory. Each holds some hundreds of memory mappings, and Linux
# ends a process that needs more than 65,530.
LOADED = 48
# Threads that trace at once take turns in the interpreter, and all finish late. One at a time, the
# first compiles while the second traces.
_TRACING = threading.RLock()


def compiled(function: F, *, threads: bool = True, quick: bool = False, keep: bool = True) -> F:
    """Like ``jax.jit``, but it cannot be nested. The pure function is its ``__wrapped__``.

    Without ``threads``, small products are written out and none goes to the thread pool. A small
    model then runs about a quarter faster, and takes longer to compile. A ``quick`` program skips
    the optimiser: it compiles in a third of the time, and runs two to four times as long. To
    ``keep`` a program, it must run on one device and rest on ``TRACED_LAYERS`` alone.
    """
    locks = dict[Any, threading.Lock]()

    @functools.cache
    def plain() -> Callable:
        return jax.jit(function, compiler_options=_options(threads, quick))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not keep:
            return plain()(*arguments)
        arrays, structure = jax.tree.flatten(arguments)
        types = tuple((array.shape, array.dtype) for array in arrays)
        key = (structure, types, jax.config.values["jax_default_device"])
        with locks.setdefault(key, threading.Lock()):
            program = _program(build, *key)
        return program(*arrays)

    def build(structure: Any, types: tuple) -> Callable:
        return _build(function, structure, types, _options(threads, quick))

    return cast(F, call)


@functools.lru_cache(maxsize=LOADED)
def _program(build: Callable, structure: Any, types: tuple, device: Any) -> Callable:
    return build(structure, types)


def _build(function: Callable, structure: Any, types: tuple, options: dict[str, Any]) -> Callable:
    """The executable, of the flat arguments."""
    folder, shapes = _folder(), [jax.ShapeDtypeStruct(*one) for one in types]

    def flat(*arrays: Any) -> Any:
        return function(*structure.unflatten(arrays))

    with _TRACING, collector_paused():
        program = flat
        if folder is not None and (code := _source()) is not None:
            made_by = (
                code,
                jax.__version__,
                jax.default_backend(),
                jax.config.read("jax_enable_x64"),
            )
            key = hashlib.sha256(repr((made_by, structure, types)).encode()).hexdigest()
            program = _traced(flat, shapes, folder / f"{function.__name__}-{key}").call

        def named(*arrays: Any) -> Any:
            return program(*arrays)

        named.__name__ = f"{cache.PREFIX}_{function.__name__}"
        lowered = jax.jit(named).lower(*shapes)
    executable = lowered.compile(options)
    if folder is not None:
        cache.trim(folder.parent)
    return executable


def _options(threads: bool, quick: bool = False) -> dict[str, Any]:
    """Asked for at the first call, because it starts JAX's backend. ``XLA_FLAGS`` overrides."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if quick else 1}
    if jax.__version_info__ < (0, 10):  # later releases have only the newer, slower emitters
        options["xla_cpu_use_fusion_emitters"] = False
    if not threads:
        options["xla_cpu_multi_thread_eigen"] = False
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in flags}


def _folder() -> Path | None:
    """Inside JAX's cache, if that is on and is not a bucket."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    return Path(folder, cache.PREFIX) if folder and "://" not in str(folder) else None


def _traced(function: Callable, shapes: list, path: Path) -> jax.export.Exported:
    """The function, from its file. One that is absent or damaged is made."""
    stored = b""
    with suppress(OSError):
        stored = path.read_bytes()
    checksum, program = stored[:CHECKSUM], stored[CHECKSUM:]
    if checksum != hashlib.sha256(program).digest():
        program = bytes(jax.export.export(jax.jit(function))(*shapes).serialize())
        with suppress(OSError), atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(program).digest() + program)
    # JAX 0.9 loads LAPACK only when it lowers a factorisation, and crashes in a program without.
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))
    # Also when it is new, so that later runs give JAX's cache the very same program.
    return jax.export.deserialize(bytearray(program))


def _source() -> str | None:
    """A digest of the code that is traced, so that no edit or upgrade meets an older program."""
    return source.digest(TRACED_LAYERS)
