"""What kind of trade a row is, from the words in it and the columns that it fills."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.io.trades.headings import TERM_COLUMNS, product_columns
from jaxswap.io.trades.words import CAP_SIDES, leg_styles, product_names
from jaxswap.products.kinds import KINDS

CALLABLE_KINDS = ("bermudans", "cancellable swaps")
# The columns that only some kinds have, and those that only some lack.
_ONLY_FOR = {
    "floor_strike": ("collars",),
    "payout": ("digitals",),
    **dict.fromkeys(("first_call", "call_frequency", "exercise_dates"), CALLABLE_KINDS),
    "notice": (*CALLABLE_KINDS, "swaptions", "straddles"),
}
_NOT_FOR = {
    "fras": ("notionals", "strikes", "stub", "roll", "float_stub"),
    "futures": (
        "strike",
        *TERM_COLUMNS.keys() - {"index", "spread", "price", "premium", "premium_date"},
    ),
}
_NOT_IN_LEGS = ("lookback", "observation_shift", "lockout")
_REQUIRED = {"collars": ["floor_strike"], "digitals": ["payout"], "futures": ["price"]}
_EXCLUSIVE_PAIRS = (
    ("strike", "strikes"),
    ("exercise_dates", "first_call"),
    ("exercise_dates", "call_frequency"),
    ("exercise_dates", "notice"),
)


def _named(style: str) -> str:
    return next(name for name, kind in KINDS.items() if kind.style == style)


def _package(style: str, side: Any, filled: Collection[str]) -> tuple[str, int]:
    """A product whose side is not simply a payer's or a receiver's."""
    if leg := leg_styles().get(style):
        return leg.name, side if isinstance(side, int) else leg.sides[side]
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
    styles: set[Any] = {product, cells["style"]} - {None, "european", "swaption"}
    styles |= {cells["type"]} & {"straddle"}
    if "cancellable swap" in styles:
        styles.discard("bermudan")
        styles |= {cells["style"]} & {"european"} if "style" in columns else set()
    side, named = side or cells["type"], (styles | {cells["type"]}) & CAP_SIDES.keys()
    legs = leg_styles()
    for leg in (legs[style] for style in sorted(styles & legs.keys())):
        if {cells["type"], *named} - {None, *leg.sides}:
            *first, last = (word or "empty" for word in leg.sides)
            types = " or ".join(filter(None, (", ".join(first), last)))
            raise InputError(f"a {leg.nouns[0]} is received if it is long; its type is {types}")
    if styles & {"digital", *legs} and len(named) < 2:
        styles, side, named = styles - named - {"cap/floor"}, min(named, default=side), set()
    is_swaption = product in ("european", "swaption") or cells["style"] == "swaption"
    allowed = {"straddle", "bermudan" * (product != "european")}
    if is_swaption and (others := (styles | named) - allowed):
        option = "European swaption" if product == "european" else "swaption"
        raise InputError(f"it cannot be both a {option} and a {min(others)}")
    if len(styles - {"cap/floor", *CAP_SIDES}) + max(len(named), "cap/floor" in styles) > 1:
        raise InputError(f"it cannot be both a {' and a '.join(sorted(styles | named))}")
    if named or "cap/floor" in styles:
        if not named or CAP_SIDES.get(side, side) not in (None, CAP_SIDES[min(named)]):
            raise InputError("its type must be cap (or payer) for a cap, and floor for a floor")
        return "caps", CAP_SIDES[min(named)]
    style = styles.pop() if styles else "european"
    if style in ("straddle", "collar", "digital", "fra", "future", *legs):
        return _package(style, side, filled)
    if side is None:
        raise InputError("its type is empty; give payer or receiver")
    return _named(style), side


def foreign_columns(kind: str) -> set[str]:
    """Those that a trade of this kind may not fill."""
    declared = KINDS[kind]
    foreign = product_columns().keys() - declared.columns.keys()
    foreign |= {role for role, kinds in _ONLY_FOR.items() if kind not in kinds}
    return foreign | {*_NOT_FOR.get(kind, ()), *declared.without, *_NOT_IN_LEGS * declared.is_leg}


def _check_columns(kind: str, side: int, filled: Collection[str]) -> None:
    declared = KINDS[kind]
    noun, foreign = declared.nouns[1], foreign_columns(kind)
    for role in filled:
        if role in foreign:
            raise InputError(f"{role} does not apply to {noun}; leave it empty")
    for needed in _REQUIRED.get(kind) or (
        name for name, x in declared.columns.items() if x.required
    ):
        if needed not in filled:
            raise InputError(f"its {needed} is empty; {noun} need one")
    for first, second in _EXCLUSIVE_PAIRS:
        if first in filled and second in filled:
            raise InputError(f"it has both {first} and {second}; leave one empty")
    for role in ("notional", "strike")[: 1 + (kind != "futures" and side != 0)]:
        if role not in filled and f"{role}s" not in filled:
            raise InputError(f"its {role} is empty; give that, or {role}s")
    if "premium" in filled and "premium_date" not in filled:
        raise InputError("its premium needs a premium_date; one that is paid may be left out")
    if KINDS[kind].dated_as == "european" and not {"expiry", "notice"} & {*filled}:
        raise InputError("its expiry is empty; give a tenor, such as 6M or 10Y, or a date")
    if kind in CALLABLE_KINDS and not {"expiry", "first_call", "exercise_dates"} & {*filled}:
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
        raise InputError(f"its product is empty; give {product_names()}")
    if "style" in columns and (product, cells["style"]) == ("swaption", None):
        raise InputError("its style is empty; give european or bermudan")
    general = None if "method" in columns and "settlement" not in columns else cells["settlement"]
    settlement = _settlement(general, cells["method"])
    kind, side = _kind(cells, filled, columns)
    if kind == "swaptions" and cells["style"] is None and not cells["product"]:
        raise InputError("its style is empty; give european, bermudan, cap, floor or swap")
    if kind in CALLABLE_KINDS and settlement == "cash":
        raise InputError("a Bermudan cannot settle at par yield; give physical or collateralised")
    _check_columns(kind, side, filled)
    return kind, side, settlement or "physical"


def product_terms(
    kind: str, side: int, cells: Mapping[str, Any], filled: Collection[str]
) -> dict[str, Any]:
    """The cells of the kind's own columns that are not empty, once it has checked them."""
    terms = {name: cells[name] for name in KINDS[kind].columns if cells.get(name) is not None}
    if check := KINDS[kind].check:
        check(side, terms, filled)
    return terms
