"""Swaptions from an approximate law of the swap rate: a displaced lognormal."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import CurveMethod, Doubted
from jaxswap.engines.model import AnyModel, Model
from jaxswap.formulas.displaced import displaced_price
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.valuation import Underlying, settlement_annuity, strikes


class Law(NamedTuple):
    """dS = [1 + b (S − S₀)] √(V/T) dW. `deviation` is √V, and `skew` is b√V."""

    deviation: Float[Array, " size"]
    skew: Float[Array, " size"]


class SwapRateModel(Model):
    """A model that gives each swap rate a `Law`."""

    # Which of "displaced", "normal" and "frozen" it offers.
    _approximations: ClassVar[tuple[str, ...]]

    @abc.abstractmethod
    def _swap_rate_law(
        self, curve: AnyCurve, options: FlatSwaptions, approximation: str
    ) -> tuple[Underlying, Law]:
        """The swaps, which are not `valid` unless the model can price them, and their rates."""

    def _checked_price(
        self, curve: AnyCurve, options: FlatSwaptions, law: Law, price: Array
    ) -> tuple[Array, Array]:
        """The displaced law's `price` per unit of annuity, or a better one where that law fails,
        and where the result may still be out by over 3% of the value at the money."""
        return price, jnp.zeros(price.shape, bool)


class _SwapRateMethod(CurveMethod):
    _approximation: ClassVar[str]

    def _supports(self, model: AnyModel, product: type) -> bool:
        offered = model._approximations if isinstance(model, SwapRateModel) else ()
        return self._approximation in offered and issubclass(product, Swaptions)

    def price(
        self, model: SwapRateModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        return self._price_and_doubt(model, curve, swaptions)[0]

    def _price_and_doubt(
        self, model: SwapRateModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Doubted:
        options, doubt = flat(swaptions), None
        swap, law = model._swap_rate_law(curve, options, self._approximation)
        value = displaced_price(strikes(swap, options)[1], *law, options.payer)
        value = jnp.where(swap.valid, value, jnp.nan)
        if self._approximation == "displaced":
            value, doubt = model._checked_price(curve, options, law, value)
            doubt = unpadded(doubt, swaptions.shape)
        lost, scale = jnp.isnan(value), options.notional * settlement_annuity(curve, swap, options)
        value = jnp.where(lost, jnp.nan, scale * jnp.where(lost, 0, value))
        return unpadded(value, swaptions.shape), doubt


class DisplacedSwapRate(_SwapRateMethod):
    """A displaced lognormal swap rate, dS = p(t) [1 + k̄ (S − S₀)] dW.

    The skew k̄ is an average over time, after Piterbarg (2005). It may have either sign. This is the
    default for `Cheyette` and `DisplacedLMM`. Where the law fails, `Cheyette` turns to its most
    likely path. `price` names any option that may be out by over 3% of its value at the money.

    >>> model, option = js.Cheyette(0.03, 0.008, 0.1), js.swaptions(5.0, 5, offset=0.01)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), option, method=js.DisplacedSwapRate()):.8f}")
    0.01141698
    """

    _approximation: ClassVar[str] = "displaced"


class GaussianSwapRate(_SwapRateMethod):
    """A normal swap rate, dS = p(t) dW, for `Cheyette`. It has no skew: use it at the money.

    p is the swap rate's vol in the state where it equals today's forward (Andersen and Piterbarg,
    2010).

    >>> model, option = js.Cheyette(0.03, 0.008, 0.1), js.swaptions(5.0, 5, offset=0.0)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), option, method=js.GaussianSwapRate()):.8f}")
    0.02484932
    """

    _approximation: ClassVar[str] = "normal"


class FrozenWeights(_SwapRateMethod):
    """Take the swap rate S as normal with variance ∇SᵀΠ∇S, its gradient frozen at today's curve.

    It has no skew, and is a baseline for the other methods. After Schrager and Pelsser (2006).
    For `DisplacedLMM`, S is a sum of forwards with today's weights, and displaced lognormal.

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.FrozenWeights()):.10f}")
    0.0510610013
    """

    _approximation: ClassVar[str] = "frozen"
