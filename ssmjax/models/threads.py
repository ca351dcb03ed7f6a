"""Keeping BLAS out of XLA's way."""

from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (JAX's factorisations use its BLAS, which must be loaded)
from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The factorisations are small, and more threads only spin against XLA's."""
    with threadpool_limits(1, user_api="blas"):
        yield
