"""Trades of the reference book, written as other systems would, load as our own rows do."""

import csv
import functools
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.io.foreign import BY_CONVENTION, fixed, floating, option, portfolio, strata, trade

BOOKS = Path(__file__).parents[1] / "data" / "real_book"


@functools.cache
def market_of(currency):
    return js.load_market(BOOKS / currency / "market.toml")


def assert_same(currency, theirs, ours, **keys):
    books = (
        js.load_trades(theirs, market_of(currency), **keys),
        js.load_trades(ours, market_of(currency)),
    )
    assert repr(books[0]) == repr(books[1])
    leaves = [jax.tree.leaves(book) for book in books]
    assert leaves[0]
    for one, other in zip(*leaves, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-14)


def legs(start, end, rate, notional=1e8, receives=False, rules=(), data=(), **overrides):
    rules = {"StartDate": start, "EndDate": end, **dict(rules)}
    overrides |= {"Notionals": notional if isinstance(notional, str) else {"Notional": notional}}
    return [
        fixed(rate, rules, Payer=not receives, **overrides),
        floating(data, rules, Payer=receives, **overrides),
    ]


def sofr(start, end, rate, lag=0, tenor="1Y", **data):
    overrides = {"Currency": "USD", "DayCounter": "A360", "PaymentLag": lag}
    rules = {"Calendar": "US-SOFR", "Tenor": tenor}
    return legs(start, end, rate, rules=rules, data={"Index": "USD-SOFR", **data}, **overrides)


def from_dates(first, *later):
    dated = (f'<Notional startDate="{day}">{amount}</Notional>' for day, amount in later)
    return f"<Notional>{first}</Notional>{''.join(dated)}"


FALLING = from_dates(6e7, *((f"{2026 + k}-03-20", 1e7 * (5 - k)) for k in range(5)))
CALLS = [f"{year}-05-20" for year in range(2027, 2034)]
PREMIUM = {"PremiumAmount": 1.9e6, "PremiumCurrency": "EUR", "PremiumPayDate": "2028-06-15"}
FIVE_YEARS = ("2023-10-17", "2028-10-17", 0.044)
ORE = {
    "eur/irs-fixes-today": trade(
        LegData=legs("2023-04-17", "2030-04-17", 0.033, data={"Spreads": {"Spread": 0.0035}})
    ),
    "eur/irs-amortising-front-stub": trade(
        LegData=legs("2025-12-10", "2031-03-20", 0.022, FALLING, rules={"Rule": "Backward"})
    ),
    "eur/irs-step-up-back-stub": trade(
        LegData=legs("2024-02-12", "2029-06-29", [k / 1000 for k in range(20, 31, 2)], 8e7, True)
    ),
    "eur/forward-premium": trade(
        "Swaption",
        OptionData=option("2028-06-13", LongShort="Short", **PREMIUM),
        LegData=legs("2028-06-15", "2033-06-15", 0.025, receives=True),
    ),
    "eur/collar": trade(
        "CapFloor",
        LongShort="Long",
        LegData=floating(),
        Caps={"Cap": 0.03},
        Floors={"Floor": 0.0175},
    ),
    "usd/ois-lookback": trade(LegData=sofr(*FIVE_YEARS, FixingDays=5)),
    "usd/ois-shift": trade(LegData=sofr(*FIVE_YEARS, Lookback="5D")),
    "usd/ois-lockout": trade(LegData=sofr(*FIVE_YEARS, RateCutoff=4)),
    "usd/cap-forward": trade(
        "CapFloor",
        LongShort="Long",
        LegData=sofr("2026-01-20", "2029-01-20", 0, lag=2, tenor="3M")[1],
        Caps={"Cap": 0.035},
    ),
    "usd/cancellable": trade(
        "CallableSwap",
        OptionData=option(*CALLS, NoticePeriod="5D", NoticeCalendar="US-SOFR"),
        LegData=sofr("2024-05-20", "2034-05-20", 0.042, lag=2),
    ),
}
SOFR = BY_CONVENTION | {"Convention": "USD-FIXED-1Y-SOFR-OIS", "Notional": "100000000"}
STRATA = {
    "usd/ois-seasoned": [SOFR | {"Start Date": "20/03/2023", "Tenor": "P10Y", "Fixed Rate": 3.15}],
    "usd/european-amortising": [
        SOFR
        | {"Strata Trade Type": "Swaption", "Start Date": "17/03/2027", "Fixed Rate": 3.5}
        | {"Long Short": "Long", "Expiry Date": "15/03/2027", "Payoff Settlement Type": "Physical"},
        *(
            {"Strata Trade Type": "Variable", "Start Date": f"17/03/{2028 + k}", "Notional": size}
            for k, size in enumerate([8e7, 6e7, 4e7, 2e7])
        ),
    ],
}
FILES = {name: portfolio(text) for name, text in ORE.items()}
FILES |= {name: strata(*rows) for name, rows in STRATA.items()}


@pytest.mark.parametrize("name", FILES)
def test_the_reference_book(desk, name):
    currency, trade_id = name.split("/")
    rows = csv.DictReader((BOOKS / currency / "trades.csv").read_text("utf-8").splitlines())
    assert_same(currency, desk.save(FILES[name]), [row for row in rows if row["id"] == trade_id])


REPOSITORY = (
    "Dissemination Identifier,Effective Date,Expiration Date,Maturity date of the underlier,"
    "Notional amount-Leg 1,Strike Price,UPI FISN\n"
    '1,2025-10-15,2027-10-15,2037-10-19,"5,000,000",0.039,NA/O Call Epn OIS USD\n'
)
HEADINGS = {"Expiration Date": "expiry", "Maturity date of the underlier": "end"}
HEADINGS |= {"Notional amount-Leg 1": "notional", "Strike Price": "strike", "UPI FISN": "type"}
TERMINAL = (
    "instrument,style,position,type,strike_pct,notional\na,European,Long Payer,2Y x 10Y,3.9,5m\n"
)
OUTLINE = (
    "Strata Trade Type,Leg 1 Direction,Leg 1 Start Date,Leg 1 End Date,Leg 1 Notional,"
    "Leg 1 Fixed Rate,Long Short,Payoff Settlement Type,Expiry Date\n"
    "Swaption,Pay,2027-10-19,2037-10-19,5000000,3.9,Long,PHYSICAL,2027-10-15\n"
)


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        (OUTLINE, None),
        (REPOSITORY, None),
        (TERMINAL, None),
        (
            REPOSITORY,
            {
                "columns": HEADINGS | {"Effective Date": ""},
                "words": {"type": {"NA/O Call Epn OIS USD": "payer"}},
            },
        ),
        (
            TERMINAL,
            {
                "columns": {
                    "instrument": "id",
                    "position": ["position", "type"],
                    "type": ["expiry", "tenor"],
                }
            },
        ),
    ],
    ids=["outline", "repository", "terminal", "mapped repository", "mapped terminal"],
)
def test_one_swaption_in_other_layouts(desk, text, mapping):
    ours = {"type": "payer", "expiry": "2Y", "tenor": "10Y", "strike": 0.039, "notional": 5e6}
    assert_same("usd", desk.save(text), [ours], mapping=mapping)


def test_a_refused_trade_stops_the_book_unless_it_is_skipped(desk):
    path = desk.save(portfolio(trade("FxForward", "fx"), trade()))
    with pytest.raises(js.InputError, match="row 3, trade 'fx'"):
        js.load_trades(path, market_of("eur"))
    book = js.load_trades(path, market_of("eur"), skip_bad=True)
    assert (list(book.ids), [x.id for x in book.skipped]) == (["a"], ["fx"])
