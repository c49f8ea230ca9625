"""The structure of a program's arguments or results as JSON: everything but the arrays' values."""

import sys
import types
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax


class _Slot:
    """Where an array goes."""


def _name(thing: Any) -> list[str]:
    return [thing.__module__, thing.__qualname__]


def outline(value: Any) -> Any:
    """Values that a program could tell apart get different outlines, or else a TypeError."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is _Slot:
        return ["array"]
    if kind in (tuple, list):
        return [kind.__name__, list(map(outline, value))]
    if kind is dict:
        return ["dict", [outline(item) for item in value.items()]]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return ["record", _name(kind), list(map(outline, value))]
    if isinstance(value, eqx.Module) and kind.__module__.startswith("jaxswap."):
        return ["module", _name(kind), outline(dict(sorted(vars(value).items())))]
    if kind is types.FunctionType and value.__module__.startswith("jaxswap."):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        held = [cells, value.__defaults__, value.__kwdefaults__]
        return ["function", _name(value), value.__code__.co_firstlineno, outline(held)]
    raise TypeError(f"a {kind.__name__} has no outline")


def outline_tree(tree: Any) -> Any:
    """The outline of a pytree whose leaves are all arrays."""
    return outline(jax.tree.map(lambda _: _Slot(), tree))


def _class(name: list[str], base: type) -> Any:
    """One of this package's classes. A file never makes anything be imported or called."""
    module, title = name
    kind = vars(sys.modules[module]).get(title) if module.startswith("jaxswap.") else None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise TypeError(f"{title} cannot be a program's result")
    return kind


def _hollow(shape: Any) -> Any:
    match shape:
        case ["array"]:
            return _Slot()
        case ["tuple" | "list" | "dict" as kind, items]:
            return {"tuple": tuple, "list": list, "dict": dict}[kind](_each(items))
        case ["record", name, items]:
            return tuple.__new__(_class(name, tuple), _each(items))
        case ["module", name, fields]:
            module = object.__new__(_class(name, eqx.Module))
            vars(module).update(_hollow(fields))
            return module
        case list():
            raise TypeError(f"a {shape[0]} cannot be a program's result")
    return shape


def _each(items: list[Any]) -> Iterator[Any]:
    return map(_hollow, items)


def structure(shape: Any) -> Any:
    """The pytree structure that has this outline."""
    return jax.tree.structure(_hollow(shape))
