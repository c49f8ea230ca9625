"""The swaption vols of an ORE file."""

import functools
from collections import defaultdict

from jaxswap.core.errors import InputError, located
from jaxswap.io.ore.keys import Quote, Unused
from jaxswap.io.ore.lines import KEY_CACHE_SIZE
from jaxswap.io.tables import cells
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.vols.file import LARGEST_SHIFT, RawVol, VolTable
from jaxswap.market.dates import Tenor, as_tenor
from jaxswap.market.surface import VolPoint

# In order of preference.
KINDS = {"RATE_NVOL": "normal", "RATE_LNVOL": "black", "RATE_SLNVOL": "black"}


@functools.lru_cache(maxsize=KEY_CACHE_SIZE)
def _point(fields: tuple[str, ...]) -> VolPoint | None:
    match fields:
        case (expiry, tenor, "ATM"):
            offset = 0.0
        case (expiry, tenor, "SMILE", text) if number := cells.quantity(text):
            if abs(number.value) > 0.25:
                raise InputError(f"an offset of {text} is absurd; ORE offsets are decimals")
            offset = round(1e4 * number.value, 6) + 0.0
        case _:
            return None
    return VolPoint(as_tenor("the expiry", expiry), as_tenor("the tenor", tenor), offset)


def _shift(shifts: dict[Tenor, Quote], tenor: Tenor) -> float:
    """The shift for this tenor, or else the one that all tenors share."""
    values = {x.line.value for x in ([shifts[tenor]] if tenor in shifts else shifts.values())}
    if len(values) != 1 or not 0 <= min(values) <= LARGEST_SHIFT:
        raise InputError(f"a shifted vol needs a SWAPTION/SHIFT line for {tenor}, as a decimal")
    return values.pop()


def vol_tables(name: str, quotes: list[Quote], unused: Unused) -> list[VolTable]:
    """One table or none. Smile quotes are outright vols, unless small enough to be spreads."""
    by_kind, shifts = defaultdict[str, dict[VolPoint, Quote]](dict), dict[Tenor, Quote]()
    # Where a smile repeats its centre, the matrix's quote comes first.
    for quote in sorted(quotes, key=lambda quote: "SMILE" in quote.fields):
        kind, fields = quote.fields[1], quote.fields[2:]
        # `located` would take as long as all the rest.
        try:
            if kind == "SHIFT" and len(fields) == 1:
                shifts.setdefault(as_tenor("the tenor", fields[0]), quote)
            elif kind not in KINDS or (point := _point(fields)) is None:
                unused["being of a form that is not read"].append(quote.line)
            elif not quote.line.value:
                unused["since a vol of 0 is no quote"].append(quote.line)
            elif by_kind[kind].setdefault(point, quote) is not quote:
                unused["since the first of a repeated key wins"].append(quote.line)
        except InputError as error:
            raise InputError(f"{quote.line.place}: {error}") from None
    chosen, vols = next((kind for kind in KINDS if by_kind[kind]), ""), []
    for point, quote in by_kind.pop(chosen, {}).items():
        place, shift = quote.line.place, None
        if chosen == "RATE_SLNVOL":
            with located(place):
                shift = _shift(shifts, point.tenor)
        vols.append(RawVol(point, Quantity(quote.line.value, "decimal"), place, shift))
    others = [quote for points in by_kind.values() for quote in points.values()]
    others += [] if chosen == "RATE_SLNVOL" else shifts.values()
    unused["beside vols of another kind"] += (quote.line for quote in others)
    return [VolTable(name, vols, "decimal", KINDS[chosen], 0.0, None)] if vols else []
