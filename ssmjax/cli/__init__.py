"""The command line: arguments in, files out.

Each module named in `COMMANDS` defines a click `command`, and imports pandas and JAX only inside
it, so that `--help` answers at once.
"""

import atexit
import codecs
import copy
import gc
import importlib
import io
import sys
import warnings
from typing import Any

import click

from ssmjax import __version__
from ssmjax.errors import DataWarning, FitError, InputError

COMMANDS = ("demo", "fit", "update", "nowcast", "news", "backtest", "read", "fetch")
_IN_ASCII = {"→": "->", "−": "-", "±": "+/-", "×": "x", "–": "-", "…": "...", "≤": "<=", "≥": ">="}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for characters that a stream's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_IN_ASCII.get(sign, sign) for sign in error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _print_anything() -> None:
    """On Windows, redirected output is in a code page such as cp1252, which has no arrows."""
    codecs.register_error("ssmjax", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ssmjax")


class _BadInput(click.ClickException):
    exit_code = 2


def _refuse_repeats(command: click.Command, args: list[str], parent: click.Context) -> None:
    """Click keeps the last of an option's values. So parse once with a copy that keeps them all."""
    twin = copy.copy(command)
    twin.params = [copy.copy(param) for param in command.params]
    single = [p for p in twin.params if isinstance(p, click.Option) and not (p.multiple or p.count)]
    for param in twin.params:
        param.callback = None
    for option in single:
        option.multiple, option.default = True, ()
        option.type = option.type if option.is_flag else click.UNPROCESSED
    with twin.make_context(command.name, list(args), parent, resilient_parsing=True) as context:
        for option in single:
            values = list(dict.fromkeys(context.params.get(option.name or "") or ()))
            if len(values) < 2:
                continue
            if option.is_flag:
                flags = [f for o in single if o.name == option.name for f in o.opts]
                clash = f"{' and '.join(flags + option.secondary_opts)} contradict each other"
            else:
                given = " and ".join(map(repr, values))
                clash = f"{max(option.opts, key=len)} takes one value, but was given {given}"
            raise click.UsageError(f"{clash}. Keep one.", context)


class _Group(click.Group):
    """Shows what a user can put right as one message, without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _refuse_repeats(command, rest, ctx)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        _print_anything()
        with warnings.catch_warnings():
            show_other = warnings.showwarning

            def show(message: Warning | str, category: type[Warning], *a: Any, **k: Any) -> None:
                if issubclass(category, DataWarning):
                    click.echo(f"Warning: {' '.join(str(message).split())}", err=True)
                else:
                    show_other(message, category, *a, **k)

            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from error
            except FitError as error:
                raise click.ClickException(str(error)) from error
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has left
            except OSError as error:
                place = f"{error.filename}: " if error.filename else ""
                raise _BadInput(
                    f"{place}{error.strerror or error}. "
                    "Check the path, its permissions and the free space."
                ) from error


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ssmjax")
def main() -> None:
    """Nowcasts and monthly GDP from large, ragged, mixed-frequency panels."""
    # Importing and tracing make a great many objects that all stay alive. Looking among them for
    # garbage, again and again and once more at exit, slows a short command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


for _name in COMMANDS:
    main.add_command(importlib.import_module(f"{__name__}.{_name}").command, _name)
