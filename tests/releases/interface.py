"""List all that a program can use of the ssmjax that is imported. For each new release, run

    python -m tests.releases.interface > tests/releases/VERSION.txt

The list has a section for each public module, each class that a public call takes a user to, and
each command. Its lines are:

    name(a, b=..., *, c=...) -> Result    a call, and the sections of what it returns
    name -> Result                        an attribute or a module
    (fields): a, b                        a tuple's fields, in their order
    (bases): ValueError                   what catches an exception
    --flag: optional, one value, text     what a flag or a command's argument accepts
"""

import functools
import importlib
import inspect
import pkgutil
import re
import sys
import typing
from types import ModuleType

import click

PROTOCOLS = {"__call__", "__contains__", "__float__", "__getitem__", "__iter__", "__len__"}
MADE_BY_THE_PACKAGE = {"Fit"}  # exported for isinstance: its constructor takes private types


class Interface:
    """``sections`` maps each section's title to its lines by name, and ``titles`` each object."""

    def __init__(self, package, main=None):
        self.package, self.sections, self.titles = package, {}, {}
        self._section(package)
        if main is not None:
            self._command(package.__name__, main, f"{package.__name__} --help")

    def __str__(self):
        return "\n\n".join(
            "\n".join([f"[{title}]", *(name + rest for name, rest in lines.items())])
            for title, lines in self.sections.items()
        )

    def _section(self, owner):
        if owner not in self.titles:
            title = owner.__name__
            if isinstance(owner, ModuleType):
                title = ".".join(dict.fromkeys([self.package.__name__, title.split(".")[-1]]))
            elif title in self.sections:
                title = f"{owner.__module__.split('.')[1]}.{title}"
            self.titles[owner], self.sections[title] = title, {}
            lines = self._module if isinstance(owner, ModuleType) else self._class
            self.sections[title].update(lines(owner))
        return self.titles[owner]

    def _module(self, module):
        for name in sorted(module.__all__):
            found = getattr(module, name)
            if isinstance(found, ModuleType):
                yield name, f" -> {self._section(found)}"
            elif inspect.isclass(found):
                called = name not in MADE_BY_THE_PACKAGE and not issubclass(found, Exception)
                yield name, f"{_arguments(found) if called else ''} -> {self._section(found)}"
            else:
                yield name, _arguments(found) + self._returns(found)

    def _class(self, cls):
        own = [base for base in reversed(cls.__mro__) if self._is_ours(base)]
        if issubclass(cls, Exception):
            yield "(bases)", ": " + ", ".join(base.__name__ for base in cls.__mro__[1:-1])
        if issubclass(cls, tuple):
            yield "(fields)", ": " + ", ".join(cls._fields)
        lines = {}
        for base in own:
            lines |= dict.fromkeys(_assigned(base), "")
            for name, member in vars(base).items():
                if not name.startswith(("_", "tree_")) or name in PROTOCOLS:  # tree_*: for JAX
                    lines[name] = self._member(member)
            for name, annotation in inspect.get_annotations(base).items():
                if not name.startswith("_"):
                    lines[name] = self._results(annotation, base.__module__)
        for name in PROTOCOLS | {"keys", "items", "values", "get"}:  # as of a Mapping
            if hasattr(cls, name) and name != "__call__" and not issubclass(cls, tuple):
                lines.setdefault(name, "")
        yield from sorted(lines.items())

    def _member(self, member):
        if isinstance(member, property):
            return self._returns(member.fget)
        if isinstance(member, functools.cached_property):
            return self._returns(member.func)
        function = getattr(member, "__func__", member)
        if not callable(function):
            return ""
        return _arguments(function, not isinstance(member, staticmethod)) + self._returns(function)

    def _returns(self, function):
        annotation = inspect.signature(function).return_annotation
        return self._results(annotation, inspect.unwrap(function).__module__)

    def _results(self, annotation, module):
        titles = dict.fromkeys(map(self._section, self._classes_in(annotation, module)))
        return f" -> {', '.join(titles)}" if titles else ""

    def _classes_in(self, annotation, module):
        annotation = getattr(annotation, "__forward_arg__", annotation)
        if isinstance(annotation, str):  # perhaps imported only for the type checker
            for name in re.findall(r"(?<![\w.])[A-Z]\w*", annotation):
                found = getattr(sys.modules[module], name, None) or self._classes.get(name)
                yield from self._classes_in(found, module)
        elif arguments := typing.get_args(annotation):
            if typing.get_origin(annotation) is not typing.Literal:
                for argument in typing.get_origin(annotation), *arguments:
                    yield from self._classes_in(argument, module)
        elif inspect.isclass(annotation) and self._is_ours(annotation):
            yield annotation

    @functools.cached_property
    def _classes(self):
        found, package = {}, self.package
        for _, name, _ in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not name.endswith("__main__"):
                members = vars(importlib.import_module(name))
                found |= {key: cls for key, cls in members.items() if inspect.isclass(cls)}
        return found

    def _is_ours(self, cls):
        return cls.__module__.split(".")[0] == self.package.__name__

    def _command(self, words, command, title):
        lines = self.sections[title] = {}
        arguments = [param for param in command.params if isinstance(param, click.Argument)]
        for param in command.params:
            names = [*param.opts, *param.secondary_opts]
            if param in arguments:
                names = [f"argument {arguments.index(param) + 1}"]
            lines.update(dict.fromkeys(names, ": " + ", ".join(_accepts(param))))
        for name, below in getattr(command, "commands", {}).items():
            lines[name] = f" -> {words} {name}"
            self._command(f"{words} {name}", below, f"{words} {name}")


def _arguments(function, method=False):
    """The signature without annotations, and with ``...`` for every default."""
    found = list(inspect.signature(function).parameters.values())[method:]
    plain = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in found
    ]
    return str(inspect.Signature(plain)).replace("Ellipsis", "...")


def _assigned(cls):
    """The attributes that the constructor sets."""
    code = getattr(vars(cls).get("__init__"), "__code__", None)
    if code is None or not code.co_filename.endswith(".py"):
        return []
    targets = re.findall(r"^ +((?:[\w.]+(?:: [^=\n]+)?(?:, | = ))+)", inspect.getsource(code), re.M)
    return re.findall(r"self\.([a-z]\w*)(?=:|,| =)", " ".join(targets))


def _accepts(param):
    yield "required" if param.required else "optional"
    if getattr(param, "is_flag", False):
        yield "no value"
    else:
        yield "one value" if param.nargs in (1, -1) else f"{param.nargs} values"
        if isinstance(param.type, click.Choice):
            yield from (f"'{choice}'" for choice in param.type.choices)
        else:
            yield {"integer": "whole number", "float": "number"}.get(
                param.type.name.split()[0], "text"
            )
    if param.multiple or param.nargs == -1:
        yield "repeatable"


def installed():
    import ssmjax
    from ssmjax.cli import main

    return Interface(ssmjax, main)


if __name__ == "__main__":
    print(installed())
