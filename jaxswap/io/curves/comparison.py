"""Cross-checks of a curve's quotes against the other columns and titles of their table."""

import re

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.curves.layout import CurveTable
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.text import fold
from jaxswap.market.instruments import Instrument

_NAMES = {"zero": "zero rate", "par": "par rate"}
_KIND_CELLS = {
    "par": r"par( swap)?( rates?)?",
    "zero": r"(zero( coupon)?|zc)( rates?)?|spot rates?",
    "discount": r"discount( factors?)?|df",
    "forward": r"(forward|fwd)( rates?)?",
}
_DAYS_A_YEAR = {"years": (1,), "days": (365, 252)}


def check_labels(table: CurveTable) -> None:
    """Refuse a row whose unread cells give another kind of quote, or another maturity."""
    for column in table.unread:
        heading = headers.heading(table.header.at(column))
        is_kind = re.search(r"(quote|rate|value|data) type|quotation|measure", heading)
        varies = len({row.at(column) for row, _ in table.quotes}) > 1
        is_time = heading in _DAYS_A_YEAR and varies and "start" not in table.columns
        for row, _ in table.quotes if is_kind or is_time else ():
            text, tenor = row.at(column), cells.tenor(table.text(row, "term"), years=False)
            kinds = {kind for kind, x in _KIND_CELLS.items() if re.fullmatch(x, fold(text))}
            cause = f"its quote is read as kind = {table.kind!r}" * bool(kinds - {table.kind})
            if is_time and tenor and (number := cells.quantity(text)):
                gap = min(abs(number.value / x - tenor.years) for x in _DAYS_A_YEAR[heading])
                cause = f"its tenor is {tenor}" * (gap > 0.05 + 0.03 * tenor.years)
            if cause:
                raise InputError(
                    f"{table.sheet.place(row, column)}: this says {text[:60]!r}, but {cause}; "
                    f"correct that, or name {table.header.at(column)!r} in ignore_columns"
                )
    titles = fold(" ".join(table.sheet.titles(table.header)))
    plain = all(cells.tenor(table.text(row, "term")) for row, _ in table.quotes)
    if plain and "start" not in table.columns and re.search(r"(forward|fwd)[ -]start", titles):
        raise InputError(
            f"{table.sheet.name}: its title speaks of a forward start; add a Start column"
        )


def _column(table: CurveTable, places: list[str], role: str) -> np.ndarray:
    """The numbers as written, with NaN for anything else."""
    texts = {table.sheet.place(row): table.text(row, role) for row, _ in table.quotes}
    numbers = (cells.quantity(texts[place]) for place in places)
    return np.array([np.nan if number is None else number.value for number in numbers])


def _par_rates(times: np.ndarray, zero_rates: np.ndarray) -> np.ndarray:
    """Par rates of continuously paying swaps: close enough to detect a wrong row."""
    grid = np.unique(np.append(np.linspace(0, times[-1], 2000), times))
    factors = np.exp(-np.interp(grid, [0, *times], [0, *(times * zero_rates)]))
    annuities = np.cumsum(np.diff(grid, prepend=0) * factors)
    return -np.expm1(-times * zero_rates) / np.interp(times, grid, annuities)


def disagreement(table: CurveTable, instruments: list[Instrument]) -> str | None:
    """A message if the pillars differ from a column of zero or par rates beyond conventions."""
    if table.kind == "par":
        return None
    pillars = sorted(instruments, key=lambda pillar: pillar.time)
    times, rates = np.array([(pillar.time, pillar.rate) for pillar in pillars]).T
    for role in ("zero", "par"):
        if table.columns.get(role) in (None, table.columns["value"]):
            continue
        written = _column(table, [pillar.place for pillar in pillars], role)
        implied = rates if role == "zero" else _par_rates(times, rates)
        # Day counts and compounding; a spot lag and rounding; a par rate on another index.
        slack = 5e-4 + np.abs(rates) * (0.02 + np.abs(rates) * np.maximum(1, times / 2))
        lag = (np.abs(rates) * 4 / 365 + 5e-5) / times
        slack += lag + 0.005 * (role == "par")
        # The column's unit is whichever fits best.
        scaled = (written / unit for unit in (1, 100, 1e4))
        other = min(scaled, key=lambda x: np.nansum(np.abs(x - implied)))
        apart = np.abs(other - implied) > slack
        if role == "zero":
            # No compounding gives a lower rate than continuous compounding does.
            apart |= implied - other > 5e-4 + 0.02 * np.abs(rates) + lag
        if apart.any():
            k = int(np.argmax(apart))
            chosen = table.text(table.header, "value")
            return (
                f"{pillars[k].place}: {chosen!r} disagrees with the column beside it: it gives a "
                f"{_NAMES[role]} of {implied[k]:.2%} at {pillars[k].label}, against {other[k]:.2%}"
            )
    return None
