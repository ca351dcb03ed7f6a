"""The library's advice, which names Python's arguments, in terms of the running command's flags."""

import re
import warnings
from collections.abc import Collection
from typing import Any

import click

from ssmjax.errors import DataWarning, InputError

_PHRASES = {
    r" \((\w+=[^()]* lifts it|see \w+)\)": "",
    r"stopped at max_iter=(\d+)": r"stopped at its limit of \1 iterations",
    r"Raise max_iter, or start again from this fit": "Raise --max-iter",
    r"Try other starting values, or [^.]*": "Try fewer --factors or another --method",
    r"options exclude and outliers": "options --exclude and --outliers",
    r"pass exclude=\(first, last\)": "pass --exclude FIRST LAST",
    r"fit sj\.Nowcaster\(\), which": "run without --plain and --no-prepare, so that ssmjax",
    r"robust=False": "--robust off",
    r"(?:sj\.)?(?:Nowcaster\()?prepare=False\)?": "--no-prepare",
}
_ARGUMENT = re.compile(r"""(?<![\w(])([a-z_]+)=(?:"([^"]*)"|'([^']*)'|(-?[\w.-]*\w))""")
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")


class Command(click.Command):
    """Rewords the warnings and errors that pass through it, and gives each warning once."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            show, shown = warnings.showwarning, set()

            def reword(message: Any, category: type[Warning], *a: Any, **k: Any) -> None:
                if not issubclass(category, DataWarning):
                    show(message, category, *a, **k)
                elif str(message) not in shown:
                    shown.add(str(message))
                    show(advice(str(message), ctx), category, *a, **k)

            warnings.showwarning = reword
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise InputError(_with_flags(str(error), _flags(ctx))) from error


def advice(text: str, ctx: click.Context | None = None) -> str:
    """A note, without the later sentences that suggest what the command cannot do."""
    flags = _flags(ctx or click.get_current_context())
    first, *others = re.split(r"(?<=\.) (?=[A-Z-]|\w+=)", _with_flags(text, flags))
    usable = (
        one
        for one in others
        if not _ARGUMENT.search(one) and all(flag in flags for flag in _FLAG.findall(one))
    )
    return " ".join([first, *usable])


def _with_flags(text: str, flags: Collection[str]) -> str:
    def as_flag(match: re.Match) -> str:
        flag = "--" + match[1].replace("_", "-")
        value = next(filter(None, match.groups()[1:]), "")
        return (flag if value == "True" else f"{flag} {value}") if flag in flags else match[0]

    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return _ARGUMENT.sub(as_flag, text)


def _flags(ctx: click.Context) -> set[str]:
    return {flag for param in ctx.command.params for flag in (*param.opts, *param.secondary_opts)}
