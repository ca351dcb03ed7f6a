"""Measure ssmjax beside its peers, and print the tables of docs/benchmarks.md.

Run it on a quiet machine, with the ``benchmark`` extra installed and the real data in SSMJAX_DATA.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

from benchmarks import jobs, panels, releases, scaling
from benchmarks.harness import ROOT, write_part

PAGE = ROOT / "docs" / "benchmarks.md"
PARTS = ("releases", "panels", "jobs", "scaling", "engine", "nonlinear", "reading")


def measure(part: str, options: argparse.Namespace) -> str:
    device = options.device
    if part == "releases":
        chosen = options.jobs, options.repeats, options.minutes, options.toy
        return releases.report(options.against.resolve(), device, *chosen)
    if part == "panels":
        return panels.report(device, options.budget)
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
    add = parser.add_argument_group("the part `releases`").add_argument
    add("--against", type=Path, metavar="PATH", help="a checkout of an earlier release")
    add("--jobs", nargs="+", choices=list(releases.JOBS), default=list(releases.JOBS))
    add("--repeats", type=int, default=3, help="runs of each, whose median counts")
    add("--minutes", type=float, default=19, help="begin no repeat that would end later")
    add("--toy", action="store_true", help="tiny jobs, as a smoke test")
    options = parser.parse_args()
    if "releases" in options.parts and options.against is None:
        parser.error("The part `releases` needs --against. Give it, or choose other --parts.")
    if options.repeats < 1 or (options.toy and options.write):
        parser.error("Ask for at least one repeat, and do not --write a --toy run.")
    for part in options.parts:
        tables = measure(part, options).strip()
        print(f"## {part}\n\n{tables}\n", flush=True)
        if options.write:
            write_part(PAGE, part, tables)


if __name__ == "__main__":
    main()
