"""How many threads to use, and keeping those of BLAS out of XLA's way."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (JAX's factorisations use its BLAS, which must be loaded)
from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The factorisations are small, and more threads only spin against XLA's."""
    with threadpool_limits(1, user_api="blas"):
        yield


def cores() -> int:
    """Those that this process may use, which a scheduler such as Slurm restricts."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
