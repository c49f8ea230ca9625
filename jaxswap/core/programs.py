"""Compiled functions that a process may run from a store of its own, without tracing them."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax

from jaxswap.core.arrays import is_tracing

Result = TypeVar("Result")
# From a jitted function, `once`, and its static and other arguments by name, to its result.
Runner: TypeAlias = Callable[[Any, bool, dict[str, Any], dict[str, Any]], Any]

_runners: list[Runner] = []


def run_by(runner: Runner | None) -> None:
    """From now on, hand `runner` every call of a `program` with concrete arguments."""
    _runners[:] = [runner] if runner else []


def compiler_options() -> dict[str, Any]:
    """Those for a program that is called on its own. Users who set XLA's flags keep theirs.

    On the CPU, XLA leaves half of a 512-bit vector unused, and hands sums to a library that is slow
    on short axes.
    """
    if "XLA_FLAGS" in os.environ or jax.default_backend() != "cpu":
        return {}
    return {
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    }


def program(
    *static: str, once: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """`jax.jit` with these static arguments, for a function that is slow to trace.

    If a job runs it just `once`, and briefly, a runner may spend less on compiling it.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        jitted, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @functools.cache
        def alone() -> Any:
            """JAX takes compiler options only for an outermost `jit`."""
            options = compiler_options()
            tuned = jax.jit(function, static_argnames=static, compiler_options=options)
            return tuned if options else jitted

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Result:
            if is_tracing():
                return jitted(*args, **kwargs)
            if not _runners:
                return alone()(*args, **kwargs)
            arguments = dict(zip(signature.parameters, args, strict=False), **kwargs)
            statics = {name: arguments.pop(name) for name in static}
            return _runners[0](jitted, once, statics, arguments)

        return call

    return decorate
