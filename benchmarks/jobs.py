"""The whole jobs that ``releases`` compares, and the costs of a fit's verbs and of robustness.

This module imports little, because the processes that it times import it too.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.harness import clock, data_folder, duration, measured, memory, table, timed


def command(arguments: list[str]) -> dict[str, float]:
    """The command line, in this process, so that its memory can be read."""
    from ssmjax.cli import main

    main(arguments, standalone_mode=False)
    print()
    return {}


def imports() -> dict[str, str]:
    """Which ssmjax this is. Its modules are compiled now, and not in a timed run."""
    import compileall

    import ssmjax

    compileall.compile_dir(ssmjax.__path__[0], quiet=2)
    return {"checkout": os.path.dirname(ssmjax.__path__[0]), "version": ssmjax.__version__}


def backtest(folder: str, start: str, end: str) -> dict[str, float]:
    """Of the default ``Nowcaster``, for every GDP. The RMSE is their geometric mean."""
    import ssmjax as sj

    host_seconds = _host_clock()
    panel = sj.read_panel(data_folder() / folder)
    found = sj.backtest(sj.Nowcaster(), panel, list(panel.gdp) or "GDP", start, end).forecasts
    squares = ((found["mean"] - found["actual"]) ** 2).groupby(found["series"]).mean()
    rmse = float(squares.prod() ** (0.5 / len(squares)))
    return {"host_share": host_seconds() / time.process_time(), "rmse": rmse}


def _host_clock() -> Callable[[], float]:
    """The processor time of Python's threads, less what they spend in XLA. Imports count."""
    import jax

    parts: list[float] = []

    def count(owner: type, name: str, sign: int) -> None:
        method = getattr(owner, name)

        def counted(*arguments: Any, **options: Any) -> Any:
            started = time.thread_time()
            try:
                return method(*arguments, **options)
            finally:
                parts.append(sign * (time.thread_time() - started))

        setattr(owner, name, counted)

    count(threading.Thread, "run", 1)
    count(jax.stages.Lowered, "compile", -1)
    count(jax.stages.Compiled, "__call__", -1)
    return lambda: time.thread_time() + sum(parts)


def precisions(folder: str, repeats: int) -> dict[str, Any]:
    """Warm fits of the factor model to 2019, in turns."""
    import ssmjax as sj
    from ssmjax.models.api import factor_model

    panel = sj.read_panel(data_folder() / folder).until("2019-12")
    model, runs = factor_model(sj.Nowcaster(), panel), dict[str, list](mixed=[], double=[])
    model.fit(panel, precision="mixed").loglikelihood  # noqa: B018 (all that compiles)
    for _ in range(repeats):
        for precision, own in runs.items():
            seconds, fit = clock(partial(model.fit, panel, precision=precision))
            own.append({"seconds": seconds, "value": fit.loglikelihood})
    return {"model": repr(model), **runs}


def verbs() -> dict[str, float]:
    """Of the 171-series model, once it is fitted."""
    import ssmjax as sj

    panel, model = sj.read_panel(data_folder() / "euro-area").until("2019-12"), sj.EuroMInd()
    fit = model.fit(panel)
    return {
        "forecast": timed(partial(fit.forecast, 6))["warm"],
        "filled": timed(fit.filled)["warm"],
        "standard_errors": clock(fit.standard_errors)[0],
    }


def robustness(folder: str, robust: bool) -> dict[str, float]:
    """A panel that holds 2020. The fit counts its first smoothing."""
    import ssmjax as sj
    from benchmarks.panels import em_iteration

    panel, large = sj.read_panel(data_folder() / folder), folder == "euro-area"
    model = sj.EuroMInd(robust=robust) if large else sj.DynamicFactor(2, 2, robust=robust)
    cold, warm = (clock(lambda: model.fit(panel).loglikelihood)[0] for _ in range(2))
    return {
        "cold": cold,
        "warm": warm,
        "iteration": em_iteration(model, panel, 20 if large else 200),
    }


def report(device: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        run = partial(measured, device, scratch)
        return "\n\n".join([_verbs(run), _robust(run)])


def _verbs(run: Callable[..., dict]) -> str:
    found = run("benchmarks.jobs:verbs")
    rows = [["`standard_errors()`, cold", duration(found["standard_errors"]), memory(found)]]
    for key, call in ("forecast", "forecast(6)"), ("filled", "filled()"):
        rows.append([f"`{call}` of every series, warm", duration(found[key]), ""])
    return table(["`EuroMInd` on `euro-area`", "Time", "Peak memory"], rows)


def _robust(run: Callable[..., dict]) -> str:
    rows = []
    for folder in "euro-area", "countries/IT":
        on, off = (
            run("benchmarks.jobs:robustness", folder=folder, robust=r) for r in (True, False)
        )
        cells = [
            f"{duration(on[k])} ({on[k] / off[k]:.2f}×)" for k in ("iteration", "cold", "warm")
        ]
        rows.append([f"`{folder}`", *cells])
    heading = "Robust fits of samples that hold 2020, and their time over the Gaussian model's:"
    return f"{heading}\n\n{table(['Panel', 'EM iteration', 'Fit, cold', 'Fit, warm'], rows)}"
