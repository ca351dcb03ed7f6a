"""The options that mean the same in every command."""

from typing import Any

import click

table_option = click.option(
    "--table", metavar="FILE", help="The series table, in place of the panel's own."
)
units_option = click.option(
    "--units",
    metavar="NAME",
    help="Any transform, such as pct, pct_annual or pct_yoy, or level. [default: the series' own]",
)
adjusted_option = click.option(
    "--adjusted", is_flag=True, help="Without the season, if one was found in the series."
)
day_option = click.option(
    "--as-of",
    metavar="DAY",
    help="The day of the data. If they run past it, they are cut to what was out by then. "
    "[default: a date in the file's name, or else today]",
)
cut_option = click.option("--as-of", metavar="DAY", help="Use only what was out by this day.")
period_option = click.option(
    "--period",
    "periods",
    multiple=True,
    metavar="PERIOD",
    help="Such as 2025Q4, or a year. May be repeated. [default: each that is not published, up to "
    "the next]",
)


def series_option(default: str, *aliases: str, **settings: Any) -> Any:
    """`--series` always names what to nowcast."""
    words = "What to nowcast. May be repeated." + f" [default: {default}]" * bool(default)
    return click.option(
        "--series", *aliases, "names", multiple=True, metavar="NAME", help=words, **settings
    )
