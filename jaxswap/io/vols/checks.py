"""Checks that a sheet holds swaption vols: not strikes, other quantities or other terms."""

import re

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers, mentions
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.quotes import MID, check_near, is_side
from jaxswap.io.tables.sheets import Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import check_unread, terms_in
from jaxswap.io.vols.headers import DECLARE_CAPS, NO_TENOR, Block
from jaxswap.market.conventions import Convention, advanced

_NOT_VOLS = re.compile(
    r"\b((straddle|swaption|option) prices|forwards?|fwds?|shifts?|displacements?|alpha|beta|rho|nu"
    r"|premi(a|ums?)|prices?|annuit\w+|strikes|atm (rate|strike)s?|swap rates?"
    r"|vega|weights?|changes?)\b"
)


def refuse_strikes(sheet: Sheet, block: Block) -> None:
    """Refuse absolute strikes in place of offsets, which are signed or centred on zero."""
    column = block.keys.get("offset")
    if column is None:
        texts = [
            block.header.at(k)
            for k, column_key in block.across.items()
            if isinstance(column_key, Quantity)
        ]
    else:
        texts = list({row.at(column) for row in block.rows})
    numbers = [number for text in texts if (number := cells.offset(text))]
    values, title = [number.value for number in numbers], block.header.at(column)
    centred = any("at" in fold(text) for text in texts) and min(values, default=0) < 0
    if not numbers or centred or any("+" in text for text in texts):
        return
    written = (number.unit for number in numbers if number.value)
    in_bp = max(values) >= 10 or "bp" in (cells.unit_in(title), *written)
    one_sided = max(values) > -2 * min(*values, 0)
    # Percentages of the forward lie about 100.
    ratios = min(values) < 100 < max(values) and 100 in values and min(values) + max(values) == 200
    named = headers.heading(title) in ("strike", "k") or min(values) >= 150
    if (one_sided and not in_bp) or (min(values) > 0 and (named or ratios)):
        raise InputError(
            f"{sheet.place(block.header, column)}: these look like strikes; give offsets from the "
            "forward, with their signs, such as -50, ATM and +50"
        )


def refuse_strikes_for_tenors(sheet: Sheet, block: Block, notes: Notes) -> None:
    """Refuse plain numbers across a matrix that look more like strikes in % than years."""
    texts = [block.header.at(column) for column in block.across]
    numbers = [number.value for text in texts if (number := cells.quantity(text))]
    labels = fold(" ".join([block.header.at(block.label_column), *block.titles]))
    if "corner" not in block.keys or len(numbers) < len(texts) or re.search("tenor|tail", labels):
        return
    rows = ([cells.quantity(row.at(column)) for column in block.across] for row in block.rows)
    vols = [[x.value for x in row if x] for row in rows]
    smiling = [min(row[0], row[-1]) > 1.03 * min(row) > 0 for row in vols if len(row) > 2]
    is_smile = max(numbers) <= 15 and sum(smiling) > len(smiling) / 2
    if (
        is_smile
        or re.search("strike(?!.*(atm|[+-]))", labels)
        or any(x > 2 and x % 1 for x in numbers)
    ):
        advice = "if they are tenors, write them as 2Y"
        raise InputError(f"{sheet.place(block.header)}: {NO_TENOR}; {advice}")
    notes.add(f"{sheet.name}: the numbers across, {listed(texts, 4)}, are read as years")


def _other_quantity(text: str) -> str | None:
    """What a title or a row's type names, if that is something other than swaption vols."""
    words = headers.words(text)
    if match := re.search(r"\b(cap(let|floor)?|floor(let)?)s?\b", words):
        return None if "swaption" in words else f"{match[1]} vols"
    if match := re.search(r"\b(mid[ -]?curve|reali[sz]ed|\d+ ?(delta|bps? otm))", words):
        return f"{match[0]} vols"
    match = None if "vol" in words else _NOT_VOLS.search(words)
    return match and match[0]


def only_vols(sheet: Sheet, blocks: list[Block], notes: Notes) -> tuple[list[Block], set[str]]:
    """The blocks without rows of forwards, shifts or parameters; and the names of those."""
    kept, others = [], dict[int, str]()
    for block in blocks:
        labels = (*block.titles[-1:], block.header.at(block.label_column))
        titled = next(filter(None, map(_other_quantity, labels)), None)
        # A lone table's title is prose, which may speak of anything.
        titled = (
            titled if len(blocks) > 1 or re.search("vols|premi| prices", titled or "") else None
        )
        typed = [block.keys.get("kind")]
        typed += [k for k, x in enumerate(block.header.cells) if re.match("product|instr", fold(x))]
        kinds = {
            row.number: next(filter(None, (_other_quantity(row.at(k)) for k in typed)), None)
            for row in block.rows
        }
        others |= {number: name for number, kind in kinds.items() if (name := titled or kind)}
        if rows := [row for row in block.rows if row.number not in others]:
            kept.append(block._replace(rows=rows))
    if others and not kept:
        quantities = listed(others.values())
        advice = f"; {DECLARE_CAPS}" * bool(re.search(r"\b(cap|floor|capfloor) vols", quantities))
        raise InputError(f"{sheet.name}: it holds {quantities}, not swaption vols{advice}")
    if others:
        notes.add(f"{sheet.name}: {len(others)} row(s) of {listed(others.values())} are not read")
    return kept, set(others.values())


def check_terms(sheet: Sheet, block: Block, today: np.datetime64, convention: Convention) -> None:
    """Refuse an unread column that could change a vol's meaning, or a date far from its expiry."""
    header, unread = block.header, []
    mentions.check_titles(sheet, block.titles, convention)
    for column, text in enumerate(header.cells):
        if column in block.across or column in block.keys.values() or MID in text:
            continue
        if re.fullmatch(r"(option )?(expiry|expiration|exercise) date", headers.heading(text)):
            dates = DateReader(row.at(column) for row in block.rows)
            for row in block.rows:
                expiry = cells.tenor(row.at(block.keys.get("expiry")))
                with located(sheet.place(row, column)):
                    if expiry and (day := dates(row.at(column))) is not None:
                        check_near(str(expiry), advanced(convention, today, expiry), day)
        else:
            unread.append(column)
    terms = terms_in(header, unread, r"settle\w*|^gap|^fixed rate|^skew|^rel(ative)?$")
    rows = [(row, convention) for row in block.rows]
    if errors := check_unread(sheet, header, terms, rows, "ignore_columns"):
        raise InputError("\n".join(errors))


def unread_columns(
    sheet: Sheet, block: Block, wanted: str = "a tenor or a strike offset"
) -> list[str]:
    """The headings of unread columns of numbers. One among the vols raises, as a typo."""
    unread, across = [], block.across
    averaged = any(MID in block.header.at(column) for column in across)
    for column in range(max(len(row.cells) for row in (block.header, *block.rows))):
        known = column in across or column in block.keys.values()
        if known or not any(cells.quantity(row.at(column)) for row in block.rows):
            continue
        if MID in (text := block.header.at(column)) or (averaged and is_side(text)):
            continue
        numeric = fold(text).lstrip("+-")[:1].isdigit()
        if len(across) > 1 and (min(across) < column < max(across) or numeric):
            raise sheet.unreadable(block.header, column, wanted)
        unread.append(text or f"column {column + 1}")
    return unread
