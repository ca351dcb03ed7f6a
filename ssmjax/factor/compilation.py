"""``jit`` for the outermost programs, set to compile quickly.

These programs spend their time in matrix products and their compilation in hundreds of small
loops, which gain nothing from the compiler's dearest passes.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *, threads: bool = True) -> F:
    """Like ``jax.jit``, but it cannot be nested. The pure function is its ``__wrapped__``.

    Without ``threads``, small products are written out and none goes to the thread pool. A small
    model then runs about a quarter faster, and takes longer to compile.
    """
    jitted = functools.cache(lambda: jax.jit(function, compiler_options=_options(threads)))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return jitted()(*arguments)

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
