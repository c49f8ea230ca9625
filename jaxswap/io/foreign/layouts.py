"""Two layouts that need no mapping from the user: a swap data repository's and a terminal's."""

import re

from jaxswap.io.foreign.mapping import Renaming, apply_mapping
from jaxswap.io.foreign.translation import Refusal, TradeSheet
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.date_cells import possible_dates
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold

_REPOSITORY = {
    "dissemination identifier": ["id"],
    "expiration date": ["expiry"],
    "maturity date of the underlier": ["end"],
    "notional amount-leg 1": ["notional"],
    "strike price": ["strike"],
    "upi fisn": ["type", "currency"],
}
# A European option on a swap, by its short name under ISO 18774.
_FISN = re.compile(r"na/o (call|p) epn (?:ois|fxd flt) ([a-z]{3})")
_SIDE = re.compile(r"(?:long|short|buy|sell|bought|sold) (?:payer|receiver|straddle)")
_TENORS = re.compile(r"[\d.]+ ?[a-z]+ ?(?:x|into) ?[\d.]+ ?[a-z]+")
_DATED = re.compile(r"expir|exercise date|tenor|term|start|effective|\bend\b|matur")


def _with_refusals(
    sheet: Sheet, start: int, causes: dict[int, tuple[str, str]], renaming: Renaming
) -> TradeSheet:
    """The mapped sheet without the rows in `causes`: an id and a cause by row number."""
    rows = [row for k, row in enumerate(sheet.rows) if k <= start or row.number not in causes]
    mapped, refused, _ = apply_mapping(sheet._replace(rows=rows), renaming)
    for number, (name, cause) in causes.items():
        refused.append(
            Refusal(name or f"row {number}", number, f"{sheet.name}, row {number}: {cause}")
        )
    return TradeSheet(mapped, sorted(refused, key=lambda refusal: refusal.row))


def is_repository(header: Row) -> bool:
    return _REPOSITORY.keys() <= set(map(fold, header.cells))


def read_repository(sheet: Sheet, start: int, notes: Notes) -> TradeSheet:
    """Swaptions as a swap data repository publishes them."""
    columns = {fold(name): k for k, name in enumerate(sheet.rows[start].cells)}
    words, causes = {}, {}
    for row in sheet.rows[start + 1 :]:
        name, product, action, effective, expiry = (
            row.at(columns.get(key))
            for key in (
                "dissemination identifier",
                "upi fisn",
                "action type",
                "effective date",
                "expiration date",
            )
        )
        begins, expires = (possible_dates(text).values() for text in (effective, expiry))
        if not (match := _FISN.fullmatch(fold(product))):
            causes[row.number] = name, f"{product[:60]!r} is not a European call or put on a swap"
        elif fold(action) not in ("", "newt"):
            causes[row.number] = name, f"its action is {action[:60]!r}, so it is not a new trade"
        elif begins and expires and min(begins) > max(expires):
            causes[row.number] = name, f"it takes effect on {effective}, after it expires"
        else:
            words[match[0]] = f"{'payer' if match[1] == 'call' else 'receiver'} {match[2].upper()}"
    notes.add(
        f"{sheet.name}: a repository does not say who bought, or when a swap starts; each option "
        "is taken as long, a call as a payer, and its swap from the expiry's spot date"
    )
    # The effective date is the option's own.
    unread = {key: [""] for key in ("effective date", "action type") if key in columns}
    renaming = Renaming("the layout", _REPOSITORY | unread, {"upi fisn": words}, {})
    return _with_refusals(sheet, start, causes, renaming)


def read_terminal(sheet: Sheet) -> TradeSheet | None:
    """Swaptions with cells such as `Long Payer` and `2Y x 10Y`, if no heading gives their dates."""
    for start, row in enumerate(sheet.rows[1 : headers.DEEPEST]):
        texts, header = [fold(cell) for cell in row.cells], sheet.rows[start]
        sides = [k for k, text in enumerate(texts) if _SIDE.fullmatch(text)]
        pairs = [k for k, x in enumerate(texts) if _TENORS.fullmatch(x) and cells.tenor_pair(x)]
        if sides and pairs:
            break
    else:
        return None
    others = [fold(name) for k, name in enumerate(header.cells) if k not in pairs]
    if len(sides + pairs) > 2 or header.filled < row.filled or any(map(_DATED.search, others)):
        return None
    columns = {header.at(sides[0]): ["position", "type"], header.at(pairs[0]): ["expiry", "tenor"]}
    first = header.at(0)
    if headers.heading(first) == "instrument" and not re.search(
        "swap|berm|cap|floor|fra", texts[0]
    ):
        columns[first] = ["id"]
    # Of a cap or a FRA, 3M x 6M would give the start and the end.
    causes = {
        row.number: ("", f"{row.at(pairs[0])[:60]!r} is read only as a swaption's expiry and tenor")
        for row in sheet.rows[start + 1 :]
        if re.search(r"\b(caps?|floors?|collars?|fras?)\b", fold(row.text))
    }
    return _with_refusals(sheet, start, causes, Renaming("the layout", columns, {}, {}))
