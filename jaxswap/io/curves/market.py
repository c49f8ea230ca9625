"""All the curves of a market: which discounts, and which index each projects."""

import dataclasses
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.curves.interpolation import SCHEMES
from jaxswap.io.convention_table import read_convention
from jaxswap.io.curves.file import CURVE_KEYS, read_curve
from jaxswap.io.settings import Settings
from jaxswap.io.tables.terms import index_named, index_of
from jaxswap.io.tables.text import Notes
from jaxswap.market.conventions import Convention, currency_of, discounting_convention
from jaxswap.market.dates import as_tenor
from jaxswap.market.instruments import OVERNIGHT, Instrument, arrange, index_name, with_index
from jaxswap.market.market import Market, market_of, with_indices

MOST_CURVES = 20


class _Table(NamedTuple):
    """One table of quotes, for the curve `name`. Some rows may be on other tenors' curves."""

    name: str
    convention: Convention
    quotes: list[Instrument]
    scheme: str


class CurveQuotes(NamedTuple):
    """`indices` has the convention of each curve that projects an index, under its name."""

    today: np.datetime64
    convention: Convention
    instruments: list[Instrument]
    discount: str
    schemes: Mapping[str, str]
    indices: Mapping[str, Convention]

    def market(self) -> Market:
        projection = index_name(self.convention)
        arranged = arrange(self.instruments, self.discount, projection, self.schemes)
        return with_indices(market_of(self.today, self.convention, *arranged), self.indices)


def by_standard_names(indices: Mapping[str, Convention]) -> dict[str, Convention]:
    return {curve: dataclasses.replace(x, name=index_of(x)) for curve, x in indices.items()}


def read_curves(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> CurveQuotes:
    """The quotes of the `[curve]`, `[discount]` and `[[curves]]` tables."""

    def read(table: Settings, name: str, terms: Convention) -> _Table:
        scheme = table.choice("interpolation", tuple(SCHEMES), "log-linear")
        quotes = read_curve(table, today, terms, notes)
        return _Table(name, terms, [_renamed(x, index_name(terms), name) for x in quotes], scheme)

    projection = index_name(convention)
    table = settings.table("curve", CURVE_KEYS)
    terms = _convention_of(table, convention, convention)
    if index_name(terms) != projection or _are_other_indices(terms, convention):
        raise InputError(f"{table.place}: its convention must be on the market's own index")
    tables, indices = [read(table, projection, terms)], {projection: convention}
    if len(extra_tables := settings.tables("curves", CURVE_KEYS)) > MOST_CURVES:
        raise InputError(f"{settings.place}: over the limit of {MOST_CURVES} [[curves]] tables")
    for table in extra_tables:
        terms = _convention_of(table, None, convention)
        name = _curve_name(table, terms, convention, indices)
        tables.append(read(table, name, terms))
        indices[name] = terms
    indices |= _other_tenors(tables, indices)
    discount = projection
    if "discount" in settings.values:
        table = settings.table("discount", CURVE_KEYS)
        terms = _convention_of(table, discounting_convention(convention), convention)
        discount = OVERNIGHT if terms.overnight and projection != OVERNIGHT else "discount"
        tables.append(read(table, discount, terms))
        # A curve for collateral in another currency projects nothing in this one.
        if _in_currency(terms, convention) and index_of(terms) not in map(
            index_of, indices.values()
        ):
            indices[discount] = terms
    instruments = [quote for table in tables for quote in table.quotes]
    schemes = {table.name: table.scheme for table in tables}
    return CurveQuotes(
        today, convention, instruments, discount, schemes, by_standard_names(indices)
    )


def _convention_of(table: Settings, default: Convention | None, market: Convention) -> Convention:
    """The table's convention, with the market's extra holidays if they share a calendar."""
    terms = default if default and "convention" not in table.values else read_convention(table)
    shared = market.holidays if terms.calendar == market.calendar else ()
    return dataclasses.replace(terms, holidays=(*terms.holidays, *shared))


def _in_currency(terms: Convention, market: Convention) -> bool:
    return len({currency_of(terms), currency_of(market)} - {""}) < 2


def _family(convention: Convention) -> str:
    """The name of its index without the tenor."""
    return re.sub(r"[ -]\d+[MY]$", "", index_of(convention).upper())


def _are_other_indices(terms: Convention, market: Convention) -> bool:
    """Whether both are standard conventions on different indices."""
    standard = all(index_named(x.name) for x in (terms, market))
    return standard and _family(terms) != _family(market)


def _curve_name(
    table: Settings, terms: Convention, market: Convention, indices: Mapping[str, Convention]
) -> str:
    """A tenor of the market's term rate, such as 3M, or else an index, such as FEDFUNDS."""
    index = index_of(terms)
    if not _in_currency(terms, market):
        raise InputError(
            f"{table.place}: {index} is in {currency_of(terms)}, but the market is in "
            f"{currency_of(market)}; give each currency a market of its own"
        )
    by_tenor = not terms.overnight and _family(terms) == _family(market)
    name = index_name(terms) if by_tenor else index.removeprefix(f"{currency_of(terms)}-")
    if name in (*indices, OVERNIGHT, "discount") or index in map(index_of, indices.values()):
        advice = "; give its convention a name" if index == "custom" else ""
        raise InputError(f"{table.place}: the market already has a curve for {index}{advice}")
    return name


def _other_tenors(tables: list[_Table], indices: Mapping[str, Convention]) -> dict[str, Convention]:
    """The conventions of curves that an Index column adds, if they reach past a year."""
    others = {}
    for table in tables:
        for name in {x.curve for x in table.quotes if x.time > 1} - indices.keys():
            terms = with_index(table.convention, as_tenor("the index", name))
            others[name] = dataclasses.replace(terms, name=f"{_family(table.convention)}-{name}")
    return dict(sorted(others.items()))


def _renamed(quote: Instrument, old: str, new: str) -> Instrument:
    parts = tuple(part._replace(curve=new) if part.curve == old else part for part in quote.parts)
    return quote._replace(curve=new if quote.curve == old else quote.curve, parts=parts)
