"""Stripping flat vols, pricing from them, fitting to them, and their risk."""

import dataclasses
import tomllib

import hypothesis
import hypothesis.extra.numpy as drawn
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm

import jaxswap as js
from jaxswap.market.market import cap_surface_of, with_caps
from jaxswap.present.ladders import vega_tables
from tests.cli.test_command import as_json, run
from tests.support import DATA, close, no_compilation, slope

pytestmark = pytest.mark.slow

EUR, SOFR = DATA / "real_book" / "eur", DATA / "cases" / "cap-vols"
FLAT = pd.read_csv(DATA / "caps" / "eur.csv", index_col=0).astype(float)
AT_STRIKE = slice(2, None, 5)


def load(vols=FLAT, swaptions=True, date="2025-10-15", **keys):
    settings = tomllib.loads((EUR / "market.toml").read_text()) | {"date": date}
    for table in (settings["curve"], settings["discount"], *settings["vols"]):
        table["file"] = EUR / table["file"]
    settings["vols"] *= swaptions
    return js.load_market(settings | {"cap_vols": {"file": vols.reset_index(), **keys}})


def edited(maturity, strike, vol):
    vols = FLAT.copy()
    vols.loc[maturity, strike] = vol
    return vols


@pytest.fixture(scope="module")
def market():
    return load()


def stripped(market):
    return cap_surface_of(market).model


def book_of(*rows):
    columns = ("id", "product", "type", "start", "end", "strike", "floor_strike", "payout")
    return pd.DataFrame(rows, columns=columns).assign(notional=1e8)


BOOK = book_of(
    ("quoted", "cap", "", "2026-04-17", "2030-10-17", "2.5%", "", ""),
    ("collar", "collar", "", "2026-01-20", "2032-01-20", "3%", "2%", ""),
    ("digital", "digital", "cap", "2029-10-17", "2030-04-17", "2.5%", "", "1%"),
)


def caplet_values(curve, caplets, formula):
    """By QuantLib, from `formula(type, strike, forward, root of the expiry)`."""
    terms = (caplets.strike, js.forward_rate(curve, caplets), np.sqrt(caplets.expiry))
    values = [formula(ql.Option.Call, *map(float, x)) for x in zip(*terms, strict=True)]
    return np.asarray(js.annuity(curve, caplets)) * values


def test_the_worked_example(market):
    """Its premiums and vols are from QuantLib's normal formula on each caplet."""
    caps, curve = market.cap_quotes.swaptions, market.curve
    premiums = [4243.14, 113695.53, 428996.16, 1519518.50, 2991305.80, 5602448.51]
    close(1e8 * js.price(stripped(market), curve, caps)[AT_STRIKE], premiums, atol=0.006)
    added = [45.0, 60.0632, 70.4587, 75.2948, 73.4709, 69.4884]
    close(1e4 * np.asarray(stripped(market).vol)[:6, 1], added, atol=6e-5)


@pytest.mark.parametrize(
    ("maturity", "row", "lowest"),
    [("2Y", 3, 21.1), ("3Y", 4, 30.3), ("5Y", 5, 27.3), ("7Y", 6, 46.6), ("10Y", 7, 50.1)],
)
def test_a_flat_vol_that_cannot_strip_is_named(maturity, row, lowest):
    message = (
        f"row {row}, column 4: .* for {maturity} cap 2.5% cannot be stripped: below {lowest} bp"
    )
    with pytest.raises(js.InputError, match=message):
        load(edited(maturity, "2.5%", lowest - 0.1))


@pytest.mark.parametrize(
    ("maturity", "message"), [("6M", "6M cap has only a first caplet"), ("7D", "business days")]
)
def test_a_cap_with_nothing_to_strip_is_named(maturity, message):
    with pytest.raises(js.InputError, match=f"row 2, .*{message}"):
        load(FLAT.rename({"1Y": maturity}))


@hypothesis.given(
    drawn.arrays(bool, 30, fill=hypothesis.strategies.nothing()),
    drawn.arrays(float, 30, elements=hypothesis.strategies.floats(-2e-4, 2e-4)),
)
def test_every_quote_is_repriced_whichever_are_missing(market, kept, moves):
    whole = cap_surface_of(market)
    # One quote is kept at each maturity, and the padding with them, so that nothing compiles.
    kept[np.arange(6) * 5 + kept.reshape(6, 5).argmax(axis=1)] = True
    kept[np.flatnonzero(~kept)[: max(17 - kept.sum(), 0)]] = True
    surface = dataclasses.replace(whole, vols=whole.vols + moves).take(np.flatnonzero(kept))
    assert not surface.stripping[1].any()
    caps = whole.quotes.swaptions
    vols = js.implied_vol(js.price(surface.model, market.curve, caps), market.curve, caps)
    close(np.asarray(vols)[kept], surface.vols, atol=1e-12)


def test_overnight_caps_keep_their_first_period():
    market = js.load_market(SOFR)
    assert market.cap_labels[4:6] == [("2Y", "cap ATM", 0), ("2Y", "cap 3%", 0)]
    caps = market.caps([["1Y"], ["2Y"], ["5Y"]], ["ATM", 0.03, 0.04, 0.05])
    flat = np.array([[85, 98, 80, 88], [101, 106, 100, 108], [102, 100, 104, 114]]) / 1e4
    expected = js.price(js.Bachelier(flat), market.curve, caps)
    close(js.price_book(market, caps, "bachelier").table.columns["npv"], expected.ravel(), 1e-12)


def test_black_vols_give_their_own_premiums():
    market = load(FLAT / 3, kind="black", shift=0.01, unit="percent")
    caps, curve = market.cap_quotes.swaptions, market.curve
    counts = np.repeat([1, 3, 5, 9, 13, 19], 5)
    vols = iter(np.repeat(FLAT.to_numpy().ravel() / 300, counts))
    values = caplet_values(
        curve, caps.caplets, lambda *x: ql.blackFormula(*x[:3], x[3] * next(vols), 1.0, 0.01)
    )
    premiums = np.add.reduceat(values, np.cumsum(counts) - counts)
    close(js.price(stripped(market), curve, caps), premiums, rtol=1e-9)
    black = js.implied_vol(premiums, curve, caps, kind="black", shift=0.01)
    close(black, FLAT.to_numpy().ravel() / 300, rtol=1e-9)
    with pytest.raises(js.InputError, match=r"column 3: .* 1Y cap -2% needs forwards and a strike"):
        load(FLAT.rename(columns={"1.5%": "-2%"}) / 3, kind="black", shift=0.01, unit="percent")


def test_implied_vols_say_why_there_is_none(market):
    caps, curve = market.cap_quotes.swaptions, market.curve
    prices = np.array(js.price(stripped(market), curve, caps))
    prices[[26, 27]] = 1e-3, np.nan
    status = np.zeros(30, int)
    status[[26, 27]] = js.Status.BELOW_INTRINSIC, js.Status.INVALID_INPUT
    assert js.implied_vol_status(prices, curve, caps).tolist() == status.tolist()
    assert np.isnan(js.implied_vol(prices, curve, caps)).tolist() == (status > 0).tolist()


def test_a_book_takes_the_cap_vols_and_a_digital_their_slope(market):
    book = js.price_book(market, BOOK, "bachelier")
    assert set(book.plan.columns["model"]) == {"the stripped cap vols"}
    quoted, _, digital = book.table.columns["npv"]
    close(quoted, 1519518.50, atol=0.006)
    # The caplet is one of those that the 5Y cap adds, at the middle of three quoted strikes.
    below, vol, above = np.asarray(stripped(market).vol)[3, :3]
    caplet = market.caps("2030-04-17", 0.025, start="2029-10-17").caplets
    root, curve = float(caplet.expiry[0]) ** 0.5, market.curve
    d = (float(js.forward_rate(curve, caplet)[0]) - 0.025) / (vol * root)
    chance = norm.cdf(d) - root * norm.pdf(d) * (above - below) / 0.02
    close(digital, 1e6 * js.annuity(curve, caplet)[0] * chance, rtol=1e-5)
    without = js.price_book(with_caps(market, None), BOOK, "bachelier")
    assert set(without.plan.columns["model"]) == {"bachelier"}


def test_cap_vols_price_no_swaption(market):
    swaptions = market.swaptions("1Y", ["1Y", "5Y"], 0.025)
    with pytest.raises(js.InputError, match="'0', '1': cap vols price only caps"):
        js.price_book(load(swaptions=False), swaptions, "bachelier")


def test_delta_and_vega_agree_with_bumps():
    book = js.price_book(market := load(), BOOK, "bachelier")
    risk, revalue = book.risk(), js.Revaluation(book.model, market, book.trades)
    assert list(risk.vega) == market.vol_labels + market.cap_labels
    assert not any(risk.vega[label] for label in market.vol_labels)
    with no_compilation():
        for maturity, strike in [("5Y", "2.5%"), ("3Y", "ATM"), ("7Y", "3.5%")]:

            def reloaded(move, at=(maturity, strike)):
                bumped = load(edited(*at, FLAT.loc[at] + move))
                return js.price_book(bumped, BOOK, "bachelier").total

            close(risk.vega[maturity, f"cap {strike}"], slope(reloaded, 0.0, 0.01), rtol=1e-6)
    vols, rates = np.asarray(market.cap_quotes.values), np.asarray(market.curve_rates)
    close(risk.vega.total, slope(lambda x: revalue(cap_vols=vols + 1e-4 * x), 0, 0.01).sum(), 1e-6)
    close(risk.delta.total, slope(lambda x: revalue(rates + 1e-4 * x), 0, 0.01).sum(), 1e-6)
    assert np.isnan(revalue(cap_vols=np.where(np.arange(30) == 27, 0.004, vols))).all()


def test_the_vegas_of_several_currencies_are_laid_out():
    vega = {("EUR 5Y", "cap 2.5%", 0.0): 7.0, ("USD 2Y", "cap ATM", 0.0): 3.0}
    grid, caps = vega_tables(vega | {("EUR 1Y", "5Y", 0.0): 2.0})
    assert grid.columns[""] == ["EUR 1Y", "EUR 5Y", "USD 2Y", "total"]
    assert grid.columns["total"] == ["2.00", "7.00", "3.00", "12.00"]
    assert list(caps.columns) == ["", "ATM", "2.5%", "total"]
    assert caps.columns[""] == ["EUR 5Y", "USD 2Y", "total"]
    assert caps.columns["total"] == ["7.00", "3.00", "10.00"]


def test_a_new_day_compiles_nothing():
    js.price_book(load(), BOOK, "bachelier")
    with no_compilation():
        js.price_book(load(edited("3Y", "5%", np.nan) + 1, date="2025-10-16"), BOOK, "bachelier")


def flat_vols_of(model, market):
    caps = market.cap_quotes.swaptions
    vols = js.implied_vol(js.price(model, market.curve, caps), market.curve, caps)
    return FLAT * 0 + 1e4 * np.asarray(vols).reshape(FLAT.shape)


def test_sabr_is_recovered_from_its_flat_vols(market):
    truth = js.SABR(0.007, 0.0, 0.25, 0.4)
    synthetic = load(flat_vols_of(truth, market), swaptions=False)
    book = js.price_book(synthetic, BOOK, "sabr")
    assert set(book.plan.columns["model"]) == {"sabr, fitted to the caps"}
    for name in ("alpha", "rho", "nu"):
        close(getattr(book.model.model, name), getattr(truth, name), rtol=1e-6)
    close(book.table.columns["npv"], js.price(truth, synthetic.curve, book.trades), rtol=1e-6)


def test_a_model_is_recovered_from_caps_and_swaptions_together(market):
    truth, curve = js.HullWhite(0.05, 0.009), market.curve
    batches = (market.swaptions(["2Y", "5Y"], "10Y"), market.caps(["2Y", "10Y"], 0.03, start="6M"))
    vols = [js.implied_vol(js.price(truth, curve, x), curve, x) for x in batches]
    fit = js.calibrate(js.HullWhite(0.2, 0.02), curve, list(map(js.Quotes, batches, vols)))
    assert (fit.message, fit.residuals.shape) == ("converged", (4,))
    close([fit.model.mean_reversion, fit.model.vol], [0.05, 0.009], rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: js.calibrate_market(m, "g2", fit_to="floors"), "`fit_to` is 'floors'"),
        (lambda m: js.calibrate_market(m, "sabr", fit_to="both"), "caps and swaptions separately"),
        (lambda m: js.calibrate_market(with_caps(m, None), "g2", fit_to="both"), "no cap vols"),
        (lambda m: js.price_book(m, BOOK, "bachelier", fit_to="caps"), "applies only when fitting"),
        (lambda m: js.calibrate_market(load(FLAT[["ATM"]], False), "sabr"), "needs a smile"),
    ],
)
def test_refusals(market, call, message):
    with pytest.raises(js.InputError, match=message):
        call(market)


def test_the_command(tmp_path):
    result = as_json("calibrate", SOFR, "--model", "bachelier", "--fit-to", "caps")
    assert result["parameters"]["strikes"] == [0.03, 0.04, 0.05]
    assert [row["tenor"] for row in result["quotes"][:2]] == ["cap ATM", "cap 3%"]
    close(*([row[key] for row in result["quotes"]] for key in ("model_bp", "market_bp")), 1e-12)
    shown = run("calibrate", SOFR, "--model", "bachelier").stdout
    assert "to 0.85Y 85.00 98.00 80.00 88.00" in " ".join(shown.split())
    saving = run("calibrate", SOFR, "--model", "bachelier", "--save", tmp_path / "x.json", code=2)
    assert "cannot be saved" in saving.stderr


def test_second_derivatives_agree_with_bumps(market):
    book = js.price_book(market, BOOK[:2], "bachelier")
    risk, revalue = (
        book.risk(gamma=True, vanna=True),
        js.Revaluation(book.model, market, book.trades),
    )
    vols, rates = np.asarray(market.cap_quotes.values), np.asarray(market.curve_rates)

    def value(x, y):
        return revalue(rates + 1e-4 * x, cap_vols=vols + 1e-4 * y).sum()

    def of_caps(buckets):
        return np.asarray(buckets)[..., len(market.vol_labels) :].sum()

    close(risk.delta.total, slope(lambda x: value(x, 0), 0, 0.1), rtol=1e-6)
    close(of_caps(risk.vega), slope(lambda y: value(0, y), 0, 0.1), rtol=1e-6)
    close(risk.gamma.total, slope(lambda x: slope(lambda y: value(y, 0), x, 0.1), 0, 0.1), 1e-4)
    close(of_caps(risk.vanna), slope(lambda x: slope(lambda y: value(x, y), 0, 0.1), 0, 0.1), 1e-4)


def test_a_model_prices_overnight_caps_as_it_was_fitted_to_them():
    _, fit, market, _ = js.calibrate_market(SOFR, "hull-white")
    caps, curve = market.cap_quotes.swaptions, market.curve
    vols = js.implied_vol(js.price(fit.model, curve, caps), curve, caps)
    assert fit.converged
    assert fit.rmse < 1e-5
    close(vols, market.cap_quotes.values + fit.residuals, atol=1e-10)


def test_the_report_of_a_market_with_only_caps(tmp_path):
    assert not js.write_report(load(swaptions=False), page := tmp_path / "page.html", BOOK)
    for words in ("Model less market, for caps", "stripped normal vol", "of one cap"):
        assert words in page.read_text()
