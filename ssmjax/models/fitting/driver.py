"""Driving the estimator from Python: one job, or many side by side."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from ssmjax.factor.fitting import mixed
from ssmjax.factor.fitting.estimator import BURST, Problem, State, Status, begin
from ssmjax.factor.model import Params
from ssmjax.models.fitting.job import Job
from ssmjax.models.inference import programs

PATIENCE = 1.0  # seconds between two looks at the progress, or at Ctrl-C


class Outcome(NamedTuple):
    """Where an optimisation ended, and the likelihood after each iteration."""

    params: Params
    history: np.ndarray
    status: int


@dataclass(eq=False)
class _Run:
    """``values`` holds the likelihood at the start and after each iteration.

    A mixed run is first ``single``, and then ``on_trial`` for one step in double precision.
    """

    job: Job
    state: State
    problem: Problem
    single: bool = False
    on_trial: bool = False
    values: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, job: Job) -> "_Run":
        state = begin(job.record.params, job.problem.sample)
        if job.in_single:
            return cls(job, *mixed.in_single(state, job.problem), single=True)
        return cls(job, state, job.problem)

    @property
    def steps_left(self) -> int:
        return (self.job.in_single if self.single else self.job.iterations + 1) - len(self.values)

    @property
    def stopped(self) -> bool:
        return not self.steps_left or int(self.state.status) != Status.RUNNING

    def onward(self) -> "_Run":
        """After some steps: this run, or the one in double precision that follows from it.

        If single precision failed, or had the likelihood wrong, that begins again from the start.
        """
        job, failed = self.job, int(self.state.status) == Status.FAILED
        if self.on_trial:
            self.on_trial = False
            failed = not mixed.confirmed(self.state, self.values[-2], self.values[-1], job.problem)
        elif not (self.single and self.stopped):
            return self
        elif not failed:
            state = mixed.handed_over(self.state, job.record.params, job.problem)
            return _Run(job, state, job.problem, on_trial=True, values=self.values)
        if not failed:
            return self
        return _Run(job, begin(job.record.params, job.problem.sample), job.problem)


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
    Jobs that are done with single precision wait until they fill the places, or no other is left.
    """
    stepper = _Stepper(show, width, tuple(devices), quick)
    runs: list[_Run] = []
    while True:
        early, late = ([run for run in runs if run.single == single] for single in (True, False))
        if max(len(early), len(late)) < width and (job := take(not runs)) is not None:
            runs.append(_Run.of(job))
            continue
        if not runs:
            return
        group = early if early and len(late) < width else late[:width]
        with mixed.single_precision() if group[0].single else nullcontext():
            stepper.until_one_stops(group)
        runs = [run.onward() if run in group else run for run in runs]
        for run in runs:
            if run.stopped:
                history = np.array(run.values[1:] or run.values)
                yield run.job, Outcome(run.state.best(), history, int(run.state.status))
        runs = [run for run in runs if not run.stopped]


@dataclass
class _Stepper:
    """``burst`` is how many steps fit between two looks at the progress."""

    show: Callable[[np.ndarray], None]
    width: int
    devices: tuple[Any, ...]
    quick: int
    burst: int = 1

    def until_one_stops(self, runs: list[_Run]) -> None:
        """Step these runs, which are of one precision. One that is on trial stops after a step."""
        width, alone = self.width, self.width == 1
        advance, sharding = (
            (programs.advance, None) if alone else programs.batched_advance(self.devices)
        )
        pairs = [(run.state, run.problem) for run in runs]
        pairs += pairs[:1] * (width - len(pairs))  # idle places repeat the first, unread
        stacked = pairs[0] if alone else jax.tree.map(lambda *a: np.stack(a), *pairs)
        state, problem = jax.device_put(stacked, sharding)
        stopped = False
        while not stopped:
            most = min(self.burst, *(1 if run.on_trial else run.steps_left for run in runs))
            left, started = self.quick - len(runs[0].values), time.monotonic()
            program, most = (
                (programs.quick_advance, min(most, left)) if left > 0 else (advance, most)
            )
            limits: Any = np.full(state.status.shape, most, state.status.dtype)
            state, *found = program(state, problem, limits)
            statuses, counts, values = (
                np.reshape(a, (width, -1)) for a in jax.device_get((state.status, *found))
            )
            seconds = max(time.monotonic() - started, 1e-6) / counts.max()
            self.burst = int(np.clip(PATIENCE / seconds, 1, BURST))
            for run, (status,), (count,), row in zip(runs, statuses, counts, values, strict=False):
                run.values.extend(row[:count].tolist())
                stopped |= run.on_trial or not run.steps_left or status != Status.RUNNING
                self.show(row[:count])
        state = jax.device_get(state)
        for place, run in enumerate(runs):
            run.state = state if alone else jax.tree.map(itemgetter(place), state)
