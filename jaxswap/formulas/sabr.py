"""Hagan's SABR formulas as users call them."""

from typing import Any

from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    check_unit,
    operands,
    require,
    require_choice,
    require_non_negative,
)
from jaxswap.core.programs import program
from jaxswap.formulas import hagan, payoff


def check_parameter(name: str, value: Any) -> None:
    """Refuse a concrete SABR input that is out of its range."""
    if name == "beta":
        require(name, value, lambda b: (b >= 0) & (b <= 1), "from 0 to 1")
    elif name == "rho":
        require(name, value, lambda r: abs(r) <= 1, "from -1 to 1")
    elif name in ("forward", "strike", "shift"):
        require(name, value)
    else:
        require_non_negative(name, value)
    if name == "shift":
        check_unit(name, value, 0.5)


def largest_vol(formula: str) -> float:
    return payoff.LARGEST_BLACK_VOL if formula == "black" else payoff.LARGEST_NORMAL_VOL


def _arrays(formula: str, **arguments: Numbers) -> list[Any]:
    require_choice("formula", formula, hagan.FORMULAS)
    arrays = operands(**arguments)
    for name, array in zip(arguments, arrays, strict=True):
        if payoff.plain(array):
            check_parameter(name, array)
    return arrays


def _smile(formula: str, strike: Numbers, *fields: Numbers) -> tuple[hagan.Smile, Any, str]:
    named = dict(zip(hagan.Smile._fields, fields, strict=True))
    level, *arrays = _arrays(formula, strike=strike, **named)
    return hagan.Smile(*arrays), level, formula


@program("formula")
def _vols(smile: hagan.Smile, strike: Array, formula: str) -> Array:
    """As a `program`, it is compiled for the processor's widest vectors."""
    return hagan.vol(smile, strike, formula)


def sabr_normal_vol(
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    alpha: Numbers,
    beta: Numbers,
    rho: Numbers,
    nu: Numbers,
    shift: Numbers = 0.0,
    formula: str = "normal",
) -> Float[Array, "..."]:
    """The normal vol of dF = a (F + shift)^β dW, da = νa dZ, with a(0) = α and dW dZ = ρ dt.

    It is formula B.67 of Hagan et al. (2002), which at β = 0 holds for rates of any sign, or with
    `formula="quantlib-normal"` their B.69. It is NaN where the expansion is negative or not
    defined, and `sabr_vol_status` then says which.

    >>> smile = {"alpha": 0.006, "beta": 0.0, "rho": 0.2, "nu": 0.35}
    >>> print(f"{js.sabr_normal_vol(-0.002, 0.02, 5.0, **smile):.9f}")
    0.008071637
    """
    require_choice("formula", formula, hagan.FORMULAS[:2])
    return _vols(*_smile(formula, strike, forward, expiry, alpha, beta, rho, nu, shift))


def sabr_black_vol(
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    alpha: Numbers,
    beta: Numbers,
    rho: Numbers,
    nu: Numbers,
    shift: Numbers = 0.0,
) -> Float[Array, "..."]:
    """The vol for `black_price` with the same shift: formula 2.17 of Hagan et al. (2002).

    >>> print(f"{js.sabr_black_vol(0.03, 0.03, 5, alpha=0.05, beta=0.5, rho=-0.3, nu=0.4):.12f}")
    0.300324997628
    """
    return _vols(*_smile("black", strike, forward, expiry, alpha, beta, rho, nu, shift))


def sabr_vol_status(
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    alpha: Numbers,
    beta: Numbers,
    rho: Numbers,
    nu: Numbers,
    shift: Numbers = 0.0,
    formula: str = "normal",
) -> Int[Array, "..."]:
    """The `Status` of each element of `sabr_normal_vol` or, for `"black"`, of `sabr_black_vol`.

    >>> js.Status(int(js.sabr_vol_status(0.03, 0.03, 30, alpha=0.01, beta=0, rho=-0.95, nu=1.2)))
    <Status.NEGATIVE_VOL: 8>
    """
    return hagan.status(*_smile(formula, strike, forward, expiry, alpha, beta, rho, nu, shift))


def sabr_alpha(
    atm_vol: Numbers,
    forward: Numbers,
    expiry: Numbers,
    *,
    beta: Numbers,
    rho: Numbers,
    nu: Numbers,
    shift: Numbers = 0.0,
    formula: str = "normal",
) -> Float[Array, "..."]:
    """The least α at which `formula` gives `atm_vol` at the money, or NaN if none does.

    The vol is a shifted-Black one for `formula="black"`, and otherwise a normal one.

    >>> print(f"{js.sabr_alpha(0.006287875, -0.002, 5.0, beta=0.0, rho=0.2, nu=0.35):.9f}")
    0.006000000
    """
    market = {"forward": forward, "expiry": expiry, "atm_vol": atm_vol}
    arrays = _arrays(formula, **market, beta=beta, rho=rho, nu=nu, shift=shift)
    if payoff.plain(*arrays[:3]) and abs(float(arrays[0])) < 1:
        check_unit("atm_vol", arrays[2], largest_vol(formula))
    return hagan.alpha_from(hagan.Smile(*arrays), formula)
