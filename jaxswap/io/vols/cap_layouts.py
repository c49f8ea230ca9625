"""The cells of a table of cap vols: maturities against absolute strikes, or one quote a row."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers, mentions
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import ANY_TERM, check_unread, terms_in
from jaxswap.io.vols import checks
from jaxswap.io.vols.headers import COLUMNS, Block, without_remark
from jaxswap.io.vols.layouts import row_headings
from jaxswap.market.conventions import Convention, floating_terms
from jaxswap.market.dates import Tenor

_COLUMNS = {
    "expiry": ("cap maturity", "cap tenor", "cap term", "maturity", "maturities", "expiry",
               "expiries", "expiration", "option tenor", "term", "tenor", "length"),
    "strike": ("strike", "absolute strike", "cap strike", "strike rate", "strikes", "k"),
    "vol": ("flat vol", "flat volatility", "cap vol", "cap volatility", "par vol", *COLUMNS["vol"]),
    **{role: COLUMNS[role] for role in ("kind", "unit", "shift")},
}  # fmt: skip
_CAPS = re.compile(r"\b(cap|floor|capfloor)s?\b")
_OTHERS = {
    "caplet vols": r"\b(caplet|floorlet|optionlet|stripped|(spot|forward) vol)",
    "offsets from the forward": r"\b(offsets?|moneyness|relative|spreads?)\b|atmf? ?[+-] ?\d+ ?bp",
    "premiums": r"\b(premi(a|ums?)|prices?)\b(?!.*vol)",
}
_ATM = re.compile(r"(atmf?|at the money)( vol(atility)?)?")
_AT_THE_MONEY = "ATM"


class CapCell(NamedTuple):
    """One cell of vol, unread. Its `strike` is None at the money."""

    maturity: Tenor
    strike: Quantity | None
    row: Row
    column: int
    headings: tuple[str, ...]


_IGNORE_ADVICE = "ignore_columns, but take out the rows of caps on another index"


@functools.lru_cache(maxsize=4096)
def _strike(text: str) -> Quantity | str | None:
    if _ATM.fullmatch(headers.heading(text)) and not re.search(r"\d", text):
        return _AT_THE_MONEY
    return cells.offset(without_remark(text))


def _block(sheet: Sheet, header: Row, rows: list[Row]) -> Block | None:
    """The block under `header`, if any. `across` has each column's strike, or its maturity."""
    keys, titles = headers.find_columns(sheet, header, _COLUMNS), sheet.titles(header)
    sample = next((row for row in rows[:5] if row.filled > 1), header)
    free = {k: text for k, text in enumerate(header.cells) if k not in keys.values()}
    strikes: dict[int, Any] = {k: x for k, text in free.items() if (x := _strike(text))}
    if {"expiry", "vol"} <= keys.keys() and not strikes:
        says_atm = re.search(r"\batm", headers.words(" ".join([*titles, header.at(keys["vol"])])))
        across = {keys["vol"]: None if "strike" in keys else _AT_THE_MONEY}
        return Block(header, keys, across, titles, rows) if "strike" in keys or says_atm else None
    tenors = {
        k: t for k, text in free.items() if (t := cells.tenor(without_remark(text), years=False))
    }
    kept = {role: keys[role] for role in ("kind", "unit", "shift") if role in keys}
    if tenors:
        down = headers.heading(header.at(0)).startswith("strike") and not strikes
        return Block(header, kept | {"strike": 0}, tenors, titles, rows) if down else None
    if headers.heading(header.at(keys.get("vol"))) == "atm vol":
        strikes[keys["vol"]] = _AT_THE_MONEY
    labels = [k for k, text in enumerate(sample.cells) if cells.tenor(text, years=False)]
    corner = keys.get("expiry", labels[0] if labels else 0)
    if corner in strikes or not strikes or not cells.tenor(sample.at(corner)):
        return None
    return Block(header, kept | {"expiry": corner}, strikes, titles, rows)


def find_block(sheet: Sheet) -> Block | None:
    top_rows = enumerate(sheet.rows[: headers.DEEPEST])
    blocks = (_block(sheet, row, sheet.rows[k + 1 :]) for k, row in top_rows if row.filled > 1)
    return next(filter(None, blocks), None)


def _corner(block: Block) -> int:
    return block.keys.get("expiry", 0)


def _title_text(block: Block) -> str:
    return " | ".join(map(headers.words, [*block.titles, *block.header.cells]))


def _strike_texts(block: Block) -> list[str]:
    if "strike" not in block.keys:
        return [block.header.at(column) for column in block.across]
    texts = dict.fromkeys(row.at(block.keys["strike"]) for row in block.rows)
    return [text for text in texts if _strike(text)]


def _are_offsets(texts: list[str]) -> bool:
    """Whether these are offsets: signed, or symmetric about ATM. Strikes too may be negative."""
    strikes = list(map(_strike, texts))
    values = [x.value for x in strikes if isinstance(x, Quantity)]
    lowest, highest = min(values, default=0), max(values, default=0)
    if lowest < 0 and (lowest == -highest or lowest <= -10):
        return True
    signed = any("+" in x or re.match(r"atmf? ?-", fold(x)) for x in texts)
    signs = "".join(
        "-0+"[1 + int(np.sign(x.value))] if isinstance(x, Quantity) else "A" for x in strikes
    )
    return signed or "-A+" in signs or "+A-" in signs


def _tenor_columns(block: Block) -> list[int]:
    """The columns of tenors, other than the maturities."""
    known = {*block.across, *block.keys.values()}
    return [
        column
        for column, text in enumerate(block.header.cells)
        if column not in known
        and (
            headers.heading(text) in (*COLUMNS["expiry"], *COLUMNS["tenor"])
            or any(cells.tenor(row.at(column), years=False) for row in block.rows[:20])
        )
    ]


def is_cap_surface(sheet: Sheet) -> bool:
    """Whether the sheet must be of caps: no swap tenor, and "cap" or strikes in percent."""
    try:
        block = find_block(sheet)
    except InputError:
        return False
    if block is None or _tenor_columns(block) or _are_offsets(texts := _strike_texts(block)):
        return False
    prose = _title_text(block)
    if re.search(
        r"swaption|\btail|underlying|swap (tenor|term)|\d ?y(ears?|r)? (swap|tenor)", prose
    ):
        return False
    in_percent = (
        "%" in block.header.at(block.keys.get("strike")) or sum("%" in x for x in texts) > 1
    )
    return bool(_CAPS.search(prose)) or (in_percent and len(texts) > 1)


def _check(sheet: Sheet, block: Block, convention: Convention) -> None:
    """Refuse a table that is labelled as something else, or is on other terms."""
    header, prose = block.header, _title_text(block)
    typed = [k for k, x in enumerate(header.cells) if re.match("product|instr|type", fold(x))]
    types = {headers.words(row.at(column)) for row in block.rows for column in typed}
    labels = " | ".join([*map(headers.words, (*block.titles, header.at(_corner(block)))), *types])
    named = [name for name, pattern in _OTHERS.items() if re.search(pattern, labels)]
    if any("swaption" in x for x in types) or ("swaption" in prose and not _CAPS.search(prose)):
        named.append("swaption vols")
    if named:
        raise InputError(f"{sheet.name}: it speaks of {named[0]}, not of caps' flat vols by strike")
    if _are_offsets(_strike_texts(block)):
        raise InputError(
            f"{sheet.place(header)}: these look like offsets from the forward; cap vols are read "
            "by absolute strike, such as 2.5%"
        )
    mentions.check_titles(sheet, block.titles, convention)
    terms = floating_terms(convention)
    period = re.search(r"(?:euribor|bbsw|vs\.?) ?(\d+m)\b|\b(\d+m) (?:euribor|bbsw)", labels)
    if period and (tenor := (period[1] or period[2]).upper()) != terms.float_period:
        raise InputError(
            f"{sheet.name}: its title speaks of {tenor} periods, but caps on {convention.name} "
            f"have {terms.float_period}"
        )
    known = {*block.across, *block.keys.values()}
    # Beside a matrix, a Strike column only gives each ATM strike.
    unread = [
        k
        for k, text in enumerate(header.cells)
        if k not in known and headers.heading(text) != "strike"
    ]
    others = terms_in(header, unread)
    for column in _tenor_columns(block):
        if others.get(column, ANY_TERM) == ANY_TERM:
            raise InputError(
                f"{sheet.place(header, column)}: a cap has only a maturity, so this second column "
                "of tenors is not understood; swaption vols belong in a [[vols]] table"
            )
    rows = [(row, terms) for row in block.rows]
    if errors := check_unread(sheet, header, others, rows, _IGNORE_ADVICE):
        raise InputError("\n".join(errors))


def _maturity_and_strike(
    sheet: Sheet, block: Block, row: Row, column_key: Any
) -> tuple[Tenor, Quantity | None]:
    keys, strike, maturity = block.keys, column_key, column_key
    if "expiry" in keys and not (maturity := cells.tenor(row.at(keys["expiry"]))):
        raise sheet.unreadable(row, keys["expiry"], "a maturity, such as 18M or 10Y")
    if "strike" in keys:
        if not (strike := _strike(row.at(keys["strike"]))):
            raise sheet.unreadable(row, keys["strike"], "a strike, such as 2.5% or ATM")
        if isinstance(strike, Quantity) and strike.unit is None:
            strike = strike._replace(unit=cells.unit_in(block.header.at(keys["strike"])))
    return maturity, strike if isinstance(strike, Quantity) else None


def read_cap_cells(
    sheet: Sheet, today: np.datetime64, convention: Convention, notes: Notes
) -> list[CapCell]:
    if (block := find_block(sheet)) is None:
        raise InputError(
            f"{sheet.name}: found no header. Expected strikes across and maturities down, or the "
            "columns Maturity, Strike and Vol"
        )
    header, corner, rows, remarks = block.header, _corner(block), [], []
    for row in block.rows:
        is_text = row.filled == 1 and not cells.tenor(row.text, years=False)
        if is_text or headers.is_aside(row, corner):
            remarks.append(row)
        elif row.cells != header.cells:
            rows.append(row)
        elif remarks:
            raise InputError(f"{sheet.place(row)}: a second table starts here; give each a file")
    if "expiry" in block.keys:
        rows = headers.with_periods(sheet, header, rows, [corner])
    block = block._replace(rows=rows)
    mentions.note_date(sheet, header, today, notes)
    _check(sheet, block, convention)
    if unread := checks.unread_columns(sheet, block, "a strike"):
        notes.add(f"{sheet.name}: {len(unread)} column(s) of numbers not read: {listed(unread)}")
    if numbers := [row.number for row in remarks]:
        notes.add(f"{sheet.name}: {len(numbers)} row(s) of text not read: {listed(numbers)}")
    cap_cells, titles = [], " | ".join(title[:200] for title in block.titles)
    for row in rows:
        shared_headings = (*row_headings(sheet, block, row), header.at(corner), titles)
        for column, column_key in block.across.items():
            # A unit in a strike's heading belongs to the strike, not to the vols.
            column_heading = () if isinstance(column_key, Quantity) else (header.at(column),)
            cap_cells.append(
                CapCell(
                    *_maturity_and_strike(sheet, block, row, column_key),
                    row,
                    column,
                    (*column_heading, *shared_headings),
                )
            )
    return cap_cells
