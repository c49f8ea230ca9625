"""From models to the prices of Bermudans, and to what lies behind those prices."""

from typing import Any

import jax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.methods.coterminal_fit import CoterminalFit
from jaxswap.methods.exercise_profile import ExerciseProfile, profile
from jaxswap.methods.method import Method
from jaxswap.methods.one_factor import OneFactorMethod
from jaxswap.models.sabr import SABR
from jaxswap.models.vanilla import Bachelier, Black
from jaxswap.numerics.programs import program
from jaxswap.pricing.coterminal import Coterminal, Europeans
from jaxswap.pricing.defaults import curve_for, default_bermudan_method, prepared, prices_bermudans
from jaxswap.products.batch import flattened, unpadded
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.valuation import check_product, same_dtype


def _choose(model: Any, method: Method | None) -> Method:
    """`method` or else the model's default, once it is known to suit."""
    if not isinstance(method, Method | None):
        raise TypeError(f"method is {method!r}; it must be an instance such as js.Coterminal()")
    if method is not None and prices_bermudans(method, model):
        return method
    own, name = default_bermudan_method(model), type(model).__name__
    if method is None and own is not None:
        return own
    cause = f"{name} cannot price Bermudans"
    if method is not None:
        cause = f"{type(method).__name__} cannot price Bermudans under {name}"
    advice = "HullWhite, or pass method=js.Coterminal() to fit one to this model's Europeans"
    raise TypeError(f"{cause}; use {advice if own is None else type(own).__name__ + '()'}")


def _checked(
    model: Any, curve: AnyCurve, bermudans: Bermudans, method: Method | None
) -> tuple[Any, Any, AnyCurve, Bermudans]:
    """The arguments of a compiled function, once they are known to suit one another."""
    check_product(bermudans, Bermudans, "Bermudans")
    chosen = _choose(model, method)
    if isinstance(chosen, Coterminal):
        prepared(model, curve, bermudans._options, chosen.european)
        if isinstance(model, Bachelier | Black | SABR) and any(
            leaf.size != 1 for leaf in jax.tree.leaves(model)
        ):
            raise InputError(
                f"{type(model).__name__} has arrays for parameters, which do not say what each "
                "co-terminal's are; give single numbers, or use BachelierCube or SABRCube"
            )
    curve, bermudans = curve_for(model, curve), flattened(bermudans)
    if isinstance(chosen, Coterminal):
        # Priced apart, so that all models share the much larger program that follows.
        model = _europeans(chosen, model, curve, bermudans)
    return chosen, model, curve, bermudans


@program()
def _europeans(method: Coterminal, model: Any, curve: AnyCurve, bermudans: Bermudans) -> Europeans:
    return method._europeans(*same_dtype(model, curve, bermudans))


@program("mesh")
def _price(
    method: Method, model: Any, curve: AnyCurve, bermudans: Bermudans, mesh: Mesh | None
) -> Array:
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    return method._price_bermudans(model, curve, bermudans, mesh)


def price_bermudans(
    model: Any, curve: AnyCurve, bermudans: Bermudans, method: Method | None, mesh: Mesh | None
) -> Float[Array, "..."]:
    return unpadded(_price(*_checked(model, curve, bermudans, method), mesh), bermudans.shape)


def _by_date(found: Any, bermudans: Bermudans) -> Any:
    return jax.tree.map(lambda values: unpadded(values, bermudans._options.shape), found)


@program()
def _profile(
    method: OneFactorMethod, model: Any, curve: AnyCurve, bermudans: Bermudans
) -> ExerciseProfile:
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    return profile(method._problem(model, curve, bermudans), bermudans, method.panels)


def exercise_profile(
    model: Any, curve: AnyCurve, bermudans: Bermudans, *, method: Method | None = None
) -> ExerciseProfile:
    """The probability of exercise at each date, and the swap rate at which it starts to pay.

    The method is `Rollback` or `Coterminal`. Results may be differentiated once.
    """
    checked = _checked(model, curve, bermudans, method)
    if not isinstance(checked[0], OneFactorMethod):
        name = type(checked[0]).__name__
        raise TypeError(f"{name} gives no exercise profile; pass method=js.Coterminal()")
    return _by_date(_profile(*checked), bermudans)


@program()
def _fit(method: Coterminal, model: Any, curve: AnyCurve, bermudans: Bermudans) -> CoterminalFit:
    return method._report(*same_dtype(model, curve, bermudans))


def fit_coterminals(
    model: Any, curve: AnyCurve, bermudans: Bermudans, *, method: Coterminal | None = None
) -> CoterminalFit:
    """The Hull-White vols by which `method`, by default `Coterminal()`, prices each trade."""
    method = Coterminal() if method is None else method
    if not isinstance(method, Coterminal):
        raise TypeError(f"method is {method!r}; only js.Coterminal() fits co-terminals")
    return _by_date(_fit(*_checked(model, curve, bermudans, method)), bermudans)
