"""The prices of European swaptions, and of the caps that are made of them."""

from typing import Any

from jax.sharding import Mesh
from jaxtyping import Array

from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.methods.density_pde import DensityPDE
from jaxswap.methods.method import Method
from jaxswap.methods.monte_carlo import MonteCarlo
from jaxswap.models.vanilla import for_options, padded_model
from jaxswap.numerics.estimates import Estimate
from jaxswap.numerics.programs import program
from jaxswap.pricing.defaults import prepared
from jaxswap.products.batch import flattened, unpadded
from jaxswap.products.caps import Caps, add_up, owners
from jaxswap.products.european import Swaptions
from jaxswap.products.pieces import in_pieces, piece_count
from jaxswap.products.valuation import same_dtype


@program()
def _price(method: Method, model: Any, curve: AnyCurve, product: Swaptions) -> Array:
    return method.price(*same_dtype(model, curve, product))


@program("mesh")
def _price_in_pieces(
    method: Method, model: Any, curve: AnyCurve, product: Swaptions, mesh: Mesh | None
) -> Array:
    model, curve, product = same_dtype(model, curve, product)

    def piece(options: Swaptions, places: Array) -> Array:
        return method.price(for_options(model, product.shape, lambda: places), curve, options)

    return in_pieces(piece, product, mesh)


@program()
def _estimate(method: MonteCarlo, model: Any, curve: AnyCurve, product: Swaptions) -> Estimate:
    return method._estimate(*same_dtype(model, curve, product))


def estimate_swaptions(
    model: Any, curve: AnyCurve, swaptions: Swaptions, method: MonteCarlo, mesh: Mesh | None
) -> Estimate:
    _, curve = prepared(model, curve, swaptions, method)
    return _estimate(method._on(mesh), model, curve, swaptions)


def price_swaptions(
    model: Any, curve: AnyCurve, swaptions: Swaptions, method: Method | None, mesh: Mesh | None
) -> Array:
    method, curve = prepared(model, curve, swaptions, method)
    if isinstance(method, MonteCarlo):
        return _estimate(method._on(mesh), model, curve, swaptions).value
    whole = piece_count(len(swaptions._valid), mesh) == 1
    # A user's own method may hold arrays in the batch's shape, so it sees the batch as it is.
    suits = method._takes_padding or (isinstance(method, DensityPDE) and not whole)
    flat = padded_model(model, swaptions.shape) if suits else None
    if flat is None:
        if mesh is not None:
            raise InputError(
                f"{type(method).__name__} cannot share this batch among devices; "
                "map over its parameters or strikes with js.spread"
            )
        return _price(method, model, curve, swaptions)
    arguments = (method, flat, curve, flattened(swaptions))
    values = _price(*arguments) if whole else _price_in_pieces(*arguments, mesh)
    return unpadded(values, swaptions.shape)


def price_caps(
    model: Any, curve: AnyCurve, caps: Caps, method: Method | None, mesh: Mesh | None
) -> Array:
    model = for_options(model, caps.shape, lambda: owners(caps._owner))
    values = price_swaptions(model, curve, flattened(caps.caplets), method, mesh)
    return unpadded(add_up(values, caps._periods._valid, caps._owner, caps._valid), caps.shape)
