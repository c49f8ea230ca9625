"""`price` and `estimate`."""

import math
from collections import OrderedDict
from functools import partial
from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import is_traced, require_choice, require_type, warn, warning_count
from jaxswap.core.errors import ApproximationWarning, InputError
from jaxswap.core.tiles import check_mesh
from jaxswap.curves.curve import AnyCurve, CurveSet
from jaxswap.engines.analytic import Discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.in_arrears import InArrears, in_advance
from jaxswap.engines.least_squares_mc import LeastSquaresMC, bounds_of
from jaxswap.engines.method import Method, Valuation, check_batch, evaluate
from jaxswap.engines.model import AnyModel, curve_for, for_options, varies_by_option
from jaxswap.engines.monte_carlo import MonteCarlo, estimate_on
from jaxswap.numerics.estimates import Estimate
from jaxswap.pricing.cautions import warn_of
from jaxswap.pricing.coterminal import Coterminal
from jaxswap.pricing.plan import OWN_CONFLICT, make_plan
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import Batch, flat, totals, unpadded
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.european import Swaptions
from jaxswap.products.trades import Trades, holdings_and_premiums


def _plain(product: Any) -> Any:
    """A book of European swaptions alone, as their batch."""
    alone = isinstance(product, Trades) and len(holdings_and_premiums(product)) == 1
    return product.swaptions if alone and product.swaptions is not None else product


def price(
    model: AnyModel,
    curve: AnyCurve | CurveSet,
    product: Batch[Any] | Trades,
    *,
    method: Method | None = None,
    mesh: Mesh | None = None,
    bermudans: str = "model",
) -> Float[Array, "..."]:
    """Present values, in the batch's shape. Swaps and bonds are valued on the curve alone.

    An element is NaN if a traced input of its own is out of range, or if the model cannot price it.
    On concrete inputs, an `ApproximationWarning` names each that is NaN or beyond its formula.
    `mesh` shares the trades, or a simulation's paths, among its devices. A model that cannot price
    a book's Bermudans supplies the vols for `Coterminal`, unless `bermudans` is `"own"`. For a book
    on several indices, `curve` is `market.curves`.

    >>> model, curve = js.HullWhite(0.03, 0.01), js.Curve.flat(0.03)
    >>> grid = js.swaptions([1.0, 5.0], 10, 0.03)
    >>> js.price(model, curve, grid).round(6).tolist()
    [0.031009, 0.056061]
    >>> print(f"{jax.grad(lambda m: js.price(m, curve, grid).sum())(model).vol:.6f}")
    8.325725
    """
    check_mesh(mesh)
    require_choice("bermudans", bermudans, ("model", "own"))
    # Swaptions alone keep their shape, against which the model's parameters may broadcast.
    if isinstance(alone := _plain(product), Swaptions) and (
        len(alone.shape) != 1 or varies_by_option(model)
    ):
        product = alone
    if not isinstance(product, Trades):
        curve = next(iter(curve.values())) if isinstance(curve, OrderedDict) else curve
        require_type(product, Batch, "swaptions, Bermudans, caps, swaps, bonds or trades")
        if bermudans == "own" and isinstance(method, Coterminal):
            raise InputError(OWN_CONFLICT)
        warned, result = warning_count(), _price_batch(model, curve, product, method, mesh)
        warn_of(
            result, model, partial(_place, product, result.value.shape), warning_count() == warned
        )
        return result.value
    plan = make_plan(model, product, method=method, bermudans=bermudans)
    if not isinstance(method, Coterminal) and any(
        isinstance(x.method, Coterminal) for x in plan.parts
    ):
        unless = ' in a book unless bermudans="own"' * isinstance(model, CurveModel)
        warn(
            f"{type(model).__name__} cannot price Bermudans{unless}, so each is priced in a "
            "HullWhite fitted to its co-terminal swaptions; pass method=js.Coterminal() to choose "
            "that",
            ApproximationWarning,
        )
    result = plan.value(curve, mesh=mesh)
    plan.warn(result)
    return unpadded(result.value, (len(product),))


def _place(batch: Batch[Any], shape: tuple[int, ...], k: int) -> str:
    kind = "Bermudan" if isinstance(batch, Bermudans) else "trade"
    index = [int(i) for i in np.unravel_index(k, shape)]
    return f"{kind} {index if len(index) > 1 else k}"


def _price_batch(
    model: AnyModel, curve: AnyCurve, batch: Batch[Any], method: Method | None, mesh: Mesh | None
) -> Valuation:
    if (components := flat(batch).components()) is not None:
        size = math.prod(batch.shape)
        value, status = np.zeros(size, flat(batch).valid.dtype), np.zeros(size, np.int32)
        for parts, owner, _ in components:
            each = for_options(model, batch.shape, owner)
            values, statuses, _ = _price_batch(each, curve, parts, method, mesh)
            value = totals(values, owner, size) + value
            if statuses is not None and not is_traced(statuses, owner):
                np.maximum.at(status, np.asarray(owner), np.asarray(statuses))
        return Valuation(unpadded(value, batch.shape), status.reshape(batch.shape))
    method = choose_method(model, method, type(batch))
    curve = curve if isinstance(method, Discounting) else curve_for(model, curve)
    check_batch(method, model, batch)
    return evaluate(method, model, curve, batch, mesh)


def estimate(
    model: AnyModel,
    curve: AnyCurve,
    product: Swaptions | Bermudans | Trades,
    *,
    method: MonteCarlo | LeastSquaresMC,
    mesh: Mesh | None = None,
) -> Estimate:
    """Present values by simulation, as `price` gives them, with their standard errors.

    Bermudans take `LeastSquaresMC`, and give a `BermudanEstimate`.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve, option = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), js.swaptions(5.0, 5)
    >>> result = js.estimate(model, curve, option, method=method)
    >>> print(f"{result.value:.2f} {result.std_error:.4f}")
    0.03 0.0002
    """
    batch = _plain(product)
    check_mesh(mesh)
    if isinstance(method, LeastSquaresMC):
        require_type(batch, Bermudans, "Bermudans (a book's are its `bermudans`)")
        check_batch(choose_method(model, method, Bermudans), model, batch)
        warned, result = (
            warning_count(),
            bounds_of(method, model, curve_for(model, curve), batch, mesh),
        )
        place = partial(_place, batch, batch.shape)
        warn_of(Valuation(result.value, result.status), model, place, warning_count() == warned)
        return result
    wanted = "European swaptions (a cap's are its `caplets`, and Bermudans take js.LeastSquaresMC)"
    require_type(batch, Swaptions, wanted)
    if not isinstance(method, MonteCarlo):
        raise TypeError(f"method is {method!r}; only js.MonteCarlo(key) has a standard error")
    chosen, curve = choose_method(model, method, type(batch)), curve_for(model, curve)
    check_batch(method, model, batch)
    if isinstance(chosen, InArrears):
        curve, batch = in_advance(model, curve, batch)
    return estimate_on(method, model, curve, batch, mesh)
