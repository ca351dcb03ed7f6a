"""Persuading XLA to compile a whole loop into one CPU kernel. No result depends on any of this.

XLA launches each operation of a loop body by itself, which for a few states costs ten times the
arithmetic. Current releases merge a loop into one kernel if it calls no library, matrix products
included. JAX 0.9 does so only for the smallest loops, unless asked, but can inline products. Asking
takes an attribute that XLA does not document, which is why no later release is asked.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

MUST_ASK = jax.__version_info__ < (0, 10)
SCRATCH = 31 * 2**20  # bytes; just under the most that glibc's allocator will learn to keep

# A program's working memory is allocated on every call. glibc hands a block back to the system, to
# be faulted in again page by page, unless it has once freed a larger one. That can double the time
# of a call, by the luck of what the process did before. This block is freed without being touched.
np.empty(SCRATCH, np.uint8)


@custom_vmap
def _unbatched(x: Array) -> Array:
    """True, unless ``x`` is mapped over by an enclosing ``vmap``."""
    return jnp.array(True)


@_unbatched.def_vmap
def _batched(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    return jnp.array(False), False


def _always_true(arrays: list[Array]) -> Array:
    """True, by way of reading every array, in a way that XLA cannot see through."""
    return sum((x[(0,) * x.ndim] != 0).astype(jnp.int32) for x in arrays) >= jnp.int32(0)


def one_kernel(loop: Callable[[Any, Any], Any], carry: Any, xs: Any) -> Any:
    """Run ``loop(carry, xs)`` as one kernel. It must call no LAPACK routine, nor be differentiated.

    Batches are left alone: their operations are large enough as they are.
    """
    if not MUST_ASK:
        return loop(carry, xs)
    from jax.experimental.xla_metadata import set_xla_metadata
    from jax.interpreters.partial_eval import dce_jaxpr

    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(carry, xs)
    every = [jnp.asarray(x) for x in jax.tree.leaves((traced.consts, carry, xs))]
    first, last = len(traced.consts), len(jax.tree.leaves((traced.consts, carry)))

    def run(values: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, values[:first], *values[first:])

    # What the loop never reads is no operand, so that it need not be computed or stored.
    _, read = dce_jaxpr(jax.make_jaxpr(run)(every).jaxpr, [True] * len(traced.out_avals))
    passed = [i for i, x in enumerate(every) if read[i] and x.size]
    operands = [every[i] for i in passed]

    def plain(operands: list[Array], gate: Array | None = None) -> list[Array]:
        given = dict(zip(passed, operands, strict=True))
        values = [
            given[i] if i in given else jnp.zeros(x.shape, x.dtype) for i, x in enumerate(every)
        ]
        if gate is not None:
            values[first:last] = [jnp.where(gate, x, jnp.zeros_like(x)) for x in values[first:last]]
        return run(values)

    def merged(operands: list[Array]) -> list[Array]:
        # XLA aborts if such a kernel ignores an operand. So none may be empty or a constant that
        # could be folded in, and the carry is made to depend on them all.
        kernel = jax.jit(lambda operands: plain(operands, _always_true(operands)))
        results = kernel([lax.optimization_barrier(x) for x in operands])
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    on_cpu = lax.platform_dependent(cpu=lambda: True, default=lambda: False)
    results = lax.cond(on_cpu & _unbatched(_always_true(operands)), merged, plain, operands)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


@jax.custom_jvp
def inline_product(A: Array, B: Array) -> Array:
    """``A @ B`` for a few dozen rows, in the form that such a kernel runs fastest."""
    if MUST_ASK:  # a product with a transpose folded into it would not be inlined
        return lax.optimization_barrier(A) @ lax.optimization_barrier(B)

    def by_rows(A: Array, B: Array) -> Array:
        return lax.map(lambda row: (row[:, None] * B).sum(axis=0), A)

    return lax.platform_dependent(A, B, cpu=by_rows, default=jnp.matmul)


@partial(inline_product.defjvp, symbolic_zeros=True)
def _inline_product_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (A, B), (dA, dB) = primals, tangents
    if isinstance(dA, SymbolicZero):
        return A @ B, A @ dB
    return A @ B, dA @ B if isinstance(dB, SymbolicZero) else dA @ B + A @ dB
