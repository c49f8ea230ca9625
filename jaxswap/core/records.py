"""Pytrees that are quick to pass to compiled code."""

from typing import Any, TypeVar

import equinox as eqx


class Record(eqx.Module):
    """A module whose bound methods are not pytrees.

    Equinox looks at every attribute that is read in case it is a method. For a batch of products
    that takes longer than pricing fifty swaptions.
    """

    __getattribute__ = object.__getattribute__


Module = TypeVar("Module", bound=eqx.Module)


def changed(module: Module, **fields: Any) -> Module:
    """`dataclasses.replace`, at a fraction of its cost and with no checks."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **fields)
    return copy
