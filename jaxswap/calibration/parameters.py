"""Between a model and the vector that an optimiser moves: what is free, tied and bounded."""

import dataclasses
import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.domains import DOMAINS, TIED_DOMAINS, Domain
from jaxswap.core.arrays import Numbers, concrete, is_traced, numbers, require_choice
from jaxswap.core.errors import InputError
from jaxswap.engines.model import RANGES, AnyModel, sequences
from jaxswap.numerics.piecewise import Piecewise, values_of

Bounds = dict[str, tuple[Any, Any]]


class Block(NamedTuple):
    """One parameter of a model. `free` lists the entries of its vector that are fitted.

    A dotted name reaches into a part of the model. It is `piecewise` if its first axis is time.
    The vector is the parameter's coordinates, flattened. If it is tied, the vector is the first
    factor's coordinate in each interval, then each other factor's constant difference from that.
    """

    name: str
    kind: str
    piecewise: bool
    tied: bool
    free: tuple[int, ...]

    @property
    def domain(self) -> Domain:
        return (TIED_DOMAINS if self.tied else DOMAINS)[self.kind]

    def values(self, model: AnyModel) -> Array:
        return values_of(operator.attrgetter(self.name)(model))

    def vector(self, coordinates: Array) -> Array:
        if not self.tied:
            return coordinates.ravel()
        table = jnp.atleast_2d(coordinates)
        return jnp.concatenate([table[:, 0], (table[:, 1:] - table[:, :1]).mean(axis=0)])

    def coordinates(self, vector: Array, shape: tuple[int, ...]) -> Array:
        if not self.tied:
            return vector.reshape(shape)
        first, gaps = jnp.split(vector, [len(vector) - shape[-1] + 1])
        return (first[:, None] + jnp.pad(gaps, (1, 0))[None]).reshape(shape)

    def limits(self, bounds: Bounds, like: Array) -> list[Array]:
        """The lower and upper limits of the coordinates."""
        widest = self.domain.lower, self.domain.upper
        edges = [self.domain.edge(x.astype(like.dtype)) for x in bounds.get(self.name, ())]
        limits = [
            jnp.where(x < widest[0], widest[0], jnp.where(x > widest[1], widest[1], x))
            for x in edges
        ]
        return [jnp.broadcast_to(jnp.asarray(x, like.dtype), like.shape) for x in limits or widest]


class Layout(NamedTuple):
    """All the parameters that have something to fit. It holds no arrays, so `jit` can hash it."""

    blocks: tuple[Block, ...]

    def encode(self, model: AnyModel, scatter: int = 0) -> Array:
        """The model's free entries, perturbed at random if `scatter`, a seed, is not 0."""
        generator, parts = np.random.default_rng(scatter), []
        for block in self.blocks:
            point = block.domain.encode(block.values(model))
            point = jnp.clip(point, block.domain.lower, block.domain.upper)
            if scatter:
                noise = block.domain.scatter * generator.normal(size=point.shape[block.piecewise :])
                point += np.broadcast_to(noise, point.shape).astype(point.dtype)
            parts.append(block.vector(point)[np.array(block.free)])
        return jnp.concatenate(parts)

    def box(self, model: AnyModel, bounds: Bounds) -> tuple[Array, Array]:
        """The bounds on each free entry. A tied factor has none: `decode` reports its excess."""
        sides: tuple[list[Array], list[Array]] = ([], [])
        for block in self.blocks:
            limits = block.limits(bounds, block.domain.encode(block.values(model)))
            for side, limit, far in zip(sides, limits, (-jnp.inf, jnp.inf), strict=True):
                if block.tied:
                    first = jnp.atleast_2d(limit)[:, 0]
                    limit = jnp.pad(first, (0, limit.shape[-1] - 1), constant_values=far)
                side.append(limit.ravel()[np.array(block.free)])
        return jnp.concatenate(sides[0]), jnp.concatenate(sides[1])

    def decode(self, x: Array, model: AnyModel, bounds: Bounds) -> tuple[Any, Array, Array]:
        """The model at x, its jumps between intervals, and tied factors' excess over bounds."""
        values, jumps, excess = [], [x[:0]], [x[:0]]
        ends = np.cumsum([len(block.free) for block in self.blocks])
        for block, part in zip(self.blocks, jnp.split(x, ends[:-1]), strict=True):
            original = block.values(model)
            start, free = block.domain.encode(original), np.array(block.free)
            vector = block.vector(start)
            whole = len(free) == len(vector)
            point = block.coordinates(part if whole else vector.at[free].set(part), start.shape)
            value = block.domain.decode(point)
            if not whole and not block.tied:
                moved = np.isin(np.arange(value.size), free).reshape(value.shape)
                value = jnp.where(moved, value, original)
                point = jnp.where(moved, point, jnp.maximum(point, block.domain.lower))
            values.append(value)
            if block.piecewise:
                jumps.append(jnp.diff(point, axis=0).ravel())
            if block.tied and block.name in bounds:
                lower, upper = block.limits(bounds, point)
                inside = jnp.where(point < lower, lower, jnp.where(point > upper, upper, point))
                excess.append((point - inside)[..., 1:].ravel())
        fitted = eqx.tree_at(lambda m: [block.values(m) for block in self.blocks], model, values)
        return fitted, jnp.concatenate(jumps), jnp.concatenate(excess)


def _declared(model: AnyModel) -> Mapping[str, str]:
    if hasattr(model, "parameters"):
        return model.parameters
    if not dataclasses.is_dataclass(model):
        raise TypeError(f"{type(model).__name__} is not a model: it declares no parameters")
    fields = dataclasses.fields(model)
    plain = [field.name for field in fields if not field.metadata.get("static")]
    return {name: "real" for name in plain if eqx.is_array(values_of(getattr(model, name)))}


def _listed(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _broadcast(what: str, value: Any, shape: tuple[int, ...]) -> None:
    try:
        np.broadcast_to(np.empty(value.shape), shape)
    except ValueError:
        raise InputError(f"{what} has shape {value.shape}; it must broadcast to {shape}") from None


def _block(model: AnyModel, name: str, kind: str, fixed: Any, tied: bool) -> Block:
    require_choice(f"the kind of {name}", kind, list(DOMAINS))
    parameter = operator.attrgetter(name)(model)
    shape, in_time = values_of(parameter).shape, name in sequences(model)
    piecewise = isinstance(parameter, Piecewise) or (in_time and len(shape) > 0)
    mask = concrete(f"fixed[{name!r}]", fixed) != 0
    if tied and (kind == "correlation" or len(shape) - piecewise != 1):
        raise InputError(f"{name} cannot be tied: it does not have one value for each factor")
    if kind == "correlation":
        _broadcast(f"fixed[{name!r}]", mask, ())
        shape = (*shape[:-2], shape[-1] * (shape[-1] - 1) // 2)
    _broadcast(f"fixed[{name!r}]", mask, shape[-1:] if tied else shape)
    mask = np.broadcast_to(mask, shape)
    if tied:
        mask = np.append(np.atleast_2d(mask)[:, 0], np.atleast_2d(mask)[0, 1:])
    return Block(name, kind, piecewise, tied, tuple(np.flatnonzero(~mask).tolist()))


def _checked_bounds(name: str, kind: str, shape: tuple[int, ...], pair: Any) -> tuple[Any, Any]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"bounds[{name!r}] is {pair!r}; it must be (lower, upper)")
    lower, upper = (
        numbers(f"bounds[{name!r}]", far if limit is None else limit)
        for limit, far in zip(pair, (-np.inf, np.inf), strict=True)
    )
    for limit in (lower, upper):
        _broadcast(f"bounds[{name!r}]", limit, () if kind == "correlation" else shape)
    least, most = RANGES.get(kind, (-np.inf, np.inf))
    if not is_traced(lower, upper) and not np.all(
        (lower <= upper) & (upper > least) & (lower < most)
    ):
        raise InputError(f"bounds[{name!r}] is {pair!r}; no {kind} value lies between them")
    return lower, upper


def arrange(
    model: AnyModel,
    fixed: Iterable[str] | Mapping[str, Numbers],
    tied: Iterable[str],
    bounds: Mapping[str, tuple[Numbers | None, Numbers | None]],
) -> tuple[Layout, Bounds]:
    """Check `calibrate`'s constraints against the model, and lay out what is left to fit."""
    declared, tied = _declared(model), _listed(tied)
    masks = dict(fixed) if isinstance(fixed, Mapping) else dict.fromkeys(_listed(fixed), True)
    never_fitted = [name for name in masks if name in getattr(model, "__dict__", ())]
    for what, names in (("fixed", masks.keys() - never_fitted), ("tied", tied), ("bounds", bounds)):
        for name in names:
            require_choice(f"a name in {what}", name, list(declared))
    blocks = [
        _block(model, name, kind, masks.get(name, masks.get(name.split(".")[0], 0)), name in tied)
        for name, kind in declared.items()
    ]
    if not any(block.free for block in blocks):
        raise InputError("every parameter is fixed, so there is nothing to fit")
    limits = {
        block.name: _checked_bounds(
            block.name, block.kind, block.values(model).shape, bounds[block.name]
        )
        for block in blocks
        if block.name in bounds
    }
    return Layout(tuple(block for block in blocks if block.free)), limits
