"""From tables of fixings to each index's history."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.fixings.days import read_days
from jaxswap.io.fixings.layouts import Layout, Series, read_layout
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.tables import cells, units
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.terms import index_named
from jaxswap.io.tables.text import Notes
from jaxswap.market.dates import DAY
from jaxswap.market.fixings import Fixings, History

FIXING_KEYS = (*SOURCE_KEYS, "index")

# No known index has fixed this high: Fed Funds reached 22% in 1981.
_HIGHEST = 0.25
_RECENT, _SPIKE, _GAP = 45 * DAY, 0.015, 0.005


class _Run(NamedTuple):
    """One index's fixings from one file. `assumed` is true if the file gives no unit."""

    sheet: Sheet
    rows: list[Row]
    dates: np.ndarray
    rates: np.ndarray
    assumed: bool


def read_fixings(
    tables: Sequence[Settings], today: np.datetime64, levels: Mapping[str, float], notes: Notes
) -> Fixings:
    """The fixings up to `today`. `levels` has the short rate of each index that has a curve."""
    runs = defaultdict[str, list[_Run]](list)
    for settings in tables:
        for index, run in _read(settings, today, notes):
            if index in levels:
                _check_level(index, run, today, levels[index], notes)
            runs[index].append(run)
    fixings = {index: _merged(index, members) for index, members in runs.items()}
    for index in sorted(fixings.keys() & levels.keys()):
        _note_spikes(index, fixings[index], today, notes)
    if fixings and levels and not fixings.keys() & levels.keys():
        notes.add(f"there are fixings of {listed(fixings)}, but none of {listed(levels)}")
    return fixings


def _read(settings: Settings, today: np.datetime64, notes: Notes) -> list[tuple[str, _Run]]:
    sheet = settings.whole_sheet(notes)
    layout = read_layout(sheet, settings.get("index", str), notes)
    days = read_days(sheet, layout.rows, layout.date_column, layout.order)
    numbers = [_numbers(sheet, series) for series in layout.series]
    if layout.rows and not any(numbers):
        raise InputError(f"{sheet.name}: it has no rates; averages and index levels are not read")
    runs, later, no_rates = [], 0, []
    fallback = settings.unit or _assumed_unit(sheet, layout, numbers, notes)
    for series, pairs in zip(layout.series, numbers, strict=True):
        unit = units.agree(settings.unit, series.unit, sheet.name)
        rates = np.array([units.decimal(number, unit or fallback) for _, number in pairs])
        if index_named(series.name) and (absurd := np.flatnonzero(np.abs(rates) > _HIGHEST)).size:
            raise InputError(
                f"{sheet.place(pairs[absurd[0]][0], series.column)}: a fixing of "
                f"{rates[absurd[0]]:.1%} for {series.name} is absurd; check the unit"
            )
        if np.any(np.abs(rates) > units.LARGEST_RATE):  # ORE's files have prices too.
            no_rates.append(series.name)
            continue
        dates = np.array([days[row.at(layout.date_column)] for row, _ in pairs], "M8[D]")
        known = np.flatnonzero(dates <= today)
        later += len(dates) - len(known)
        if known.size:
            rows = [pairs[k][0] for k in known.tolist()]
            assumed = unit is None and any(number.unit is None for _, number in pairs)
            runs.append((series.name, _Run(sheet, rows, dates[known], rates[known], assumed)))
    if no_rates:
        notes.add(f"{sheet.name}: not read, being too large for rates: {listed(no_rates)}")
    if later:
        notes.add(f"{sheet.name}: {later} fixing(s) after the market's date are not used")
    return runs


def _numbers(sheet: Sheet, series: Series) -> list[tuple[Row, Quantity]]:
    """Each row with its rate. Blank days are skipped: they matter only if a trade needs one."""
    read, pairs = dict[str, Quantity | None](), []
    for row in series.rows:
        if (text := row.at(series.column)) not in read:
            read[text] = cells.quantity(text)
            if read[text] is None and not cells.is_missing(text) and text != "ND":
                raise sheet.unreadable(row, series.column, "a rate")
        if (number := read[text]) is not None:
            pairs.append((row, number))
    return pairs


def _assumed_unit(
    sheet: Sheet, layout: Layout, numbers: list[list[tuple[Row, Quantity]]], notes: Notes
) -> str:
    """The unit if none is given: decimal for ORE, else percent if too large for decimals."""
    if not layout.has_header:
        return "decimal"
    unitless = [
        (x.name, pairs) for x, pairs in zip(layout.series, numbers, strict=True) if not x.unit
    ]
    known = [pairs for index, pairs in unitless if index_named(index)] or [x for _, x in unitless]
    bare = np.abs([number.value for pairs in known for _, number in pairs if number.unit is None])
    if not bare.any():
        return "decimal"
    # Rates near zero fit either unit, and one misplaced decimal point must not decide.
    unit = "percent" if np.mean(bare > _HIGHEST) > 0.1 else "decimal"
    highest = bare.max() / units.PER_ONE[unit]
    notes.add(f"{sheet.name}: no unit is given; read as {unit}, for fixings up to {highest:.3%}")
    return unit


def _check_level(index: str, run: _Run, today: np.datetime64, level: float, notes: Notes) -> None:
    """Check the last fixing against the curve, which alone can tell 0.05% from 0.05."""
    last = int(np.argmax(run.dates))
    rate, gap = run.rates[last], abs(run.rates[last] - level)
    if gap < _GAP or today - run.dates[last] > _RECENT:
        return
    cause = (
        f"{run.sheet.place(run.rows[last])}: {index} is read as {rate:.4%} on {run.dates[last]}, "
        f"but its curve starts at {level:.4%}"
    )
    if abs(100 * rate - level) < gap / 4 or (run.assumed and abs(rate / 100 - level) < gap / 4):
        raise InputError(f"{cause}; give the right unit in the header or in market.toml")
    if gap > _SPIKE:
        notes.add(f"{cause}; it is used, but check it")


def _merged(index: str, runs: list[_Run]) -> History:
    dates, rates = np.concatenate([x.dates for x in runs]), np.concatenate([x.rates for x in runs])
    order = np.argsort(dates, kind="stable")
    dates, rates = dates[order], rates[order]
    repeated = dates[1:] == dates[:-1]
    for k in np.flatnonzero(repeated & (np.abs(np.diff(rates)) > 1e-12)):
        places = [run.sheet.place(row) for run in runs for row in run.rows]
        raise InputError(
            f"{places[order[k + 1]]}: {index} is {100 * rates[k + 1]:.10g}% on {dates[k]}, but "
            f"{100 * rates[k]:.10g}% at {places[order[k]]}"
        )
    first = np.append(True, ~repeated)
    return History(dates[first], rates[first])


def _note_spikes(index: str, history: History, today: np.datetime64, notes: Notes) -> None:
    """Note jumps in the last year or so: a misplaced point, a change of unit or a stray 0."""
    dates, rates = (x[history.dates > today - 400 * DAY] for x in history)
    jumps = (np.abs(np.diff(rates)) > _SPIKE) & (np.diff(dates) < 14 * DAY)
    # The return from a spike is not reported again.
    jumps[1:] &= ~(jumps[:-1] & (np.abs(rates[2:] - rates[:-2]) <= _SPIKE))
    for k in 1 + np.flatnonzero(jumps)[:10]:
        notes.add(
            f"{index} of {dates[k]}, at {rates[k]:.3%}, is over {1e4 * _SPIKE:g} bp from the "
            f"fixing before it, {rates[k - 1]:.3%}; it is used, but check it"
        )
