"""Run one measurement in a process of its own, and print tables of the results."""

import importlib
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def data_folder() -> Path:
    return Path(os.environ.get("SSMJAX_DATA", ROOT.parent / "shared" / "data"))


def isolated(
    target: str, *, device: str = "cpu", env: Mapping[str, str] | None = None, **arguments: Any
) -> dict[str, Any]:
    """Call ``"module:function"`` in a fresh interpreter and return the dict that it returns.

    The process's peak resident memory is added as ``peak_mb`` and its whole life as
    ``process_seconds``. A failure comes back as ``{"error": last line}``.
    """
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.harness", target, json.dumps(arguments)],
        cwd=ROOT,
        env={**os.environ, "JAX_PLATFORMS": device, **(env or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        return {"error": (done.stderr.strip().splitlines() or ["killed"])[-1]}
    result = json.loads(done.stdout.splitlines()[-1])
    return {**result, "process_seconds": time.perf_counter() - started}


def measured(
    device: str, scratch: str, function: str, env: dict[str, str] | None = None, **arguments: Any
) -> dict:
    """``isolated``, with no compilation cache unless ``env`` has one. A failure ends the run."""
    env = {"BENCHMARK_SCRATCH": scratch, "JAX_COMPILATION_CACHE_DIR": "", **(env or {})}
    result = isolated(function, device=device, env=env, **arguments)
    print(function, arguments, result, file=sys.stderr, flush=True)
    if "peak_mb" not in result:
        sys.exit(f"{function} failed: {result['error']}")
    return result


def clock(call: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def timed(call: Callable[[], Any], *, seconds: float = 0.5, least: int = 3) -> dict[str, float]:
    """Time the first call, and take the median of later ones. ``call`` waits for its result."""
    first = clock(call)[0]
    warm: list[float] = []
    while len(warm) < least or sum(warm) < seconds:
        warm.append(clock(call)[0])
    return {"first": first, "warm": statistics.median(warm)}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_part(page: Path, part: str, tables: str) -> None:
    """Put the tables between the page's ``<!-- part -->`` and ``<!-- /part -->``."""
    before, _, after = re.split(f"<!-- /?{part} -->", page.read_text(encoding="utf-8"))
    page.write_text(f"{before}<!-- {part} -->\n{tables}\n<!-- /{part} -->{after}", "utf-8")


def duration(seconds: float) -> str:
    """Three significant digits, in minutes, seconds or milliseconds."""
    if seconds >= 1000:
        return f"{seconds / 60:.3g} min"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def memory(run: dict) -> str:
    """The peak of an ``isolated`` run, in gigabytes."""
    return f"{run['peak_mb'] / 1024:.2f} GB"


if __name__ == "__main__":
    sys.path.insert(0, os.environ.get("BENCHMARK_CHECKOUT", str(ROOT)))  # whose ssmjax is timed
    module, function = sys.argv[1].split(":")
    measured = getattr(importlib.import_module(module), function)(**json.loads(sys.argv[2]))
    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    print(json.dumps({**measured, "peak_mb": peak}))
