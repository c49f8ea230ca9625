"""Results as labelled tables."""

from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit, origin_of
from jaxswap.core.arrays import require_type
from jaxswap.core.errors import InputError
from jaxswap.engines.model import AnyModel
from jaxswap.market.description import require_same_day
from jaxswap.market.market import Market, cap_vols, curve_quotes, quoted_vols, subset, with_caps
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.models.vanilla.caplets import CapletModel
from jaxswap.present.subtotals import without_clashes
from jaxswap.present.table import IsoDate, Table
from jaxswap.present.terms import or_none, term_dates, term_words
from jaxswap.pricing.flat_vols import Strips
from jaxswap.pricing.quoted_prices import quoted_prices
from jaxswap.pricing.verbs import price
from jaxswap.products.trades import Trades, holdings, merged
from jaxswap.products.valuation import swap_rates
from jaxswap.risk.book import plan_on
from jaxswap.risk.sources import caplet_fit

VALUES = ("npv", "forward", "strike", "annuity")
# The headings that a table of prices may gain on its way to a file.
_ADDED_LATER = ("converted", "theta", "delta", "vega", "market", "model", "version", "skipped")


def curve_table(market: Market) -> Table:
    """Each curve quote, with its pillar's date, discount factor and continuous zero rate.

    >>> js.curve_table(js.load_market(js.sample_path("market.toml")))
    Table(19 rows: quote, date, rate, discount, zero_rate)
    """
    quotes, _, zero_rates = curve_quotes(market)
    return Table(
        {
            "quote": market.curve_labels,
            "date": [IsoDate(quote.date) for quote in quotes],
            "rate": [round(quote.rate, 15) for quote in quotes],
            "discount": np.exp(-zero_rates * np.array([quote.time for quote in quotes])).tolist(),
            "zero_rate": zero_rates.tolist(),
        }
    )


def fit_table(fit: Fit, market: Market) -> Table:
    """Market and model vols in bp, for a fit to `market.quotes`, its `cap_quotes`, or both."""
    parts = getattr(getattr(origin_of(fit), "quotes", None), "parts", ())
    of_caps = isinstance(fit.model, CapletModel) or any(isinstance(x, Strips) for x in parts)
    market = market if of_caps else with_caps(market, None)
    if of_caps and all(isinstance(x, Strips) for x in parts):
        market = subset(market, [])
    residuals, vols = np.asarray(fit.residuals), np.append(quoted_vols(market), cap_vols(market))
    if residuals.shape != vols.shape:
        raise InputError(
            f"the fit has residuals of shape {residuals.shape}, but the market has {len(vols)} "
            "quotes; pass the market whose quotes were fitted, such as market.at_the_money()"
        )
    expiry, tenor, offset = map(list, zip(*market.vol_labels, *market.cap_labels, strict=True))
    columns = {
        "expiry": expiry,
        "tenor": tenor,
        "offset_bp": offset,
        "market_bp": (1e4 * vols).tolist(),
        "model_bp": (1e4 * (vols + residuals)).tolist(),
        "suspect": market.suspect.tolist() + [False] * len(market.cap_labels),
    }
    return Table(columns, labels=3)


def smile_table(fit: CubeFit) -> Table:
    """Each smile of a `calibrate_cube` fit: its parameters, RMSE in bp and status in words."""
    require_type(fit, CubeFit, "the result of calibrate_cube")
    expiry, tenor = map(list, zip(*fit.smile_labels, strict=True))
    smiles = fit.smiles
    values = {name: np.asarray(getattr(smiles.model, name)) for name in smiles.model.parameters}
    values["rmse_bp"] = 1e4 * np.asarray(smiles.rmse)
    columns = {name: array.tolist() for name, array in values.items()}
    return Table({"expiry": expiry, "tenor": tenor, **columns, "message": smiles.message}, labels=2)


def price_table(
    model: AnyModel, market: Market, trades: Trades, *, bermudans: str = "model"
) -> Table:
    """Each trade's present value, forward rate, strike, and annuity per unit of notional.

    Then come its terms, an option's normal vol and premium in bp, and the trades' own `columns`.
    """
    require_type(trades, Trades, "trades")
    require_same_day(market, trades)
    if bermudans in ("auto", "quotes") or caplet_fit(model, market):
        plan = plan_on(model, market, trades, bermudans=bermudans)
        plan.warn(result := plan.value(market.curves))
        npv = result.value
    else:
        npv = price(model, market.curves, trades, bermudans=bermudans)
    return with_trade_terms(value_table(npv, market, trades), market, trades)


def with_trade_terms(values: Table, market: Market, trades: Trades) -> Table:
    """A `value_table`, with the other columns of `price_table` added."""
    column, words = values.columns, term_words(market, trades)
    rates = np.array([column["forward"], column["annuity"]])
    premium, vol = quoted_prices(market.curves, trades, np.array(column["npv"]), rates)
    columns = column | {name: words.pop(name) for name in ("product", "side", "position")}
    columns["notional"] = np.abs(np.asarray(trades.notional)).tolist()
    columns |= term_dates(market, trades) | words
    columns |= {"vol_bp": or_none(1e4 * vol), "premium_bp": or_none(1e4 * premium)}
    return Table(columns | without_clashes([*columns, *_ADDED_LATER], trades.columns))


def value_table(npv: Any, market: Market, trades: Trades) -> Table:
    forward, annuity = swap_rates(market.curves, trades)
    strike = merged(trades, [getattr(part.batch, part.kind.strike) for part in holdings(trades)])
    values = dict(zip(VALUES, (npv, forward, strike, annuity), strict=True))
    return Table({"id": list(trades.ids), **{k: np.asarray(v).tolist() for k, v in values.items()}})
