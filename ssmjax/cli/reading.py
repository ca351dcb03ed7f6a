"""The options that say how files are read, for every command that reads a panel."""

import functools
from collections.abc import Callable
from typing import Any

import click

_OPTIONS = {
    "sheet": click.option(
        "--sheet",
        multiple=True,
        metavar="NAME",
        help="Read only this sheet of a workbook. Repeat it for several.",
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The encoding of text files, such as cp1250."
    ),
    "decimal": click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    "dayfirst": click.option(
        "--day-first/--month-first", "dayfirst", default=None, help="The order in 01/02/2020."
    ),
    "name_row": click.option(
        "--name-row",
        type=click.IntRange(1),
        multiple=True,
        metavar="N",
        help="The row that names the series. Repeat it to join several.",
    ),
    "name_column": click.option(
        "--name-column",
        type=click.IntRange(1),
        multiple=True,
        metavar="N",
        help="The column that names the series, in a long table or with dates across.",
    ),
    "missing": click.option(
        "--missing",
        multiple=True,
        metavar="CODE",
        help="A number or word that marks a missing value. Repeat it for several, or give 'none'. "
        "[default: 99999, -999 and their kin, where far out of line]",
    ),
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags, which reach it as one argument, `reading`.

    That is a dict of the flags that were given, as keywords of `read_panel` and `read_vintages`.
    """

    @functools.wraps(command)
    def gathered(*args: Any, **given: Any) -> None:
        flags = {name: given.pop(name) for name in _OPTIONS}
        reading = {name: value for name, value in flags.items() if value not in (None, ())}
        command(*args, reading=reading, **given)

    decorated: Callable[..., None] = gathered
    for option in reversed(_OPTIONS.values()):
        decorated = option(decorated)
    return decorated
