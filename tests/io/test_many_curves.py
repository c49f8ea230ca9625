"""Markets with curves on several indices."""

import numpy as np
import pytest
import QuantLib as ql

import jaxswap as js
from jaxswap.io.tables.terms import calendar_named, is_own_index, is_spelling
from jaxswap.market.market import curve_quotes
from tests.io.test_ore import QUOTES, load
from tests.market import peer
from tests.support import close

DAY = "2024-02-21"
LOWER = {tenor: rate - 0.001 for tenor, rate in peer.SWAP_RATES.items()}
OIS, SWAPS = peer.table(peer.OIS_RATES), peer.table(peer.SWAP_RATES)
COLUMNS = ("Tenor", "Rate", "Instrument", "Index")


def indices(market):
    return {curve: convention.name for curve, convention in market._indices.items()}


def pillars(market, curve):
    """Times and discount factors."""
    quotes, _, zero_rates = curve_quotes(market)
    rows = [k for k, quote in enumerate(quotes) if quote.curve == curve]
    times = np.array([quotes[k].time for k in rows])
    return times, np.exp(-times * zero_rates[rows])


def assert_same_curve(market, curve, theirs):
    times, factors = pillars(market, curve)
    assert len(times) > 1
    close(factors, [theirs.discount(time) for time in times], atol=1e-10)


@pytest.mark.parametrize(("rate", "ois"), [("EUR-EURIBOR", "EUR-ESTR"), ("AUD-BBSW", "AUD-AONIA")])
def test_three_months_beside_six(rate, ois):
    rows = [("3M", 0.038, "deposit"), ("3x6", 0.037, "fra"), *((*x, "swap") for x in LOWER.items())]
    further = peer.table(rows, COLUMNS[:3], convention=f"{rate}-3M")
    market = peer.load(DAY, f"{rate}-6M", SWAPS, discount=OIS, curves=[further])
    assert indices(market) == {"6M": f"{rate}-6M", "3M": f"{rate}-3M", "OIS": ois}
    assert len(set(market.curve_labels)) == len(market.curve_labels)
    assert {"5Y", "3M 5Y", "OIS 5Y"} < set(market.curve_labels)
    peer.set_today(DAY)
    discount = peer.bootstrapped(peer.ois_helpers(ois, peer.OIS_RATES))
    three, six = (peer.INDICES[f"{rate}-{tenor}"]() for tenor in ("3M", "6M"))
    helpers = [ql.DepositRateHelper(0.038, three), ql.FraRateHelper(0.037, 3, three)]
    helpers += peer.swap_helpers(three, LOWER, discount)
    assert_same_curve(market, "3M", peer.bootstrapped(helpers))
    helpers = peer.swap_helpers(six, peer.SWAP_RATES, discount)
    assert_same_curve(market, "6M", peer.bootstrapped(helpers))


def test_fed_funds_are_discounted_on_sofr(desk):
    fixings = desk.save("2024-02-20 USD-FedFunds 0.035")
    further = peer.table(LOWER, convention="Fed Funds")
    market = peer.load(DAY, "USD-SOFR", OIS, curves=further, fixings=fixings)
    assert indices(market) == {"OIS": "USD-SOFR", "FEDFUNDS": "USD-FEDFUNDS"}
    assert list(market._fixings) == ["USD-FEDFUNDS"]
    peer.set_today(DAY)
    sofr = peer.bootstrapped(peer.ois_helpers("USD-SOFR", peer.OIS_RATES))
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), rate, ql.FedFunds(), sofr, True, 2)
        for tenor, rate in LOWER.items()
    ]
    assert_same_curve(market, "OIS", sofr)
    assert_same_curve(market, "FEDFUNDS", funds := peer.bootstrapped(helpers))
    market = peer.load(DAY, "USD-FEDFUNDS", peer.table(LOWER), discount=OIS)
    assert indices(market) == {"OIS": "USD-FEDFUNDS", "discount": "USD-SOFR"}
    assert_same_curve(market, "OIS", funds)


def zeros(**keys):
    return peer.table({"1Y": 0.035, "10Y": 0.027}, ("Tenor", "Zero rate"), **keys)


@pytest.mark.parametrize(
    ("convention", "tables", "expected"),
    [
        ("USD-SOFR", {"discount": zeros()}, {"OIS": "USD-SOFR"}),
        ("USD-SOFR", {"discount": zeros(convention="EUR-ESTR")}, {"OIS": "USD-SOFR"}),
        ({"base": "EUR-EURIBOR-6M", "float_period": "3M"}, {}, {"3M": "EUR-EURIBOR-3M"}),
        (
            "EUR-EURIBOR-6M",
            {"discount": zeros(), "curves": [zeros(convention="EUR-ESTR")]},
            {"6M": "EUR-EURIBOR-6M", "ESTR": "EUR-ESTR"},
        ),
        (
            "EUR-ESTR",
            {"curves": [zeros(convention={"base": "Euribor 3M", "float_period": "1M"})]},
            {"OIS": "EUR-ESTR", "EURIBOR-1M": "EUR-EURIBOR-1M"},
        ),
    ],
)
def test_which_curve_projects_each_index(convention, tables, expected):
    assert indices(peer.load(DAY, convention, zeros(), **tables)) == expected


def test_an_index_column_makes_a_curve_for_trades_only_if_it_goes_past_a_year():
    rows = [(*x, "swap", "6M") for x in peer.SWAP_RATES.items()]
    for row, names in ((("3M", 0.038, "deposit"), ["6M"]), (("5Y", 0.027, "swap"), ["6M", "3M"])):
        curve = peer.table([*rows, (*row, "3M")], COLUMNS)
        market = peer.load(DAY, "AUD-BBSW", curve, discount=OIS)
        assert list(market._indices) == [*names, "OIS"]
    three = market._indices["3M"]
    assert three == js.Convention.named("AUD-BBSW-3M")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"curves": [zeros()]}, r"\[\[curves\]\] 1: convention is missing"),
        (
            {"curves": [zeros(convention="USD-SOFR")]},
            "USD-SOFR is in USD, but the market is in AUD",
        ),
        ({"curves": [zeros(convention="AUD-BBSW-6M")]}, "already has a curve for AUD-BBSW-6M"),
        ({"curves": [zeros(convention="AONIA")] * 2}, "2: the market already has a curve"),
        ({"curve": zeros(convention="EUR-EURIBOR-6M")}, "must be on the market's own index"),
        ({"curve": peer.table([("2024-06", 96.4, "future", "3M")], COLUMNS)}, "bank bill futures"),
        ({"curve": peer.table([("5Y", 0.03, "swap", "Euribor 6M")], COLUMNS)}, "curve's own"),
        ({"curve": peer.table([("5Y", 0.03, "swap", "AONIA")], COLUMNS)}, "OIS quotes belong"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(js.InputError, match=message):
        js.load_market({"date": DAY, "convention": "AUD-BBSW", "curve": zeros(), **tables})


def test_added_holidays_close_every_curve(desk):
    quotes = desk.save("Tenor,Rate (%)\n1Y,3.5\n10Y,2.7\n").name
    text = f"""date = {DAY}
        convention = {{ base = "EUR-EURIBOR-6M", calendar = "euta", holidays = [2024-02-22] }}
        curve.file = "{quotes}"
        discount.file = "{quotes}"
    """
    table = js.curve_table(js.load_market(desk.save(text, ".toml"))).columns
    # Spot moves from Friday the 23rd to Monday the 26th, and ESTR pays a day late.
    assert list(table["date"]) == ["2025-02-27", "2034-02-28", "2025-02-26", "2034-02-27"]


def test_spellings():
    assert calendar_named("GBLO+EUTA") == calendar_named("target, uk") == "TARGET+LONDON"
    assert calendar_named("TARGET+Paris") is None
    assert is_spelling("USNY+JPTO", "TOKYO+NEW-YORK")
    assert not is_spelling("JPTO", "TOKYO+NEW-YORK")
    spellings = ("Fed Funds", "JPY TONAR OIS", "saron", "CORRA", "AUD AONIA", "BBSW 3M", "6M BBSW")
    for text, name in zip(spellings, list(peer.INDICES)[5:], strict=True):
        assert [x for x in peer.INDICES if is_own_index(text, js.Convention.named(x))] == [name]


@pytest.mark.parametrize(
    ("key", "value"),
    [("IR_SWAP/RATE/EUR/2D/3M/10Y", 0.0265), ("BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/10Y", 0.001)],
)
def test_an_ore_file_gives_the_other_tenor_too(desk, key, value):
    lines = [*QUOTES.items(), ("MM/RATE/EUR/2D/3M", 0.038)]
    market, alone = load(desk, [*lines, (key, value)]), load(desk, lines)
    assert indices(alone) == {"6M": "EUR-EURIBOR-6M", "OIS": "EUR-ESTR"}
    assert indices(market) == {**indices(alone), "3M": "EUR-EURIBOR-3M"}
    for curve in indices(alone):
        close(pillars(market, curve), pillars(alone, curve), atol=1e-14)
    ois = list(QUOTES.items())[:3]
    three = load(desk, [*ois, lines[-1], ("IR_SWAP/RATE/EUR/2D/3M/10Y", 0.0265)])
    close(pillars(market, "3M"), pillars(three, "3M"), atol=1e-14)


@pytest.mark.parametrize(
    ("tag", "convention", "named"),
    [
        ("JPY", "JPY-TONA", False),
        ("CHF/CHF-SARON", "CHF-SARON", False),
        ("CAD/CORRA", "CAD-CORRA", False),
        ("AUD", "AUD-AONIA", False),
        ("USD", "USD-FEDFUNDS", True),
        ("USD/USD-FedFunds", "USD-FEDFUNDS", True),
    ],
)
def test_ore_files_in_other_currencies(desk, tag, convention, named):
    lines = [(f"IR_SWAP/RATE/{tag}/2D/1D/{tenor}", rate) for tenor, rate in LOWER.items()]
    lines.append((f"IR_SWAP/RATE/{tag[:3]}/SOFR/2D/1D/3Y", 0.05))
    market = load(desk, lines, **({"convention": convention} if named else {}))
    assert indices(market) == {"OIS": convention}
    close(pillars(market, "OIS"), pillars(peer.load(DAY, convention, peer.table(LOWER)), "OIS"))


def test_an_ore_file_in_australian_dollars(desk):
    market = load(desk, [(key.replace("/EUR/", "/AUD/"), x) for key, x in QUOTES.items()])
    assert indices(market) == {"6M": "AUD-BBSW-6M", "OIS": "AUD-AONIA"}
    assert len(market.vol_labels) == 3


def test_an_ore_file_from_before_estr_is_on_eonia(desk):
    text = "".join(f"20160205 {key} {value}\n" for key, value in QUOTES.items())
    market = js.load_market(desk.save(text), fixings=desk.save("2016-02-04 EUR-EONIA 0.039"))
    assert indices(market)["OIS"] == "EUR-EONIA"
    assert list(market._fixings) == ["EUR-EONIA"]


def test_fed_funds_futures_belong_to_their_own_curve():
    futures = peer.table([("FFJ4", 94.7), *LOWER.items()], convention="USD-FEDFUNDS")
    market = peer.load(DAY, "USD-SOFR", OIS, curves=futures)
    assert "FEDFUNDS 2024-04 1M future" in market.curve_labels
    with pytest.raises(js.InputError, match="FF is a future on Fed Funds, not on USD-SOFR"):
        peer.load(DAY, "USD-SOFR", futures | {"convention": "USD-SOFR"})
