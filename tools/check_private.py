"""No package reads another's private names: `python tools/check_private.py [FOLDER]`.

A package is a layer, such as `market`, or a family under `models`. It may use the private names
that its own source defines, and through `self`, `cls` or `super()` those that it inherits.
"""

import ast
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

# Public, though they are spelt otherwise.
DOCUMENTED = {"_replace", "_make", "_asdict", "_fields", "_getframe", "_exit"}
BY_NAME = {"getattr", "hasattr", "setattr"}


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in {"_", *DOCUMENTED}


def _package(parts: tuple[str, ...]) -> tuple[str, ...]:
    return parts[: 2 if parts[:1] == ("models",) else 1]


def _is_self(node: ast.expr) -> bool:
    return ast.unparse(node) in ("self", "cls", "super()", "type(self)")


def _defined(tree: ast.AST) -> Iterator[str]:
    """Members of classes, and attributes set on `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for member in node.body:
                targets = getattr(member, "targets", [getattr(member, "target", member)])
                yield from (getattr(x, "id", getattr(x, "name", "")) for x in targets)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr if _is_self(node.value) else ""


def _used(tree: ast.AST, package: tuple[str, ...]) -> Iterator[tuple[int, str, bool]]:
    """The line of each use of a name, the name, and whether it is imported from outside."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute() if not _is_self(node.value):
                yield node.lineno, node.attr, False
            case ast.Call(ast.Name(function), [owner, ast.Constant(str(name)), *_]):
                if function in BY_NAME and not _is_self(owner):
                    yield node.lineno, name, False
            case ast.Call(keywords=keywords):
                yield from ((node.lineno, x.arg, False) for x in keywords if x.arg)
            case ast.ImportFrom(str(module), names):
                path = tuple(module.split("."))
                if _package(path[1:]) != package:
                    yield from ((node.lineno, x, True) for x in (*path, *(y.name for y in names)))


def violations(root: Path) -> list[str]:
    trees = {path: ast.parse(path.read_text("utf-8")) for path in sorted(root.rglob("*.py"))}
    packages = {path: _package(path.relative_to(root).parent.parts) for path in trees}
    names = defaultdict(set)
    for path, tree in trees.items():
        names[packages[path]].update(_defined(tree))
    return [
        f"{path}:{line}: {name} is private to another package"
        for path, tree in trees.items()
        for line, name, imported in sorted(_used(tree, packages[path]))
        if _is_private(name) and (imported or name not in names[packages[path]])
    ]


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(sys.argv[1] if sys.argv[1:] else "jaxswap"))) or 0)
