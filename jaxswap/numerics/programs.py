"""Compiled functions that a process may run from a store of its own, without tracing them."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar

import jax

from jaxswap.numerics.arrays import is_traced

Result = TypeVar("Result")
# Takes a jitted function, and its static and other arguments by name. Returns its result.
Runner: TypeAlias = Callable[[Any, dict[str, Any], dict[str, Any]], Any]

_runners: list[Runner] = []


@contextlib.contextmanager
def run_by(runner: Runner) -> Iterator[None]:
    """Hand `runner` every call of a `program` with concrete arguments, on any thread."""
    _runners.append(runner)
    try:
        yield
    finally:
        _runners.pop()


def program(*static: str) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """`jax.jit` with these static arguments, for a function that is slow to trace."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        jitted, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Result:
            if not _runners or is_traced(args, kwargs):
                return jitted(*args, **kwargs)
            given = signature.bind(*args, **kwargs).arguments
            return _runners[-1](jitted, {name: given.pop(name) for name in static}, given)

        return call

    return decorate
