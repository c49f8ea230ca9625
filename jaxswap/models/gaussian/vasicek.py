"""Vasicek's model, which makes its own curve."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    check_unit,
    common_shape,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    require,
    require_increasing,
    require_non_negative,
    signs,
)
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.curves.own_curve import matched
from jaxswap.formulas import black
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.models.gaussian.factors import Factors
from jaxswap.models.gaussian.model import GaussianModel
from jaxswap.models.gaussian.vasicek_curve import VasicekCurve, bond, in_range, minus_log_bond
from jaxswap.models.gaussian.vasicek_history import likeliest
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.piecewise import Piecewise


class Vasicek(GaussianModel):
    """dr = mean_reversion · (long_rate − r) dt + vol · dW under the pricing measure, from `r0`.

    The parameters are single numbers; mean reversion may be zero or negative. Where a curve is
    asked for, pass `model.curve`: any other is refused. After Vasicek (1977).

    >>> model = js.Vasicek(r0=0.05, mean_reversion=0.2, long_rate=0.03, vol=0.02)
    >>> print(f"{model.curve.discount(10.0):.12f}")
    0.692512733752
    >>> print(f"{js.price(model, model.curve, js.swaptions(5.0, 5, 0.03)):.6f}")
    0.032935
    """

    r0: Float[Array, ""]
    mean_reversion: Float[Array, ""]
    long_rate: Float[Array, ""]
    vol: Float[Array, ""]

    parameters: ClassVar[dict[str, str]] = {
        "r0": "real",
        "mean_reversion": "real",
        "long_rate": "real",
        "vol": "positive",
    }
    _makes_curve: ClassVar[bool] = True

    def __init__(
        self, r0: Numbers, mean_reversion: Numbers, long_rate: Numbers, vol: Numbers
    ) -> None:
        arguments = {"r0": r0, "mean_reversion": mean_reversion, "long_rate": long_rate, "vol": vol}
        levels = {name: _single(name, value) for name, value in arguments.items()}
        require_non_negative("vol", levels["vol"])
        check_unit("vol", levels["vol"], LARGEST_NORMAL_VOL)
        for name in ("r0", "long_rate"):
            check_unit(name, levels[name], 1.0)
        self.r0, self.mean_reversion, self.long_rate, self.vol = (
            on_device(level, float_dtype(arguments)) for level in levels.values()
        )

    @classmethod
    def from_history(cls, times: Numbers, rates: Numbers) -> "Vasicek":
        """The likeliest model, given the first of the short `rates` observed at `times`, in years.

        The gaps may differ. `r0` is the last rate. A history shows the real-world drift, with no
        price of risk, and a short one overstates mean reversion by about 4/years.

        >>> rates = [0.030, 0.034, 0.036, 0.033, 0.031, 0.027, 0.028, 0.030]
        >>> print(f"{js.Vasicek.from_history(jnp.arange(8.0), rates).mean_reversion:.4f}")
        0.5546
        """
        dtype = float_dtype(times, rates)
        dates, levels = numbers("times", times, dtype), numbers("rates", rates, dtype)
        if dates.ndim != 1 or dates.size < 4 or levels.shape != dates.shape:
            raise InputError(
                f"times has shape {dates.shape} and rates {levels.shape}; "
                "they must be lists of the same length, at least 4"
            )
        require_increasing("times", dates)
        require("rates", levels)
        check_unit("rates", levels, 1.0)
        estimates = likeliest(dates, levels)
        if not is_traced(estimates) and np.isnan(estimates).any():
            raise InputError(
                "no Vasicek model is likeliest for these rates: they must vary, and each must "
                "depend positively on the one before it"
            )
        return cls(levels[-1], *estimates)

    @property
    def curve(self) -> Curve:
        """Today's discount curve, exact at every maturity."""
        return VasicekCurve(self.r0, self.mean_reversion, self.long_rate, self.vol)

    def short_rate_moments(
        self, horizon: Numbers, *, rate: Numbers | None = None
    ) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """The mean θ + (r − θ) e^(−κh) and variance σ² (1 − e^(−2κh))/2κ of the normal short rate,
        a time `horizon` after it stood at `rate`, by default `r0`."""
        return _moments(*self._terms(rate, horizon=horizon))

    def discount(self, horizon: Numbers, *, rate: Numbers | None = None) -> Float[Array, "..."]:
        """The price of a zero-coupon bond with `horizon` to run when the short rate is `rate`."""
        return bond(*self._terms(rate, horizon=horizon))

    def bond_option(
        self, expiry: Numbers, maturity: Numbers, strike: Numbers, *, call: Numbers = True
    ) -> Float[Array, "..."]:
        """Today's price of a European option on the zero-coupon bond that pays 1 at `maturity`.

        It is Black's formula on the forward bond, whose logarithm has the deviation
        B(maturity − expiry) √Var r(expiry) (Jamshidian, 1989).

        >>> model = js.Vasicek(r0=0.05, mean_reversion=0.2, long_rate=0.03, vol=0.02)
        >>> print(f"{model.bond_option(2.0, 10.0, 0.75):.6f}")
        0.030349
        """
        terms = self._terms(None, expiry=expiry, maturity=maturity, strike=strike)
        sign = numbers("call", signs("call", call), terms[0].dtype)
        common_shape(expiry=terms[4], maturity=terms[5], strike=terms[6], call=sign)
        if not is_traced(terms[4:6]):
            require("maturity", terms[5], lambda t: t >= terms[4], "at or after the expiry")
        return _bond_option(sign, *terms)

    def _terms(self, rate: Any, **others: Numbers) -> list[Any]:
        """The rate, the other three parameters, and then `others`, which may not be negative."""
        dtype = float_dtype(self, rate, others)
        model, arrays = cast(self, dtype), {k: numbers(k, x, dtype) for k, x in others.items()}
        for name, array in arrays.items():
            require_non_negative(name, array)
        if rate is not None:
            require("rate", rate := numbers("rate", rate, dtype))
            common_shape(rate=rate, **arrays)
        first = model.r0 if rate is None else rate
        return [first, model.mean_reversion, model.long_rate, model.vol, *arrays.values()]

    def _factors(self) -> Factors:
        return Factors.single(self.mean_reversion, self.vol)

    def _checked_curve(self, curve: AnyCurve) -> AnyCurve:
        terms = self.r0, self.mean_reversion, self.long_rate, self.vol
        return matched(self, curve, VasicekCurve, terms, "HullWhite")


def _single(name: str, value: Any) -> Any:
    if isinstance(value, Piecewise):
        raise InputError(f"{name} is a Piecewise; it must be one number, or else use HullWhite")
    level = numbers(name, value)
    if level.ndim:
        raise InputError(f"{name} has shape {level.shape}; give one, and vmap for several models")
    require(name, level)
    return level


@jax.jit
def _moments(*arguments: Array) -> tuple[Array, Array]:
    valid, rate, reversion, level, vol, horizon = in_range(*arguments)
    mean = level + (rate - level) * jnp.exp(-reversion * horizon)
    variance = vol * vol * decay_integral(2 * reversion, horizon)
    return jnp.where(valid, mean, jnp.nan), jnp.where(valid, variance, jnp.nan)


@jax.jit
def _bond_option(sign: Array, *arguments: Array) -> Array:
    valid, *model, expiry, maturity, strike = in_range(*arguments)
    valid, sign = jnp.broadcast_arrays(valid & (maturity >= expiry), sign)
    r0, reversion, level, vol, expiry, maturity, strike = (
        jnp.where(valid, jnp.broadcast_to(x, valid.shape), 0)
        for x in (*model, expiry, maturity, strike)
    )
    early, late = (minus_log_bond(r0, reversion, level, vol, time) for time in (expiry, maturity))
    clock = decay_integral(2 * reversion, expiry)
    spread = decay_integral(reversion, maturity - expiry)
    value = black.price(jnp.exp(early - late), strike, clock, vol * spread, 0 * strike, sign)
    return jnp.where(valid, jnp.exp(-early) * value, jnp.nan)
