"""How many threads to use, and keeping those of BLAS out of XLA's way."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (JAX's factorisations use its BLAS, which must be loaded)
from threadpoolctl import threadpool_limits

_limited = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The factorisations are small, and more threads only spin against XLA's.

    The setting is the whole process's, and only the thread that changed it can be sure to change it
    back. So a call that finds the limit in force leaves it alone.
    """
    if not _limited.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _limited.release()


def cores() -> int:
    """Those that this process may use, which a scheduler such as Slurm restricts."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
