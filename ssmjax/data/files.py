"""Writing files whole or not at all, and CSV that a spreadsheet cannot run."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

PathLike = str | os.PathLike[str]

# Text that already starts with apostrophes gets one more, so that unescaping is exact.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, and move the file or new folder made there to `path` on success.

    The temporary path has the same name as `path`. Missing parent folders are made.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    target.parent.mkdir(parents=True, exist_ok=True)
    # On Windows, what is made in one of tempfile's folders stays its owner's alone, even if moved.
    staging = target.parent / f".ssmjax-{secrets.token_hex(8)}"
    try:
        staging.mkdir()
        yield staging / target.name
        (staging / target.name).replace(target)
    except OSError as error:
        if ".ssmjax-" not in str(error.filename):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def escape(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(frame: pd.DataFrame, *, index: bool = True) -> str:
    """A frame as CSV, with formula-safe text and floats that read back exactly."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O" and not isinstance(dtype, pd.PeriodDtype):
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(escape))
    safe = safe.rename(index=escape, columns=escape).rename_axis(index=escape, columns=escape)
    return safe.to_csv(index=index, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: PathLike, *, index: bool = True) -> None:
    """Write `csv_text(frame)` in UTF-8, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(csv_text(frame, index=index).encode())
