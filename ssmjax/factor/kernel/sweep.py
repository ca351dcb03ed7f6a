"""The loop over quarters, which can leave out those that are only padding.

Only a CPU gains by that. Elsewhere a loop with a traced bound reads its condition back to the host
on every trip, so there it is a scan of fixed length that discards what the padding gives.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssmjax.factor.model import STEP, YEAR, Sample
from ssmjax.kalman.numerics.linalg import everywhere

_read = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_write = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def spanned(sample: Sample) -> Array:
    """The quarters up to the end of the last period with data, in any member of a ``vmap``."""
    period = YEAR if sample.totals.any_annual else STEP
    padding = lax.map(everywhere, ~sample.span[::period])
    return jnp.sum(~padding) * (period // STEP)


def sweep(
    step: Callable, state: Any, quarters: Any, count: Array | None, *, reverse: bool = False
) -> tuple[Any, Any]:
    """``lax.scan`` over the first ``count`` quarters, with zeros for the results of the rest.

    None is all of them, and only that can be differentiated in reverse.
    """
    if count is None:
        return lax.scan(step, state, quarters, reverse=reverse)
    step = jax.jit(step)  # traced once, for all its uses
    counted, masked = (partial(loop, step, reverse) for loop in (_counted, _masked))
    return lax.platform_dependent(state, quarters, count, cpu=counted, default=masked)


def _counted(step: Callable, reverse: bool, state: Any, quarters: Any, count: Array) -> tuple:
    length = len(jax.tree.leaves(quarters)[0])

    def quarter(place: Array | int) -> Any:
        return jax.tree.map(lambda array: _read(array, place), quarters)

    def body(done: Array, carry: tuple) -> tuple:
        place = count - 1 - done if reverse else done
        state, found = step(carry[0], quarter(place))
        return state, jax.tree.map(lambda array, row: _write(array, row, place), carry[1], found)

    shapes = jax.eval_shape(lambda: step(state, quarter(0)))[1]
    blank = jax.tree.map(lambda row: jnp.zeros((length, *row.shape), row.dtype), shapes)
    return lax.fori_loop(0, count, body, (state, blank))


def _masked(step: Callable, reverse: bool, state: Any, quarters: Any, count: Array) -> tuple:
    def body(old: Any, inputs: tuple) -> tuple:
        wanted, (new, found) = inputs[0], step(old, inputs[1])
        blank = jax.tree.map(lambda row: np.zeros(row.shape, row.dtype), found)
        return jax.tree.map(partial(lax.select, wanted), (new, found), (old, blank))

    wanted = np.arange(len(jax.tree.leaves(quarters)[0])) < count
    return lax.scan(body, state, (wanted, quarters), reverse=reverse)
