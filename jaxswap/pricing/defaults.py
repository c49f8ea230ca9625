"""Each model's default methods, and whether a method and a curve suit a model."""

from typing import Any

from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.errors import ApproximationWarning
from jaxswap.methods.analytic import Analytic
from jaxswap.methods.finite_differences import FiniteDifferences
from jaxswap.methods.hyperplane import Hyperplane
from jaxswap.methods.method import Method
from jaxswap.methods.rollback import Rollback
from jaxswap.methods.state_quadrature import StateQuadrature
from jaxswap.methods.swap_rate import DisplacedSwapRate
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.cheyette import Cheyette
from jaxswap.models.dynamics import CurveModel, RateModel
from jaxswap.models.gaussian import GaussianModel
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.models.vanilla import VanillaModel
from jaxswap.numerics.arrays import warn
from jaxswap.products.european import Swaptions

_DEFAULT_METHODS: dict[type, Method] = {
    VanillaModel: Analytic(),
    GaussianModel: Hyperplane(),
    Cheyette: DisplacedSwapRate(),
    LognormalModel: StateQuadrature(),
    DisplacedLMM: DisplacedSwapRate(),
}
_BERMUDAN_METHODS = (Rollback(), FiniteDifferences())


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


def prices_bermudans(method: Method, model: Any) -> bool:
    return isinstance(model, method._models) and type(method)._prices_bermudans(method, model)


def default_bermudan_method(model: Any) -> Method | None:
    """The model's own way to price Bermudans, if it has one."""
    return next((own for own in _BERMUDAN_METHODS if prices_bermudans(own, model)), None)


def curve_for(model: Any, curve: AnyCurve) -> AnyCurve:
    """`curve`, once it is known to suit. A model that makes its own refuses any other."""
    check_curve(curve)
    # Equinox builds a module for each bound method, which takes as long as pricing 50 swaptions.
    return type(model)._own_curve(model, curve) if isinstance(model, CurveModel) else curve


def prepared(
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
