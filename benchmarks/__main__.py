"""Measure ssmjax beside its peers, and print the tables of docs/benchmarks.md.

Run it on a quiet machine, with the ``benchmark`` extra installed and the real data in SSMJAX_DATA.
"""

import argparse
import math
import subprocess
import sys

from benchmarks import jobs, panels, scaling
from benchmarks.harness import ROOT, write_part

PAGE = ROOT / "docs" / "benchmarks.md"
PARTS = ("panels", "jobs", "scaling", "engine", "nonlinear", "reading")


def measure(part: str, device: str, budget: float) -> str:
    if part == "panels":
        return panels.report(device, budget)
    if part == "jobs":
        return jobs.report(device)
    if part == "scaling":
        return scaling.report(device)
    command = [sys.executable, "-m", f"benchmarks.{part}", "--device", device]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--device", default="cpu", help="JAX platform, such as cpu or cuda")
    parser.add_argument(
        "--budget",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="cut off each peer's own fit",
    )
    parser.add_argument("--write", action="store_true", help="also put the tables into the page")
    options = parser.parse_args()
    for part in options.parts:
        tables = measure(part, options.device, options.budget).strip()
        print(f"## {part}\n\n{tables}\n", flush=True)
        if options.write:
            write_part(PAGE, part, tables)


if __name__ == "__main__":
    main()
