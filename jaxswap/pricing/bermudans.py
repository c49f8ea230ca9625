"""What lies behind the prices of Bermudans: their exercise, and their co-terminal fits."""

from typing import Any

import jax

from jaxswap.core.arrays import require_type
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method, check_batch
from jaxswap.engines.model import AnyModel, curve_for
from jaxswap.models.gaussian.bermudans.coterminal_fit import CoterminalFit
from jaxswap.models.gaussian.bermudans.exercise_profile import ExerciseProfile, profile
from jaxswap.models.gaussian.bermudans.one_factor import OneFactorMethod
from jaxswap.pricing.coterminal import Coterminal, coterminal_prices, coterminal_report
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.bermudan import Bermudans, FlatBermudans


def _checked(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, method: Method | None
) -> tuple[Any, Any, AnyCurve, FlatBermudans]:
    """The arguments of a compiled function, once they are known to suit one another."""
    require_type(bermudans, Bermudans, "Bermudans")
    chosen, curve = choose_method(model, method, Bermudans), curve_for(model, curve)
    check_batch(chosen, model, bermudans)
    if isinstance(chosen, Coterminal):
        return (
            chosen,
            coterminal_prices(chosen, model, curve, flat(bermudans)),
            curve,
            flat(bermudans),
        )
    return chosen, model, curve, flat(bermudans)


def _by_date(result: Any, bermudans: Bermudans) -> Any:
    return jax.tree.map(lambda values: unpadded(values, bermudans.owner.shape), result)


def exercise_profile(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, *, method: Method | None = None
) -> ExerciseProfile:
    """The probability of exercise at each date, and the swap rate at which it starts to pay.

    The method is `Rollback` or `Coterminal`. Results may be differentiated once.
    """
    checked = _checked(model, curve, bermudans, method)
    if not isinstance(checked[0], OneFactorMethod):
        name = type(checked[0]).__name__
        raise TypeError(f"{name} gives no exercise profile; pass method=js.Coterminal()")
    return _by_date(profile(*checked), bermudans)


def fit_coterminals(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, *, method: Coterminal | None = None
) -> CoterminalFit:
    """The Hull-White vols by which `method`, by default `Coterminal()`, prices each trade."""
    method = Coterminal() if method is None else method
    if not isinstance(method, Coterminal):
        raise TypeError(f"method is {method!r}; only js.Coterminal() fits co-terminals")
    return _by_date(coterminal_report(*_checked(model, curve, bermudans, method)), bermudans)
