"""Replay a year of real US vintages through ``ssmjax update``, or time one warm update."""

import argparse
import contextlib
import io
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import ssmjax as sj
from benchmarks.harness import ROOT, clock, data_folder, duration, table
from ssmjax.cli import main as ssmjax
from ssmjax.data.vintages import Vintages

TARGET = "GDPC1"
FRIDAYS = list(pd.date_range("2019-06-28", "2020-06-26", freq="W-FRI").strftime("%Y-%m-%d"))
REFIT = "2020-01-10"
TIMED = FRIDAYS[:16]  # the last is the one that is timed, on a history of a quarter
STEPS = ["previous", "news", "revisions", "refit"]
REPEATS = 3  # which keep their best time


def replay(vintages: Vintages, scratch: Path) -> str:
    """The largest gaps in the history's sums, and between it and Python's own answers."""
    out = _history(vintages, scratch, FRIDAYS)
    rows = pd.read_csv(out / "history.csv", index_col=["vintage", "period"])
    later = rows.drop(index=FRIDAYS[0])
    last_week = rows["mean"].groupby("period").shift().drop(index=FRIDAYS[0])
    fit, answers = sj.Nowcaster().fit(vintages.as_of(FRIDAYS[0])), {}
    for day in FRIDAYS[1:]:
        old, panel = fit, vintages.as_of(day)
        fit = old.model.fit(panel) if day == REFIT else old.apply(panel)
        for period in later.loc[day].index:
            news, mean = old.news(panel, TARGET, period), fit.nowcast(TARGET, period).mean
            released = news.impacts["impact"].sum()
            answers[day, period] = news.old, released, news.revisions, mean - news.new, mean
    python = pd.DataFrame(list(answers.values()), later.index, [*STEPS, "mean"])
    gaps = {
        "The four steps, against this week's nowcast": later[STEPS].sum(axis=1) - later["mean"],
        "`previous`, against last week's nowcast": later["previous"] - last_week,
        **{f"`{column}`, against Python's": later[column] - python[column] for column in python},
    }
    heading = f"{len(FRIDAYS) - 1} weeks to {FRIDAYS[-1]}, {len(later)} rows, a refit on {REFIT}:"
    lines = [[name, f"{gap.abs().max():.1e}"] for name, gap in gaps.items()]
    return f"{heading}\n\n{table(['Identity', 'Largest gap, in points'], lines)}"


def timing(vintages: Vintages, scratch: Path, release: Path) -> str:
    """Whole processes with a warm cache: ours, and the ``nowcast`` of a checkout of a release."""
    before = _history(vintages, scratch, TIMED[:-1])
    first, last = (scratch / "data" / day for day in (TIMED[0], TIMED[-1]))
    vintages.as_of(TIMED[-1]).write(last)

    def run(checkout: Path, *words: object) -> tuple[float, float]:
        cache = {"PYTHONPATH": str(checkout), "JAX_COMPILATION_CACHE_DIR": str(scratch / "cache")}
        line, used = [sys.executable, "-m", "ssmjax", *map(str, words)], _children()
        options = {"cwd": checkout, "env": os.environ | cache, "capture_output": True}
        return clock(lambda: subprocess.run(line, check=True, **options))[0], _children() - used

    run(release, "fit", first, "--out", scratch / "release", "--no-report")
    ours, theirs = [], []
    for k in range(REPEATS + 1):  # the first round fills the cache
        ours.append(run(ROOT, "update", shutil.copytree(before, scratch / f"round-{k}"), last))
        theirs.append(run(release, "nowcast", scratch / "release", last))
    best = [[min(times) for times in zip(*runs[1:], strict=True)] for runs in (ours, theirs)]
    lines = [
        ["`ssmjax update`, briefing included", *map(duration, best[0])],
        ["The release's `ssmjax nowcast`", *map(duration, best[1])],
        ["Ratio", *(f"{a / b:.2f}" for a, b in zip(*best, strict=True))],
    ]
    return table([f"Warm, on the data of {TIMED[-1]}", "Time", "CPU time"], lines)


def _history(vintages: Vintages, scratch: Path, days: list[str]) -> Path:
    """Fit on the first day and update on the others, in this process."""
    out = scratch / "results"
    for day in days:
        vintages.as_of(day).write(data := scratch / "data" / day)
        words = ["update", str(out), str(data), *["--refit"] * (day == REFIT)]
        first = ["fit", str(data), "--out", str(out), "--no-report"]
        with contextlib.redirect_stdout(io.StringIO()):
            ssmjax(first if day == days[0] else words, standalone_mode=False)
        if day != days[0]:
            shutil.copyfile(out / "briefing.html", scratch / f"briefing-{day}.html")
    return out


def _children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.weekly", description=__doc__)
    parser.add_argument("--against", type=Path, metavar="DIR", help="time it beside this checkout")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for every briefing")
    parser.add_argument("--table", type=Path, metavar="FILE", help="another series table")
    options, folder = parser.parse_args(), data_folder() / "us-weekly"
    series = options.table or folder / "series.csv"
    vintages = sj.read_vintages(folder / "releases.csv.gz", series=series)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (options.keep or Path(temporary)).resolve()
        if options.against:
            print(timing(vintages, scratch, options.against.resolve()))
        else:
            print(replay(vintages, scratch))


if __name__ == "__main__":
    main()
