"""Choosing how to run a problem. Every plan gives the same answers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax

from ssmjax.kalman.model.checks import known
from ssmjax.kalman.model.state_space import StateSpace, as_observations
from ssmjax.kalman.model.system import Problem
from ssmjax.kalman.numerics.linalg import FUSED_PIVOTS, everywhere
from ssmjax.kalman.observations.collapse import Collapsed
from ssmjax.kalman.observations.direct import Direct

Result = TypeVar("Result")


class Plan(NamedTuple):
    """The static choices."""

    diffuse: tuple[bool, ...]
    collapse: bool = False
    parallel: bool = False
    whole_rows: bool = False  # each period is known to have all its cells or none
    patterns: int | None = None  # at most this many of missing cells, if known
    shortcuts: bool = True  # those that are right for values but not for autodiff

    def observer(self, problem: Problem) -> Direct | Collapsed:
        """The form in which the data enter."""
        return self.collapsed(problem) if self.collapse else Direct(problem)

    def collapsed(self, problem: Problem) -> Collapsed:
        """The data collapsed to the size of the state."""
        return Collapsed(problem, self.whole_rows, self.patterns)


def is_tall(model: StateSpace) -> bool:
    """Whether the series so outnumber the states that collapsing them can pay."""
    return model.n_series > max(FUSED_PIVOTS, 2 * model.n_states)


def prepare(
    model: StateSpace, y: Any, *, collapse: bool | None, parallel: bool
) -> tuple[StateSpace, Array, Plan]:
    """Check the arguments of a public function, and plan its run."""
    y = as_observations(model, y)
    if model.obs_cov is not None and (is_tall(model) if collapse is None else collapse):
        H = known(model.obs_cov)
        if H is not None and not np.triu(H, 1).any():
            model = model.replace(obs_var=np.diagonal(H, axis1=-2, axis2=-1))
    return model, y, plan_for(model, y, collapse=collapse, parallel=parallel)


def plan_for(model: StateSpace, y: Array, *, collapse: bool | None, parallel: bool = False) -> Plan:
    """The plan for any values of the model's arrays. It collapses if that pays and none chose."""
    whole_rows, may_collapse = False, is_tall(model) if collapse is None else collapse
    if may_collapse and model.obs_cov is not None and (values := known(y)) is not None:
        whole_rows = bool((np.isnan(values) == np.isnan(values[:, :1])).all())
        whole_rows &= "obs_cov" not in model.time_varying()
    if collapse is None:
        collapse = may_collapse and (model.obs_var is not None or whole_rows)
    return Plan(model.diffuse, bool(collapse), bool(parallel), whole_rows)


def planned(function: Callable[[Problem, Plan], Result]) -> Callable[[Problem, Plan], Result]:
    """Make a function of a problem safe under any plan.

    It runs uncollapsed if the values turn out not to suit the collapse, and without shortcuts when
    it is differentiated.
    """

    def guarded(problem: Problem, plan: Plan) -> Result:
        # A reshape brings the axis of an enclosing vmap to the front. JAX 0.9 assumes that a
        # function and its derivative rule leave that axis in the same place, or else misreads it.
        return jax.tree.map(lambda x: x[None].reshape(x.shape), suited(problem, plan))

    def suited(problem: Problem, plan: Plan) -> Result:
        if not plan.collapse:
            return function(problem, plan)
        return lax.cond(
            everywhere(plan.collapsed(problem).is_accurate()),
            lambda: function(problem, plan),
            lambda: function(problem, plan._replace(collapse=False)),
        )

    def differentiate(plan: Plan, primals: tuple, tangents: tuple) -> tuple[Result, Result]:
        return jax.jvp(lambda x: guarded(x, plan._replace(shortcuts=False)), primals, tangents)

    run = jax.custom_jvp(guarded, nondiff_argnums=(1,))
    run.defjvp(differentiate)
    return functools.wraps(function)(lambda problem, plan: run(problem, plan))
