"""Splitting a sheet of vols into blocks, each under a header that gives its layout."""

import re
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.quotes import MID
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import fold

COLUMNS = {
    "expiry": ("expiry", "expiration", "option expiry", "option tenor", "option term", "option",
               "expiries", "exp", "option maturity", "maturity"),
    "tenor": ("tenor", "swap tenor", "underlying tenor", "swap term", "term", "swap", "tail",
              "underlying", "tenors", "swap maturity", "swap length"),
    "offset": ("offset", "strike offset", "strike spread", "moneyness", "relative strike",
               "strike", "k"),
    "vol": ("vol", "volatility", "normal vol", "normal volatility", "black vol", "black volatility",
            "lognormal vol", "shifted black vol", "bachelier vol", "implied vol",
            "implied volatility", "implied normal vol", "atm vol", "nvol", "vols", "vol spread",
            "ln vol", "sln vol", "log normal vol", "lognormal volatility", "shifted lognormal vol",
            "mid", "mid vol", "quote", "value", "market", MID),
    "kind": ("model", "vol type", "volatility type", "kind", "quote type", "quotation", "type"),
    "unit": ("unit", "units"),
    "shift": ("shift", "displacement"),
}  # fmt: skip
DECLARE_CAPS = "if they are cap vols, name the file in a [[cap_vols]] table"
NO_TENOR = (
    f"these look like strikes, with no swap tenor; {DECLARE_CAPS}. A swaption smile needs a Tenor "
    "column, and offsets from the forward such as -50 and +50"
)


class Block(NamedTuple):
    """A header and the rows under it.

    `keys` has the column of each role. A matrix has a `"corner"`; other tables have a `"pair"`, or
    an `"expiry"` and a `"tenor"`. `across` gives each vol column's tenor or offset, if any.
    """

    header: Row
    keys: dict[str, int]
    across: dict[int, Any]
    titles: tuple[str, ...]
    rows: list[Row]

    @property
    def label_column(self) -> int:
        return next(self.keys[role] for role in ("corner", "pair", "expiry") if role in self.keys)


def without_remark(text: str) -> str:
    """A heading without a remark in brackets at its end."""
    return re.sub(r"\s*[(\[][^\d]*[)\]]$", "", text[:100])


def _tenors_across(header: Row, taken: set[int], years: bool = True) -> dict[int, Any]:
    free = {k: without_remark(text) for k, text in enumerate(header.cells) if k not in taken}
    return {k: tenor for k, text in free.items() if (tenor := cells.tenor(text, years=years))}


def _listing(header: Row, keys: dict[str, int], titles: tuple[str, ...]) -> Block | None:
    """The block of a table with a row for each smile, or for each quote."""
    free = {
        k: without_remark(text) for k, text in enumerate(header.cells) if k not in keys.values()
    }
    offsets = {k: offset for k, text in free.items() if (offset := cells.offset(text))}
    if "vol" in keys and ("offset" in keys or not offsets):
        return Block(header, keys, {keys["vol"]: None}, titles, [])
    if "atm" in headers.heading(header.at(keys.get("vol"))):
        offsets[keys["vol"]] = cells.offset("atm")  # type: ignore[assignment]
    keys = {role: k for role, k in keys.items() if role not in ("vol", "offset")}
    return Block(header, keys, offsets, titles, []) if offsets else None


def _matrix(
    sheet: Sheet, header: Row, keys: dict[str, int], sample: Row, titles: tuple[str, ...]
) -> Block | None:
    labels = [k for k, text in enumerate(sample.cells) if cells.tenor(text, years=False)]
    corner = keys.get("expiry", keys.get("tenor", labels[0] if labels else 0))
    cornerless = sheet.delimiter and labels == [0] and len(header.cells) == len(sample.cells) - 1
    if cornerless and cells.tenor(header.at(0), years=False):  # As R writes a matrix.
        header, keys = header._replace(cells=["", *header.cells]), {}
    label = sample.at(corner)
    if cells.tenor(header.at(corner)) or not (cells.tenor(label) or cells.quantity(label)):
        return None
    tenors = _tenors_across(header, {corner, *keys.values()})
    kept = ("offset", "kind", "unit", "shift")
    keys = {role: k for role, k in keys.items() if role in kept and k != corner}
    return Block(header, keys | {"corner": corner}, tenors, titles, []) if tenors else None


def _first_block(sheet: Sheet) -> tuple[int, Block]:
    """The first row that is a header, and the layout that it announces."""
    for k, header in enumerate(sheet.rows[: headers.DEEPEST]):
        if header.filled < 2:
            continue
        titles = sheet.titles(header)
        keys = headers.find_columns(sheet, header, COLUMNS)
        sample = next((row for row in sheet.rows[k + 1 : k + 6] if row.filled > 1), header)
        paired = [j for j, text in enumerate(sample.cells[:20]) if cells.tenor_pair(text)]
        if "expiry" in keys and "tenor" in keys:
            block = _listing(header, keys, titles)
        elif paired and not cells.tenor_pair(header.at(paired[0])):
            others = {role: j for role, j in keys.items() if j != paired[0]}
            block = _listing(header, others | {"pair": paired[0]}, titles)
        else:
            block = _matrix(sheet, header, keys, sample, titles)
        if block:
            return k, block
    for header in sheet.rows[: headers.DEEPEST]:
        if sum(bool(cells.offset(text)) for text in header.cells) > 1 and not cells.tenor(
            header.at(0)
        ):
            raise InputError(f"{sheet.place(header)}: {NO_TENOR}")
    raise InputError(
        f"{sheet.name}: found no header. Expected tenors across and expiries down, rows of "
        "smiles under strike offsets, or the columns Expiry, Tenor and Vol; " + DECLARE_CAPS
    )


def _is_label(text: str, years: bool) -> bool:
    return bool(cells.tenor(text, years=years and text[:1] != "+") or cells.tenor_pair(text))


def _next_block(row: Row, first: Block) -> Block | None:
    """The block that `row` starts, if it repeats the header or heads another matrix."""
    if row.filled < 2 or _is_label(row.at(first.label_column), years=True):
        return None
    if all(fold(row.at(k)) == fold(first.header.at(k)) for k in first.across):
        return first._replace(header=row, rows=[])
    tenors = _tenors_across(row, set(first.keys.values()), years=False)
    if tenors and "corner" in first.keys:
        return first._replace(header=row, across=tenors, rows=[])
    return None


def find_blocks(sheet: Sheet) -> tuple[list[Block], list[int]]:
    """The blocks, and the numbers of the rows of other text that come among or after them."""
    start, first = _first_block(sheet)
    rows = sheet.rows[start + 1 :]
    starts = [_next_block(row, first) for row in rows]
    blocks, remarks, skipped = [first], list[Row](), list[int]()
    for row, block, following in zip(rows, starts, [*starts[1:], None], strict=False):
        if block:
            block_titles = sheet.titles(
                row, after=(blocks[-1].rows or [blocks[-1].header])[-1].number
            )
            blocks.append(
                block._replace(titles=(*first.titles[:-1], *block_titles))
                if block_titles
                else block
            )
            remarks = []
            continue
        if headers.is_aside(row, first.label_column):
            is_data = False
        elif row.filled == 1:
            is_data = _is_label(row.text, years=False)
        else:
            is_data = not following or _is_label(row.at(first.label_column), years=True)
        if is_data:
            blocks[-1].rows.append(row)
            skipped += [remark.number for remark in remarks]
            remarks = []
        else:
            remarks.append(row)
    return blocks, skipped + [remark.number for remark in remarks]
