"""What a program that was written against one list of ``interface`` would miss in another."""

import inspect
import re
from inspect import Parameter

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
LINE = re.compile(
    r"(?P<name>\(\w+\)|[\w -]*\w)(?P<call>\(.*\))?(: (?P<traits>.*))?( -> (?P<to>.*))?"
)


def losses(old, new):
    """Both are texts. Results are paired by the calls that give them, so a class may be renamed."""
    old, new = _sections(old), _sections(new)
    roots = [title for title in old if title == next(iter(old)) or title.endswith("--help")]
    found, pairs = [], [(title, title) for title in roots]
    for before, after in pairs:  # grows as results are met
        was, now = old[before], new[after]
        for name, line in was.items():
            if name not in now:
                found.append(f"{before}: {name} is gone")
                continue
            faults = [*_of_call(line["call"], now[name]["call"]), *_of_traits(line, now[name])]
            offered = _results(now[name])
            offered += [item for one in offered for item in _results(new[one].get("__getitem__"))]
            for result in _results(line):
                best = max(offered, key=lambda one: len({*old[result]} & {*new[one]}), default=None)
                if best is None:
                    faults.append(f"no longer gives a {result}")
                elif (pair := (result, result if result in offered else best)) not in pairs:
                    pairs.append(pair)
            found += [f"{before}: {name} {fault}" for fault in faults]
        found += [
            f"{before}: {name} is new and required"
            for name, line in now.items()
            if name not in was and "required" in _traits(line)
        ]
    return found


def _sections(text):
    sections = {}
    for section in text.strip().split("\n\n"):
        title, *lines = section.split("\n")
        sections[title[1:-1]] = {line["name"]: line for line in map(LINE.fullmatch, lines)}
    return sections


def _results(line):
    return line["to"].split(", ") if line and line["to"] else []


def _traits(line):
    return line["traits"].split(", ") if line["traits"] else []


def _of_call(old, new):
    if old is None or new is None:
        if old != new:
            yield "is now called" if new else "is no longer called"
        return
    was, now = (
        inspect.signature(eval(f"lambda {call[1:-1]}: 0")).parameters for call in (old, new)
    )
    by_position = [one for one in now.values() if one.kind in POSITIONAL]
    kept = set()
    for place, one in enumerate(was.values()):
        if one.kind in VARIADIC:
            if not any(other.kind == one.kind for other in now.values()):
                yield f"lost {one}"
            continue
        other = now.get(one.name)
        if one.kind == Parameter.POSITIONAL_ONLY and place < len(by_position):
            other = by_position[place]
        if other is None or other.kind in VARIADIC:
            yield f"lost {one.name}"
            continue
        kept.add(other.name)
        if one.kind in POSITIONAL and other not in by_position[place : place + 1]:
            yield f"no longer takes {one.name} in place {place + 1}"
        if other.kind == Parameter.POSITIONAL_ONLY != one.kind:
            yield f"no longer takes {one.name} by name"
        if one.default is not one.empty and other.default is other.empty:
            yield f"now requires {one.name}"
    for other in now.values():
        if other.name not in kept and other.kind not in VARIADIC and other.default is other.empty:
            yield f"now requires {other.name}"


def _of_traits(old, new):
    was, now = _traits(old), _traits(new)
    if old["name"] == "(fields)":
        if was != now:  # one more would break unpacking
            yield f"are now {new['traits']}"
        return
    for trait in was:
        wider = ("text" in now and (trait.startswith("'") or trait.endswith("number"))) or (
            trait == "whole number" and "number" in now
        )
        if trait not in now and trait != "required" and not wider:
            yield f"lost {trait}"
