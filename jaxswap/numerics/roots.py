"""Roots: bracketed, or by a few of Newton's steps from a good guess."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import Numbers, float_dtype, operands
from jaxswap.core.derivatives import Residual, elementwise, implicit
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.status import Status, describe, first_of


class Root(Printed):
    """What `find_root` returns. `value` is NaN wherever `status` is not `Status.OK`."""

    value: Float[Array, "..."]
    status: Int[Array, "..."]

    @property
    def converged(self) -> Bool[Array, "..."]:
        return self.status == int(Status.OK)

    @property
    def message(self) -> Any:
        return describe(self.status)


class _Search(NamedTuple):
    x: Array
    negative: Array
    positive: Array
    step: Array
    earlier_step: Array
    value: Array
    done: Array
    steps: Array


def find_root(
    function: Callable[[Array], Array],
    lower: Numbers,
    upper: Numbers,
    *,
    guess: Numbers | None = None,
    tolerance: float = 0.0,
    max_steps: int = 400,
) -> Root:
    """The x between `lower` and `upper` at which `function(x)` is zero.

    Newton steps, with slopes from autodiff, give way to bisection whenever one would leave the
    bracket or fails to shrink fast enough. The search ends within `tolerance` of the root, or at
    rounding error. `function` acts elementwise, so arrays are independent problems. The root is
    differentiable, implicitly, in whatever `function` closes over.

    >>> cube_root = lambda y: js.find_root(lambda x: x**3 - y, 0.0, 10.0).value
    >>> print(f"{cube_root(8.0):.12f} {jax.grad(cube_root)(8.0):.12f}")
    2.000000000000 0.083333333333
    """
    arguments = {"lower": lower, "upper": upper, "guess": lower if guess is None else guess}
    # Plain numbers as bounds leave the precision to the function.
    weak = not any(hasattr(leaf, "dtype") for leaf in jax.tree.leaves(arguments))
    lower, upper, start = jnp.broadcast_arrays(*operands(**arguments))
    result = jax.eval_shape(
        function, jax.ShapeDtypeStruct(lower.shape, lower.dtype, weak_type=weak)
    )
    if jnp.broadcast_shapes(result.shape, lower.shape) != result.shape:
        raise InputError(
            f"function maps shape {lower.shape} to {result.shape}; it must act elementwise"
        )
    dtype = float_dtype(result)
    bounds = [jnp.broadcast_to(x, result.shape).astype(dtype) for x in (lower, upper, start)]
    closed = eqx.filter_closure_convert(function, bounds[0])
    captured, rest = eqx.partition(closed, eqx.is_array)

    def residual(x: Array, captured: Any) -> Array:
        return eqx.combine(captured, rest)(x)

    frozen, bounds = jax.lax.stop_gradient((captured, bounds))
    x, status = _search(lambda x: residual(x, frozen), bounds, tolerance, max_steps)
    solved = status == int(Status.OK)

    def guarded(x: Array, args: Any) -> Array:
        clean = jax.tree.map(lambda a: jnp.where(jnp.isnan(a), jnp.ones_like(a), a), args[0])
        return jnp.where(args[1], residual(x, clean), x)

    x = implicit(guarded, x, (captured, solved), elementwise)
    return Root(jnp.where(solved, x, jnp.nan), status)


def _search(
    function: Callable[[Array], Array],
    bounds: list[Array],
    tolerance: float,
    max_steps: int,
) -> tuple[Array, Array]:
    lower, upper, guess = bounds
    eps = float(jnp.finfo(lower.dtype).eps)
    at_lower, at_upper = function(lower), function(upper)
    valid = jnp.isfinite(lower) & jnp.isfinite(upper) & ~jnp.isnan(at_lower) & ~jnp.isnan(at_upper)
    bracketed = jnp.sign(at_lower) * jnp.sign(at_upper) <= 0
    width = jnp.abs(upper - lower)

    def advance(s: _Search) -> _Search:
        value, slope = jax.jvp(function, (s.x,), (jnp.ones_like(s.x),))
        negative = jnp.where(value < 0, s.x, s.negative)
        positive = jnp.where(value > 0, s.x, s.positive)
        newton = s.x - value / slope
        trusted = (
            jnp.isfinite(slope)
            & (newton >= jnp.minimum(negative, positive))
            & (newton <= jnp.maximum(negative, positive))
            & (jnp.abs(newton - s.x) <= 0.5 * s.earlier_step)
        )
        x = jnp.where(trusted, newton, 0.5 * negative + 0.5 * positive)
        x = jnp.where(s.done | (value == 0) | jnp.isnan(value), s.x, x)
        step = jnp.abs(x - s.x)
        # The last term ends a search for a root at zero, which no relative test would.
        done = s.done | (step <= tolerance + 2 * eps * jnp.abs(x) + eps**3 * width)
        return _Search(x, negative, positive, step, s.step, value, done, s.steps + 1)

    inside = (guess - lower) * (guess - upper) < 0
    x = jnp.where(inside, guess, 0.5 * lower + 0.5 * upper)
    x = jnp.where(at_lower == 0, lower, jnp.where(at_upper == 0, upper, x))
    negative, positive = (
        jnp.where(at_lower < 0, *ends) for ends in ((lower, upper), (upper, lower))
    )
    start = _Search(
        x, negative, positive, width, width, jnp.zeros_like(x), ~(valid & bracketed), jnp.int32(0)
    )
    end = jax.lax.while_loop(lambda s: ~s.done.all() & (s.steps < max_steps), advance, start)
    # Bisection closes in on a pole or a jump as readily as on a root.
    value, slope = map(jnp.abs, jax.jvp(function, (end.x,), (jnp.ones_like(end.x),)))
    ends = jnp.maximum(jnp.abs(at_lower), jnp.abs(at_upper))
    near = 16 * slope * (tolerance + eps * jnp.abs(end.x)) + eps**0.5 * ends
    pole = (value > ends) | (value > near)
    status = first_of(
        (~valid, Status.INVALID_INPUT),
        (~bracketed, Status.NO_BRACKET),
        (jnp.isnan(end.value), Status.INVALID_INPUT),
        (~end.done, Status.MAX_STEPS),
        (pole, Status.STALLED),
    )
    return jnp.where(jnp.isfinite(end.x), end.x, 1), status


def newton(residual: Residual, guess: Array, args: Any, *, steps: int) -> Array:
    """The root of each element of `residual(x, args)`.

    It compiles to far less code than `find_root`. Derivatives pass through the few steps, and
    converge as fast as the root.
    """

    def step(_: Array, x: Array) -> Array:
        value, slope = jax.jvp(lambda y: residual(y, args), (x,), (jnp.ones_like(x),))
        return x - value / slope

    return jax.lax.fori_loop(0, steps, step, guess)
