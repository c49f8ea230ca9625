"""Quotes as the terminal shows them: a ticket for each, or a table if there are many."""

import math
from typing import Any

from jaxswap.core.text import printable
from jaxswap.present.table import Amounts, Table, View, table_of

BUSINESS_DAYS = 252
UNITS = {
    "premium": "what the long side pays, valued today; bp are of the notional",
    "forward_premium": "the same, if paid on the premium_date",
    "vol_bp": "normal, a year, ACT/365F; a cap's is flat",
    "break_even_bp": f"a business day, at {BUSINESS_DAYS} a year",
    "delta": "for +1 bp in all curve quotes, strike held",
    "gamma": "change in delta for the same move",
    "vega": "for +1 bp in all normal vols",
    "theta": "for one calendar day",
}
_MOST_TICKETS = 4
_LEGS = {
    "collar": ("cap ", "floor "),
    **dict.fromkeys(("risk reversal", "strangle"), ("payer ", "receiver ")),
}
_GREEKS = ("delta", "gamma", "vega", "theta")


def _number(value: float, form: str = "z,.2f") -> str:
    return format(value, form) if math.isfinite(value) else "none"


def _money(value: float, notional: float) -> str:
    """An amount as text, to about a hundredth of a bp of the notional."""
    return Amounts([1e-4 * notional])(value)


def _greek(row: dict[str, Any], name: str) -> str:
    return _money(row[name], row["notional"] / (1000 if name == "gamma" else 10))


def _ticket(row: dict[str, Any]) -> Table:
    def premium(title: str, name: str, remark: str) -> tuple[str, str, str]:
        return title, _money(row[name], row["notional"]), f"{_number(row[f'{name}_bp'])} bp{remark}"

    legs = list(zip(_LEGS.get(row["product"], ("",)), ("", "second_"), strict=False))
    expiry = "first exercise" if row["dearest_exercise"] else "expiry"
    lines = [(expiry, row["expiry"], "")] * bool(row["expiry"])
    lines += [("start", row["start"], ""), ("end", row["end"], "")]
    lines += [("forward", f"{row['forward']:z.4%}", f"annuity {row['annuity']:.4f}")]
    for leg, prefix in legs:
        strike = row[f"{prefix}strike"]
        offset = f"ATM{1e4 * (strike - row['forward']):+z.2f}".removesuffix("+0.00")
        lines += [(f"{leg}strike", f"{strike:z.4%}", offset.removesuffix(".00"))]
    payer = "paid" if (row["position"] == "long") == (row["premium"] >= 0) else "received"
    payer = f", {payer}" * (abs(row["premium_bp"]) >= 0.005)
    lines += [premium("spot premium", "premium", f"{payer} today" * bool(payer))]
    lines += [premium("forward premium", "forward_premium", f"{payer} on {row['premium_date']}")]
    if not row["product"].endswith(("swap", "bermudan")):
        kind = "flat" if row["product"] in ("cap", "floor", "collar") else "normal"
        unit = "bp a year, normal" if kind == "flat" else "bp a year"
        lines += [
            (f"{leg}{kind} vol", _number(row[f"{prefix}vol_bp"]), f"{unit}, ACT/365F")
            for leg, prefix in legs
        ]
    if math.isfinite(row["break_even_bp"]):
        lines += [("break-even", _number(row["break_even_bp"]), f"bp {UNITS['break_even_bp']}")]
    if row["dearest_exercise"]:
        over = f" over the European of {row['dearest_exercise']}"
        lines += [premium("switch value", "switch_value", over)]
    lines += [(name, _greek(row, name), UNITS[name]) for name in _GREEKS]
    width = max(len(value) for _, value, _ in lines)
    heading = [f"{row['position']} {row['product']}", f"{row['notional']:,.0f}", row["index"]]
    width = max(width, len(heading[1]))
    heading[1] = heading[1].rjust(width)
    return table_of("", heading, [(a, b.rjust(width), c) for a, b, c in lines], labels=3)


def _dates(exercises: list[dict[str, Any]], notional: float) -> Table:
    header = ["exercise", "start", "forward", "European", "bp", "probability", "boundary"]
    rows = [
        (
            *(x["exercise"], x["start"], f"{x['forward']:z.4%}"),
            *(_money(x["european"], notional), _number(x["european_bp"])),
            *(_number(x["probability"], "z.1%"), _number(x["boundary"], "z.4%")),
        )
        for x in exercises
    ]
    never = _number(1 - math.fsum(x["probability"] for x in exercises), "z.1%")
    return table_of("", header, [*rows, ("never", "", "", "", "", never, "")], labels=2)


def _rows(quotes: list[dict[str, Any]]) -> View:
    def both(row: dict[str, Any], name: str, form: str) -> str:
        values = (row[name], row[f"second_{name}"])
        return "/".join(format(x, form) for x in values if math.isfinite(x))

    header = ["quote", "forward", "strike", "premium", "bp", "forward bp", "vol", "break-even"]
    rows = [
        (
            *(x["quote"], f"{x['forward']:z.4%}", both(x, "strike", "z.4%")),
            *(_money(x["premium"], x["notional"]), _number(x["premium_bp"])),
            *(_number(x["forward_premium_bp"]), both(x, "vol_bp", ".2f")),
            _number(x["break_even_bp"]).removesuffix("none"),
        )
        for x in quotes
    ]
    dates = ("expiry", "start", "end", "premium_date")
    risks = [(x["quote"], *map(x.get, dates), *(_greek(x, k) for k in _GREEKS)) for x in quotes]
    return [
        table_of("", header, rows),
        table_of("", ["quote", *dates, *_GREEKS], risks),
        table_of("", ["measure", "is"], list(UNITS.items()), labels=2),
    ]


def quote_sections(table: Table, exercises: Table) -> dict[str, View]:
    quotes, dates = table.to_records(), exercises.to_records()
    sections = {"Quotes": _rows(quotes)} if len(quotes) > _MOST_TICKETS else {}
    for row in quotes:
        calls = [x for x in dates if x["quote"] == row["quote"]]
        if calls or len(quotes) <= _MOST_TICKETS:
            view: View = [_ticket(row), *([_dates(calls, row["notional"])] if calls else [])]
            sections[printable(row["quote"])] = view
    return sections
