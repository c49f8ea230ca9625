"""Compiled functions that a process may run from a store of its own, without tracing them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax

from jaxswap.core.arrays import is_traced, is_tracing

Result = TypeVar("Result")
# From a jitted function, `once`, and its static and other arguments by name, to its result.
Runner: TypeAlias = Callable[[Any, bool, dict[str, Any], dict[str, Any]], Any]

_runners: list[Runner] = []


def run_by(runner: Runner | None) -> None:
    """From now on, hand `runner` every call of a `program` with concrete arguments."""
    _runners[:] = [runner] if runner else []


def program(
    *static: str, once: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """`jax.jit` with these static arguments, for a function that is slow to trace.

    If a job runs it just `once`, and briefly, a runner may spend less on compiling it.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        jitted, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Result:
            if not _runners or is_tracing() or is_traced(args, kwargs):
                return jitted(*args, **kwargs)
            arguments = dict(zip(signature.parameters, args, strict=False), **kwargs)
            statics = {name: arguments.pop(name) for name in static}
            return _runners[0](jitted, once, statics, arguments)

        return call

    return decorate
