"""Driving the estimator from Python: one job, or many side by side."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from ssmjax.factor.estimator import BURST, State, Status, begin
from ssmjax.factor.model import Params
from ssmjax.models import programs

if TYPE_CHECKING:
    from ssmjax.models.fitting import Job

PATIENCE = 1.0  # seconds between two looks at the progress, or at Ctrl-C


class Outcome(NamedTuple):
    """Where a climb ended, and the likelihood after each iteration."""

    params: Params
    history: np.ndarray
    status: int


@dataclass
class _Climber:
    """``values`` holds the likelihood at the start and after each iteration."""

    job: "Job"
    state: State
    values: list[float] = field(default_factory=list)

    @property
    def steps_left(self) -> int:
        return self.job.iterations + 1 - len(self.values)


def climb(
    take: Callable[[bool], "Job | None"],
    show: Callable[[np.ndarray], None],
    width: int = 1,
    devices: Sequence[Any] = (),
) -> Iterator[tuple["Job", Outcome]]:
    """Step ``width`` jobs of one shape side by side, and yield each as soon as it stops.

    Its place goes to the next job that ``take`` gives. That is told whether all the places are
    idle, in which case None ends the climb. ``show`` gets a job's likelihoods, a few at a time.
    """
    alone = width == 1
    advance, sharding = (
        (programs.advance, None) if alone else programs.batched_advance(tuple(devices))
    )
    climbers: list[_Climber] = []
    burst = 1
    while True:
        while len(climbers) < width and (job := take(not climbers)) is not None:
            climbers.append(_Climber(job, begin(job.record.params, job.problem.sample)))
        if not climbers:
            return
        pairs = [(climber.state, climber.job.problem) for climber in climbers]
        pairs += pairs[:1] * (width - len(pairs))  # idle places repeat the first, unread
        stacked = pairs[0] if alone else jax.tree.map(lambda *a: np.stack(a), *pairs)
        state, problem = jax.device_put(stacked, sharding)
        stopped: list[bool] = []
        while not any(stopped):
            most, started = min(burst, *(c.steps_left for c in climbers)), time.monotonic()
            state, *found = advance(state, problem, np.full(state.status.shape, most))
            statuses, counts, values = (
                np.reshape(a, (width, -1)) for a in jax.device_get((state.status, *found))
            )
            seconds = max(time.monotonic() - started, 1e-6) / counts.max()
            burst, stopped = int(np.clip(PATIENCE / seconds, 1, BURST)), []
            for climber, (status,), (count,), row in zip(
                climbers, statuses, counts, values, strict=False
            ):
                climber.values.extend(row[:count])
                stopped.append(not climber.steps_left or status != Status.RUNNING)
                show(row[:count])
        state = jax.device_get(state)
        for place, climber in enumerate(climbers):
            climber.state = state if alone else jax.tree.map(itemgetter(place), state)
            if stopped[place]:
                history, last = np.array(climber.values[1:] or climber.values), climber.state
                yield climber.job, Outcome(last.best(), history, int(last.status))
        climbers = [climber for climber, done in zip(climbers, stopped, strict=True) if not done]
