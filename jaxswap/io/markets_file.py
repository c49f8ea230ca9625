"""Loading the markets of several currencies."""

import contextlib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxswap.core.errors import InputError, located
from jaxswap.io.market_file import load_market, market_path
from jaxswap.io.settings import Settings, parse_toml
from jaxswap.io.tables import files
from jaxswap.market.conventions import currency_of
from jaxswap.market.currencies import Markets
from jaxswap.market.market import Market

_KEYS = ("markets", "currency", "fx")
# Orders of magnitude, to catch a rate that is inverted or has lost its decimal point.
_PER_DOLLAR = dict.fromkeys(("USD", "EUR", "GBP", "CHF", "CAD", "AUD"), 1.0) | {"JPY": 100.0}


def names_markets(source: Any) -> bool:
    """Whether this is for `load_markets`, and not for `load_market`."""
    if isinstance(source, Mapping):
        return isinstance(source, Markets) or "markets" in source
    with contextlib.suppress(InputError, TypeError):
        if (path := market_path(source)).suffix.lower() == ".toml":
            return bool(re.search(r"(?mi)^\s*markets\s*=", files.read_text(path)))
    return False


def _settings(source: Any) -> Settings:
    if isinstance(source, Mapping):
        return Settings("the markets", source, _KEYS, Path())
    text = files.read_text(path := market_path(source))
    with located(f"{path}: this is not valid TOML"):
        content = parse_toml(text)
    return Settings(str(path), content, _KEYS, path.parent)


def _rates(settings: Settings, currency: str) -> dict[str, float]:
    """The value in `currency` of one unit of each other currency, directly or by a cross."""
    place, pairs = f"{settings.place}, [fx]", list[tuple[str, str, float]]()
    if not isinstance(table := settings.values.get("fx", {}), Mapping):
        raise InputError(f"{place} must be a table of rates, such as EURUSD = 1.16")
    for name, rate in table.items():
        match = re.fullmatch(r"([A-Z]{3})[ /_-]?([A-Z]{3})", str(name).upper())
        if not match or match[1] == match[2]:
            raise InputError(f"{place}: {name!r} is not a pair, such as EURUSD (dollars per euro)")
        if isinstance(rate, bool) or not isinstance(rate, int | float) or not 1e-9 < rate < 1e9:
            raise InputError(f"{place}: {name} is {rate!r}; it must be a positive number")
        rough_rate = _PER_DOLLAR.get(match[2], math.nan) / _PER_DOLLAR.get(match[1], math.nan)
        if abs(math.log10(rate / rough_rate)) > 1:
            cause = f"{name} is {rate!r}, but it must be the {match[2]} that one {match[1]} buys"
            raise InputError(f"{place}: {cause}")
        pairs.append((match[1], match[2], float(rate)))
    values = {currency: 1.0}
    while pair := next((x for x in pairs if x[0] in values or x[1] in values), None):
        pairs.remove(pair)
        base, quote, rate = pair
        if base in values and quote in values:
            raise InputError(f"{place}: {base}{quote} follows from the other rates; remove one")
        values |= {quote: values[base] / rate} if base in values else {base: values[quote] * rate}
    return values


def load_markets(
    source: str | Path | Mapping[str, Any], *, keep_suspect: bool = False, fixings: Any = None
) -> Markets:
    """Read the markets of a book in several currencies, for `price_book` and `cashflows`.

    `source` is a TOML file, or a dict with its content: `markets`, a list of what `load_market`
    takes or returns; the `currency` of totals and risk; and `fx`, rates by pair. The keywords go to
    each market that is loaded.

    >>> fx = {"EURUSD": 1.08}
    >>> js.load_markets({"markets": [js.sample_path()], "currency": "USD", "fx": fx}).fx
    {'EUR': 1.08}
    """
    settings, markets = _settings(source), dict[str, Market]()
    place, entries = settings.place, settings.required("markets")
    settings.required("currency")
    if not re.fullmatch("[A-Z]{3}", currency := settings.get("currency", str).strip().upper()):
        raise InputError(f"{place}: currency is {currency!r}; it must be a code, such as USD")
    rates = _rates(settings, currency)
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"{place}: markets must be a list of files or folders")
    for k, entry in enumerate(entries, start=1):
        if not isinstance(entry, Market | Mapping):
            entry = Settings(place, {"markets": entry}, _KEYS, settings.folder).path("markets")
        options = {"keep_suspect": keep_suspect, "fixings": fixings}
        market = entry if isinstance(entry, Market) else load_market(entry, **options)
        code, first = currency_of(market.convention), next(iter(markets.values()), market)
        if not code or code in markets:
            cause = f"is the second in {code}" if code else "has a convention with no currency"
            raise InputError(f"{place}: market {k} {cause}; there must be one for each currency")
        if market.date != first.date:
            raise InputError(
                f"{place}: market {k} is dated {market.date}, but the first {first.date}"
            )
        if code not in rates:
            raise InputError(f"{place}: [fx] gives no rate from {code} to {currency}")
        markets[code] = market
    return Markets(markets, currency, {code: rates[code] for code in markets})
