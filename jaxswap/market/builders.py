"""Batches of a market's standard trades, from arguments that broadcast."""

import math
import re
from typing import Any

import numpy as np

from jaxswap.core.arrays import common_shape, concrete, factorised, require, signs
from jaxswap.core.errors import InputError
from jaxswap.core.progress import note
from jaxswap.core.records import changed
from jaxswap.market.contracts import Setting, TradeColumns
from jaxswap.market.conventions import years
from jaxswap.market.dates import Tenor, When, as_day, read_tenor
from jaxswap.market.legs import dated_options
from jaxswap.market.resolve import SHORT_INDEX, dated_caps, resolved_alike
from jaxswap.products import linear
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions, swaptions_of
from jaxswap.products.valuation import forward_rate

# In years, with a margin for business day adjustment.
_ONE_YEAR = 1.04


def _objects(values: Any) -> np.ndarray:
    # As objects, NumPy dates in nanoseconds would turn into integers.
    if isinstance(values, np.ndarray | np.datetime64) and values.dtype.kind == "M":
        values = values.astype("M8[D]")
    return np.array(values, dtype=object)


def _when(name: str, value: Any) -> Any:
    tenor = read_tenor(value) if isinstance(value, str) else None
    try:
        return as_day(name, value) if tenor is None else tenor
    except InputError:
        raise InputError(
            f"{name} is {value!r}; it must be a tenor such as '5Y', or a date"
        ) from None


def _has_text(strike: Any) -> bool:
    if isinstance(strike, list | tuple):
        return any(map(_has_text, strike))
    return (
        isinstance(strike, str)
        or getattr(strike, "dtype", None) in (object,)
        or (isinstance(strike, np.ndarray) and strike.dtype.kind == "U")
    )


def _strikes(strike: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each strike as a decimal, and whether that is an offset from the forward."""
    if not _has_text(strike):
        level = concrete("strike", strike)
        return level, np.zeros(level.shape, bool)

    def level_of(value: Any) -> float:
        if not isinstance(value, str):
            return float(concrete("strike", value))
        if percent := re.fullmatch(r"(-?\d+(?:\.\d+)?) ?%", value):
            return float(percent[1]) / 100
        match = re.fullmatch(r"atm(?:([+-]\d+(?:\.\d+)?)(bp|%)?)?", value.lower().replace(" ", ""))
        if not match:
            raise InputError(
                f"strike is {value!r}; it must be a decimal, or as '3.2%', 'ATM' or 'ATM+25'"
            )
        if not match[2] and 0 < abs(float(match[1] or 0)) < 1:
            raise InputError(f"strike is {value!r}; it needs its unit, bp or %")
        return float(match[1] or 0) / (100 if match[2] == "%" else 1e4)

    cells = np.array(strike, object)
    follows = np.vectorize(lambda value: "atm" in str(value).lower(), otypes=[bool])(cells)
    return np.vectorize(level_of, otypes=[float])(cells), follows


def swaptions(
    setting: Setting, expiry: Any, tenor: Any, strike: Any, start: Any, terms: dict[str, Any]
) -> Swaptions:
    """`terms` are keywords of `swaptions_of`."""
    arguments = {"expiry": _objects(expiry), "tenor": _objects(tenor), "start": _objects(start)}
    if 0 in (shape := common_shape(**arguments)):
        raise InputError("expiry, tenor and start must not be empty")
    distinct, choice = factorised(
        zip(*(np.broadcast_to(x, shape).flat for x in arguments.values()), strict=True)
    )
    expiries, tenors, starts = zip(*distinct, strict=True)
    columns = (
        When.of([_when("expiry", x) for x in expiries]),
        When.of([None if x is None else as_day("start", x) for x in starts]),
        When.of([_when("tenor", x) for x in tenors]),
    )
    convention, choice = setting.convention, choice.reshape(shape)
    days, legs, _ = dated_options(convention, setting.today, *columns)
    short = legs.end - legs.start < _ONE_YEAR
    if SHORT_INDEX.get(convention.name) in setting.indices and short.any():
        note(
            f"these swaptions are on {convention.name}, even those of a year or less; a table of "
            f"trades puts those on {SHORT_INDEX[convention.name]}"
        )
    if _has_text(strike):
        level, follows = _strikes(strike)
        common_shape(swaptions=choice, strike=level)
        forward = forward_rate(setting.curves[convention.name], linear.swaps_of(legs, choice))
        strike = level + np.where(follows, np.asarray(forward), 0)
    return swaptions_of(legs, choice, years(setting.today, days)[choice], strike, **terms)


def columns_of(
    kind: str, start: Any, tenor: Any, strike: Any, side: Any, notional: Any
) -> tuple[TradeColumns, tuple[int, ...]]:
    """The trades of a kind in `KINDS`, as `Market.swaps` takes them, and their shape."""
    (level, follows), amount = _strikes(strike), concrete("notional", notional)
    require("strike", level)
    require("notional", amount)
    dates = {"start": _objects(start), "tenor": _objects(tenor)}
    numbers = {"strike": level, "follows": follows, "payer": side, "notional": amount}
    if 0 in (shape := common_shape(**dates, **numbers)):
        raise InputError("the arguments must not be empty")
    rows: Any = {name: np.broadcast_to(x, shape).ravel() for name, x in (dates | numbers).items()}
    starts = [None if x is None else _when("start", x) for x in rows["start"]]
    rows["expiry"] = When.of([x if isinstance(x, Tenor) else None for x in starts])
    rows["start"] = When.of([None if isinstance(x, Tenor) else x for x in starts])
    rows["tenor"] = When.of([_when("tenor", x) for x in rows["tenor"]])
    count = math.prod(shape)
    return TradeColumns.of(count, kind=np.full(count, kind, object), **rows), shape


def swaps(
    setting: Setting, start: Any, tenor: Any, strike: Any, payer: Any, notional: Any
) -> linear.Swaps:
    side = signs("payer", concrete("payer", payer))
    trades, shape = columns_of("swaps", start, tenor, strike, side, notional)
    return changed(linear.from_resolved(resolved_alike(setting, trades)), shape=shape)


def caps(
    setting: Setting,
    start: Any,
    tenor: Any,
    strike: Any,
    cap: Any,
    notional: Any,
    with_first: bool = True,
) -> Caps:
    side = signs("cap", concrete("cap", cap))
    trades, shape = columns_of("caps", start, tenor, strike, side, notional)
    return changed(dated_caps(setting, trades, with_first), shape=shape)
