"""Named scenarios, each a list of shifts by label."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError, located
from jaxswap.core.text import listed
from jaxswap.io.tables.sheets import Markup, Sheet, read_source
from jaxswap.io.tables.text import Notes, fold
from jaxswap.market.shocks import label_text, read_shift

MOST_SCENARIOS = 100_000
_HEADINGS = {
    "scenario": ("scenario", "name"),
    "quote": ("quote", "label"),
    "shift": ("shift", "shock", "bp", "shift (bp)", "shift_bp"),
}


class Shock(NamedTuple):
    """A shift of the quotes with this `label`. `place` says where it was written."""

    label: str
    shift: Any
    place: str


class Scenario(NamedTuple):
    """Named shocks. A point of a ladder has the `ladder`'s name, and its `steps` by axis."""

    name: str
    shocks: tuple[Shock, ...]
    ladder: str = ""
    steps: tuple[Shock, ...] = ()


def _from_table(sheet: Sheet) -> Iterator[tuple[str, Shock]]:
    """A row for each shock, or a row for each scenario and a column for each label."""
    header, *rows = sheet.rows
    roles = {name: role for role, names in _HEADINGS.items() for name in names}
    named = [roles.get(fold(cell)) for cell in header.cells]
    others = [k for k, role in enumerate(named) if not role and any(x.at(k) for x in sheet.rows)]
    is_long = sorted(filter(None, named)) == sorted(_HEADINGS) and not others
    if not is_long and (list(filter(None, named)) != ["scenario"] or not others):
        raise InputError(
            f"{sheet.place(header)}: the columns must be scenario, quote and shift, or else "
            f"scenario and one for each label; these are {listed(filter(None, header.cells))}"
        )
    for row in rows:
        sheet.check_width(row, header)
        if not (name := row.at(named.index("scenario"))):
            raise InputError(f"{sheet.place(row)}: the scenario has no name")
        if is_long:
            label, shift = (row.at(named.index(role)) for role in ("quote", "shift"))
            yield name, Shock(label, shift, sheet.place(row))
        else:
            filled = [k for k in others if row.at(k)]
            if not filled:
                raise InputError(
                    f"{sheet.place(row)}: {name[:60]!r} has no shift; write 0 for none"
                )
            yield from ((name, Shock(header.at(k), row.at(k), sheet.place(row, k))) for k in filled)


def _from_mapping(source: Mapping[Any, Any]) -> Iterator[tuple[str, Shock]]:
    for name, shifts in source.items():
        place = f"the scenario {str(name)[:60]!r}"
        if not isinstance(shifts, Mapping):
            raise InputError(f"{place} must be a dict from labels to shifts, as {{'rates': 25}}")
        with located(place):
            pairs = [(label_text(x), shift) for x, shift in (shifts or {"rates": 0}).items()]
        yield from ((str(name), Shock(*pair, place)) for pair in pairs)


def _steps(shock: Shock) -> list[Shock]:
    """Several shifts, in a list or between semicolons, are the steps of a ladder."""
    shifts = shock.shift
    shifts = [x.strip() for x in shifts.split(";")] if isinstance(shifts, str) else shifts
    is_ladder = isinstance(shifts, list | range) or bool(getattr(shifts, "ndim", 0))
    shifts = list(shifts) if is_ladder else [shifts]
    with located(shock.place):
        if len({read_shift(x) for x in shifts}) < max(len(shifts), 1):
            raise InputError("a ladder needs steps, and no step twice")
    return [shock._replace(shift=x) for x in shifts]


def step_name(shock: Shock) -> str:
    sizes, relative = read_shift(shock.shift)
    return "..".join(f"{x:+zg}" + "%" * relative for x in sizes)


def _expanded(name: str, shocks: list[Shock]) -> Iterator[Scenario]:
    axes = list(map(_steps, shocks))
    if math.prod(map(len, axes)) > MOST_SCENARIOS:
        raise InputError(f"{shocks[0].place}: over the limit of {MOST_SCENARIOS:,} scenarios")
    for chosen in itertools.product(*axes):
        steps = tuple(x for x, axis in zip(chosen, axes, strict=True) if len(axis) > 1)
        words = ", ".join(f"{x.label} {step_name(x)}" for x in steps)
        yield Scenario(f"{name}: {words}" if steps else name, chosen, name * bool(steps), steps)


def read_shocks(source: Any) -> list[Scenario]:
    """From a table's file, a frame, or a dict with a dict of shifts for each scenario."""
    table = None if isinstance(source, Mapping) else read_source(source, Notes())
    if isinstance(table, Markup):
        raise InputError(f"{table.name}: this is XML; shocks are a table")
    named = defaultdict[str, list[Shock]](list)
    for name, shock in _from_table(table) if table else _from_mapping(source):
        named[name].append(shock)
    expanded = itertools.chain.from_iterable(itertools.starmap(_expanded, named.items()))
    scenarios = list(itertools.islice(expanded, MOST_SCENARIOS + 1))
    place = table.name if table else "`shocks`"
    if not 0 < len(scenarios) <= MOST_SCENARIOS:
        raise InputError(f"{place}: there must be from 1 to {MOST_SCENARIOS:,} scenarios")
    return scenarios
