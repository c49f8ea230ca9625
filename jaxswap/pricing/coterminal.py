"""Bermudans under any model of Europeans, by way of Hull-White."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, cast, float_dtype, same_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.core.status import Status, first_of
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method, Valuation, check_batch, price_and_doubt, tile_size
from jaxswap.engines.model import AnyModel, varies_by_option
from jaxswap.models.gaussian.bermudans import coterminal_fit
from jaxswap.models.gaussian.bermudans.coterminal_fit import CoterminalFit
from jaxswap.models.gaussian.bermudans.exercise_values import exercise_values
from jaxswap.models.gaussian.bermudans.one_factor import OneFactorMethod, Problem, unit_prices
from jaxswap.models.gaussian.exposure import Exposure
from jaxswap.models.gaussian.factors import Factors
from jaxswap.models.gaussian.hyperplane import plane_value
from jaxswap.models.gaussian.model import Parameter, checked_parameter
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import TILE_SIZE, flat, unpadded
from jaxswap.products.bermudan import FlatBermudans
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import underlying

# What desks commonly take, since Europeans say little of it.
MEAN_REVERSION = 0.03


class Europeans(NamedTuple):
    """The side and price of each date's co-terminal. In the fit, they stand in for the model."""

    side: Float[Array, " dates"]
    price: Float[Array, " dates"]
    doubt: Array | None = None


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

    @property
    def _tile_size(self) -> int | None:  # type: ignore[override]
        return TILE_SIZE if self.european is None or tile_size(self.european) else None

    def _check(self, model: AnyModel, batch: Any) -> None:
        check_batch(choose_method(model, self.european), model, batch.coterminals)
        if varies_by_option(model) and any(leaf.size != 1 for leaf in jax.tree.leaves(model)):
            raise InputError(
                f"{type(model).__name__} has arrays for parameters, which do not say what each "
                "co-terminal's are; give single numbers, or use BachelierCube or SABRCube"
            )

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        # Priced apart, so that all models share the much larger program that follows.
        europeans = coterminal_prices(self, model, curve, flat(batch))
        result = _coterminal(changed(self, european=None), europeans, curve, flat(batch), mesh)
        return Valuation(*(unpadded(x, batch.shape) for x in result))

    def _fit(
        self, model: Europeans, curve: AnyCurve, bermudans: FlatBermudans
    ) -> tuple[Problem, Array]:
        """The problem, and each date's status."""
        options, one = bermudans.coterminals, jnp.ones((), bermudans.strike.dtype)
        factors, valid = Factors.single(cast(self.mean_reversion, one.dtype), one).checked()
        values = exercise_values(factors, curve, options, self._bonds)
        values = values._replace(valid=values.valid & valid)
        return coterminal_fit.fit(factors, values, model.side, model.price, bermudans)

    def _problem(self, model: Europeans, curve: AnyCurve, bermudans: FlatBermudans) -> Problem:
        return self._fit(model, curve, bermudans)[0]


@program()
def coterminal_prices(
    method: Coterminal, model: AnyModel, curve: AnyCurve, bermudans: FlatBermudans
) -> Europeans:
    """Each is taken out of the money, per unit of notional."""
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    options = bermudans.coterminals
    payer = underlying(curve, options).forward <= options.level
    side = jnp.where(payer, 1, -1).astype(options.level.dtype)
    batch = Swaptions(side.shape, changed(options, payer=side, notional=jnp.ones_like(side)))
    european = choose_method(model, method.european)
    return Europeans(side, *price_and_doubt(european, model, curve, batch))


@program("mesh")
def _coterminal(
    method: Coterminal,
    europeans: Europeans,
    curve: AnyCurve,
    bermudans: FlatBermudans,
    mesh: Mesh | None,
) -> tuple[Array, Array]:
    """Each trade's value, and the gravest status of its dates."""
    europeans, curve, bermudans = same_dtype(europeans, curve, bermudans)
    problem, status = method._fit(europeans, curve, bermudans)
    price, usable = unit_prices(problem, bermudans, method.panels, mesh)
    codes = (Status.INFEASIBLE, Status.STALLED, Status.INACCURATE, Status.FLOORED)
    dated = status[:, None] == np.array([codes], np.int32)
    if europeans.doubt is not None:
        dated = dated.at[:, 2].set(europeans.doubt & (bermudans.coterminals.valid > 0))
    has_status = (
        jnp.zeros((bermudans.size, len(codes)), bool).at[as_indices(bermudans.owner)].max(dated)
    )
    value = jnp.where(usable, bermudans.notional * price, jnp.nan)
    return value, first_of(*zip(has_status.T, codes, strict=True))


@program()
def coterminal_report(
    method: Coterminal, europeans: Europeans, curve: AnyCurve, bermudans: FlatBermudans
) -> CoterminalFit:
    europeans, curve, bermudans = same_dtype(europeans, curve, bermudans)
    problem, status = method._fit(europeans, curve, bermudans)
    swap, strike = problem.values.swap, bermudans.coterminals.level
    # Every flow is priced here, so the errors include that of the few bonds in the fit.
    exposure = Exposure(
        swap.layout,
        swap.payer_flows(strike),
        [problem.values.flow_loadings],
        [[problem.deviation**2]],
        swap.annuity * (swap.forward - strike),
    )
    error = plane_value(exposure, europeans.side) - europeans.price
    return coterminal_fit.report(problem, status, error, bermudans)
