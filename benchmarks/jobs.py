"""Whole jobs with ``EuroMInd``, in units of one EM iteration of statsmodels in the same run."""

import os
import tempfile
from functools import partial

from benchmarks.harness import duration, memory, table
from benchmarks.panels import TIMED, measured
from benchmarks.peers import data_folder


def command(arguments: list[str]) -> dict[str, float]:
    """The command line, in this process, so that its memory can be read."""
    from ssmjax.cli import main

    main(arguments, standalone_mode=False)
    print()
    return {}


def report(device: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        run, data = partial(measured, device, scratch), str(data_folder() / "euro-area")
        threads = {"OPENBLAS_NUM_THREADS": str(os.cpu_count())}
        unit = run("peer_iteration", threads, package="statsmodels", name=TIMED[0])["iteration"]
        cache = {"JAX_COMPILATION_CACHE_DIR": f"{scratch}/cache"}
        shell = partial(run, "benchmarks.jobs:command", cache)
        fit = ["fit", data, "--model", "euromind", "--until", "2019-12", "--out", scratch]
        jobs = {"`ssmjax fit`, to 2019, cold": shell(arguments=fit)}
        for day in "2020-02-20", "2020-03-20":  # the first fills the cache
            nowcast = ["nowcast", scratch, data, "--as-of", day]
            jobs["`ssmjax nowcast`, new data, warm cache"] = shell(arguments=nowcast)
        jobs["Backtest of 28 quarters, cold"] = run("benchmarks.experiments:euro_area_backtest")
    seconds = {job: found["process_seconds"] for job, found in jobs.items()}
    rows = [[job, duration(s), f"{s / unit:.2f}", memory(jobs[job])] for job, s in seconds.items()]
    in_units = f"In statsmodels iterations on `{TIMED[0]}`, of {duration(unit)}"
    return table(["Job", "Time", in_units, "Peak memory"], rows)
