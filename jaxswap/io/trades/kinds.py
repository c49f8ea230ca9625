"""What kind of trade a row is, from the words in it and the columns that it fills."""

from collections.abc import Collection
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.io.trades.headings import OWN_COLUMNS
from jaxswap.io.trades.words import CAP_SIDES, PRODUCTS
from jaxswap.products.kinds import KINDS

_CALLED = ("bermudans", "cancellable swaps")
# The columns that only some kinds have, and those that only some lack.
_ONLY = {
    "floor_strike": ("collars",),
    "payout": ("digitals",),
    **dict.fromkeys(("cms_tenor", "cms_short_tenor", "cms_correlation"), ("cms legs",)),
    **dict.fromkeys(("gearing", "coupon_cap", "coupon_floor"), ("cms legs",)),
    **dict.fromkeys(("first_call", "call_frequency", "exercise_dates"), _CALLED),
    "notice": (*_CALLED, "swaptions", "straddles"),
}
_NOT = {
    "cms legs": ("lookback", "observation_shift", "lockout"),
    "fras": ("notionals", "strikes", "stub", "roll", "float_stub"),
    "futures": (
        "strike",
        *OWN_COLUMNS.keys() - {"index", "spread", "price", "premium", "premium_date"},
    ),
}
_NEEDED = {
    "collars": "floor_strike",
    "digitals": "payout",
    "futures": "price",
    "cms legs": "cms_tenor",
}
_EITHER = (
    ("strike", "strikes"),
    ("exercise_dates", "first_call"),
    ("exercise_dates", "call_frequency"),
    ("exercise_dates", "notice"),
)


def _named(style: str) -> str:
    return next(name for name, kind in KINDS.items() if kind.style == style)


def _package(style: str, side: Any, filled: Collection[str]) -> tuple[str, int]:
    """A product whose side is not simply a payer's or a receiver's."""
    if style == "cms":
        return _named(style), CAP_SIDES.get(side, side or 0)
    if style == "digital":
        if (side := CAP_SIDES.get(side, side)) not in (1, -1):
            raise InputError("a digital's type must be cap or floor")
    elif style == "fra":
        if side not in (1, -1) and (side or "position" not in filled):
            raise InputError("an FRA's type must be payer or receiver")
    elif style == "straddle":
        side = None
    elif side is not None:
        raise InputError(f"a {style} has no type; its position gives its side")
    # One who is long a future gains as its rate falls.
    return _named(style), -1 if style == "future" else side if side in (1, -1) else 1


def _kind(
    cells: dict[str, Any], filled: Collection[str], columns: Collection[str]
) -> tuple[str, int]:
    """The batch that the trade belongs to, and +1 for a payer or a cap."""
    product, side = cells["product"] or (None, None)
    if side and CAP_SIDES.get(cells["type"], cells["type"]) not in (None, side):
        raise InputError("its product and its type are on opposite sides")
    said: set[Any] = {product, cells["style"]} - {None, "european", "swaption"}
    said |= {cells["type"]} & {"straddle"}
    if "cancellable swap" in said:
        said.discard("bermudan")
        said |= {cells["style"]} & {"european"} if "style" in columns else set()
    side, named = side or cells["type"], (said | {cells["type"]}) & CAP_SIDES.keys()
    if "cms" in said and cells["type"] in (1, -1):
        raise InputError("a CMS leg is received if it is long; its type is empty, cap or floor")
    if said & {"digital", "cms"} and len(named) < 2:
        said, side, named = said - named - {"cap/floor"}, min(named, default=side), set()
    is_swaption = product in ("european", "swaption") or cells["style"] == "swaption"
    allowed = {"straddle", "bermudan" * (product != "european")}
    if is_swaption and (others := (said | named) - allowed):
        option = "European swaption" if product == "european" else "swaption"
        raise InputError(f"it cannot be both a {option} and a {min(others)}")
    if len(said - {"cap/floor", *CAP_SIDES}) + max(len(named), "cap/floor" in said) > 1:
        raise InputError(f"it cannot be both a {' and a '.join(sorted(said | named))}")
    if named or "cap/floor" in said:
        if not named or CAP_SIDES.get(side, side) not in (None, CAP_SIDES[min(named)]):
            raise InputError("its type must be cap (or payer) for a cap, and floor for a floor")
        return "caps", CAP_SIDES[min(named)]
    style = said.pop() if said else "european"
    if style in ("straddle", "collar", "digital", "cms", "fra", "future"):
        return _package(style, side, filled)
    if side is None:
        raise InputError("its type is empty; give payer or receiver")
    return _named(style), side


def _check_columns(kind: str, side: int, filled: Collection[str]) -> None:
    noun, is_leg = KINDS[kind].nouns[1], kind == "cms legs" and not side
    if is_leg and {"strike", "strikes"} & {*filled}:
        raise InputError("a CMS leg has no strike; give a coupon_cap or a coupon_floor, or a type")
    if not is_leg and kind == "cms legs" and {"coupon_cap", "coupon_floor"} & {*filled}:
        raise InputError("a CMS cap or floor has a strike, and no coupon_cap or coupon_floor")
    for role in filled:
        if kind not in _ONLY.get(role, [kind]) or role in _NOT.get(kind, ()):
            raise InputError(f"{role} does not apply to {noun}; leave it empty")
    if (needed := _NEEDED.get(kind)) and needed not in filled:
        raise InputError(f"its {needed} is empty; {noun} need one")
    for first, second in _EITHER:
        if first in filled and second in filled:
            raise InputError(f"it has both {first} and {second}; leave one empty")
    for role in ("notional", "strike")[: 1 + (kind != "futures" and not is_leg)]:
        if role not in filled and f"{role}s" not in filled:
            raise InputError(f"its {role} is empty; give that, or {role}s")
    if "premium" in filled and "premium_date" not in filled:
        raise InputError("its premium needs a premium_date; one that is paid may be left out")
    if KINDS[kind].dated_as == "european" and not {"expiry", "notice"} & {*filled}:
        raise InputError("its expiry is empty; give a tenor, such as 6M or 10Y, or a date")
    if kind in _CALLED and not {"expiry", "first_call", "exercise_dates"} & {*filled}:
        raise InputError("its expiry is empty; give that, a first_call or exercise_dates")


def _settlement(general: str | None, method: str | None) -> str | None:
    """A method beside it says which kind of cash is meant."""
    if method and general not in (None, method) and (general, method) != ("cash", "collateralised"):
        raise InputError(f"its settlement is {general}, but its method is {method}")
    return method or general


def kind_of(
    cells: dict[str, Any], filled: Collection[str], columns: Collection[str]
) -> tuple[str, int, str | None]:
    """The batch, the side and the settlement, from the cells that say what a trade is."""
    if cells["negative"] and "position" in filled:
        raise InputError("the notional is negative, but the position column gives the sign")
    product = cells["product"] and cells["product"][0]
    if "style" in columns and (product, cells["style"]) == ("bermudan", "european"):
        raise InputError("its product is a Bermudan, but its style is European")
    if "product" in columns and not (product or "style" in columns or cells["type"] in CAP_SIDES):
        raise InputError(f"its product is empty; give {PRODUCTS}")
    if "style" in columns and (product, cells["style"]) == ("swaption", None):
        raise InputError("its style is empty; give european or bermudan")
    general = None if "method" in columns and "settlement" not in columns else cells["settlement"]
    settlement = _settlement(general, cells["method"])
    kind, side = _kind(cells, filled, columns)
    if kind == "swaptions" and cells["style"] is None and not cells["product"]:
        raise InputError("its style is empty; give european, bermudan, cap, floor or swap")
    if kind in _CALLED and settlement == "cash":
        raise InputError("a Bermudan cannot settle at par yield; give physical or collateralised")
    _check_columns(kind, side, filled)
    return kind, side, settlement or "physical"
