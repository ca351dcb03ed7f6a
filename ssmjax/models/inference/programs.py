"""The kernel's functions, as the compiled programs that a fit runs."""

from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ssmjax.factor import curvature, estimator, mode, paths, variances
from ssmjax.factor.estimator import Point, Problem, State
from ssmjax.factor.model import STEP, Params
from ssmjax.runtime.compilation import compiled

SMALL = 40  # unknowns in a quarter, up to which threads cost more than they save

for _result in Params, Point, State, mode.Pass, variances.Filter, paths.Observations, paths.Paths:
    jax.export.register_namedtuple_serialization(
        _result, serialized_name=f"ssmjax.{_result.__name__}"
    )

smoothing_pass = compiled(mode.smoothing_pass)
data_weights = compiled(paths.data_weights)
draw_errors = compiled(paths.draw_errors)
surprises = compiled(paths.surprises)
hessian_products = compiled(curvature.hessian_products)
_advance = {threads: compiled(estimator.advance, threads=threads) for threads in (False, True)}


def advance(state: State, problem: Problem, most: Any) -> tuple[State, Any, Any]:
    """``estimator.advance``, compiled to suit the model's size."""
    params, slow = state.trial, state.shares.shape[1]
    return _advance[STEP * params.factors + params.memory + 2 * slow > SMALL](state, problem, most)


@cache
def batched_advance(devices: tuple[Any, ...]) -> tuple[Any, NamedSharding]:
    """The same over a leading axis of members, and the sharding of that axis over ``devices``."""
    mesh, members = Mesh(np.array(devices), ("member",)), PartitionSpec("member")
    mapped = jax.shard_map(
        jax.vmap(estimator.advance), mesh=mesh, in_specs=members, out_specs=members, check_vma=False
    )
    return compiled(mapped, keep=False), NamedSharding(mesh, members)
