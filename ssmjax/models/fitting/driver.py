"""Driving the estimator from Python: one job, or many side by side."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from ssmjax.factor.fitting.estimator import BURST, State, Status, begin
from ssmjax.factor.model import Params
from ssmjax.models.fitting.job import Job
from ssmjax.models.inference import programs

PATIENCE = 1.0  # seconds between two looks at the progress, or at Ctrl-C


class Outcome(NamedTuple):
    """Where an optimisation ended, and the likelihood after each iteration."""

    params: Params
    history: np.ndarray
    status: int


@dataclass
class _Run:
    """``values`` holds the likelihood at the start and after each iteration."""

    job: Job
    state: State
    values: list[float] = field(default_factory=list)

    @property
    def steps_left(self) -> int:
        return self.job.iterations + 1 - len(self.values)


def optimise(
    take: Callable[[bool], Job | None],
    show: Callable[[np.ndarray], None],
    width: int = 1,
    devices: Sequence[Any] = (),
    quick: int = 0,
) -> Iterator[tuple[Job, Outcome]]:
    """Step ``width`` jobs of one shape side by side, and yield each as soon as it stops.

    Its place goes to the next job that ``take`` gives. That is told whether all the places are
    idle, in which case None ends the work. ``show`` gets a job's likelihoods, a few at a time.
    A job that runs alone takes its first ``quick`` steps with the program that compiles fastest.
    """
    alone = width == 1
    advance, sharding = (
        (programs.advance, None) if alone else programs.batched_advance(tuple(devices))
    )
    runs: list[_Run] = []
    burst = 1
    while True:
        while len(runs) < width and (job := take(not runs)) is not None:
            runs.append(_Run(job, begin(job.record.params, job.problem.sample)))
        if not runs:
            return
        pairs = [(run.state, run.job.problem) for run in runs]
        pairs += pairs[:1] * (width - len(pairs))  # idle places repeat the first, unread
        stacked = pairs[0] if alone else jax.tree.map(lambda *a: np.stack(a), *pairs)
        state, problem = jax.device_put(stacked, sharding)
        stopped: list[bool] = []
        while not any(stopped):
            most, started = min(burst, *(c.steps_left for c in runs)), time.monotonic()
            left = quick - len(runs[0].values)
            program, most = (
                (programs.quick_advance, min(most, left)) if left > 0 else (advance, most)
            )
            limits: Any = np.full(state.status.shape, most)
            state, *found = program(state, problem, limits)
            statuses, counts, values = (
                np.reshape(a, (width, -1)) for a in jax.device_get((state.status, *found))
            )
            seconds = max(time.monotonic() - started, 1e-6) / counts.max()
            burst, stopped = int(np.clip(PATIENCE / seconds, 1, BURST)), []
            for run, (status,), (count,), row in zip(runs, statuses, counts, values, strict=False):
                run.values.extend(row[:count])
                stopped.append(not run.steps_left or status != Status.RUNNING)
                show(row[:count])
        state = jax.device_get(state)
        for place, run in enumerate(runs):
            run.state = state if alone else jax.tree.map(itemgetter(place), state)
            if stopped[place]:
                history, last = np.array(run.values[1:] or run.values), run.state
                yield run.job, Outcome(last.best(), history, int(last.status))
        runs = [run for run, done in zip(runs, stopped, strict=True) if not done]
