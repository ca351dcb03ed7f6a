"""The reference, from docstrings and ``--help``. The build warns of a name without an entry.

The directive ``public`` takes names of ``ssmjax``, of its modules, and of the classes of results,
as ``tests/releases/interface.py`` lists them. A module brings along the classes that it defines.
"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import click
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import ssmjax
from ssmjax.cli import main
from tests.releases.interface import MADE_BY_THE_PACKAGE, Interface

INTERFACE = Interface(ssmjax)
BY_TITLE = {title: owner for owner, title in INTERFACE.titles.items()}
MODULES = {title: owner for title, owner in BY_TITLE.items() if isinstance(owner, ModuleType)}
EXPORTED = {
    f"{title}.{name}": getattr(module, name)
    for title, module in MODULES.items()
    for name in module.__all__
    if f"{title}.{name}" not in MODULES
}
RESULTS = {
    f"{owner.__module__}.{owner.__name__}": owner
    for owner in INTERFACE.titles
    if inspect.isclass(owner) and owner not in EXPORTED.values()
}
PATHS = {owner: path for path, owner in (EXPORTED | RESULTS).items()}


class Public(SphinxDirective):
    required_arguments, final_argument_whitespace = 1, True

    def run(self) -> list[nodes.Node]:
        paths = [path for name in self.arguments[0].split() for path in _paths(name)]
        return self.parse_text_to_nodes(
            "```{eval-rst}\n" + "\n".join(line for path in paths for line in _entry(path)) + "\n```"
        )


def _paths(name: str) -> list[str]:
    if name in MODULES:
        own = [path for path in RESULTS if path.startswith(MODULES[name].__name__)]
        return [path for path in EXPORTED if path.rpartition(".")[0] == name] + own
    return [f"ssmjax.{name}" if f"ssmjax.{name}" in EXPORTED else PATHS[BY_TITLE[name]]]


def _entry(path: str) -> Iterator[str]:
    found, (module, _, name) = (EXPORTED | RESULTS)[path], path.rpartition(".")
    if not inspect.isclass(found):
        yield from (f".. autofunction:: {module}::{name}", "")
        return
    if issubclass(found, Exception):
        yield from (f".. autoexception:: {module}::{name}()", "   :show-inheritance:", "")
        return
    called = path in EXPORTED and name not in MADE_BY_THE_PACKAGE
    yield from (f".. autoclass:: {module}::{name}{'' if called else '()'}", "")

    base = next((one for one in found.__mro__[1:] if one in PATHS), None)
    members = {
        member: inspect.getattr_static(found, member, None)
        for member in INTERFACE.sections[INTERFACE.titles[found]]
        if member.isidentifier() and (member == "__call__" or not member.startswith("_"))
    }
    if base is not None:
        yield from (f"   It has all that :class:`~{PATHS[base]}` has.", "")
        members = {k: v for k, v in members.items() if v is not inspect.getattr_static(base, k, 0)}
    kinds = {name: _kind(member) for name, member in members.items()}
    described = re.findall(
        r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", found.__doc__ or "", re.M))
    )
    others = [name for name in kinds if not kinds[name] and name not in described]
    if fields := getattr(found, "_fields", others):
        yield from (f"   :Fields: {', '.join(f'``{field}``' for field in fields)}", "")
    for member, kind in kinds.items():
        if kind:
            yield from (f"   .. auto{kind}:: {member}", "")


def _kind(member: Any) -> str | None:
    if isinstance(member, property | cached_property):
        return "property"
    return "method" if inspect.isfunction(getattr(member, "__func__", member)) else None


def add_commands(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/reference/commands":
        source[0] += "".join(_help(click.Context(main, info_name="ssmjax")))


def _help(context: click.Context) -> Iterator[str]:
    context.terminal_width = context.max_content_width = 96
    yield f"\n## {context.command_path}\n\n```text\n{context.get_help()}\n```\n"
    for name, command in getattr(context.command, "commands", {}).items():
        yield from _help(click.Context(command, context, name))


def link_results(
    app: Sphinx, kind: str, path: str, found: Any, options: Any, call: str | None, result: Any
) -> tuple[str | None, str] | None:
    """Of all annotations, show only a class that is returned and that has an entry."""
    if kind not in ("function", "method"):
        return None
    returned = inspect.signature(found).return_annotation
    returned = BY_TITLE.get(returned) if isinstance(returned, str) else returned
    return (call, f"~{PATHS[returned]}") if returned in INTERFACE.titles else None


def hide_private_modules(app: Sphinx, tree: nodes.document) -> None:
    for prefix in list(tree.findall(addnodes.desc_addname)):
        if prefix.astext().startswith("ssmjax.") and prefix.astext()[:-1] not in MODULES:
            prefix.parent.remove(prefix)


def check_entries(app: Sphinx, environment: BuildEnvironment) -> None:
    for path in sorted({*EXPORTED, *RESULTS} - set(environment.domains["py"].objects)):
        logging.getLogger(__name__).warning(f"{path} has no entry: name it in docs/reference")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("public", Public)
    app.connect("source-read", add_commands)
    app.connect("autodoc-process-signature", link_results)
    app.connect("doctree-read", hide_private_modules)
    app.connect("env-check-consistency", check_entries)
    return {"parallel_read_safe": True}
