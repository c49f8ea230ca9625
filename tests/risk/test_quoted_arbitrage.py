"""Arbitrage at quoted strikes, against QuantLib's prices."""

import pytest
import QuantLib as ql

from jaxswap.present.heat_maps import quoted_bp
from jaxswap.risk.quoted_arbitrage import quoted_arbitrage

NODE = ("10Y", "12Y")


def pricer(market, vols):
    root = market.time("2034-02-21") ** 0.5
    return lambda side, x: ql.bachelierBlackFormula(side, x, 0.0, vols[*NODE, x] * root)


def test_the_samples_misprint_gives_two_spreads_and_a_butterfly(sample):
    vols, call, put = quoted_bp(sample), ql.Option.Call, ql.Option.Put
    price = pricer(sample, vols)
    expected = {
        ("payer spread", (0, 25)): price(call, 25) - price(call, 0),
        ("receiver spread", (25, 50)): price(put, 25) - price(put, 50),
        ("butterfly", (0, 25, 50)): price(call, 25) - (price(call, 0) + price(call, 50)) / 2,
    }
    result = {(x.kind, x.offsets): x.profit for x in quoted_arbitrage(sample, vols)}
    assert result == pytest.approx(expected, rel=1e-12)


def test_a_suspect_quote_hides_no_other_breach(sample):
    vols = {(*NODE, 0): 74.0, (*NODE, 25): 122.0, (*NODE, 50): 80.0, (*NODE, 75): 75.0}
    near, centre, far = (pricer(sample, vols)(ql.Option.Call, x) for x in (0, 50, 75))
    result = {x.offsets: x.profit for x in quoted_arbitrage(sample, vols)}
    assert result[0, 50, 75] == pytest.approx(centre - near / 3 - 2 * far / 3, rel=1e-12)


@pytest.mark.parametrize("vol", [0.0, 1.0, 80.0])
def test_a_flat_smile_has_none(sample, vol):
    assert not quoted_arbitrage(sample, dict.fromkeys(sample.vol_labels, vol))
