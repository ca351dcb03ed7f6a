"""Which code is running, for results that are kept between runs.

Modules load on first use, so a file that changes after ``import ssmjax`` may be running in either
form. This module is imported first, to tell when that has happened.
"""

import hashlib
import os
from collections.abc import Iterable

PACKAGE = os.path.dirname(__file__)


def _stamps() -> dict[str, tuple[int, int]]:
    found = {}
    for folder, folders, names in os.walk(PACKAGE):
        folders[:] = [name for name in folders if name != "__pycache__"]
        for path in (os.path.join(folder, n) for n in names if n.endswith((".py", ".pyc"))):
            status = os.stat(path)
            found[os.path.relpath(path, PACKAGE)] = status.st_mtime_ns, status.st_size
    return found


_AT_IMPORT = _stamps()


def digest(parts: Iterable[str]) -> str | None:
    """Of these top-level packages and modules. None if any has changed since the import."""
    wanted, found = set(parts), hashlib.sha256()

    def own(stamps: dict[str, tuple[int, int]]) -> list[tuple[str, tuple[int, int]]]:
        return sorted(
            (name, stamp)
            for name, stamp in stamps.items()
            if os.path.splitext(name.split(os.sep)[0])[0] in wanted
        )

    try:
        for name, _ in own(_AT_IMPORT):
            with open(os.path.join(PACKAGE, name), "rb") as file:
                found.update(file.read())
        return found.hexdigest() if own(_stamps()) == own(_AT_IMPORT) else None
    except OSError:
        return None
