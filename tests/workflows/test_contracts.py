"""A new product is one definition and one registration."""

import math

import jax
import numpy as np
import pytest

import jaxswap as js
from jaxswap.products.batch import Batch, Component, Product, flat, screen, unpadded
from jaxswap.products.coupons import Coupons, Legs
from jaxswap.products.european import Swaptions, swaptions_of
from jaxswap.products.kind import Kind
from jaxswap.products.kinds import KINDS
from jaxswap.products.linear import swaps_of
from jaxswap.products.packing import pack_legs
from tests.support import close

HEADER = "id,style,type,expiry,tenor,strike,notional\n"


class FlatStraddles(Product):
    strike: jax.Array
    sides: Swaptions

    def components(self):
        return [Component(self.sides, np.arange(self.sides.shape[0]) // 2)]


class Straddles(Batch[FlatStraddles]):
    @property
    def strike(self):
        return unpadded(flat(self).strike, self.shape)


def straddles(trades):
    twice, expiry = np.repeat(trades.rows, 2), trades.notices[trades.legs.fixed.first]
    terms = {"payer": np.arange(len(twice)) % 2, "notional": trades.notional[twice]}
    sides = swaptions_of(trades.legs, twice, expiry[twice], trades.strike[twice], **terms)
    fields = screen(trades.rows.shape, float, True, strike=trades.strike, notional=trades.notional)
    legs = pack_legs(trades.legs, trades.rows, float)
    return Straddles(trades.rows.shape, FlatStraddles(legs, sides=sides, **fields))


def test_a_new_product_is_read_priced_differentiated_and_reported(sample, tmp_path, monkeypatch):
    kind = Kind("doubles", Straddles, ("double", "doubles"), "double", straddles)
    monkeypatch.setitem(KINDS, kind.name, kind)
    terms, swap = "5Y,10Y,3%,10m\n", "hedge,swap,payer,1Y,5Y,3%,1m\n"
    (one := tmp_path / "one.csv").write_text(f"{HEADER}both,double,payer,{terms}{swap}")
    (two := tmp_path / "two.csv").write_text(
        f"{HEADER}a,european,payer,{terms}b,european,receiver,{terms}{swap}"
    )
    books = [js.price_book(sample, path, "bachelier") for path in (one, two)]
    assert repr(books[0].trades) == "Trades(1 swap, 1 double)"
    close(books[0].table.columns["npv"][0], sum(books[1].table.columns["npv"][:2]), rtol=1e-14)
    risks = [book.risk() for book in books]
    for name in ("theta", "delta", "vega"):
        close(*(getattr(risk, name) for risk in risks), rtol=1e-12, atol=1e-8)
    scenario = np.asarray(sample.curve_rates) + 0.01
    close(*(js.Revaluation(x.model, sample, x.trades)(scenario).sum() for x in books), rtol=1e-13)
    js.write_report(sample, page := tmp_path / "page.html", one, models=["bachelier"])
    assert f">{books[0].table.columns['npv'][0]:,.0f}<" in page.read_text("utf-8")


@pytest.mark.parametrize("lag", [0.0, 0.01])
def test_a_coupon_pays_its_spread_and_a_known_fixing(lag):
    start, end, accrual = np.array([0.0, 0.5]), np.array([0.5, 1.0]), 0.51
    columns = (start, end, end + lag, accrual, np.array([2.0, 1.0]))
    floating = Coupons.of([2], *columns, spread=0.002, fixing=np.array([0.05, np.nan]))
    swap = swaps_of(Legs(Coupons.of([2], *columns), floating), np.zeros((), int))
    curves = js.Curves(js.Curve.flat(0.03), js.Curve.flat(0.04))
    amounts = np.array([2 * accrual * 0.052, math.expm1(0.02) + accrual * 0.002])
    close(js.present_value(curves, swap), amounts @ np.exp(-0.03 * (end + lag)), rtol=1e-13)
