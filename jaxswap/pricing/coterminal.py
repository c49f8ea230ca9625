"""Bermudans under any model of Europeans, by way of Hull-White."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods import coterminal_fit
from jaxswap.methods.coterminal_fit import CoterminalFit
from jaxswap.methods.exercise_values import exercise_values
from jaxswap.methods.gaussian import Exposure
from jaxswap.methods.hyperplane import plane_value
from jaxswap.methods.method import Method
from jaxswap.methods.one_factor import OneFactorMethod, Problem
from jaxswap.models.factors import Factors
from jaxswap.models.gaussian import Parameter, checked_parameter
from jaxswap.numerics.arrays import cast, float_dtype
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.pricing.defaults import choose_method
from jaxswap.products.bermudan import Bermudans, replaced
from jaxswap.products.valuation import underlying

# What desks commonly take, since Europeans say little of it.
MEAN_REVERSION = 0.03


class Europeans(NamedTuple):
    """The side and price of each date's co-terminal. In the fit, they stand in for the model."""

    side: Float[Array, " dates"]
    price: Float[Array, " dates"]


class Coterminal(OneFactorMethod):
    """Each Bermudan in a Hull-White model of its own, which reprices its co-terminal Europeans.

    The model prices those at the trade's strike, by the method `european` or else its default.
    Hull-White has the given `mean_reversion`, a number or a `Piecewise`, and a vol between each
    pair of exercise dates; `fit_coterminals` reports them. The rest is as in `Rollback`.
    Derivatives pass through the fit, so they are with respect to the model's own parameters.

    >>> js.Coterminal(mean_reversion=0.05).mean_reversion.item()
    0.05
    """

    mean_reversion: Float[Array, ""] | Piecewise
    european: Method | None

    def __init__(
        self,
        *,
        mean_reversion: Parameter = MEAN_REVERSION,
        european: Method | None = None,
        panels: int = 6,
    ) -> None:
        dtype = float_dtype(mean_reversion)
        self.mean_reversion = checked_parameter("mean_reversion", mean_reversion, (), dtype)
        self.european, self.panels = european, panels

    def _prices_bermudans(self, model: Any) -> bool:
        return True

    def _europeans(self, model: Any, curve: AnyCurve, bermudans: Bermudans) -> Europeans:
        """Each is taken out of the money, per unit of notional."""
        options = bermudans.coterminals
        level = options._level
        side = jnp.where(underlying(curve, options).forward <= level, 1, -1).astype(level.dtype)
        options = replaced(options, _payer=side, _notional=jnp.ones_like(side))
        return Europeans(side, choose_method(model, self.european).price(model, curve, options))

    def _fit(self, model: Europeans, curve: AnyCurve, bermudans: Bermudans) -> tuple[Any, ...]:
        """The problem, each date's status, and the side and price of its European."""
        options, one = bermudans.coterminals, jnp.ones((), bermudans._level.dtype)
        factors, valid = Factors.single(cast(self.mean_reversion, one.dtype), one).checked()
        values = exercise_values(factors, curve, options, self._bonds)
        values = values._replace(valid=values.valid & valid)
        side, target = model
        return *coterminal_fit.fit(factors, values, side, target, bermudans), side, target

    def _problem(self, model: Any, curve: AnyCurve, bermudans: Bermudans) -> Problem:
        return self._fit(model, curve, bermudans)[0]

    def _report(self, model: Any, curve: AnyCurve, bermudans: Bermudans) -> CoterminalFit:
        problem, status, side, target = self._fit(model, curve, bermudans)
        swap, strike = problem.values.swap, bermudans.coterminals._level
        # Every flow is priced here, so the errors include that of the few bonds in the fit.
        exposure = Exposure(
            swap.layout,
            swap.floating - swap.layout.spread(strike) * swap.fixed,
            [problem.values.flow_loadings],
            [[problem.deviation**2]],
            swap.annuity * (swap.forward - strike),
        )
        error = plane_value(exposure, side) - target
        return coterminal_fit.report(problem, status, error, bermudans)
