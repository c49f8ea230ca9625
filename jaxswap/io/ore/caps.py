"""The caps' flat vols of an ORE file.

A key is CAPFLOOR/kind/currency[/index]/maturity/period/ATM flag/relative flag/strike[/C or F], or
CAPFLOOR/SHIFT/currency[/index]/period.
"""

from collections import defaultdict

from jaxswap.core.errors import InputError, located
from jaxswap.io.ore.keys import Unused
from jaxswap.io.ore.lines import Line
from jaxswap.io.ore.vols import KINDS
from jaxswap.io.tables import cells
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.terms import is_own_index
from jaxswap.io.vols.file import LARGEST_SHIFT, RawVol, VolTable
from jaxswap.market.conventions import Convention, floating_terms
from jaxswap.market.dates import read_tenor
from jaxswap.market.surface import CapPoint

_FLAGS = dict.fromkeys(("1", "Y", "YES", "TRUE"), True)
_FLAGS |= dict.fromkeys(("0", "N", "NO", "FALSE"), False)
_LARGEST_STRIKE = 0.5


def _fields_after_index(line: Line, convention: Convention) -> tuple[str, ...] | None:
    """The key's fields after the index, or None if the cap is on another index or period.

    With no index, a period of 1D means the overnight rate, except in USD, which has two.
    """
    fields = line.key[3:-1] if line.key[-1] in ("C", "F") else line.key[3:]
    index = fields[0] if len(fields) in (2, 6) else ""
    fields = fields[bool(index) :]
    period = read_tenor(fields[len(fields) > 1]) if fields else None
    if convention.overnight and period == read_tenor("1D"):
        is_own = is_own_index(index, convention) if index else line.key[2] != "USD"
    else:
        is_own = is_own_index(index, convention) if index else not convention.overnight
        is_own &= period == read_tenor(floating_terms(convention).float_period)
    return fields if is_own else None


def _point(fields: tuple[str, ...]) -> CapPoint | None:
    if len(fields) != 5 or not (maturity := cells.tenor(fields[0], years=False)):
        return None
    at_the_money, relative = map(_FLAGS.get, fields[2:4])
    if not (strike := cells.quantity(fields[4])) or None in (at_the_money, relative):
        return None
    if abs(strike.value) > _LARGEST_STRIKE:
        raise InputError(f"a strike of {fields[4]} is absurd; ORE strikes are decimals")
    if at_the_money or relative:
        return None if strike.value else CapPoint(maturity, None)
    return CapPoint(maturity, round(strike.value, 12) + 0.0)


def cap_table(
    name: str, lines: list[Line], convention: Convention, unused: Unused
) -> list[VolTable]:
    """One table or none, from the CAPFLOOR lines of the market's currency."""
    by_kind, shifts = defaultdict[str, dict[CapPoint, Line]](dict), list[Line]()
    for line in lines:
        with located(line.place):
            if (fields := _fields_after_index(line, convention)) is None:
                unused["being on another index"].append(line)
            elif line.key[1] == "SHIFT" and len(fields) == 1:
                shifts.append(line)
            elif line.key[1] not in KINDS or (point := _point(fields)) is None:
                unused["being of a form that is not read"].append(line)
            elif not line.value:
                unused["since a vol of 0 is no quote"].append(line)
            elif by_kind[line.key[1]].setdefault(point, line) is not line:
                unused["since the first of a repeated key wins"].append(line)
    known = (kind for kind in KINDS if kind != "RATE_SLNVOL" or shifts)
    chosen, shift = next((kind for kind in known if by_kind[kind]), ""), 0.0
    if chosen == "RATE_SLNVOL":
        _, shift, place = shifts.pop(0)
        if not 0 <= shift <= LARGEST_SHIFT:
            raise InputError(f"{place}: a shift of {shift:g} is absurd; ORE shifts are decimals")
    vols = [
        RawVol(point, Quantity(line.value, "decimal"), line.place)
        for point, line in by_kind.pop(chosen, {}).items()
    ]
    reason = "beside vols of another kind" if vols else "since shifted vols need their shift"
    unused[reason] += (*shifts, *(line for others in by_kind.values() for line in others.values()))
    return [VolTable(name, vols, "decimal", KINDS[chosen], shift, None)] if vols else []
