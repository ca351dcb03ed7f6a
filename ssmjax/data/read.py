"""Reading panels from files."""

from pathlib import Path

import pandas as pd

from .files import PathLike
from .panel import COMPANIONS, DATA, Panel


def _csv(path: PathLike) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0)


def read_panel(path: PathLike, *, series: pd.DataFrame | PathLike | None = None) -> Panel:
    """Read a panel folder, or one file of monthly rows."""
    path = Path(path)
    files = {role: path / f"{role}.csv" for role in (*DATA, *COMPANIONS, "series")}
    parts = {role: _csv(file) for role, file in files.items() if file.is_file()}
    if series is not None:
        parts["series"] = series if isinstance(series, pd.DataFrame) else _csv(series)
    return Panel(**parts) if path.is_dir() else Panel(_csv(path), **parts)


def read_vintages(
    folder: PathLike, *, series: pd.DataFrame | PathLike | None = None
) -> dict[pd.Timestamp, Panel]:
    """Read a folder of files named by the day of their publication."""
    folder = Path(folder)
    if series is None:
        tables = (place / "series.csv" for place in (folder, folder.parent))
        series = next((table for table in tables if table.is_file()), None)
    files = sorted(folder.glob("[0-9]*.csv"))
    return {pd.Timestamp(file.stem): read_panel(file, series=series) for file in files}
