"""Each trade's terms, as columns of plain values. A cell that does not apply is empty, or None."""

from typing import Any

import numpy as np

from jaxswap.core.arrays import as_indices, on_host
from jaxswap.market.conventions import currency_of
from jaxswap.market.legs import date_of
from jaxswap.market.market import Market, setting_of
from jaxswap.present.table import IsoDate
from jaxswap.products.batch import components_of, flat
from jaxswap.products.bermudan import FlatBermudans
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.kinds import ENDED, KINDS
from jaxswap.products.linear import FlatLinear
from jaxswap.products.trades import Holding, Trades, contracts_of, holdings

# Those that are words, by which trades can be grouped.
WORDS = ("product", "side", "position", "currency", "index", "settlement")
_SETTLEMENTS = {"cash": "par yield"}


def iso_dates(days: np.ndarray) -> list[Any]:
    """None for NaT."""
    distinct, codes = np.unique(days, return_inverse=True)
    texts = (None if text == "NaT" else IsoDate(text) for text in distinct.astype(str).tolist())
    return np.fromiter(texts, object, len(distinct))[codes].tolist()  # type: ignore[no-any-return]


def or_none(values: np.ndarray) -> list[Any]:
    return np.where(np.isnan(values), np.array(None), values).tolist()  # type: ignore[no-any-return]


def _words(kind: str, payer: int, settlement: str) -> tuple[str, str, str]:
    """The product, the side and the settlement, in words that a file of trades may use."""
    style, dated_as = KINDS[kind].style, KINDS[kind].dated_as
    sides = {1: "cap", -1: "floor"} if dated_as == "cap" else {1: "payer", -1: "receiver"}
    side = "" if style in ("straddle", "collar", "future") else sides.get(payer, "")
    side = KINDS[kind].side_named(payer) if KINDS[kind].sides else side
    product = {"european": "swaption", "cap": side, "": KINDS[kind].nouns[0]}.get(style, style)
    is_settled = dated_as in ("european", "bermudan")
    return product, side, _SETTLEMENTS.get(settlement, settlement) * is_settled


def _from_batches(trades: Trades) -> list[np.ndarray]:
    """The kind, side and settlement of trades that came from no table."""
    kind, settlement = np.full((2, len(trades)), "physical", object)
    payer = np.zeros(len(trades), int)
    for part in holdings(trades):
        kind[part.rows] = part.kind.name
        for batch, owner, _ in components_of(part.batch)[:1]:
            product, rows = on_host(flat(batch)), part.rows[np.asarray(owner)]
            side = product.side if isinstance(product, FlatLinear) else vars(product).get("payer")
            payer[rows] = 0 if side is None else side[: len(rows)]
            if isinstance(product, FlatSwaptions):
                settlement[rows[product.par_yield[: len(rows)] > 0]] = "cash"
    return [kind, payer, settlement]


def term_words(market: Market, trades: Trades) -> dict[str, list[str]]:
    """The columns of `WORDS`."""
    said, usual = contracts_of(trades), market.convention.name
    terms = _from_batches(trades) if said is None else [said.kind, said.payer, said.settlement]
    keys = list(zip(*(x.tolist() for x in terms), strict=True))
    words = {key: _words(*key) for key in set(keys)}
    product, side, settlement = ([words[key][k] for key in keys] for k in range(3))
    index = np.full(len(trades), usual, object)
    for part in holdings(trades):
        index[part.rows] = part.index_name or usual
        if part.kind.name == ENDED and said is not None:
            index[part.rows] = [x.index_name or usual for x in said.terms[part.rows]]
    position = np.where(np.signbit(np.asarray(trades.notional)), "short", "long").tolist()
    currency = [currency_of(market.convention)] * len(trades)
    columns = [product, side, position, currency, index.tolist(), settlement]
    return dict(zip(WORDS, columns, strict=True))


def _next_exercise(part: Holding) -> np.ndarray:
    """In years, or NaN."""
    times = np.full(len(part.rows), np.nan)
    for batch, owner, are_caplets in components_of(part.batch):
        product, rows = on_host(flat(batch)), np.asarray(owner)
        if isinstance(product, FlatBermudans):
            dated = np.asarray(product.options.valid) > 0
            rows = rows[np.asarray(as_indices(product.owner))[dated]]
            np.fmin.at(times, rows, np.asarray(product.options.expiry)[dated])
        elif isinstance(product, FlatSwaptions) and not are_caplets:
            times[rows] = product.expiry[: len(rows)]
    return times


def term_dates(market: Market, trades: Trades) -> dict[str, list[Any]]:
    """The next `expiry`, and the `start` and `end` of the periods still to be paid or entered.

    A swap or cap that is under way has the start that it was given, and a trade that has ended has
    whichever dates it was given.
    """
    today, said = setting_of(market).today, contracts_of(trades)
    times, ended = np.full((3, len(trades)), np.nan), np.zeros(len(trades), bool)
    for part in holdings(trades):
        if part.kind.name == ENDED:
            ended[part.rows] = True
            continue
        legs, count = on_host(flat(part.batch).schedules), len(part.rows)
        times[:, part.rows] = _next_exercise(part), legs.start[:count], legs.end[:count]
    never = np.datetime64("NaT", "D")
    days = np.where(np.isnan(times), never, date_of(today, np.nan_to_num(times)))
    if said is not None:
        written = np.stack([said.expiry.date, said.start.date, said.end.date])
        days[1] = np.where(written[1] < today, written[1], days[1])
        days = np.where(ended, written, days)
    return dict(zip(("expiry", "start", "end"), map(iso_dates, days), strict=True))
