"""The measures of priced quotes: premiums, vols, Greeks and exercise probabilities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.progress import note
from jaxswap.core.text import listed
from jaxswap.engines.analytic import Discounting
from jaxswap.market.legs import date_of
from jaxswap.market.market import levels_of, setting_of
from jaxswap.market.shocks import Levels
from jaxswap.present.quote import BUSINESS_DAYS
from jaxswap.present.table import IsoDate, Table
from jaxswap.pricing.bermudans import exercises_of
from jaxswap.pricing.quoted_prices import quoted_prices
from jaxswap.risk.book import Book, following
from jaxswap.risk.market_stage import MarketStage
from jaxswap.risk.sensitivities import book_risk
from jaxswap.risk.taylor import derivatives_along
from jaxswap.workflows.priced_book import PricedBook
from jaxswap.workflows.quote_legs import Dated

_BASIS_POINT = 1e-4


def _undetermined(book: Book, stage: MarketStage) -> np.ndarray:
    """Which trades depend on a parameter that the fit leaves undetermined. Usually none."""
    count = len(stage.parameter_names)
    directions = np.hstack([np.zeros((count, stage.vols.stop)), np.eye(count)])
    if stage.finite and not stage.undetermined(directions).any():
        return np.zeros(len(book.plan.trades), bool)
    risks = book_risk(book, per_trade=True)[0].trades or {}
    return np.array([bool(risk.status) for risk in risks.values()])


def _greeks(priced: PricedBook, values: np.ndarray) -> dict[str, np.ndarray]:
    """Each trade's totals of `PricedBook.risk`, from a parallel move of rates and one of vols."""
    book = following(priced.model, priced.market, priced._plan)
    stage, no_move = MarketStage(book), Levels(*map(np.zeros_like, levels_of(priced.market)))
    one_bp = Levels(*(x + _BASIS_POINT for x in no_move))
    moves = [no_move._replace(rates=one_bp.rates), one_bp._replace(rates=no_move.rates)]
    # A third, empty move lets this share its compiled programs with `explain`.
    derivatives = derivatives_along(book, [*moves, no_move], 2, stage)[:, :2]
    derivatives[:, :, _undetermined(book, stage)] = np.nan
    (delta, vega), (gamma, _) = derivatives
    for part in book.plan.parts:
        if part.source not in book.sources and not isinstance(part.method, Discounting):
            vega[np.asarray(part.trades)] = np.nan
    if "model" not in book.sources and np.isnan(vega).any():
        note(f"{priced._name} is not refitted, so it gives no vega; name a model to fit for that")
    tomorrow = np.asarray(book.plan.value(priced.market.curves, days=1).value)
    return {"delta": delta, "gamma": gamma, "vega": vega, "theta": tomorrow - values}


def _day(day: np.datetime64) -> str:
    return "" if np.isnat(day) else IsoDate(day)


def _first_legs(quotes: Sequence[Dated]) -> np.ndarray:
    return np.cumsum([0, *(len(quote.strikes) for quote in quotes[:-1])])


def exercise_table(priced: PricedBook, quotes: Sequence[Dated]) -> Table:
    dates = exercises_of(priced._plan, priced.market.curves)
    owners = [quotes[k] for k in np.searchsorted(_first_legs(quotes), dates.trade)]
    if lacking := listed(repr(owners[k].name) for k in np.flatnonzero(np.isnan(dates.probability))):
        note(
            f"{lacking}: {priced._name} prices Bermudans by a method that gives no probabilities "
            'of exercise; `bermudans` "quotes" does'
        )
    today, notionals = setting_of(priced.market).today, [x.request.notional for x in owners]
    columns: dict[str, list[Any]] = {
        "quote": [quote.name for quote in owners],
        "exercise": list(map(_day, date_of(today, dates.time))),
        "start": list(map(_day, date_of(today, dates.start))),
        "forward": dates.forward.tolist(),
        "european": (dates.european * notionals).tolist(),
        "european_bp": (dates.european / _BASIS_POINT).tolist(),
        "probability": dates.probability.tolist(),
        "boundary": np.where(np.isfinite(dates.boundary), dates.boundary, np.nan).tolist(),
    }
    return Table(columns, labels=2)


def _switch(quote: Dated, premium: float, exercises: list[dict[str, Any]]) -> dict[str, Any]:
    """The switch value: a Bermudan's premium less its most valuable co-terminal European."""
    values = [row["european"] for row in exercises] or [math.nan]
    switch = premium - float(np.max(values))
    return {
        "switch_value": switch,
        "switch_value_bp": switch / quote.request.notional / _BASIS_POINT,
        "dearest_exercise": "" if math.isnan(switch) else exercises[np.argmax(values)]["exercise"],
    }


def _terms(quote: Dated) -> dict[str, Any]:
    request, dates = quote.request, (quote.expiry, quote.start, quote.end)
    name = request.side if request.product == "swaption" else request.product
    return {
        "quote": quote.name,
        "product": f"{request.side} {name}" if name in ("swap", "bermudan") else name,
        "position": "long" if request.long else "short",
        "notional": request.notional,
        "index": quote.index_name,
        **dict(zip(("expiry", "start", "end"), map(_day, dates), strict=True)),
        "forward": quote.forward,
        "annuity": quote.annuity,
        "strike": quote.strikes[0],
        "second_strike": (*quote.strikes, math.nan)[1],
    }


def quote_table(priced: PricedBook, quotes: Sequence[Dated], exercises: Table) -> Table:
    values, firsts = np.array(priced.table.columns["npv"]), _first_legs(quotes)
    rates = np.array([priced.table.columns[name] for name in ("forward", "annuity")])
    _, decimals = quoted_prices(priced.market.curves, priced.trades, values, rates)
    vols = (decimals / _BASIS_POINT).tolist()
    by_leg = {"npv": values, **_greeks(priced, values)}
    totals = {name: (np.add.reduceat(x, firsts) + 0.0).tolist() for name, x in by_leg.items()}
    dates, rows = dict[str, list[Any]](), []
    for row in exercises.to_records():
        dates.setdefault(row["quote"], []).append(row)
    for k, (quote, first) in enumerate(zip(quotes, firsts, strict=True)):
        premium = totals["npv"][k] if quote.request.long else 0.0 - totals["npv"][k]
        one_bp = _BASIS_POINT * quote.request.notional
        vol, second = vols[first], vols[first + 1] if quote.strikes[1:] else math.nan
        measures = {
            "premium": premium,
            "premium_bp": premium / one_bp,
            "forward_premium": premium / quote.discount,
            "forward_premium_bp": premium / quote.discount / one_bp,
            "premium_date": _day(quote.premium_date),
            "vol_bp": vol,
            "second_vol_bp": second,
            "break_even_bp": math.nan if quote.strikes[1:] else vol / math.sqrt(BUSINESS_DAYS),
            **{name: column[k] for name, column in totals.items()},
        }
        rows.append(_terms(quote) | measures | _switch(quote, premium, dates.get(quote.name, [])))
    return Table({name: [row[name] for row in rows] for name in rows[0]})
