"""Print the tables of docs/accuracy.md, from the real data in SSMJAX_DATA."""

import argparse
from pathlib import Path

from benchmarks.accuracy import accounts, months, nowcasts, part_months, raw, weekly
from benchmarks.accuracy.fits import Fits
from benchmarks.harness import write_part

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"
PARTS = {
    "countries": nowcasts.countries,
    "early": nowcasts.early,
    "euro-area": nowcasts.euro_area,
    "us": nowcasts.united_states,
    "weekly": weekly.by_week,
    "others": nowcasts.others,
    "world": raw.world,
    "league": raw.league,
    "raw": raw.raw_data,
    "part-months": part_months.mid_month,
    "uk": months.united_kingdom,
    "history": months.history,
    "components": accounts.components,
    "areas": accounts.areas,
    "branches": accounts.branches,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keep the factor models' fits here and reuse them; empty it when their code changes",
    )
    parser.add_argument("--write", action="store_true", help="also put the tables into the page")
    options = parser.parse_args()
    for part in options.parts:
        tables = PARTS[part](Fits(options.cache))
        print(f"## {part}\n\n{tables}\n", flush=True)
        if options.write:
            write_part(PAGE, part, tables)


if __name__ == "__main__":
    main()
