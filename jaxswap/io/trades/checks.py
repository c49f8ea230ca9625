"""What a table of trades says of them outside the columns that are read."""

import functools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.quotes import check_near
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.trades.cells import is_multiple, product_in
from jaxswap.market.conventions import Convention, advanced
from jaxswap.products.kinds import KINDS

_NOT_PRICED = re.compile(
    r"straddle|strangle|collar|digital|cms|american|callable|cancell?able|amorti[sz]ing|accreting"
    r"|mid ?curve|zero coupon|basis swap|range accrual|xccy|cross currency"
    r"|cancell?ed|terminated|exercised|expired|matured"
)


@functools.lru_cache(maxsize=1024)
def _contradicts_trade(text: str, kind: str, settlement: str | None) -> bool:
    """Whether the cell names another product or settlement than the trade's, or a trade's end."""
    words, style = headers.heading(text), product_in(text)[0]
    if style in ("cap", "floor", "cap/floor"):
        return kind != "caps"
    if style in ("bermudan", "swap"):
        return style != KINDS[kind].style
    is_cash = words in ("cash", "cash settled") and (kind, settlement) == ("swaptions", "physical")
    return is_cash or bool(_NOT_PRICED.fullmatch(words))


def stray_terms(
    sheet: Sheet, header: Row, columns: Iterable[int], trades: Sequence[tuple[Row, str, str | None]]
) -> Iterator[str]:
    """An error for each unread column that contradicts a trade's row, kind and settlement."""
    for column in columns:
        heading = headers.words(header.at(column))
        # A swaption's underlying is a swap.
        spared = ("swap", "irs") if "underl" in heading else ()
        scales = re.search("unit|scale|mult|size", heading)
        for row, *terms in trades:
            text = row.at(column)
            is_word = text[:1].isalpha() and text.lower() not in spared
            if (scales and is_multiple(text)) or (is_word and _contradicts_trade(text, *terms)):
                yield (
                    f"{sheet.place(row, column)} ({header.at(column)[:60]}): {text[:60]!r} could "
                    "change a value, but this column is not read; rename it as one that is or, to "
                    "pass it over, name it in `ignore_columns`"
                )
                break


def with_expiry_dates(
    sheet: Sheet, rows: list[Row], columns: tuple[int, int], today: np.datetime64, terms: Convention
) -> list[Row]:
    """The rows, with the dates of the second column in place of the tenors of the first."""
    dates, dated = DateReader(row.at(columns[1]) for row in rows), []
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
