"""Derivative rules that hold inside a `scan`."""

import functools
from collections.abc import Callable
from typing import Any

import jax


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`, for a function whose rule must serve second derivatives too.

    When JAX takes a `scan` or `lax.map` in reverse mode, it replaces each function that has a rule
    by its body. The next derivative would then take a solve's root for a constant. So the body here
    is the function again, rule and all, behind a checkpoint that JAX leaves whole.
    """

    def __init__(self, fun: Callable[..., Any], nondiff_argnums: tuple[int, ...] = ()) -> None:
        self._inner: Any = jax.custom_jvp(fun, nondiff_argnums)
        body = jax.checkpoint(self._inner, prevent_cse=False, static_argnums=nondiff_argnums)
        super().__init__(functools.wraps(fun)(lambda *args: body(*args)), nondiff_argnums)

    def defjvp(self, jvp: Any, symbolic_zeros: bool = False) -> Any:
        self._inner.defjvp(jvp, symbolic_zeros)
        return super().defjvp(jvp, symbolic_zeros)
