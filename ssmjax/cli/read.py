"""`ssmjax read`: show how files are understood."""

from typing import Any

import click

from ssmjax.cli.reading import reading_options


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("--series", metavar="FILE", help="The series table, which selects the series.")
@click.option("--table", is_flag=True, help="Print the series table, with its defaults filled in.")
@click.option("--out", metavar="DIR", help="Write a panel folder and print nothing.")
@reading_options
def command(
    paths: tuple[str, ...],
    series: str | None,
    table: bool,
    out: str | None,
    reading: dict[str, Any],
) -> None:
    """Print the data as they are understood, as tidy CSV.

    Each PATH is a panel folder, a workbook or a file; several are merged. The output has the
    columns series, frequency, date and value, sorted by series and date. Daily and weekly series
    are shown as the months that they make.
    """
    import pandas as pd

    from ssmjax.data.files import csv_text
    from ssmjax.data.reading.sheets.sheet import Options, warn
    from ssmjax.data.reading.sources import read_contents
    from ssmjax.data.text import fold, listing

    def show(frame: pd.DataFrame, index: bool = True) -> None:
        click.echo(csv_text(frame, index=index).encode(), nl=False)

    contents = read_contents(paths, series, Options(**reading))
    if contents.table is not None and not contents.series and not out:
        return show(contents.table)
    panel = contents.panel()
    frequencies = panel.series["frequency"]
    columns = {name: panel[name].dropna() for name in sorted(frequencies.index, key=fold)}
    if empty := [name for name, column in columns.items() if column.empty]:
        warn(f"No values in: {listing(empty)}.")
    if out:
        panel.write(out)
        click.echo(f"{panel}\nWritten to {out}", err=True)
    elif table:
        show(panel.series)
    else:
        rows = [
            (name, frequencies[name], date, value)
            for name, column in columns.items()
            for date, value in zip(column.index.astype(str), column, strict=True)
        ]
        show(pd.DataFrame(rows, columns=["series", "frequency", "date", "value"]), index=False)
