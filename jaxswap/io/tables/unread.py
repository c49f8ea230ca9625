"""Checking that columns which are not read could not change a value or a date."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.extras import Extra, extras_in
from jaxswap.io.tables.mentions import contradicts
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.terms import is_own_index, is_period, is_spelling
from jaxswap.io.tables.text import fold
from jaxswap.market.conventions import Convention, currency_of
from jaxswap.market.dates import Tenor, read_tenor

# The words in a heading that name each term. The first match wins.
_TERMS = {
    "currency": r"(settle\w*|pay\w*|notional|premium) (currency|ccy)",
    "day count": r"day ?c(ou)?nt(er)?|dcc|dcf|dc|day basis|(accrual|interest|fixed|float\w*) basis",
    "frequency": r"freq\w*|periodicity"
    r"|(fixed|float\w*|payment|pay|coupon|reset) (period|tenor|interval)s?",
    "payment lag": r"pay\w* (lag|delay|offset)",
    "spot lag": r"(spot|settle\w*|fixing) (lag|days)",
    "calendar": r"calendars?|holidays?|business cent(re|er)s?",
    "business day rule": r"bdc|bus(iness)? day (conv\w*|rule|adj\w*)",
    "index": r"index|benchmark|reference rate|^reference$|float\w* rate( option)?",
    "gearing": r"gearing|participation|multiplier|leverage",
    "": r"spreads?|sprd|margin|basis|shift|displacement|stub|roll|eom|lag|lookback|lockout|cut ?off"
    r"|notice|arrears|compounding|averaging|fixing|reset|amort\w*|accret\w*|schedule|barrier"
    r"|knock\w*|pay ?(out|off)|convention|adjust\w*|convexity|strikes?|offset|moneyness"
    r"|start|effective|eff|begin\w*|commence\w*|(value|accrual|from) (date|dt)|first accrual",
}
_RESULTS = (
    r"npv|pv|mtm|pn?l|dv01|pv01|delta|gamma|vega|theta|comments?|notes?|change|chg|(?<!index )id"
    r"|(initial|variation) margin|bid (ask|offer) spread|atm strike"
)
# Under these headings, even "USD" or "Straddle" is only a name.
_NAMES = re.compile(
    r"\b(books?|desk|portfolio|folder|strategy|trader|counterparty|cpty|client|netting|account|tags?"
    r"|group|source|descr?(iption)?|remarks?|report\w*|base|discount\w*|csa"
    rf"|collateral|class|family|region|sales\w*|user|owner|broker|entity|hedge\w*|{_RESULTS})\b"
)
# For a heading that names no term. Its cells must still not contradict the convention.
ANY_TERM = "any"
_DEFAULT_WORDS = {"no", "n", "false", "none", "standard", "default", "market"}


def _term_named(heading: str, more: str = "(?!)", known: Iterable[str] = ()) -> str | None:
    """The term that a heading names, or None if it names none.

    It is "" for a term that no convention has, for one of `more`, and for a misspelt `known` name.
    """
    words = " ".join(re.findall(r"[^\W_]+", headers.words(heading)))
    if re.search(rf"\b({_RESULTS})\b", words):
        return None
    for term, pattern in (*_TERMS.items(), ("", more)):
        if re.search(rf"\b({pattern})\d?\b", words):
            return term
    return "" if len(words) > 4 and difflib.get_close_matches(words, known, 1, 0.85) else None


def terms_in(
    header: Row, columns: Iterable[int], more: str = "(?!)", known: Iterable[str] = ()
) -> dict[int, str]:
    """The term that each of these unread columns could change. Labels are left out."""
    named = {k: _term_named(header.at(k), more, known) for k in columns}
    return {
        k: ANY_TERM if term is None else term
        for k, term in named.items()
        if term is not None or not _NAMES.search(headers.words(header.at(k)))
    }


def standard_term(term: str, heading: str, text: str, convention: Convention) -> str | None:
    """None if the cell agrees with the convention; otherwise the value that it must have."""
    if term == ANY_TERM:
        if headers.heading(heading) in ("forward", "fwd") and cells.tenor(text, years=False):
            return "empty"
        return f"as in {convention.name}" if contradicts(heading, text, convention) else None
    leg = "float" if re.search(r"float|flt|reset", fold(heading)) else "fixed"
    number = cells.quantity(text)
    if cells.is_missing(text) or fold(text) in _DEFAULT_WORDS:
        return None
    if "moneyness" in fold(heading) and fold(text) in ("itm", "atm", "otm"):
        return None
    if term == "currency":
        return None if text.upper() == (code := currency_of(convention)) else code or "empty"
    if term == "frequency":
        period = getattr(convention, f"{leg}_period")
        return None if is_period(text, period) else period
    if term == "index":
        return None if is_own_index(text, convention) else convention.name
    if term in ("day count", "calendar", "business day rule"):
        expected = getattr(convention, f"{leg}_" * (term == "day count") + term.replace(" ", "_"))
        return None if is_spelling(text, expected) else expected
    default = getattr(convention, term.replace(" ", "_"), int(term == "gearing"))
    is_default = (number and number.value == default) or read_tenor(text) == Tenor(days=default)
    # A floor at 0% is not the lack of one.
    is_level = re.search(r"%|rate|strike|level", fold(f"{heading} {text}"))
    if is_level and re.search(r"\bfloor", headers.words(heading)):
        return "empty"
    return None if is_default else str(default or "empty")


def check_unread(
    sheet: Sheet,
    header: Row,
    terms: Mapping[int, str],
    rows: Sequence[tuple[Row, Convention]],
    option: str,
) -> list[str]:
    """An error for each of the columns `terms` in which some row departs from its convention."""
    errors = []
    for column, term in terms.items():
        heading, wanted, bad = header.at(column), dict[tuple[str, int], str | None](), []
        for row, convention in rows:
            if (key := (row.at(column), id(convention))) not in wanted:
                wanted[key] = standard_term(term, heading, key[0], convention)
            bad += [(row, wanted[key])] if wanted[key] else []
        if bad:
            (row, expected), others = bad[0], listed(row.number for row, _ in bad[1:])
            errors.append(
                f"{sheet.place(row, column)} ({heading[:60]}): {row.at(column)[:60]!r} could "
                f"change a value or a date, but this column is not read, so it must be {expected}"
                f"{f' (rows {others} too)' * bool(others)}; to ignore it, name it in {option}"
            )
    return errors


def without_columns(sheet: Sheet, names: object, option: str) -> Sheet:
    """The sheet with nothing in the columns that have these headings."""
    return split_off_columns(sheet, names, option)[0]


def split_off_columns(sheet: Sheet, names: object, option: str) -> tuple[Sheet, tuple[Extra, ...]]:
    """The sheet from `without_columns`, and the cells that were removed."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(x, str) and x for x in names):
        raise InputError(f"{option} must be a list of headings")
    rows, wanted = list(sheet.rows), {fold(name): name for name in names}
    extras = tuple[Extra, ...]()
    for name, shown in wanted.items():
        top_rows = enumerate(rows[: headers.DEEPEST])
        start = next(
            (k for k, row in top_rows if row.filled > 1 and name in map(fold, row.cells)), None
        )
        if start is None:
            raise InputError(f"{sheet.name}: {option} names {shown!r}, but there is no such column")
        dropped = {k for k, cell in enumerate(rows[start].cells) if fold(cell) == name}
        extras += extras_in(rows[start], rows[start + 1 :], sorted(dropped))
        rows[start:] = (
            Row(row.number, ["" if k in dropped else cell for k, cell in enumerate(row.cells)])
            for row in rows[start:]
        )
    return sheet._replace(rows=[row for row in rows if row.filled]) if wanted else sheet, extras
