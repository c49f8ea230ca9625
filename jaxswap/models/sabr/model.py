"""SABR, for one smile and for a whole cube."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    aligned,
    array_module,
    check_unit,
    common_shape,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    on_host,
    require_choice,
    require_increasing,
    stored,
)
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.engines.analytic import Option, VanillaModel
from jaxswap.engines.dynamics import RateModel
from jaxswap.formulas import bachelier, black, hagan, payoff
from jaxswap.formulas.sabr import check_parameter
from jaxswap.models.sabr.paths import SABRDynamics
from jaxswap.models.vanilla.cube import interpolate, padded_grid

# A breach of a bound by less than this share of it is not worth a warning.
_SLACK = 0.01


def price_at(vol: Array, smile: hagan.Smile, strike: Array, sign: Array, formula: str) -> Array:
    """The price per unit of annuity, for a vol of the kind that `formula` gives."""
    market = (smile.forward, strike, smile.expiry, vol)
    if formula == "black":
        return black.price(*market, smile.shift, sign)
    return bachelier.price(*market, sign)


def smile_vol(smile: hagan.Smile, strike: Array, formula: str) -> Array:
    """Hagan's vol, and 0 for a strike at or under the floor that a positive rate cannot cross."""
    strike, *fields = aligned(strike, *smile)
    checked, valid = hagan.Smile(*fields).checked()
    floored = (checked.beta > 0) | (formula == "black")
    certain = (
        valid & floored & (strike + checked.shift <= 0) & (checked.forward + checked.shift > 0)
    )
    return jnp.where(certain, 0, hagan.vol(smile, strike, formula))


class HaganModel(VanillaModel):
    """A model that gives each option a SABR smile."""

    formula: eqx.AbstractVar[str]

    _is_smooth: ClassVar[bool] = True
    _advice: ClassVar[str] = (
        "Hagan's expansion fails at this strike and expiry, or the forward is under -shift; use a "
        "larger `shift`, or price a SABR with method=js.DensityPDE()"
    )

    @abc.abstractmethod
    def _smile(self, option: Option) -> hagan.Smile:
        """NaN parameters where there is none."""

    def _price(self, option: Option) -> Array:
        smile = self._smile(option)
        vol = smile_vol(smile, option.strike, self.formula)
        return price_at(vol, smile, option.strike, option.sign, self.formula)

    def _allows_arbitrage(self, option: Option, price: Array) -> Array:
        """Time value is greatest at the money and, being convex, falls at least in proportion on
        the way to a floor under the rate. So no receiver exceeds its largest payoff unnoticed."""
        smile = self._smile(option)
        vol = smile_vol(smile, option.forward, self.formula)
        greatest = price_at(vol, smile, option.forward, option.sign, self.formula)
        price, greatest, forward, strike, sign, beta, shift = jnp.broadcast_arrays(
            price, greatest, option.forward, option.strike, option.sign, smile.beta, smile.shift
        )
        floored = (beta > 0) | (self.formula == "black")
        share = jnp.where(floored, jnp.clip((strike + shift) / (forward + shift), 0, 1), 1)
        greatest = jnp.where(floored, jnp.minimum(greatest, forward + shift), greatest)
        time_value = price - jnp.maximum(sign * (forward - strike), 0)
        rounding = 64 * float(jnp.finfo(price.dtype).eps) * (price + jnp.abs(forward))
        return time_value > share * greatest * (1 + _SLACK) + rounding

    def _lowest_rate(self, option: Option) -> Array:
        smile = self._smile(option)
        beta, shift, _ = jnp.broadcast_arrays(smile.beta, smile.shift, option.forward)
        return jnp.where((beta > 0) | (self.formula == "black"), -shift, -jnp.inf)

    def _normal_vol(self, option: Option) -> Array | None:
        if self.formula == "black":
            return None
        return smile_vol(self._smile(option), option.strike, self.formula)


class SABR(HaganModel, RateModel):
    """dF = a (F + shift)^β dW and da = νa dZ, with a(0) = α and dW dZ = ρ dt (Hagan et al., 2002).

    `formula` is the expansion that prices it: `"normal"`, `"quantlib-normal"` or `"black"`.
    Parameters belong to the formula that they were fitted with, and broadcast over a batch. A price
    is NaN where the expansion is negative. Calibration leaves the shift alone.

    >>> model = js.SABR(alpha=0.0073, beta=0.0, rho=0.17, nu=0.24)
    >>> curve, smile = js.Curve.flat(0.03), js.swaptions(10.0, 10, offset=[-0.02, 0.0, 0.02])
    >>> print(1e4 * js.implied_vol(js.price(model, curve, smile), curve, smile).round(6))
    [77.46 76.35 84.84]
    """

    alpha: Float[Array, "..."]
    beta: Float[Array, "..."]
    rho: Float[Array, "..."]
    nu: Float[Array, "..."]
    shift: Float[Array, "..."]
    formula: str = eqx.field(static=True)

    parameters: ClassVar[dict[str, str]] = {
        "alpha": "positive",
        "beta": "fraction",
        "rho": "signed-fraction",
        "nu": "positive",
    }

    _schemes: ClassVar[tuple[str, ...]] = ("martingale",)
    _by_option: ClassVar[bool] = True

    def __init__(
        self,
        alpha: Numbers,
        beta: Numbers,
        rho: Numbers,
        nu: Numbers,
        *,
        shift: Numbers = 0.0,
        formula: str = "normal",
    ) -> None:
        require_choice("formula", formula, hagan.FORMULAS)
        arrays = _checked(alpha=alpha, beta=beta, rho=rho, nu=nu, shift=shift)
        common_shape(**arrays)
        if not is_traced(arrays["beta"]) and not arrays["beta"].any():
            check_unit("alpha, a normal vol,", arrays["alpha"], payoff.LARGEST_NORMAL_VOL)
        dtype = float_dtype(alpha, beta, rho, nu, shift)
        fields = (on_device(array, dtype) for array in arrays.values())
        self.alpha, self.beta, self.rho, self.nu, self.shift = fields
        self.formula = formula

    def _at(self, forward: Array, expiry: Array) -> hagan.Smile:
        fields = (forward, expiry, self.alpha, self.beta, self.rho, self.nu, self.shift)
        smile = hagan.Smile(*fields)
        common_shape(**smile._asdict())
        return smile

    def _smile(self, option: Option) -> hagan.Smile:
        return self._at(option.forward, option.expiry)

    def _dynamics(self, forward: Array, scheme: str) -> SABRDynamics:
        return SABRDynamics.of(self._at(forward, jnp.zeros((), forward.dtype)))


class SABRCube(HaganModel):
    """At-the-money normal vols on one grid of expiry and tenor, and smile shapes on another.

    Each is linear in expiry and tenor, and flat outside its grid, except that after the last smile
    ν²T is held. An option's α is the one that gives the at-the-money vol under Hagan's normal
    formula, at the option's own forward; if none does, its price is NaN. `beta`, `rho` and `nu`
    broadcast over the smile grid, which by default is the same as the other. Tenors are rounded to
    whole months, and the axes have zero gradient. `calibrate_cube` fits one.

    >>> cube = js.SABRCube([1.0, 5.0], [10.0], [[0.008], [0.010]], beta=0.0, rho=0.2, nu=0.3)
    >>> curve, smile = js.Curve.flat(0.03), js.swaptions(2.0, 10, offset=[0.0, 0.01])
    >>> print(1e4 * js.implied_vol(js.price(cube, curve, smile), curve, smile).round(6))
    [85.   89.56]
    """

    expiries: Float[Array, " expiries"]
    tenors: Float[Array, " tenors"]
    atm_vol: Float[Array, "expiries tenors"]
    smile_expiries: Float[Array, " smile_expiries"]
    smile_tenors: Float[Array, " smile_tenors"]
    beta: Float[Array, "smile_expiries smile_tenors"]
    rho: Float[Array, "smile_expiries smile_tenors"]
    nu: Float[Array, "smile_expiries smile_tenors"]
    shift: Float[Array, ""]

    formula: ClassVar[str] = "normal"  # type: ignore[misc]
    parameters: ClassVar[dict[str, str]] = {
        "atm_vol": "positive",
        "beta": "fraction",
        "rho": "signed-fraction",
        "nu": "positive",
    }

    def __init__(
        self,
        expiries: Numbers,
        tenors: Numbers,
        atm_vol: Numbers,
        *,
        beta: Numbers,
        rho: Numbers,
        nu: Numbers,
        shift: Numbers = 0.0,
        smile_expiries: Numbers | None = None,
        smile_tenors: Numbers | None = None,
    ) -> None:
        dtype = float_dtype(atm_vol, beta, rho, nu, shift)
        arrays = _checked(atm_vol=atm_vol, beta=beta, rho=rho, nu=nu, shift=shift)
        check_unit("normal vol", arrays["atm_vol"], payoff.LARGEST_NORMAL_VOL)
        axes = {
            "expiries": expiries,
            "tenors": tenors,
            "smile_expiries": expiries if smile_expiries is None else smile_expiries,
            "smile_tenors": tenors if smile_tenors is None else smile_tenors,
        }
        sizes = []
        for name, nodes in axes.items():
            axis = numbers(name, nodes)
            if axis.ndim != 1 or axis.size == 0:
                raise InputError(f"{name} has shape {axis.shape}; it must be a list, not empty")
            require_increasing(name, axis)
            sizes.append(axis.size)
            setattr(self, name, on_device(axis, dtype))
        for name, array in arrays.items():
            shape = tuple({"atm_vol": sizes[:2], "shift": []}.get(name, sizes[2:]))
            try:
                filled = array_module(array).broadcast_to(array, shape)
            except ValueError:
                raise InputError(f"{name} has shape {array.shape}; it must be {shape}") from None
            setattr(self, name, on_device(filled, dtype))

    def _padded(self) -> Self:
        matrix = padded_grid(self, ("expiries", "tenors"), ["atm_vol"])
        smiles = padded_grid(self, ("smile_expiries", "smile_tenors"), ["beta", "rho", "nu"])
        # The extra points are negative, so that risk by smile can tell them from the cube's own.
        for name in ("smile_expiries", "smile_tenors"):
            axis = vars(self)[name]
            extra = np.arange(len(axis) - len(smiles[name]), 0, dtype=axis.dtype)
            smiles[name] = array_module(axis).append(extra, axis)
        cube = changed(self, **matrix, **smiles)
        return at_zero_beta(cube) if type(self) is SABRCube and is_zero(self.beta) else cube

    def _smile(self, option: Option) -> hagan.Smile:
        def on(expiries: Array, tenors: Array, grid: Array, is_vol: bool = False) -> Array:
            def at(tenor: Array, expiry: Array) -> Array:
                return stored(interpolate((expiries, tenors), (expiry, tenor), grid))

            return option.look_up(at, is_vol=is_vol)

        level = on(self.expiries, self.tenors, self.atm_vol, is_vol=True)
        beta, rho, nu = (
            on(self.smile_expiries, self.smile_tenors, x) for x in (self.beta, self.rho, self.nu)
        )
        last = jax.lax.stop_gradient(self.smile_expiries[-1])
        later = (option.expiry > last) & (last > 0)
        nu *= jnp.sqrt(jnp.where(later, last / jnp.where(later, option.expiry, 1), 1))
        smile = hagan.Smile(option.forward, option.expiry, level, beta, rho, nu, self.shift)
        return smile._replace(alpha=hagan.alpha_from(smile, self.formula))


class _ZeroBetaCube(SABRCube):
    formula: ClassVar[str] = hagan.ZERO_BETA  # type: ignore[misc]


def at_zero_beta(cube: SABRCube) -> Any:
    """The same cube, for programs that take its β for 0."""
    return changed(object.__new__(_ZeroBetaCube), **vars(cube))


def is_zero(beta: Any) -> bool:
    return not is_traced(beta) and not np.any(on_host(beta))


def smile_of(model: HaganModel, option: Option) -> hagan.Smile:
    return model._smile(option)


def smile_at(model: SABR, forward: Array, expiry: Array) -> hagan.Smile:
    return model._at(forward, expiry)


def _checked(**arguments: Numbers) -> dict[str, Any]:
    arrays = {name: numbers(name, value) for name, value in arguments.items()}
    for name, array in arrays.items():
        check_parameter(name, array)
    return arrays
