"""From models to prices, and from prices to vols."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int

from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.errors import ApproximationWarning, InputError
from jaxswap.formulas import bachelier, black
from jaxswap.methods.analytic import Analytic
from jaxswap.methods.density_pde import DensityPDE
from jaxswap.methods.hyperplane import Hyperplane
from jaxswap.methods.method import Method
from jaxswap.methods.monte_carlo import MonteCarlo
from jaxswap.methods.swap_rate import DisplacedSwapRate
from jaxswap.models.cheyette import Cheyette
from jaxswap.models.dynamics import CurveModel, RateModel
from jaxswap.models.gaussian import GaussianModel
from jaxswap.models.vanilla import VanillaModel, for_options, padded_model
from jaxswap.numerics.arrays import (
    Numbers,
    common_shape,
    float_dtype,
    numbers,
    require,
    require_choice,
    warn,
)
from jaxswap.numerics.devices import check_mesh
from jaxswap.numerics.estimates import Estimate
from jaxswap.products.batch import Batch, flattened, unpadded
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.caps import Caps, add_up, owners
from jaxswap.products.european import Swaptions
from jaxswap.products.linear import Linear
from jaxswap.products.pieces import in_pieces, piece_count
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import check_product, present_value, quoting, same_dtype

_DEFAULT_METHODS: dict[type, Method] = {
    VanillaModel: Analytic(),
    GaussianModel: Hyperplane(),
    Cheyette: DisplacedSwapRate(),
}


def choose_method(model: Any, method: Method | None) -> Method:
    """`method` or else the model's default, once it is known to suit."""
    name = type(model).__name__
    default = getattr(model, "default_method", None) or next(
        (method for kind, method in _DEFAULT_METHODS.items() if isinstance(model, kind)), None
    )
    method = default if method is None else method
    if method is None:
        raise TypeError(f"{name} is not a model with a default_method; pass a model, or method=")
    if not isinstance(method, Method):
        raise TypeError(f"method is {method!r}; it must be an instance such as js.Quadrature()")
    if not isinstance(model, method._models):
        advice = f"; use {type(default).__name__}()" if default else ""
        raise TypeError(f"{type(method).__name__} cannot price under {name}{advice}")
    return method


def curve_for(model: Any, curve: AnyCurve) -> AnyCurve:
    """`curve`, once it is known to suit. A model that makes its own refuses any other."""
    check_curve(curve)
    # Equinox builds a module for each bound method, which takes as long as pricing 50 swaptions.
    return type(model)._own_curve(model, curve) if isinstance(model, CurveModel) else curve


def _prepared(
    model: Any, curve: AnyCurve, swaptions: Swaptions, method: Method | None
) -> tuple[Method, AnyCurve]:
    """The method to price by, and the curve to price on."""
    method, curve = choose_method(model, method), curve_for(model, curve)
    if isinstance(model, CurveModel) and (caution := type(model)._caution(model, swaptions)):
        warn(caution, ApproximationWarning)
    as_quoted = method._prices_par_yield or isinstance(model, RateModel)
    if swaptions._schedules.dates.periods is not None and not as_quoted:
        warn(
            f"{type(model).__name__} only approximates cash (par-yield) settlement: it scales the "
            "physical price by the ratio of the cash annuity to the swap's",
            ApproximationWarning,
        )
    return method, curve


@jax.jit
def _price(method: Method, model: Any, curve: AnyCurve, product: Swaptions) -> Array:
    return method.price(*same_dtype(model, curve, product))


@jax.jit(static_argnums=4)
def _price_in_pieces(
    method: Method, model: Any, curve: AnyCurve, product: Swaptions, mesh: Mesh | None
) -> Array:
    model, curve, product = same_dtype(model, curve, product)

    def piece(options: Swaptions, places: Array) -> Array:
        return method.price(for_options(model, product.shape, lambda: places), curve, options)

    return in_pieces(piece, product, mesh)


def _price_swaptions(
    model: Any, curve: AnyCurve, swaptions: Swaptions, method: Method | None, mesh: Mesh | None
) -> Array:
    method, curve = _prepared(model, curve, swaptions, method)
    if isinstance(method, MonteCarlo):
        return _estimate(method._on(mesh), model, curve, swaptions).value
    whole = piece_count(len(swaptions._valid), mesh) == 1
    # A method of the user's own may hold arrays in the batch's shape, so it sees the batch as it is.
    suits = method._takes_padding or (isinstance(method, DensityPDE) and not whole)
    flat = padded_model(model, swaptions.shape) if suits else None
    if flat is None:
        if mesh is not None:
            raise InputError(
                f"{type(method).__name__} cannot share this batch among devices; map over its parameters or strikes with js.spread"
            )
        return _price(method, model, curve, swaptions)
    arguments = (method, flat, curve, flattened(swaptions))
    values = _price(*arguments) if whole else _price_in_pieces(*arguments, mesh)
    return unpadded(values, swaptions.shape)


def _price_caps(model: Any, curve: AnyCurve, caps: Caps, method: Method | None) -> Array:
    model = for_options(model, caps.shape, lambda: owners(caps._owner))
    values = price(model, curve, flattened(caps.caplets), method=method)
    return unpadded(add_up(values, caps._periods._valid, caps._owner, caps._valid), caps.shape)


def methods_for(
    model: Any, trades: Trades, method: Method | None, mean_reversion: float, from_quotes: bool
) -> list[Method | None]:
    """A method for each batch of a book. `method` serves those that it can price."""
    from jaxswap.bermudan_pricing import _serves, default_bermudan_method
    from jaxswap.coterminal import Coterminal
    from jaxswap.methods.one_factor import OneFactorMethod

    european = None if isinstance(method, OneFactorMethod) else method

    def for_bermudans() -> Method:
        if from_quotes:
            return (
                method
                if isinstance(method, Coterminal)
                else Coterminal(mean_reversion=mean_reversion)
            )
        if method is not None and (
            european is None or _serves(choose_method(model, method), model)
        ):
            return method
        return default_bermudan_method(model) or Coterminal(
            mean_reversion=mean_reversion, european=european
        )

    return [for_bermudans() if own is trades.bermudans else european for own, _ in trades._parts()]


def price_trades(
    model: Any,
    curve: AnyCurve,
    trades: Trades,
    method: Method | None,
    mean_reversion: float,
    cube: Any,
) -> Array:
    """Bermudans take their co-terminal vols from `cube`, if there is one."""
    methods, values = methods_for(model, trades, method, mean_reversion, cube is not None), []
    for (batch, places), how in zip(trades._parts(), methods, strict=True):
        index = np.pad(places, (0, len(batch._valid) - len(places)))
        own = for_options(model, (len(trades),), index.copy)
        own = cube if cube is not None and batch is trades.bermudans else own
        values.append(price(own, curve, flattened(batch), method=how))
    return trades._merged(values)


def _plain(product: Any) -> Any:
    """A book of European swaptions alone, as their batch."""
    alone = isinstance(product, Trades) and len(product._parts()) == 1
    return product.swaptions if alone and product.swaptions is not None else product


def price(
    model: Any,
    curve: AnyCurve,
    product: Batch | Trades,
    *,
    method: Method | None = None,
    mesh: Mesh | None = None,
) -> Float[Array, "..."]:
    """Present values, in the batch's shape. Swaps and bonds are valued on the curve alone.

    An element is NaN if a traced input of its own is out of range, or if the model cannot price it.

    >>> model, curve = js.HullWhite(0.03, 0.01), js.Curve.flat(0.03)
    >>> grid = js.swaptions([1.0, 5.0], 10, 0.03)
    >>> js.price(model, curve, grid).round(6).tolist()
    [0.031009, 0.056061]
    >>> print(f"{jax.grad(lambda m: js.price(m, curve, grid).sum())(model).vol:.6f}")
    8.325725
    """
    from jaxswap.coterminal import Coterminal

    check_mesh(mesh)
    product = _plain(product)
    if isinstance(product, Trades):
        if product.bermudans is not None and not isinstance(method, Coterminal):
            if isinstance(
                methods_for(model, product, method, 0.03, False)[
                    int(product.swaptions is not None)
                ],
                Coterminal,
            ):
                warn(
                    f"{type(model).__name__} cannot price Bermudans, so each is priced in a HullWhite fitted to its co-terminal swaptions; pass method=js.Coterminal() to choose that",
                    ApproximationWarning,
                )
        return price_trades(model, curve, product, method, 0.03, None)
    if isinstance(product, Bermudans):
        from jaxswap.bermudan_pricing import price_bermudans

        return price_bermudans(model, curve, product, method)
    if isinstance(product, Linear):
        return present_value(curve, product)
    if isinstance(product, Caps):
        return _price_caps(model, curve, product, method)
    check_product(product, Swaptions, "swaptions, caps, swaps or bonds")
    assert isinstance(product, Swaptions)
    return _price_swaptions(model, curve, product, method, mesh)


@jax.jit
def _estimate(method: MonteCarlo, model: Any, curve: AnyCurve, product: Swaptions) -> Estimate:
    return method._estimate(*same_dtype(model, curve, product))


def estimate(
    model: Any,
    curve: AnyCurve,
    product: Swaptions | Trades,
    *,
    method: MonteCarlo,
    mesh: Mesh | None = None,
) -> Estimate:
    """Present values by simulation, as `price` gives them, with their standard errors.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve, option = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), js.swaptions(5.0, 5)
    >>> found = js.estimate(model, curve, option, method=method)
    >>> print(f"{found.value:.2f} {found.std_error:.4f}")
    0.03 0.0002
    """
    product = _plain(product)
    check_product(product, Swaptions, "European swaptions (a cap's are its `caplets`)")
    if not isinstance(method, MonteCarlo):
        raise TypeError(f"method is {method!r}; only js.MonteCarlo(key) has a standard error")
    _, curve = _prepared(model, curve, product, method)
    check_mesh(mesh)
    return _estimate(method._on(mesh), model, curve, product)


def implied_vol(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Float[Array, "..."]:
    """The vol that gives each present value: `kind` is `"normal"`, or `"black"` with a `shift`.

    It is NaN where there is none, and `implied_vol_status` then says why.

    >>> curve, grid = js.Curve.flat(0.03), js.swaptions([1.0, 5.0], 10, 0.03)
    >>> prices = js.price(js.HullWhite(0.03, 0.01), curve, grid)
    >>> js.implied_vol(prices, curve, grid).round(6).tolist()
    [0.00883, 0.008322]
    """
    return _implied(*_checked(prices, curve, swaptions, kind, shift), kind=kind, status=False)


def implied_vol_status(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Int[Array, "..."]:
    """The `Status` of each element of `implied_vol`."""
    return _implied(*_checked(prices, curve, swaptions, kind, shift), kind=kind, status=True)


def _checked(
    prices: Numbers, curve: AnyCurve, swaptions: Swaptions, kind: str, shift: Numbers
) -> tuple[Any, ...]:
    check_curve(curve)
    check_product(swaptions, Swaptions, "swaptions")
    require_choice("kind", kind, ("normal", "black"))
    dtype = float_dtype(prices, curve, swaptions, shift)
    values, floor = numbers("prices", prices, dtype), numbers("shift", shift, dtype)
    if kind == "normal":
        require("shift", floor, lambda s: s == 0, '0, unless kind is "black"')
    common_shape(prices=values, shift=floor, swaptions=jax.ShapeDtypeStruct(swaptions.shape, dtype))
    return values, floor, curve, swaptions


@jax.jit(static_argnames=("kind", "status"))
def _implied(
    prices: Array, shift: Array, curve: AnyCurve, swaptions: Swaptions, *, kind: str, status: bool
) -> Array:
    prices, shift, curve, swaptions = same_dtype(prices, shift, curve, swaptions)
    terms = quoting(curve, swaptions)
    prices, scale, valid = jnp.broadcast_arrays(
        prices, swaptions.notional * terms.annuity, terms.valid
    )
    valid &= jnp.isfinite(prices) & (scale != 0)
    value = jnp.where(valid, jnp.where(valid, prices, 0) / jnp.where(valid, scale, 1), jnp.nan)
    formula = bachelier if kind == "normal" else black
    market = (value, terms.forward, terms.strike, swaptions.expiry, *[shift] * (kind == "black"))
    return (formula.status if status else formula.implied_vol)(*market, swaptions.payer)
