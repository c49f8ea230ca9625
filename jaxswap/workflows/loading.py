"""A workflow's arguments as markets and trades, loaded from files if need be."""

from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.core.progress import progress
from jaxswap.io.market_file import load_market
from jaxswap.io.markets_file import load_markets, names_markets
from jaxswap.io.trades.currencies import Books, load_books
from jaxswap.io.trades.file import load_trades
from jaxswap.market.currencies import Markets
from jaxswap.market.market import Market, used_quotes
from jaxswap.products.batch import Batch
from jaxswap.products.trades import Trades
from jaxswap.risk.book import with_fixed_strikes


def _check_loaded(market: Market, keep_suspect: bool, fixings: Any) -> None:
    unmet = {"keep_suspect": keep_suspect and not used_quotes(market).all()}
    for name, is_unmet in (unmet | {"fixings": fixings is not None}).items():
        if is_unmet:
            raise InputError(f"`{name}` applies as a market is loaded; pass it to load_market")


def as_markets(source: Any, keep_suspect: bool, fixings: Any = None) -> Market | Markets:
    if isinstance(source, Market | Markets):
        for market in source.values() if isinstance(source, Markets) else [source]:
            _check_loaded(market, keep_suspect, fixings)
        return source
    load: Any = load_markets if names_markets(source) else load_market
    with progress("Building the curves"):
        return load(source, keep_suspect=keep_suspect, fixings=fixings)


def as_market(source: Any, keep_suspect: bool, fixings: Any = None) -> Market:
    if names_markets(source):
        raise InputError(
            "this job takes the market of one currency; give one of those under markets"
        )
    market = as_markets(source, keep_suspect, fixings)
    assert isinstance(market, Market)
    return market


def as_trades(source: Any, market: Market, **reading: Any) -> Trades:
    """`reading` are keywords of `load_trades`."""
    if not isinstance(source, Trades | Batch):
        with progress("Reading the trades"):
            return load_trades(source, market, **reading)
    refuse_reading(reading, "applies only to a table of trades")
    return with_fixed_strikes(source, market)


def refuse_reading(reading: dict[str, Any], cause: str) -> None:
    """Raise if any of these options for reading trades is set."""
    if options_set := [name for name, value in reading.items() if value]:
        raise InputError(f"`{options_set[0]}` {cause}")


def as_books(source: Any, markets: Markets, **reading: Any) -> Books:
    if isinstance(source, Trades | Batch):
        raise InputError("these trades are dated on one market; give that, or give their table")
    with progress("Reading the trades"):
        return load_books(source, markets, **reading)
