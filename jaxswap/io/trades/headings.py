"""The headings of a table of trades, for each column that is read, in order of preference."""

from jaxswap.products.kind import Column
from jaxswap.products.kinds import KINDS

_CORE_COLUMNS = {
    "id": ("id", "trade id", "tradeid", "trade", "deal id", "reference", "ref", "name"),
    "product": ("product", "product type", "instrument", "instrument type", "trade type",
                "deal type", "security type", "type"),
    "style": ("style", "exercise style", "exercise type", "exercise"),
    "type": ("payer receiver", "pay receive", "pay rec", "type", "option type"),
    "position": ("position", "long short", "buy sell", "b s", "l s", "side", "direction"),
    "expiry": ("expiry", "expiry date", "expiration", "expiration date", "exercise date",
               "option expiry"),
    "tenor": ("tenor", "swap tenor", "term"),
    "start": ("start", "start date", "effective date", "effective", "swap start", "swap start date",
              "swap effective date", "underlying start", "underlying start date", "start dt",
              "eff date", "accrual start", "accrual start date", "forward start"),
    "end": ("end", "end date", "maturity", "maturity date", "swap end", "swap end date",
            "termination date", "swap maturity", "underlying maturity", "end dt"),
    "strike": ("strike", "strike rate", "fixed rate"),
    "notional": ("notional", "nominal", "notional amount", "amount", "notional mm", "notional eur",
                 "notional usd", "notional gbp", "notional jpy", "notional chf", "notional cad",
                 "notional aud", "notional millions", "notional thousands"),
    "settlement": ("settlement", "settlement type", "settle", "delivery"),
    "method": ("settlement method", "settle method", "cash settlement method"),
    "currency": ("currency", "ccy"),
}  # fmt: skip


def _of_leg(leg: str, *names: str) -> tuple[str, ...]:
    words = ("fixed", "fixed leg", "fix") if leg == "fixed" else (
        "float", "floating", "float leg", "floating leg", "flt"
    )  # fmt: skip
    return tuple(f"{word} {name}" for name in names for word in words)


_FREQUENCY = ("frequency", "freq", "period", "tenor", "pay frequency", "payment frequency")
_DAY_COUNT = ("day count", "daycount", "day counter", "dcc", "dc", "basis")
_RULE = ("business day rule", "business day convention", "bdc")
# Those that an empty cell leaves to the convention, or leaves out.
TERM_COLUMNS = {
    "index": ("index", "reference rate", *_of_leg("float", "index", "rate index", "rate option")),
    "fixed_frequency": _of_leg("fixed", *_FREQUENCY),
    "fixed_day_count": _of_leg("fixed", *_DAY_COUNT),
    "float_frequency": _of_leg("float", *_FREQUENCY),
    "float_day_count": _of_leg("float", *_DAY_COUNT),
    "spread": (*_of_leg("float", "spread", "margin"), "spread"),
    "payment_lag": ("payment lag", "pay lag", "payment delay", "pay delay"),
    "calendar": ("calendar", "calendars"),
    "business_day_rule": _RULE,
    "stub": ("stub", "stub type", "stub convention"),
    "end_of_month": ("end of", "eom"),
    "float_calendar": _of_leg("float", "calendar"),
    "float_business_day_rule": _of_leg("float", *_RULE),
    "float_stub": _of_leg("float", "stub"),
    "roll": ("roll", "roll convention", "roll rule"),
    "lookback": ("lookback", "look back"),
    "observation_shift": ("observation shift", "obs shift"),
    "lockout": ("lockout", "lock out", "rate cutoff", "rate cut off"),
    "fixing": ("fixing",),
    "arrears": ("arrears",),
    "notionals": ("notionals", "notional schedule"),
    "strikes": ("strikes", "strike schedule"),
    "floor_strike": ("floor strike",),
    "payout": ("payout", "pay out"),
    "price": ("price", "futures price", "trade price"),
    "first_call": ("first call", "first call date"),
    "call_frequency": ("call frequency", "call freq", "exercise frequency"),
    "exercise_dates": ("exercise dates",),
    "notice": ("notice", "notice period"),
    "premium": ("premium", "premium amount"),
    "premium_date": ("premium date", "premium payment date", "premium pay date"),
}


def product_columns() -> dict[str, Column]:
    """Those that kinds of trade declare for themselves."""
    return {name: column for kind in KINDS.values() for name, column in kind.columns.items()}


def optional_columns() -> dict[str, tuple[str, ...]]:
    return TERM_COLUMNS | {name: (name.replace("_", " "),) for name in product_columns()}


def all_columns() -> dict[str, tuple[str, ...]]:
    return _CORE_COLUMNS | optional_columns()


def instead_of_strike() -> tuple[str, ...]:
    """The columns of trades that may have no `strike`."""
    required = (name for name, column in product_columns().items() if column.required)
    return "strikes", "price", *required
