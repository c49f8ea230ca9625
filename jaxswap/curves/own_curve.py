"""What the curves that models make have in common."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import Numbers, is_traced
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, Curve, Curves, discounting


class OwnCurve(Curve):
    """A curve with no pillars, all of whose accessors follow from `_integral`."""

    @property
    @abc.abstractmethod
    def _terms(self) -> Any:
        """The parameters that made it."""

    @abc.abstractmethod
    def _integral(self, time: Array) -> tuple[Bool[Array, "..."], Float[Array, "..."]]:
        """Whether each time and the parameters are in range, and −ln P(0, t) or a stand-in."""

    def discount(self, time: Numbers) -> Float[Array, "..."]:
        return _discount(*self._at(time=time))

    def zero_rate(self, time: Numbers) -> Float[Array, "..."]:
        return _zero_rate(*self._at(time=time))

    def forward_rate(self, start: Numbers, end: Numbers) -> Float[Array, "..."]:
        return _forward_rate(*self._at(start=start, end=end))

    def instantaneous_forward(self, time: Numbers) -> Float[Array, "..."]:
        return _instantaneous(*self._at(time=time))


def matched(model: Any, curve: AnyCurve, kind: type[OwnCurve], terms: Any, other: str) -> AnyCurve:
    """`curve`, if the model's `terms` made it, as a function of them. `other` fits any curve."""
    supplied = discounting(curve)
    if isinstance(supplied, kind):
        pairs = [jax.tree.leaves(tree) for tree in (supplied._terms, terms)]
        alike = [np.shape(x) for x in pairs[0]] == [np.shape(x) for x in pairs[1]]
        if alike and is_traced(supplied, terms):
            same = jnp.stack([(x.astype(y.dtype) == y).all() for x, y in zip(*pairs, strict=True)])
            model_curve = jax.tree.map(
                lambda leaf: jnp.where(same.all(), leaf, jnp.nan), model.curve
            )
            return (
                eqx.tree_at(discounting, curve, model_curve)
                if isinstance(curve, Curves)
                else model_curve
            )
        if alike and all(map(np.array_equal, *pairs)):
            return curve
    name = type(model).__name__
    raise InputError(
        f"{'an' if name[0] == 'E' else 'a'} {name} model makes its own curve: pass model.curve, or "
        f"use {other}, which has the same dynamics and fits any curve"
    )


def _slope(curve: OwnCurve, time: Array) -> Array:
    return jax.jvp(lambda t: curve._integral(t)[1], (time,), (jnp.ones_like(time),))[1]


@jax.jit
def _discount(curve: OwnCurve, time: Array) -> Array:
    valid, integral = curve._integral(time)
    return jnp.where(valid, jnp.exp(-integral), jnp.nan)


@jax.jit
def _instantaneous(curve: OwnCurve, time: Array) -> Array:
    return jnp.where(curve._integral(time)[0], _slope(curve, time), jnp.nan)


@jax.jit
def _zero_rate(curve: OwnCurve, time: Array) -> Array:
    valid, integral = curve._integral(time)
    later = valid & (time > 0)
    rate = jnp.where(later, integral / jnp.where(later, time, 1), _slope(curve, 0.5 * time))
    return jnp.where(valid, rate, jnp.nan)


@jax.jit
def _forward_rate(curve: OwnCurve, start: Array, end: Array) -> Array:
    start, end = jnp.broadcast_arrays(start, end)
    (begun, early), (ended, late) = curve._integral(start), curve._integral(end)
    apart = begun & ended & (end != start)
    simple = jnp.expm1(late - early) / jnp.where(apart, end - start, 1)
    rate = jnp.where(apart, simple, _slope(curve, 0.5 * (start + end)))
    return jnp.where(begun & ended, rate, jnp.nan)
