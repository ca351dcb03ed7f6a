"""Fail on an import circle, an underscore name used outside its package, or a crowded folder.

Imports inside functions and under ``TYPE_CHECKING`` count. Usage: ``python .ci/imports.py ssmjax``.
"""

import ast
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}  # public, despite the underscore
MOST_FILES = 16  # in one folder, beside its __init__


def circles(trees: dict[Path, ast.Module]) -> Iterator[str]:
    """One circle, if there is any. A stub's imports count as those of its module."""
    names = {path: ".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in trees}
    modules, graph = set(names.values()), defaultdict(set)
    for path, tree in trees.items():
        for base, name in _imports(path, tree):
            found = f"{base}.{name}" if f"{base}.{name}" in modules else base
            graph[names[path]] |= {found} & modules - {names[path]}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        yield "Import circle: " + " -> ".join(reversed(error.args[1]))


def trespasses(trees: dict[Path, ast.Module]) -> Iterator[str]:
    """An underscore name belongs to the folder that defines it, and to subclasses' ``self``."""
    defined = defaultdict(set)
    for path, tree in trees.items():
        defined[path.parent].update(_definitions(tree))
    for path, tree in trees.items():
        used = [name for _, name in _imports(path, tree)]
        used += [n.attr for n in ast.walk(tree) if isinstance(n, ast.Attribute) and not _own(n)]
        for name in sorted(set(used) - defined[path.parent] - NAMED_TUPLE):
            if name.startswith("_") and not name.endswith("__"):
                yield f"{path} uses {name}, which is private to another package"


def crowds(trees: dict[Path, ast.Module]) -> Iterator[str]:
    for folder, count in Counter(path.parent for path in trees if path.stem != "__init__").items():
        if count > MOST_FILES:
            yield f"{folder} has {count} source files, more than {MOST_FILES}: give it sub-folders"


def _imports(path: Path, tree: ast.Module) -> Iterator[tuple[str, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.parts[: -node.level] if node.level else ()
            base = ".".join(filter(None, [*above, node.module]))
            yield from ((base, alias.name) for alias in node.names)


def _definitions(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and _own(node):
            yield node.attr


def _own(node: ast.Attribute) -> bool:
    return ast.unparse(node.value) in ("self", "cls", "super()")


if __name__ == "__main__":
    root = Path(sys.argv[1]).resolve()
    files = [*root.rglob("*.py"), *root.rglob("*.pyi")]
    parsed = {file.relative_to(root.parent): ast.parse(file.read_bytes()) for file in files}
    if faults := [*circles(parsed), *trespasses(parsed), *crowds(parsed)]:
        sys.exit("\n".join(faults))
    print(
        f"No import circle, private name across packages or crowded folder, in {len(files)} files."
    )
