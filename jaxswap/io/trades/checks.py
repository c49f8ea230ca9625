"""Checks that the unread columns of a table do not contradict its trades."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.quotes import check_near
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.unread import ANY_TERM, check_unread
from jaxswap.io.trades.amounts import is_multiple
from jaxswap.io.trades.columns import BookReader
from jaxswap.io.trades.kinds import CALLABLE_KINDS
from jaxswap.io.trades.layout import Layout
from jaxswap.io.trades.words import product_in
from jaxswap.market.contracts import OwnTerms, Setting, TradeColumns, terms_of
from jaxswap.market.conventions import Convention, advanced
from jaxswap.products.kinds import KINDS

_NOT_PRICED = re.compile(
    r"strangle|cms|american|zero coupon|basis swap|range accrual|xccy|cross currency"
    r"|cancell?ed|terminated|exercised|expired|matured"
)
_STEPPED = re.compile(r"amorti[sz]ing|accreting")


class Reading(NamedTuple):
    """What a row is read as."""

    kind: str
    settlement: str
    has_notionals: bool
    has_start: bool


@functools.lru_cache(maxsize=1024)
def _contradicts_trade(text: str, trade: Reading) -> bool:
    """Whether the cell names another product or settlement than the trade's, or a trade's end."""
    words, style, kind = headers.heading(text), product_in(text)[0], KINDS[trade.kind]
    if style in ("cap", "floor", "cap/floor"):
        return kind.dated_as != "cap"
    if style == "bermudan" or words == "callable":
        return kind.name not in CALLABLE_KINDS
    if style not in (None, "european", "swaption"):
        return style != kind.style and (style, kind.style) != ("swap", "cancellable swap")
    if _STEPPED.fullmatch(words):
        return not trade.has_notionals
    if re.fullmatch("mid ?curve", words):
        return not trade.has_start
    if words in ("cash", "cash settled"):
        return (kind.dated_as, trade.settlement) == ("european", "physical")
    return bool(_NOT_PRICED.fullmatch(words))


def stray_terms(
    sheet: Sheet, header: Row, columns: Iterable[int], trades: Sequence[tuple[Row, Reading]]
) -> Iterator[str]:
    """An error for each unread column that contradicts what a row is read as."""
    for column in columns:
        heading = headers.words(header.at(column))
        # A swaption's underlying is a swap.
        allowed = ("swap", "irs") if "underl" in heading else ()
        scales = re.search("unit|scale|mult|size", heading)
        for row, trade in trades:
            text = row.at(column)
            is_word = text[:1].isalpha() and text.lower() not in allowed
            if (scales and is_multiple(text)) or (is_word and _contradicts_trade(text, trade)):
                yield (
                    f"{sheet.place(row, column)} ({header.at(column)[:60]}): {text[:60]!r} could "
                    "change a value, but this column is not read; rename it as one that is or, to "
                    "ignore it, name it in `ignore_columns`"
                )
                break


def unread_errors(
    book: BookReader, header: Row, unread: dict[int, str], trades: TradeColumns, setting: Setting
) -> Callable[[Iterable[int]], list[str]]:
    """A function from some of the valid rows to the errors in their `unread` columns."""

    @functools.cache
    def convention(terms: OwnTerms, kind: str) -> Convention:
        try:
            return terms_of(setting, terms, KINDS[kind].dated_as.replace("fra", "cap")).convention
        except InputError:
            return setting.convention

    rows = [book.rows[k] for k in book.valid_rows]
    conventions = list(map(convention, trades.terms, trades.kind))
    flags = (trades.notionals.astype(bool).tolist(), (~trades.start.empty).tolist())
    readings = list(map(Reading, trades.kind, trades.settlement, *flags))
    unnamed = [k for k, term in unread.items() if term == ANY_TERM]

    def errors(chosen: Iterable[int]) -> list[str]:
        dated, read = ([(rows[k], x[k]) for k in chosen] for x in (conventions, readings))
        conflicts = check_unread(book.sheet, header, unread, dated, "`ignore_columns`")  # type: ignore[arg-type]
        return [*conflicts, *stray_terms(book.sheet, header, unnamed, read)]  # type: ignore[arg-type]

    return errors


def with_expiry_dates(
    layout: Layout, rows: list[Row], column: int, today: np.datetime64, terms: Convention
) -> list[Row]:
    """The rows, with the dates of this `column` in place of their expiries' tenors."""
    sheet, columns = layout.sheet, (layout.columns["expiry"], column)
    dates, dated = DateReader(row.at(column) for row in layout.rows), []
    for row in rows:
        label, text = map(row.at, columns)
        if not cells.is_missing(text) and text != label:
            with located(sheet.place(row, columns[1])):
                if (day := dates(text)) is None:
                    raise InputError(f"{text[:60]!r} is not a date")
                if tenor := cells.tenor(label):
                    check_near(label, advanced(terms, today, tenor), day)
                elif not cells.is_missing(label) and dates(label) != day:
                    raise InputError(f"{day} is not its row's expiry, {label[:60]!r}")
            filled = [*row.cells, *[""] * (columns[0] + 1 - len(row.cells))]
            filled[columns[0]] = str(day)
            row = Row(row.number, filled)
        dated.append(row)
    return dated
