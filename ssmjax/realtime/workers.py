"""The threads that work through a batch, and how its members are spread over the hardware.

On a CPU, members gain nothing from running side by side in one program, so each core works on
one at a time. On accelerators, a chunk of members is one ``vmap``, sharded over the devices.
"""

import gc
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any

import jax
import numpy as np

from ssmjax.models.fitting.driver import Outcome, optimise
from ssmjax.models.fitting.job import Job
from ssmjax.realtime.members import Collect, Member
from ssmjax.runtime.garbage import older_objects_skipped
from ssmjax.runtime.threads import cores

PER_ACCELERATOR = 32  # members in a chunk, by default
COMPILERS = 4  # threads that compile programs before the workers need them
LITTER = 500  # series of settled members, after which their answers' garbage is collected


class WorkerPool:
    """``finished`` hears of each member, and ``stepped`` of each step, from any thread."""

    def __init__(
        self,
        size: int,
        chunk: int | None,
        workers: int | None,
        collect: Collect,
        finished: Callable[[Member], None],
        stepped: Callable[[int], None],
    ) -> None:
        devices = jax.local_devices()
        cpu = devices[0].platform == "cpu"
        chunk = min(chunk or len(devices) * (1 if cpu else PER_ACCELERATOR), max(size, 1))
        self.devices = devices[:chunk]
        self.width = -(-chunk // len(self.devices)) * len(self.devices)
        self.workers = workers or (max(cores() // len(self.devices), 1) if cpu else 1)
        self.collect, self.finished, self.stepped = collect, finished, stepped
        self._pool = ThreadPoolExecutor(self.workers, "ssmjax")
        self._ahead = ThreadPoolExecutor(COMPILERS, "ssmjax")
        self._changed, self._stopped = threading.Condition(), False
        self._ready: deque[Member] = deque()
        self._children: dict[Member | None, list[Member]] = {}
        self._open = self._litter = 0

    @contextmanager
    def running(self) -> Iterator["WorkerPool"]:
        """On the way out, whether by an error or by Ctrl-C, the threads stop after their step."""
        try:
            with older_objects_skipped():
                yield self
        finally:
            with self._changed:
                self._stopped = True
                self._changed.notify_all()
            self._ahead.shutdown(cancel_futures=True)
            self._pool.shutdown(cancel_futures=True)

    def warm_up(self, job: Job) -> None:
        """Compile the step for this job's shape in the background."""
        jobs = iter(
            [replace(job, iterations=min(job.in_single, 1), in_single=min(job.in_single, 1))]
        )
        estimating = optimise(
            lambda idle: next(jobs, None), lambda _: None, self.width, self.devices
        )
        self._ahead.submit(list, estimating)

    def warm_smoother(self, members: list[Member]) -> None:
        """Likewise the smoother of these members, or every worker would wait for it."""
        jobs = [(m.job, m.slots) for m in members if m.job and not m.report]
        for job, slots in {bool(job.problem.held): (job, slots) for job, slots in jobs}.values():
            self._ahead.submit(job.warm_up, slots=slots)

    def work_through(self, members: list[Member], meanwhile: Callable[[], object]) -> None:
        """Settle these members, of one shape, each after its parent. This thread is left free."""
        self._children, self._open, inside = defaultdict(list), len(members), set(members)
        for member in members:
            self._children[member.parent if member.parent in inside else None].append(member)
        self._ready = deque(self._children[None])
        workers = [self._pool.submit(self._work) for _ in range(self.workers)]
        meanwhile()
        for worker in wait(workers, return_when=FIRST_EXCEPTION).done:
            worker.result()

    def _work(self) -> None:
        owners: dict[Job, Member] = {}

        def take(idle: bool) -> Job | None:
            while (member := self._next(idle)) is not None:
                if (job := member.pending()) is not None:
                    owners[job] = member
                    return job
                self._settle(member, None)
            return None

        def show(values: np.ndarray) -> None:
            if self._stopped:
                raise CancelledError
            self.stepped(len(values))

        for job, outcome in optimise(take, show, self.width, self.devices):
            self._settle(owners.pop(job), outcome)

    def _next(self, idle: bool) -> Member | None:
        """An idle worker waits for members whose parents are still running."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._ready or self._stopped or not (idle and self._open)
            )
            return self._ready.popleft() if self._ready and not self._stopped else None

    def _settle(self, member: Member, outcome: Outcome | None) -> None:
        if member.report:
            member.restore()
        else:
            member.settle(outcome, self.collect)
        with self._changed:
            self.finished(member)
            self._ready.extendleft(reversed(self._children[member]))
            self._open -= 1
            self._changed.notify_all()
            # Answers leave large arrays in cycles, and Python counts objects, not bytes.
            self._litter += len(member.panel.series)
            if self._litter >= LITTER:
                self._litter = 0
                gc.collect()


def own_share(members: list[Member]) -> list[Member]:
    """This process's members. They are dealt out in turn, and each stays with its parent."""
    turns, process = count(), dict[Any, int]()
    for member in members:
        process[member] = process[member.parent] if member.parent in process else next(turns)
    return [m for m in members if process[m] % jax.process_count() == jax.process_index()]
