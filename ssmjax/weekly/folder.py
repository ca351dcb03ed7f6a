"""Changing several files of a folder as one, and one process at a time.

The new files are made out of sight, and one rename to ``PENDING`` commits them. They are then moved
into place. A process that is killed before that rename has changed nothing, and one that is killed
after it leaves the moves to whoever next takes the lock.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ssmjax.data.files import atomic_path
from ssmjax.errors import InputError

LOCK, PENDING, MOVES = ".ssmjax-lock", ".ssmjax-pending", ".moves.json"


@contextmanager
def locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Wait for any other writer, and finish what a killed one left. A lock dies with its holder."""
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Waiting for another run that is writing to {folder}.")
        lock.acquire()
    try:
        for abandoned in list(folder.glob(f".ssmjax-*/{PENDING}")):
            shutil.rmtree(abandoned.parent, ignore_errors=True)
        _finish(folder)
        yield
    finally:
        lock.release()


@contextmanager
def transaction(folder: Path, moves: Mapping[str, str | None] = {}) -> Iterator[Path]:
    """Yield an empty folder, whose files all take their place in ``folder``, or else none does.

    ``moves`` first gives old entries a new name, or with None deletes old files.
    """
    is_new = not folder.exists()
    if not is_new:
        _finish(folder)
    with atomic_path(folder if is_new else folder / PENDING) as staged:
        staged.mkdir()
        yield staged
        if not is_new:
            (staged / MOVES).write_text(json.dumps(dict(moves)), "utf-8")
    _finish(folder)


def _finish(folder: Path) -> None:
    """Every step can be taken twice."""
    if not (pending := folder / PENDING).is_dir():
        return
    try:
        if (listed := pending / MOVES).exists():
            for old, new in json.loads(listed.read_text("utf-8")).items():
                _move(_inside(folder, old), _inside(folder, new) if new else None)
            listed.unlink()
        for file in sorted(path for path in pending.rglob("*") if path.is_file()):
            _move(file, Path(os.path.realpath(folder / file.relative_to(pending))))
    except PermissionError as error:
        raise InputError(
            f"Cannot replace {error.filename2 or error.filename}. If it is open in another "
            "program, close it. Then run the command again: nothing has been lost."
        ) from error
    shutil.rmtree(pending)


def _move(old: Path, new: Path | None) -> None:
    if new is None:
        old.unlink(missing_ok=True)
    elif old.exists():
        new.parent.mkdir(parents=True, exist_ok=True)
        old.replace(new)


def _inside(folder: Path, name: str) -> Path:
    if not (folder / name).parent.resolve().is_relative_to(folder.resolve()) or ".." in name:
        raise InputError(f"{folder / PENDING} is damaged. Delete it, and run the command again.")
    return folder / name
