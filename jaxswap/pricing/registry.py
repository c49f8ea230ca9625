"""Every model's record, and from those the method for each pair of model and product."""

from typing import Any

from jaxswap.engines.analytic import Discounting, VanillaModel
from jaxswap.engines.copula import GaussianCopula
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.in_arrears import InArrears
from jaxswap.engines.method import BermudanMethod, Method, supports
from jaxswap.engines.model import AnyModel, Recipe
from jaxswap.engines.own_payoffs import OwnValue
from jaxswap.models.black_karasinski import record as black_karasinski
from jaxswap.models.cheyette import record as cheyette
from jaxswap.models.gaussian import record as gaussian
from jaxswap.models.lmm import record as lmm
from jaxswap.models.sabr import record as sabr
from jaxswap.models.vanilla import record as vanilla
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.compounded import CompoundedCaplets
from jaxswap.products.european import Swaptions

# A new family is one more entry here.
_FAMILIES = (vanilla, sabr, gaussian, cheyette, black_karasinski, lmm)
MODELS = {record.kind.__name__: record for family in _FAMILIES for record in family.RECORDS}
# Defaults that belong to a product, whichever of the models that they support prices it.
PRODUCT_METHODS: list[Method] = [Discounting(), OwnValue()]
# Defaults in a book alone, since they need terms that only a table of trades gives.
BOOK_METHODS: list[Method] = [GaussianCopula(None)]
OTHER_MODELS_ADVICE = "; use a Gaussian model, a smile or a cube"


def recipes() -> dict[str, Recipe]:
    return {name: recipe for record in MODELS.values() for name, recipe in record.recipes.items()}


def default_method(model: AnyModel, product: type) -> Method | None:
    """A user's model names its own, or a tuple of them, as its `default_method`."""
    records = (MODELS.get(kind.__name__) for kind in type(model).__mro__)
    methods = [x for r in records if r and isinstance(model, r.kind) for x in r.methods]
    if named := getattr(model, "default_method", None):
        methods[:0] = map(checked_method, named if isinstance(named, tuple) else [named])
    return next((x for x in (*methods, *PRODUCT_METHODS) if supports(x, model, product)), None)


def book_method(model: AnyModel, product: type) -> Method | None:
    others = (x for x in BOOK_METHODS if supports(x, model, product))
    return default_method(model, product) or next(others, None)


def checked_method(method: Any) -> Any:
    if not isinstance(method, Method | None):
        raise TypeError(f"method is {method!r}; it must be an instance such as js.Quadrature()")
    return method


def choose_method(model: AnyModel, method: Method | None, product: type = Swaptions) -> Method:
    """`method` or else the default, once it is known to suit. Swaps and bonds take no other."""
    chosen = _suitable(model, checked_method(method), product)
    if not issubclass(product, CompoundedCaplets) or isinstance(model, VanillaModel):
        return chosen
    return InArrears(chosen) if supports(chosen, model, Swaptions) else chosen


def _suitable(model: AnyModel, method: Method | None, product: type) -> Method:
    if method is not None and supports(method, model, product):
        return method
    default = default_method(model, product)
    name = type(model).__name__
    method_name = type(method).__name__
    if default is not None and (method is None or isinstance(default, Discounting | OwnValue)):
        return default
    advice = f"; use {type(default).__name__}()" if default else ""
    if issubclass(product, Bermudans):
        fitted = (
            "; use HullWhite, or pass method=js.Coterminal() to fit one to this model's Europeans"
        )
        fitted += ", or method=js.LeastSquaresMC(key)" * isinstance(model, CurveModel)
        cause = (
            f"{method_name} cannot price Bermudans under {name}"
            if method
            else f"{name} cannot price Bermudans"
        )
        raise TypeError(cause + (advice or fitted))
    if isinstance(method, BermudanMethod):
        raise TypeError(f"{method_name} prices only Bermudans; leave method= out")
    if method is None and not issubclass(product, Swaptions):
        other = book_method(model, product)
        advice = f"; pass method=js.{type(other).__name__}(...)" if other else OTHER_MODELS_ADVICE
        raise TypeError(f"{name} has no default method for {product.__name__}{advice}")
    if method is None:
        raise TypeError(f"{name} is not a model with a default_method; pass a model, or method=")
    raise TypeError(f"{method_name} cannot price under {name}{advice}")
