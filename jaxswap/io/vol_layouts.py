"""The layouts of a vol table: a matrix, rows of smiles, or one quote a row."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxswap.errors import InputError
from jaxswap.io import cells
from jaxswap.io.cells import Quantity
from jaxswap.io.sheets import Row, Sheet, fold
from jaxswap.market.dates import Tenor

_COLUMNS = {
    "expiry": ("expiry", "expiration", "option expiry", "option tenor", "option term", "option",
               "expiries", "exp", "option maturity", "maturity"),
    "tenor": ("tenor", "swap tenor", "underlying tenor", "swap term", "term", "swap", "tail",
              "underlying", "tenors", "swap maturity"),
    "offset": ("offset", "strike offset", "strike spread", "moneyness", "relative strike", "strike"),
    "vol": ("vol", "volatility", "normal vol", "normal volatility", "black vol", "black volatility",
            "lognormal vol", "implied vol", "implied volatility", "atm vol", "nvol", "vols",
            "vol spread", "mid", "quote", "value", "market"),
    "kind": ("model", "vol type", "volatility type", "kind"),
}  # fmt: skip


class Cell(NamedTuple):
    """One cell of vol, unread, with what its headers say about it."""

    expiry: Tenor
    tenor: Tenor
    offset: Quantity | None
    row: Row
    column: int
    headings: tuple[str, ...]


class _Block(NamedTuple):
    """A header and what it lays out. `across` gives each vol column's tenor or offset, if any."""

    header: Row
    keys: dict[str, int]
    across: dict[int, Any]
    titles: tuple[str, ...]


def _bare(text: str) -> str:
    return re.sub(r"\s*[(\[][^\d]*[)\]]$", "", text[:100])


def _block(sheet: Sheet, header: Row, below: list[Row], titles: tuple[str, ...]) -> _Block | None:
    """The layout that `header` announces, if it is a header."""
    keys = cells.find_columns(sheet, header, _COLUMNS)
    sample = next((row for row in below if row.filled > 1), header)
    paired = [k for k, text in enumerate(sample.cells[:20]) if cells.tenor_pair(text)]
    named = "expiry" in keys and "tenor" in keys
    if paired and not named and not cells.tenor_pair(header.at(paired[0])):
        keys = {role: k for role, k in keys.items() if k != paired[0]} | {"pair": paired[0]}
    free = {k: _bare(text) for k, text in enumerate(header.cells) if k not in keys.values()}
    if named or "pair" in keys:
        offsets = {k: found for k, text in free.items() if (found := cells.offset(text))}
        if "vol" in keys and ("offset" in keys or not offsets):
            return _Block(header, keys, {keys["vol"]: None}, titles)
        return _Block(header, keys, offsets, titles) if offsets else None
    labels = [k for k, text in enumerate(sample.cells) if cells.tenor(text, years=False)]
    corner = keys.get("expiry", keys.get("tenor", labels[0] if labels else 0))
    if cells.tenor(header.at(corner)) or not cells.tenor(sample.at(corner)):
        return None
    tenors = {k: found for k, text in free.items() if k > corner and (found := cells.tenor(text))}
    keys = {role: k for role, k in keys.items() if role in ("offset", "kind") and k != corner}
    return _Block(header, keys | {"corner": corner}, tenors, titles) if tenors else None


def _title_offset(block: _Block) -> Quantity | None:
    """The offset of a matrix that has one in its corner, or alone in the title above it."""
    for text in (block.header.at(block.keys["corner"]), *block.titles[-1:]):
        found = re.fullmatch(
            r"(?:strike )?(?:offset|strike)?[ :=]*((?:atm|[+-]).*|0)|.*offset[ :=]*(.+)", fold(text)
        )
        if found and (number := cells.offset(found[1] or found[2])):
            return number._replace(unit=number.unit or "bp")
    return None


def _is_transposed(sheet: Sheet, block: _Block, rows: list[Row], declared: str | None) -> bool:
    """Whether the rows are tenors. Only expiries commonly run under a year."""
    if declared:
        return declared == "tenor"
    down = [tenor for row in rows if (tenor := cells.tenor(row.at(block.keys["corner"])))]
    short_down, short_across = (sum(t.years < 1 for t in x) for x in (down, block.across.values()))
    corner = cells.heading(block.header.at(block.keys["corner"]))
    says_tenor = corner.startswith(_COLUMNS["tenor"]) and not corner.startswith("swaption")
    if says_tenor and short_across != short_down:
        return short_across > short_down
    if says_tenor or (short_across > 1 and not short_down):
        raise InputError(
            f"{sheet.place(block.header, block.keys['corner'])}: it is not clear whether the rows "
            'are expiries or tenors; say rows = "expiry" or rows = "tenor"'
        )
    return False


def _key(sheet: Sheet, row: Row, column: int) -> Tenor:
    if tenor := cells.tenor(row.at(column)):
        return tenor
    raise cells.unreadable(sheet, row, column, "a tenor, such as 6M or 10Y")


def _cells(sheet: Sheet, block: _Block, rows: list[Row], declared: str | None) -> Iterator[Cell]:
    header, keys, across, titles = block
    matrix = "corner" in keys
    transposed = matrix and _is_transposed(sheet, block, rows, declared)
    shared = (*titles, *(header.at(keys[role]) for role in ("corner", "pair") if role in keys))
    offset = _title_offset(block) if matrix else None
    for row in rows:
        sheet.check_width(row, header)
        if "offset" in keys and (matrix or None in across.values()):
            if not (offset := cells.offset(row.at(keys["offset"]))):
                raise cells.unreadable(sheet, row, keys["offset"], "an offset, such as ATM or +50")
            offset = offset._replace(unit=offset.unit or cells.unit_in(header.at(keys["offset"])))
        if matrix:
            label = _key(sheet, row, keys["corner"])
        elif "pair" not in keys:
            pair = _key(sheet, row, keys["expiry"]), _key(sheet, row, keys["tenor"])
        elif found := cells.tenor_pair(row.at(keys["pair"])):
            pair = found
        else:
            raise cells.unreadable(
                sheet, row, keys["pair"], "an expiry and tenor, such as 10Y x 5Y"
            )
        for column, top in across.items():
            if matrix:
                pair = (top, label) if transposed else (label, top)
            # The unit in a smile's heading is its offset's, not its vols'.
            own = "" if isinstance(top, Quantity) else header.cells[column]
            point = top if isinstance(top, Quantity) else offset
            yield Cell(*pair, point, row, column, (own, row.at(keys.get("kind")), *shared))


def _check_columns(sheet: Sheet, block: _Block, rows: list[Row]) -> list[str]:
    """The headings of unread columns of numbers. One among the vols is a mistyped heading."""
    unread = []
    for column in range(max(len(row.cells) for row in (block.header, *rows))):
        known = column in block.across or column in block.keys.values()
        if not known and any(cells.quantity(row.at(column)) for row in rows):
            text = block.header.at(column)
            if len(block.across) > 1 and (
                min(block.across) < column < max(block.across) or text[:1].isdigit()
            ):
                raise cells.unreadable(sheet, block.header, column, "a tenor or a strike offset")
            unread.append(text or f"column {column + 1}")
    return unread


def _is_header(sheet: Sheet, row: Row, block: _Block) -> bool:
    """Whether a row under `block`'s header starts another block of the same layout."""
    key = block.keys.get("corner", block.keys.get("pair", block.keys.get("expiry")))
    if cells.tenor(row.at(key), years=not row.at(key).startswith("+")) or cells.tenor_pair(
        row.at(key)
    ):
        return False
    return all(fold(row.at(column)) == fold(block.header.at(column)) for column in block.across)


def read_cells(sheet: Sheet, rows_are: str | None) -> tuple[list[Cell], list[str]]:
    """Every cell of vol in the sheet, and what was passed over."""
    blocks: list[tuple[_Block, list[Row]]] = []
    titles: list[Row] = []
    passed = []
    for k, row in enumerate(sheet.rows):
        texts = tuple(" ".join(filter(None, title.cells)) for title in titles)
        if not blocks:
            if k > 100:
                break
            block = _block(sheet, row, sheet.rows[k + 1 : k + 6], texts) if row.filled > 1 else None
        elif row.filled > 1 and _is_header(sheet, row, first := blocks[0][0]):
            block = first._replace(header=row, titles=(*first.titles[:-1], *texts))
        elif (
            row.filled > 1
            or cells.tenor(text := "".join(row.cells), years=False)
            or cells.tenor_pair(text)
        ):
            blocks[-1][1].append(row)
            passed += [f"row {title.number}" for title in titles]
            titles = []
            continue
        else:
            block = None
        titles = [] if block else [*titles, row]
        blocks += [(block, [])] if block else []
    if not blocks:
        raise InputError(
            f"{sheet.name}: found no header. Expected tenors across and expiries down, rows of "
            "smiles under strike offsets, or the columns Expiry, Tenor and Vol"
        )
    passed += [f"row {title.number}" for title in titles]
    for block, rows in blocks:
        passed += _check_columns(sheet, block, rows)
    return [cell for block, rows in blocks for cell in _cells(sheet, block, rows, rows_are)], passed
