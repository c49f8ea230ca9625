"""Quotes for caps, or for several batches at once, as one list of target normal vols."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.quotes import CapQuotes, Quotes, flat_quotes
from jaxswap.calibration.search import Goal, goal_of
from jaxswap.calibration.targets import Targets, aim_at
from jaxswap.core.arrays import array_module, require_type
from jaxswap.core.errors import InputError
from jaxswap.core.ragged import ranges
from jaxswap.core.records import changed
from jaxswap.core.status import Status
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method, ceiling
from jaxswap.engines.model import AnyModel, for_options, varies_by_option
from jaxswap.pricing.flat_vols import Strips, StripTerms
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import padded_like
from jaxswap.products.caps import Caps


class JointQuotes(eqx.Module):
    """`parts` are padded lists of swaptions, or `Strips`, each with its method.

    `values` and `weights` run through them all. `shape` is that of the one batch of caps, if the
    model has parameters for each of them.
    """

    parts: tuple[Any, ...]
    methods: tuple[Method, ...]
    values: Array
    weights: Array
    kind: str = eqx.field(static=True)
    shape: tuple[int, ...] | None = eqx.field(static=True)

    def split(self, values: Any) -> list[Any]:
        edges = np.cumsum([len(part.notional) for part in self.parts])
        return array_module(values).split(values, edges[:-1])


def _padded(quotes: Quotes) -> tuple[Any, Any, Any]:
    batch = quotes.swaptions
    if isinstance(batch, Caps):
        part = Strips.of(batch, quotes.at_the_money if isinstance(quotes, CapQuotes) else False)
        return part, padded_like(quotes.values, batch, np.nan), padded_like(quotes.weights, batch)
    quotes = flat_quotes(quotes)
    return quotes.swaptions, quotes.values, quotes.weights


def gathered(
    quotes: Quotes | Sequence[Quotes], model: AnyModel, method: Method | None
) -> tuple[Quotes | JointQuotes, np.ndarray]:
    """`JointQuotes` and each quote's place there, unless they are of one batch of swaptions."""
    if isinstance(quotes, Quotes) and not isinstance(quotes.swaptions, Caps):
        return quotes, np.zeros(0, int)
    batches: list[Any] = list(quotes) if isinstance(quotes, list | tuple) and quotes else [quotes]
    for batch in batches:
        require_type(batch, Quotes, "Quotes, or a list of them")
    if len({batch.kind for batch in batches}) > 1:
        raise InputError("quotes that are fitted together must be all vols or all prices")
    if varies_by_option(model) and not isinstance(quotes, Quotes):
        raise InputError("a model with parameters for each option cannot fit a list of Quotes")
    parts, values, weights = zip(*map(_padded, batches), strict=True)
    xp, starts = array_module(values, weights), np.cumsum([0, *map(len, values[:-1])])
    shape = batches[0].values.shape if varies_by_option(model) else None
    options = (part.caplets if isinstance(part, Strips) else part for part in parts)
    methods = tuple(choose_method(model, method, type(batch)) for batch in options)
    columns = (xp.concatenate(values), xp.concatenate(weights))
    joint = JointQuotes(parts, methods, *columns, batches[0].kind, shape)
    return joint, ranges(starts, np.array([batch.values.size for batch in batches]))


class JointTargets(eqx.Module):
    """The `Targets` of each part that is of swaptions, and the `StripTerms` of each other one."""

    joint: JointQuotes
    parts: tuple[Targets | StripTerms, ...]

    def model_vols(self, _: Method, model: AnyModel, curve: AnyCurve) -> Array:
        def vols(part: Targets | StripTerms, method: Method) -> Array:
            if isinstance(part, Targets):
                return part.model_vols(method, model, curve)
            prices = method.price(_by_caplet(self.joint, part, model), curve, part.options)
            return part.flat_vols(part.total(prices))

        return jnp.concatenate(list(map(vols, self.parts, self.joint.methods)))

    def prices(self, vols: Array) -> tuple[Array, Array]:
        """Those at these vols, per unit of notional; and the notionals."""
        quoted = self.joint.parts
        prices = [
            part.price(x, batch.payer)
            if isinstance(part, Targets)
            else part.intrinsic + part.time_value(x)
            for part, batch, x in zip(self.parts, quoted, self.joint.split(vols), strict=True)
        ]
        return jnp.concatenate(prices), jnp.concatenate([batch.notional for batch in quoted])


def _by_caplet(joint: JointQuotes, caps: StripTerms, model: AnyModel) -> AnyModel:
    return model if joint.shape is None else for_options(model, joint.shape, caps.owner)


def _aim_at_caps(
    joint: JointQuotes, strips: Strips, values: Array, weights: Array, context: tuple[Any, ...]
) -> tuple[StripTerms, Goal]:
    method, model, curve = context
    caps, wanted = strips.on(curve), ~jnp.isnan(values) & (weights != 0)
    usable = caps.valid & jnp.isfinite(values + weights) & (weights >= 0)
    vols, infeasible = jnp.where(usable, values, 0), jnp.zeros_like(usable)
    if joint.kind == "price":
        usable &= strips.notional != 0
        vols, status = caps.implied(vols / jnp.where(usable, strips.notional, 1))
        vols, infeasible = jnp.nan_to_num(vols), status != int(Status.OK)
    usable &= vols >= 0
    caplet_model = _by_caplet(joint, caps, model)
    highest = caps.total(ceiling(method, caplet_model, curve, caps.options))
    infeasible |= (vols > 0) & (caps.time_value(vols) >= highest)
    return caps, goal_of(vols, weights, wanted, usable, infeasible)


def aim_at_all(
    joint: JointQuotes, _: Method, model: AnyModel, curve: AnyCurve
) -> tuple[JointTargets, Goal]:
    def aim(part: Any, method: Method, values: Array, weights: Array) -> tuple[Any, Goal]:
        if isinstance(part, Strips):
            return _aim_at_caps(joint, part, values, weights, (method, model, curve))
        fields = {"swaptions": part, "values": values, "weights": weights, "kind": joint.kind}
        return aim_at(changed(object.__new__(Quotes), **fields), method, model, curve)

    columns = (joint.parts, joint.methods, *map(joint.split, (joint.values, joint.weights)))
    parts, goals = zip(*map(aim, *columns), strict=True)
    goal = Goal(*map(jnp.concatenate, zip(*goals, strict=True)))
    return JointTargets(joint, parts), goal_of(
        goal.vols, joint.weights, goal.wanted, ~goal.invalid, goal.infeasible
    )
