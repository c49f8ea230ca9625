"""OpenGamma Strata's CSV of trades."""

import functools
import re
from collections.abc import Callable, Sequence
from decimal import Decimal

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.foreign import legs, schedules
from jaxswap.io.foreign.fields import months_in
from jaxswap.io.foreign.legs import Leg
from jaxswap.io.foreign.strata_legs import (
    BUYS,
    by_convention,
    day_count,
    forward_start,
    in_full,
    months_of,
)
from jaxswap.io.foreign.strata_rows import PAYS, Adjustment, Record, accruals
from jaxswap.io.foreign.translation import Cells, TradeSheet, Translation
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.extras import extras_in
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.market.conventions import currency_of
from jaxswap.market.rolls import shifted

TRADE_TYPE = "strata trade type"
_SETTLEMENTS = {
    "Physical": "physical",
    "CashPrice": "collateralised",
    "ZeroCouponYield": "collateralised",
    "ParYield": "par yield",
}
# Strata's headings that cannot change a value.
_LABELS = re.compile(
    r"(id|counterparty)( scheme)?|description|name|ccp|(trade|expiry) (time|zone)"
    r"|(trade|settlement) date"
)
# The labels that are copied to a trade's results.
_KEPT = ("counterparty", "description", "name", "ccp")
# Words in the headings that can change a value. Any other column is the user's own.
_TERMS = re.compile(
    r"\b(leg|notional|rate|strike|spread|gearing|index|tenor|period|frequency|convention|calendar"
    r"|direction|buy|long|premium|payment|payoff|stub|fixing|reset|method|offset|amount|currency"
    r"|day count|(start|end|expiry) date|capfloor|put call)\b"
)


def _legs(record: Record, steps: Sequence[Record]) -> list[Leg]:
    if record.text("Convention"):
        return by_convention(record, steps)
    if not record.leg(1).text("Direction"):
        raise InputError("it must have a Convention or a Leg 1 Direction")
    return in_full(record, steps)


def _is_outline(record: Record) -> bool:
    """Whether it gives only a fixed leg's dates and amounts, which Strata itself would refuse."""
    keys = ("convention", "leg 1 frequency", "leg 2 direction")
    return "leg 1 fixed rate" in record.cells and not any(key in record.cells for key in keys)


def _outline(record: Record) -> Cells:
    """A swap on the market's convention."""
    leg = record.leg(1)
    cells = {"product": "swap", "type": "payer" if leg.word("Direction", PAYS) else "receiver"}
    cells |= {"start": str(leg.date("Start Date")), "end": str(leg.date("End Date"))}
    cells |= {"strike": legs.percent(leg.percent("Fixed Rate")), "position": "long"}
    cells |= {"currency": leg.text("Currency").upper()} if leg.text("Currency") else {}
    return cells | legs.notionals([leg.number("Notional")])


def _premium(record: Record, trade: Cells) -> Cells:
    if not (amount := record.number("Premium Amount", Decimal(0))):
        record.unread -= {key for key in record.unread if key.startswith("premium ")}
        return {}
    is_paid_by_long = record.word("Premium Direction", PAYS) == (trade["position"] == "long")
    currency = record.read("Premium Currency", str, "a currency")
    paid = abs(amount) if is_paid_by_long else -abs(amount)
    return legs.premium(paid, record.adjusted_date("Premium Date"), currency, trade)


def _swap(record: Record, steps: Sequence[Record]) -> Cells:
    return _outline(record) if _is_outline(record) else legs.swap(_legs(record, steps))


def _swaption(record: Record, steps: Sequence[Record]) -> Cells:
    swap = [] if _is_outline(record) else _legs(record, steps)
    cells, expiry = (
        legs.swap(swap) if swap else _outline(record),
        record.adjusted_date("Expiry Date"),
    )
    start = min(leg.schedule.dates[0] for leg in swap) if swap else record.leg(1).date("Start Date")
    if start < expiry:
        raise InputError(f"its swap starts on {start}, before its Expiry Date, {expiry}")
    settlement = record.word("Payoff Settlement Type", _SETTLEMENTS)
    # A swap's own value is the same whenever it is paid, but a par-yield amount is not.
    paid = record.optional_date("Payoff Settlement Date") or start
    if settlement == "par yield" and paid != start:
        raise InputError(f"its cash is paid on {paid}, but ours on its swap's start, {start}")
    cells |= {"product": "swaption", "style": "european", "expiry": str(expiry)}
    cells |= legs.position(record.word("Long Short", legs.IS_LONG)) | {"settlement": settlement}
    return cells | _premium(record, cells)


def _cap_floor(record: Record, _: Sequence[Record]) -> Cells:
    index, ends = record.index("Index"), (record.date("Start Date"), record.date("End Date"))
    months = record.frequency("Payment Frequency")
    schedule = accruals(record, ends, months, Adjustment(), stub="None").schedule
    schedule = schedule._replace(calendars=(*schedule.calendars, schedules.NO_HOLIDAYS))
    notionals, spreads, strikes = (
        [value] * len(schedule.payments)
        for value in (record.number("Notional"), Decimal(0), record.percent("Strike"))
    )
    currency = record.read("Currency", str, "a currency")
    leg = Leg(False, currency, schedule, index.float_day_count, notionals, spreads, index)
    is_cap = record.word("CapFloor", {"Cap": True, "C": True, "Floor": False, "F": False})
    cells = legs.cap(leg, strikes * is_cap, strikes * (not is_cap))
    cells |= legs.position(not record.word("Direction", PAYS))
    return cells | _premium(record, cells)


def _fra(record: Record, _: Sequence[Record]) -> Cells:
    is_standard = bool(record.text("Convention"))
    index = record.index("Convention" if is_standard else "Index")
    standard = Adjustment(index.calendar, "modified-following")
    if start := record.optional_date("Start Date"):
        end = record.date("End Date")
    else:
        start = forward_start(record, index, index.spot_lag)
        (spot,) = shifted(index.calendar, [record.date("Trade Date")], index.spot_lag)
        months = months_of(record, "Period To Start") + (months_in(index.float_period) or 0)
        end = schedules.months_later(spot, months)
    dates = record.adjustment("Date", standard if is_standard else None)(start, end)
    payment = record.adjusted_date("Payment Date") if record.text("Payment Date") else dates[0]
    if (*standard(*dates), payment) != (*dates, dates[0]):
        raise InputError("a FRA must start and end on business days, and be paid at its start")
    if day_count(record, index.float_day_count) != index.float_day_count:
        raise InputError(f"its Day Count must be {index.float_day_count}, as its index's is")
    # Strata discounts a FRA in AUD by AFMA's rule unless it is told otherwise.
    record.word("FRA Discounting Method", {"ISDA": True}, currency_of(index) != "AUD" or None)
    terms = record.word("Buy Sell", BUYS), record.percent("Fixed Rate"), record.number("Notional")
    return legs.fra(index, record.text("Currency") or currency_of(index), dates, *terms)


_TYPES: dict[str, Callable[[Record, Sequence[Record]], Cells]] = {
    "Swap": _swap,
    "Swaption": _swaption,
    "Fra": _fra,
    **dict.fromkeys(("CapFloor", "IborCapFloor", "OvernightCapFloor"), _cap_floor),
}


def _trade(sheet: Sheet, header: Row, rows: list[Row], records: list[Record]) -> Cells:
    """From a trade's row and the `Variable` rows under it."""
    for row in rows:
        sheet.check_width(row, header)
    cells = records[0].word("Strata Trade Type", _TYPES)(records[0], records[1:])
    for record in records:
        unread = [
            name
            for name in header.cells
            if (key := fold(name)) in record.unread and _TERMS.search(key)
        ]
        if unread:
            raise InputError(
                f"{listed(unread)} of row {record.row} is not read for such a trade, and could "
                "change its value; to ignore a column, name it in `ignore_columns`"
            )
    return cells


def read_strata(sheet: Sheet, start: int, notes: Notes) -> TradeSheet:
    """The trades under the header, which is `sheet.rows[start]`."""
    header = sheet.rows[start]
    rows = [row for row in sheet.rows[start + 1 :] if row.cells != header.cells]
    keys = [fold(cell) for cell in header.cells]
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{sheet.place(header)}: there are two columns named {repeated[0]!r}")
    dated = [k for k, key in enumerate(keys) if key.endswith("date")]
    texts = {row.at(k) for row in rows for k in dated}
    # In Strata the day comes first. If some date has the month first, 01/02 is refused.
    dates, trades = DateReader([*texts, "31/01/2000"]), list[list[Row]]()
    for row in rows:
        if trades and fold(row.at(keys.index(TRADE_TYPE))) == "variable":
            trades[-1].append(row)
        else:
            trades.append([row])
    book, outlines = Translation(sheet.name), []
    for group in trades:
        filled = ({k: x for k, x in zip(keys, row.cells, strict=False) if x} for row in group)
        records = [Record(x, dates, row.number) for x, row in zip(filled, group, strict=True)]
        outlines += [group[0].number] * _is_outline(records[0])
        translate = functools.partial(_trade, sheet, header, group, records)
        book.add(records[0].text("Id"), group[0].number, translate)
    if outlines:
        cause = "only a fixed leg is given, with no Frequency, so the market's convention is taken"
        notes.add(f"{sheet.name}: {cause}: row {listed(outlines)}")
    known = (key == TRADE_TYPE or _LABELS.fullmatch(key) or _TERMS.search(key) for key in keys)
    if user_columns := [
        name for name, is_known in zip(header.cells, known, strict=True) if name and not is_known
    ]:
        notes.add(f"{sheet.name}: {len(user_columns)} column(s) not read: {listed(user_columns)}")
    kept = [k for k, key in enumerate(keys) if key in _KEPT or header.cells[k] in user_columns]
    return book.result(header.number)._replace(extras=extras_in(header, rows, kept))
