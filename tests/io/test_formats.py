"""Other systems' trade files become our own columns, or are refused by name and cause."""

import datetime

import pytest
import QuantLib as ql
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.io.foreign import elements, ore
from jaxswap.io.tables.sheets import Markup, read_sheet
from jaxswap.io.tables.text import Notes
from jaxswap.io.trades.formats import read_trade_sheet
from jaxswap.market.rolls import leg_dates
from tests.io.foreign import (
    BY_CONVENTION,
    IN_FULL,
    fixed,
    floating,
    option,
    portfolio,
    strata,
    trade,
)

SWAP = {
    "product": "swap",
    "id": "a",
    "type": "payer",
    "position": "long",
    "start": "2026-03-16",
    "end": "2031-03-16",
    "strike": "2.5%",
    "notional": "50000000",
    "currency": "EUR",
    "index": "EUR-EURIBOR-6M",
    "calendar": "TARGET",
    "business_day_rule": "modified-following",
    "stub": "front",
    "end_of_month": "no",
    "payment_lag": "0",
    "fixed_frequency": "12M",
    "fixed_day_count": "30/360",
    "float_frequency": "6M",
    "float_day_count": "ACT/360",
}
ESTR = {"Index": "EUR-ESTER"}
PREMIUM = {"Amount": 1e5, "Currency": "EUR", "PayDate": "2026-01-05"}
SWAPTION = BY_CONVENTION | {"Strata Trade Type": "Swaption", "Long Short": "Short"}
SWAPTION |= {"Expiry Date": "12/03/2026", "Payoff Settlement Type": "CashPrice"}
FRA = {"Strata Trade Type": "Fra", "Id": "a", "Buy Sell": "Sell", "Notional": 1, "Fixed Rate": 2}


def cells_of(result):
    header, *rows = result.sheet.rows
    return [{k: x for k, x in zip(header.cells, row.cells, strict=False) if x} for row in rows]


def translated(desk, text, **keys):
    result = read_trade_sheet(desk.save(text), Notes(), **keys)
    assert not result.refused
    return cells_of(result)


def swap(*legs):
    return trade(LegData=list(legs))


def swaption(*dates, **overrides):
    return trade("Swaption", OptionData=option(*dates, **overrides))


def amortising(**block):
    overrides = {"Amortizations": {"AmortizationData": {"StartDate": "2028-01-01", **block}}}
    return swap(fixed(**overrides), floating(**overrides))


@pytest.mark.parametrize("text", [portfolio(trade()), strata(BY_CONVENTION), strata(IN_FULL)])
def test_one_swap_three_ways(desk, text):
    assert translated(desk, text) == [SWAP]


DATED = '<Notional>5</Notional><Notional startDate="2028-03-16">3</Notional>'
YEARLY = {"Dates": {"Dates": {"Date": [f"{year}-03-16" for year in (2026, 2027, 2028)]}}}
ORE = {
    "receiver": (swap(floating(Payer="Y"), fixed(Payer="N")), {"type": "receiver"}),
    "the last rate runs on": (
        swap(fixed([0.01, -0.002]), floating()),
        {"strikes": "1%;-0.2%;-0.2%;-0.2%;-0.2%", "strike": None},
    ),
    "dated notionals": (
        swap(fixed(Notionals=DATED), floating(Notionals=DATED)),
        {"notionals": "5;5;3;3;3"},
    ),
    "a fixed amortisation stops at zero": (
        amortising(Type="FixedAmount", Value=2e7, Frequency="1Y"),
        {"notionals": "50000000;50000000;30000000;10000000;0"},
    ),
    "a tenth of what is left": (
        amortising(Type="RelativeToPreviousNotional", Value=0.1, Frequency="2Y"),
        {"notionals": "50000000;50000000;45000000;45000000;40500000"},
    ),
    "spread": (swap(fixed(), floating({"Spreads": {"Spread": -5e-4}})), {"spread": "-5bp"}),
    "Lookback shifts": (
        swap(fixed(), floating(ESTR | {"Lookback": "2D", "RateCutoff": 3})),
        {"index": "EUR-ESTR", "lookback": "2", "observation_shift": "yes", "lockout": "3"},
    ),
    "FixingDays does not": (
        swap(fixed(), floating(ESTR | {"FixingDays": 5})),
        {"lookback": "5", "observation_shift": None},
    ),
    "nor does Lookback, if told": (
        swap(fixed(), floating(ESTR | {"Lookback": "2D", "ObservationShift": "false"})),
        {"lookback": "2", "observation_shift": None},
    ),
    "30/360": (swap(fixed(DayCounter="30/360"), floating()), {"fixed_day_count": "30U/360"}),
    "EONIA": (swap(fixed(), floating({"Index": "EUR-EONIA"})), {"index": "EUR-EONIA"}),
    "a rule for each leg": (
        swap(fixed(rules={"Convention": "U"}), floating()),
        {"business_day_rule": "unadjusted", "float_business_day_rule": "modified-following"},
    ),
    "listed dates": (
        swap(fixed(ScheduleData=YEARLY), floating(rules={"EndDate": "2028-03-16"})),
        {"end": "2028-03-16", "fixed_frequency": "12M"},
    ),
    "the legs give a swaption's side": (
        swaption("2026-03-12", LongShort="Short", Premiums={"Premium": PREMIUM}),
        {"type": "payer", "position": "short", "premium": "100000", "expiry": "2026-03-12"},
    ),
    "cash": (swaption("2026-03-12", Settlement="Cash"), {"settlement": "par yield"}),
    "a European enters the later periods": (swaption("2028-03-14"), {"start": "2028-03-16"}),
    "notice, and a date too late to use": (
        swaption(
            *("2027-03-16", "2028-03-16", "2031-03-16"),
            **{"NoticePeriod": "5D", "NoticeCalendar": "TARGET", "Settlement": "Cash"},
        ),
        {"exercise_dates": "2027-03-09;2028-03-09", "settlement": "collateralised"},
    ),
    "a payer whom the other side may cancel": (
        trade("CallableSwap", OptionData=option("2027-03-12", LongShort="Short")),
        {"product": "cancellable-swap", "type": "receiver", "position": "short"},
    ),
    "a collar on a rate with a spread": (
        trade(
            "CapFloor",
            LongShort="Long",
            LegData=floating({"Spreads": {"Spread": 0.001}}, Payer="true"),
            Caps={"Cap": 0.03},
            Floors={"Floor": 0.01},
        ),
        {"product": "collar", "position": "long", "strike": "2.9%", "floor_strike": "0.9%"},
    ),
    "FRA": (
        trade(
            "ForwardRateAgreement",
            **{"StartDate": "2026-03-16", "EndDate": "2026-09-16", "Currency": "EUR"},
            **{"Index": "EUR-EURIBOR-6M", "LongShort": "Short", "Strike": 0.02, "Notional": 1e6},
        ),
        {"product": "fra", "type": "receiver", "position": "long", "strike": "2%"},
    ),
}
STEP = {"Strata Trade Type": "Variable", "Start Date": "2028-03-16", "Notional": 7, "Fixed Rate": 3}
STRATA = {
    "from the trade date": (
        [BY_CONVENTION | {"Start Date": "", "Trade Date": "12/02/2026", "Period To Start": "P1M"}],
        SWAP,
    ),
    "steps": (
        [BY_CONVENTION | {"Notional": 9}, STEP],
        {"notionals": "9;9;7;7;7", "strikes": "2.5%;2.5%;3%;3%;3%"},
    ),
    "a stub of under a week is joined": (
        [IN_FULL | {"Start Date": "2026-03-12"}],
        {"stub": "long-front"},
    ),
    "but not if it is called short": (
        [IN_FULL | {"Start Date": "2026-03-12", "Stub Convention": "ShortInitial"}],
        {"stub": "front"},
    ),
    "IMM": (
        [BY_CONVENTION | {"Start Date": "18/03/2026", "End Date": "19/03/2031", "Tenor": ""}
         | {"Roll Convention": "IMM"}],
        {"roll": "IMM"},
    ),
    "30U/360 is the bond basis away from month ends": (
        [IN_FULL | {"Start Date": "2029-02-28", "End Date": "2033-02-28"}],
        {"fixed_day_count": "30/360"},
    ),
    "a convention keeps to month ends": (
        [BY_CONVENTION | {"Start Date": "30/04/2026", "Convention": "EUR-FIXED-1Y-EURIBOR-3M"}],
        {"roll": "31", "fixed_day_count": "30U/360"},
    ),
    "saved by a spreadsheet": (
        [IN_FULL | {"Notional": "50,000,000", "Leg 2 Fixing Offset Days": "−2.0"}],
        SWAP,
    ),
    "cut-off": (
        [IN_FULL | {"Leg 2 Index": "EUR-ESTR", "Leg 2 Rate Cut Off Days": 3}
         | {"Leg 2 Fixing Offset Days": "", "Leg 2 Fixing Offset Calendar": ""}],
        {"lockout": "2", "fixed_day_count": "ACT/360"},
    ),
    "a short swaption receives its premium": (
        [SWAPTION | {"Premium Direction": "Receive", "Premium Currency": "EUR"}
         | {"Premium Amount": 1000, "Premium Date": "03/01/2026", "Premium Date Calendar": "EUTA"}],
        {"position": "short", "type": "payer", "premium": "1000", "premium_date": "2026-01-05"},
    ),
    "FRA": (
        [FRA | {"Convention": "EUR-EURIBOR-3M", "Trade Date": "2026-01-14"}
         | {"Period To Start": "P2M"}],
        {"type": "receiver", "start": "2026-03-16", "end": "2026-06-16"},
    ),
    "a floor that is paid, with no calendar": (
        [{"Strata Trade Type": "OvernightCapFloor", "CapFloor": "Floor", "Direction": "Pay"}
         | {"Index": "USD-SOFR", "Currency": "USD", "Notional": 1, "Strike": "0.5"}
         | {"Start Date": "2026-03-14", "End Date": "2027-03-14", "Payment Frequency": "3M"}],
        {"product": "floor", "position": "short", "strike": "0.5%", "calendar": "NONE"},
    ),
}  # fmt: skip
MEANINGS = {f"ORE: {name}": (portfolio(x), cells) for name, (x, cells) in ORE.items()}
MEANINGS |= {f"Strata: {name}": (strata(*x), cells) for name, (x, cells) in STRATA.items()}


@pytest.mark.parametrize(("text", "expected"), MEANINGS.values(), ids=MEANINGS)
def test_meanings(desk, text, expected):
    (cells,) = translated(desk, text)
    assert {name: cells.get(name) for name in expected} == expected


STUBS = {"FirstDate": "2026-05-05", "LastDate": "2030-05-05"}
EXCHANGE = {"Notional": 5e7, "Exchanges": {"NotionalFinalExchange": "true"}}
ORE_REFUSALS = {
    "TradeType is 'FxForward'": trade("FxForward"),
    "Style is 'American'": swaption("2026-03-12", Style="American"),
    "LegType is 'CMS'": swap(fixed(), floating(LegType="CMS")),
    "floating, floating": swap(floating(Payer="true"), floating()),
    "both of its legs are paid": swap(fixed(), floating(Payer="true")),
    "Gearing": swap(fixed(), floating({"Gearings": {"Gearing": 2}})),
    "floored coupon": swap(fixed(), floating({"Floors": {"Floor": 0}})),
    "in arrears": swap(fixed(), floating({"IsInArrears": "true"})),
    "FixingDays is 0": swap(fixed(), floating({"FixingDays": 0})),
    "IsAveraged": swap(fixed(), floating(ESTR | {"IsAveraged": "true"})),
    "'USD-SOFR-3M'": swap(fixed(), floating({"Index": "USD-SOFR-3M"})),
    "EUR-EURIBOR-6M every 3M": swap(fixed(), floating(rules={"Tenor": "3M"})),
    "spread changes": swap(fixed(), floating({"Spreads": {"Spread": [0, 0.001]}})),
    "exchange of notional": swap(fixed(Notionals=EXCHANGE), floating()),
    "different notionals": swap(fixed(Notionals={"Notional": [5e7, 4e7]}), floating()),
    "6 of Rate for 5": swap(fixed([0.01] * 6), floating()),
    "only one currency": swap(fixed(Currency="USD"), floating()),
    "different payment lags": swap(fixed(PaymentLag=2), floating()),
    "is paid on 2030-03-15": swap(
        fixed(rules={"Convention": "U"}, PaymentConvention="P"), floating()
    ),
    "stub at one end": swap(fixed(rules=STUBS), floating()),
    "Rate is '2,5'": swap(fixed("2,5"), floating()),
    "StartDate is '2026-02-30'": swap(fixed(rules={"StartDate": "2026-02-30"}), floating()),
    "LegData/Indexings/Quantity (line 3)": swap(fixed(Indexings={"Quantity": 2}), floating()),
    "fee on exercise": swaption("2026-03-12", ExerciseFees={"ExerciseFee": 1}),
    "ExerciseData": swaption("2026-03-12", ExerciseData={"Date": "2026-03-12"}),
    "2 premiums": swaption("2026-03-12", Premiums={"Premium": [PREMIUM] * 2}),
    "premium is in 'USD'": swaption(
        "20260312", Premiums={"Premium": PREMIUM | {"Currency": "USD"}}
    ),
}
STRATA_REFUSALS = {
    "is 'TermDeposit'": [BY_CONVENTION | {"Strata Trade Type": "TermDeposit"}],
    "Convention is 'USD-FIXED": [BY_CONVENTION | {"Convention": "USD-FIXED-6M-LIBOR-3M"}],
    "Spread of row 2 is not read": [BY_CONVENTION | {"Spread": "0.1"}],
    "Fixed Rate is '2,500'": [IN_FULL | {"Leg 1 Fixed Rate": "2,500"}],
    "Leg 2 First Rate": [IN_FULL | {"Leg 2 First Rate": "2"}],
    "but it has fixed": [{k: x for k, x in IN_FULL.items() if "Leg 2" not in k}],
    "Payment Frequency": [IN_FULL | {"Leg 2 Payment Frequency": "12M"}],
    "fixing offset": [IN_FULL | {"Leg 2 Fixing Offset Days": "0"}],
    "leave a stub": [IN_FULL | {"Start Date": "2026-01-05", "Stub Convention": "None"}],
    "starts no period": [BY_CONVENTION, STEP | {"Start Date": "2028-04-01"}],
    "before its Expiry Date": [SWAPTION | {"Expiry Date": "2026-06-01"}],
    "not the term rate": [
        FRA | {"Index": "EUR-EURIBOR-3M", "Start Date": "2026-03-16", "End Date": "2026-09-16"}
    ],
}
REFUSALS = [(x, portfolio(text, trade(name="b")), 3) for x, text in ORE_REFUSALS.items()]
REFUSALS += [(x, strata(*rows, IN_FULL | {"Id": "b"}), 2) for x, rows in STRATA_REFUSALS.items()]


@pytest.mark.parametrize(("cause", "text", "row"), REFUSALS, ids=[x[0] for x in REFUSALS])
def test_a_refusal_names_its_trade_and_spares_the_next(desk, cause, text, row):
    result = read_trade_sheet(path := desk.save(text), Notes())
    (refusal,) = result.refused
    assert refusal[:2] == ("a", row)
    assert refusal.message.startswith(f"{path}, row {row}, trade 'a': ")
    assert cause in refusal.message
    assert cells_of(result) == [SWAP | {"id": "b"}]


def test_an_id_is_not_repeated_even_on_one_line(desk):
    result = read_trade_sheet(desk.save(portfolio(trade() * 2)), Notes())
    assert cells_of(result) == [SWAP]
    assert "also the id of row 3" in result.refused[0].message


def test_elements_are_passed_over_by_name(desk):
    text = portfolio(swap(fixed(Desk="Rates"), floating()))
    assert translated(desk, text, ignore_columns=["desk"]) == [SWAP]
    with pytest.raises(js.InputError, match="Book, but there is no such element"):
        translated(desk, text, ignore_columns=["Desk", "Book"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(desk, encoding):
    text = "\r\n" + portfolio(trade(name="é")).replace("?>", ' encoding="ISO-8859-1"?>')
    assert translated(desk, text.encode(encoding)) == [SWAP | {"id": "é"}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE p [<!ENTITY a "b">]><Portfolio>&a;</Portfolio>', "DOCTYPE"),
        ("<Portfolio>&a;</Portfolio>", "undefined entity"),
        (portfolio(trade())[:-20], "row 3: this is not well-formed"),
        (portfolio("<a>" * 10_000), "32 levels"),
        (portfolio(f"<Trade>{'<a/>' * (elements.MOST_ELEMENTS + 1)}</Trade>"), "100,000 elements"),
        ('<dataDocument xmlns="http://www.fpml.org/FpML-5/confirmation"/>', "this is FpML"),
        ("<Conventions><Swap></Conventions>", "root is Conventions"),
        ("<!DOCTYPE html><html></html>", "HTML is not read"),
        ("<Portfolio/>", "no trade"),
    ],
    ids=lambda text: text[:20],
)
def test_other_markup_is_refused(desk, text, cause):
    with pytest.raises(js.InputError, match=cause):
        translated(desk, text)


RULES = {"MF": ql.ModifiedFollowing, "F": ql.Following, "P": ql.Preceding, "U": ql.Unadjusted}


@given(
    start=st.dates(datetime.date(2026, 1, 1), datetime.date(2030, 1, 1)),
    days=st.integers(10, 2000),
    months=st.sampled_from([1, 3, 6, 12]),
    rule=st.sampled_from(list(RULES)),
    direction=st.sampled_from(["Forward", "Backward"]),
    month_ends=st.booleans(),
)
def test_our_columns_give_quantlibs_dates(start, days, months, rule, direction, month_ends):
    ends = [start, start + datetime.timedelta(days)]
    if month_ends:
        ends = [(x + datetime.timedelta(31 * k)).replace(day=1) for k, x in enumerate(ends)]
        ends = [x - datetime.timedelta(1) for x in ends]
    rules = {"StartDate": ends[0], "EndDate": ends[1], "Tenor": f"{months}M", "Rule": direction}
    leg = floating(ESTR, rules | {"Convention": rule, "EndOfMonth": month_ends}, PaymentLag=1)
    text = portfolio(trade("CapFloor", LongShort="L", LegData=leg, Caps={"Cap": 0.02}))
    (cells,) = cells_of(ore.read_portfolio(Markup("text", text), ()))
    ours = leg_dates(
        cells["calendar"],
        [datetime.date.fromisoformat(cells[x]) for x in ("start", "end")],
        int(cells["float_frequency"][:-1]),
        *(cells["business_day_rule"], cells["stub"], cells.get("roll", "")),
    )
    theirs = ql.Schedule(
        *(*map(ql.Date.from_date, ends), ql.Period(months, ql.Months), ql.TARGET()),
        *(RULES[rule], RULES[rule], getattr(ql.DateGeneration, direction), month_ends),
    )
    assert list(ours) == [day.to_date() for day in theirs]


THEIRS = "Deal no,Way,Structure,Rate (%),Size (mm),Margin\n7,bp,2Y x 10Y,0.1,25,5\n"
TOML = """
[columns]
"Deal no" = "id"
Way = ["position", "type"]
Structure = ["expiry", "tenor"]
"Rate (%)" = "strike"
"Size (mm)" = "notional"
Margin = ""
[words.Way]
BP = "long payer"
[constants]
payment_lag = 2
"""
RULE_ROWS = """heading,word,column,value
Deal no,,id,
Way,,position,
WAY,,type,
Way,BP,,long payer
Structure,,expiry,
Structure,,tenor,
Rate (%),,strike,
Size (mm),,notional,
Margin,,,
,,payment_lag,2
"""
OPTION = {"position": "long", "type": "payer", "expiry": "2Y", "tenor": "10Y"}


@pytest.mark.parametrize(("text", "suffix"), [(TOML, ".toml"), (RULE_ROWS, ".csv")])
def test_a_mapping_keeps_units_and_spares_totals(desk, text, suffix):
    path = desk.save(f"Book at close\n{THEIRS}8,sp,2Y x 10Y,3,1,\nTotal,,,3.1,26,5\n")
    result = read_trade_sheet(path, Notes(), mapping=desk.save(text, suffix))
    scaled = {"id": "7", "strike (percent)": "0.1", "notional (mm)": "25", "payment_lag": "2"}
    _, header, row, total = result.sheet.rows
    assert dict(zip(header.cells, row.cells, strict=True)) == OPTION | scaled | {"": ""}
    assert total.filled == 4
    assert result.refused == [
        ("8", 4, f"{path}, row 4, column 2: 'sp' is not 2 parts: position, type")
    ]


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"column": {}}, "did you mean 'columns'"),
        ({"columns": {"Deal": "id"}}, "names 'Deal', but there is no such column"),
        ({"words": {"Way": "long"}}, "words.Way must be a table"),
        ({"constants": {"notional": [1]}}, "must be text"),
        (5, "expected a file's path"),
    ],
)
def test_bad_mappings(desk, mapping, cause):
    with pytest.raises(js.InputError, match=cause):
        translated(desk, THEIRS, mapping=mapping)


def test_a_terminal_gives_only_swaptions(desk):
    text = "instrument,position,type,notional\na,Long Payer,2Y x 10Y,1\nFRA,Long Payer,3M x 6M,1\n"
    result = read_trade_sheet(desk.save(text), Notes())
    (cells,) = cells_of(result)
    assert {k: x.lower() for k, x in cells.items()} == {
        k: x.lower() for k, x in (OPTION | {"id": "a", "notional": "1"}).items()
    }
    assert [refusal.row for refusal in result.refused] == [3]


def test_a_repository_gives_only_new_swaptions(desk):
    text = (
        "Dissemination Identifier,Action type,Effective Date,Expiration Date,"
        "Maturity date of the underlier,Notional amount-Leg 1,Strike Price,UPI FISN\n"
        "1,NEWT,2025-04-10,2027-04-12,2037-04-14,5,0.039,NA/O P Epn OIS USD\n"
        "2,TERM,2025-04-10,2027-04-12,2037-04-14,5,0.039,NA/O P Epn OIS USD\n"
        "3,NEWT,2025-04-10,2027-04-12,2037-04-14,5,0.039,NA/O Call Epn USD\n"
    )
    result = read_trade_sheet(desk.save(text), notes := Notes())
    dates = {"expiry": "2027-04-12", "end": "2037-04-14"}
    terms = {"id": "1", "type": "receiver", "currency": "USD", "notional": "5", "strike": "0.039"}
    assert cells_of(result) == [dates | terms]
    assert [refusal.id for refusal in result.refused] == ["2", "3"]
    assert "taken as long" in notes[0]


def test_our_own_table_is_left_alone(desk):
    path = desk.save("id,expiry,tenor,side,comment\na,1Y,5Y,Long Payer,1Y x 5Y\n")
    assert read_trade_sheet(path, Notes()) == (read_sheet(path, Notes()), [], ())
