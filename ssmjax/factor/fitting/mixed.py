"""Mixed precision: the early steps in single precision, and the hand-over to double.

``step`` is the same code in both. Single precision resolves a large model's likelihood to a few
hundredths, so it can climb until the gains are near that. Double precision then takes over the
point and the curvature that was learnt, and decides when to stop.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np

from ssmjax.factor.fitting.estimator import Problem, State, Status, begin
from ssmjax.factor.model import Params

T = TypeVar("T")

FINEST_TOL = 3e-6  # the least gain per step and observation that single precision goes on for
AGREEMENT = 1e-4  # per observation, of the two likelihoods at the hand-over


@contextmanager
def single_precision() -> Iterator[None]:
    """In this thread. Products keep all 24 bits, which an accelerator would cut to 11."""
    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        yield


def in_single(state: State, problem: Problem) -> tuple[State, Problem]:
    """Rounded, and set to stop where rounding would begin to decide the steps."""
    tol: Any = np.maximum(problem.tol, FINEST_TOL)
    return _cast((state, problem._replace(tol=tol)), np.float32, np.int32)


def handed_over(state: State, start: Params, problem: Problem) -> State:
    """The state whose first step evaluates the best point again, in double precision.

    Whatever is not estimated gets its lost digits back, from ``start`` and the ``problem``.
    """
    exact = problem.sample.shares
    unmoved = state.point.shares == exact.astype(np.float32)
    state = _cast(state, np.float64, np.int64)
    sample = problem.sample.weighted(state.point.weights)
    shares: Any = np.where(unmoved, exact, state.point.shares)
    fresh = begin(problem.restrictions.within(state.best(), start), sample._replace(shares=shares))
    learnt = "steps", "changes", "gains", "reach", "accepted"
    return fresh._replace(**{name: getattr(state, name) for name in learnt})


def confirmed(state: State, single: float, double: float, problem: Problem) -> bool:
    """Whether the step after the hand-over found the likelihood that single precision had."""
    allowed = AGREEMENT * float(problem.sample.observations())
    return bool(state.status != Status.FAILED and abs(double - single) <= allowed)


def _cast(tree: T, floats: type, integers: type) -> T:
    def cast(array: Any) -> np.ndarray:
        array = np.asarray(array)
        return array.astype({"f": floats, "i": integers}.get(array.dtype.kind, array.dtype))

    return jax.tree.map(cast, tree)
