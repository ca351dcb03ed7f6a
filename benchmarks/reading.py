"""How the time and memory of reading grow, on simulated daily series, and on real vintages."""

import argparse
import os
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import duration, isolated, table
from ssmjax import DataWarning, InputError, read_panel, read_vintages
from ssmjax.data import limits

SIZES = [(10, 50), (40, 50), (10, 200), (40, 200)]  # years and series


def write(path: str, years: int, series: int, layout: str) -> dict[str, Any]:
    """Random walks on working days, of which one in fifty is a holiday."""
    rng = np.random.default_rng(0)
    days = pd.bdate_range(f"{2025 - years}-01-01", "2024-12-31", name="date")
    values = (1000 + rng.normal(size=(len(days), series)).cumsum(axis=0)).round(4)
    values[rng.random(values.shape) < 0.02] = np.nan
    frame = pd.DataFrame(values, days).add_prefix("x")
    (frame.melt(ignore_index=False) if layout == "long" else frame).to_csv(path)
    return {"cells": frame.size}


def _peak_mb() -> float:
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def read(path: str, series: str | None = None) -> dict[str, Any]:
    """Processor time, which other work on the machine disturbs less than it does the clock."""
    warnings.simplefilter("ignore", DataWarning)
    found: dict[str, Any] = {"start_mb": _peak_mb()}
    started = time.process_time()
    try:
        found["series"] = read_panel(path, series=series).monthly.shape[1]
    except InputError as error:
        found["refusal"] = str(error)
    return found | {"seconds": time.process_time() - started}


def take(path: str, series: str, further: int = 0, out: str = "") -> dict[str, Any]:
    """Open the vintages and take the last. Or take `further` ones, or write the last to `out`."""
    start_mb, started = _peak_mb(), time.process_time()
    vintages = read_vintages(path, series=series)
    last = vintages[max(vintages)]
    if further:
        start_mb, started = _peak_mb(), time.process_time()
        for day in list(vintages)[-1 - further : -1]:
            vintages[day]
    if out:
        last.write(out)
    return {"start_mb": start_mb, "seconds": time.process_time() - started, "days": len(vintages)}


def _run(function: str, path: Path, **arguments: Any) -> dict[str, Any]:
    run = isolated(f"benchmarks.reading:{function}", path=str(path), **arguments)
    if "error" in run:
        sys.exit(f"{function} failed: {run['error']}")
    return run


def growth(path: Path) -> str:
    rows = []
    for layout in ("wide", "long"):
        for years, series in SIZES:
            cells = _run("write", path, years=years, series=series, layout=layout)["cells"]
            run = _run("read", path)
            assert run.get("series") == series, run
            seconds, added = run["seconds"], run["peak_mb"] - run["start_mb"]
            each = f"{1e6 * seconds / cells:.1f} µs", f"{2**20 * added / cells:.0f} B"
            rows.append([layout, years, series, duration(seconds), f"{added:.0f} MB", *each])
    header = ["CSV", "Years", "Series", "Time", "Added memory", "Time a value", "Memory a value"]
    return table(header, rows)


def refusals(path: Path) -> str:
    days = pd.date_range("1900-01-01", periods=limits.FILE_CELLS // 1000 + 1).strftime("%Y-%m-%d")
    months = pd.period_range("2000-01", periods=240, freq="M").astype(str)

    def wide(dates: pd.Index, count: int) -> str:
        header = ",".join(["date", *(f"x{i}" for i in range(count))])
        return "\n".join([header, *(date + ",1.5" * count for date in dates)])

    texts = {
        f"{limits.FILE_BYTES / 1e6:g} MB": lambda: "1" * (limits.FILE_BYTES + 1),
        f"{limits.FILE_CELLS:,} cells": lambda: wide(days, 1000),
        f"{limits.SERIES:,} series": lambda: wide(months, limits.SERIES + 1),
    }
    rows = []
    for limit, text in texts.items():
        path.write_text(text())
        run = _run("read", path)
        assert "limit" in run.get("refusal", ""), run
        rows.append([limit, duration(run["seconds"])])
    return table(["A file just past", "Is refused in"], rows)


def vintages(releases: Path, scratch: Path, repeats: int = 5, further: int = 100) -> str:
    """Medians over fresh processes, beside `read_panel` of the last vintage's panel folder."""
    series = str(releases.with_name("series.csv"))
    days = _run("take", releases, series=series, out=str(scratch))["days"]

    def cost(function: str, path: Path, **arguments: Any) -> np.ndarray:
        runs = [_run(function, path, series=series, **arguments) for _ in range(repeats)]
        return np.median([(run["seconds"], run["peak_mb"] - run["start_mb"]) for run in runs], 0)

    costs = {
        "`read_panel` of the last vintage": (one := cost("read", scratch)),
        f"Open {days} vintages and take the last": cost("take", releases),
        "Each further vintage": cost("take", releases, further=further) / further,
    }
    rows = [
        [job, duration(own[0]), f"{own[1]:.1f} MB", *(f"{ratio:.2f}" for ratio in own / one)]
        for job, own in costs.items()
    ]
    return table(
        ["`us-weekly`", "Time", "Added memory", "Time, in reads", "Memory, in reads"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reading", description=__doc__)
    parser.add_argument("--device", help="has no effect: reading does not use JAX")
    parser.add_argument("--vintages", action="store_true", help="measure only the real vintages")
    only_vintages = parser.parse_args().vintages
    releases = Path(os.environ.get("SSMJAX_DATA", ""), "us-weekly", "releases.csv.gz")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        tables = []
        if releases.exists():  # first: a child starts from this process's peak, which then grows
            tables.append(vintages(releases, Path(folder) / "last"))
        else:
            print(
                "Set SSMJAX_DATA to a folder with us-weekly to measure vintages.", file=sys.stderr
            )
        if not only_vintages:
            tables = [growth(path), refusals(path), *tables]
        print("\n\n".join(tables))


if __name__ == "__main__":
    main()
