"""Sparing Python's garbage collector needless work."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

FROZEN_AT_START = 1000  # objects at most, which some releases of Python freeze themselves


@contextmanager
def collector_paused() -> Iterator[None]:
    """Importing and tracing make millions of objects, and little garbage to look for."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def older_objects_skipped() -> Iterator[None]:
    """A collection in here looks only at new objects, and not at every module's again."""
    if gc.get_freeze_count() > FROZEN_AT_START:  # by the user, or by another thread in here
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
