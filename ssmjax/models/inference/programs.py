"""The kernel's functions, as the compiled programs that a fit runs."""

from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ssmjax.factor.derivatives import curvature
from ssmjax.factor.fitting import estimator
from ssmjax.factor.fitting.estimator import Point, Problem, State
from ssmjax.factor.model import STEP, Params, Sample
from ssmjax.factor.posterior import mode, paths, variances
from ssmjax.runtime.compilation import compiled

SMALL = 40  # unknowns in a quarter, up to which threads cost more than they save
QUICK_WORK = 5e7  # of ``work``: what a quick program loses on this, optimising would have cost
USUAL_STEPS = 100  # of an estimation by quasi-Newton

for _result in Params, Point, State, mode.Pass, variances.Filter, paths.Observations, paths.Paths:
    jax.export.register_namedtuple_serialization(
        _result, serialized_name=f"ssmjax.{_result.__name__}"
    )

data_weights = compiled(paths.data_weights, quick=True)
surprises = compiled(paths.surprises, quick=True)
draw_errors = compiled(paths.draw_errors)
hessian_products = compiled(curvature.hessian_products)
_pass = {quick: compiled(mode.smoothing_pass, quick=quick) for quick in (False, True)}
_advance = {threads: compiled(estimator.advance, threads=threads) for threads in (False, True)}
quick_advance = compiled(estimator.advance, quick=True)


def quick_steps(params: Params, sample: Sample) -> int:
    """How many steps to take with ``quick_advance``: none, unless a usual fit would end sooner.

    It follows from the shapes alone, so that the same call always gives the same digits.
    """
    steps = int(QUICK_WORK / work(params, sample))
    return steps if steps >= USUAL_STEPS else 0


def smoothing_pass(params: Params, sample: Sample) -> mode.Pass:
    """``mode.smoothing_pass``, compiled to suit the model's size."""
    return _pass[quick_steps(params, sample) > 0](params, sample)


def advance(state: State, problem: Problem, most: Any) -> tuple[State, Any, Any]:
    """``estimator.advance``, likewise."""
    return _advance[_unknowns(state.trial, problem.sample) > SMALL](state, problem, most)


def _unknowns(params: Params, sample: Sample) -> int:
    return STEP * params.factors + params.memory + 2 * sample.shares.shape[1]


def work(params: Params, sample: Sample) -> int:
    """Roughly, the entries that one evaluation handles."""
    months, series = sample.active.shape
    width = _unknowns(params, sample) + sample.holes.owner.shape[1]
    return months * (series * (params.stacked + 2) + width**2)


@cache
def batched_advance(devices: tuple[Any, ...]) -> tuple[Any, NamedSharding]:
    """The same over a leading axis of members, and the sharding of that axis over ``devices``."""
    mesh, members = Mesh(np.array(devices), ("member",)), PartitionSpec("member")
    mapped = jax.shard_map(
        jax.vmap(estimator.advance), mesh=mesh, in_specs=members, out_specs=members, check_vma=False
    )
    return compiled(mapped, keep=False), NamedSharding(mesh, members)
