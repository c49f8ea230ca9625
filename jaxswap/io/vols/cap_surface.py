"""From tables of caps' flat vols, of any unit and kind, to one surface that is known to strip."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import BadRows, InputError
from jaxswap.core.text import listed
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.file import VolTable
from jaxswap.io.vols.merge import Vol, outright_vols
from jaxswap.market.cap_vols import CapSurface
from jaxswap.market.market import Market, setting_of

_MOST_MATURITIES, _MOST_STRIKES = 64, 128
# A slope of vol against strike. At five years it adds a fifth to a digital's probability.
_STEEP = 0.25
_MOST_NAMED = 10
_PEAK = 1.4


def _from_black(surface: CapSurface, quotes: list[Vol]) -> CapSurface:
    black, shifts = np.array([x.kind == "black" for x in quotes]), [x.shift for x in quotes]
    if not black.any():
        return surface
    vols = np.where(black, surface.from_black(np.array(shifts)), surface.vols)
    floored = black & (surface.strikes + np.array(shifts) <= 0)
    for point, quote, vol, is_floored in zip(surface.points, quotes, vols, floored, strict=True):
        if is_floored or np.isnan(vol):
            raise InputError(
                f"{quote.place}: the Black vol for {point} needs forwards and a strike above minus "
                f"the shift ({quote.shift:.2%})"
            )
        if not 0 < vol <= LARGEST_NORMAL_VOL:
            raise InputError(
                f"{quote.place}: the Black vol for {point} has no believable normal vol"
            )
    return dataclasses.replace(surface, vols=vols)


def _check_strips(surface: CapSurface, quotes: list[Vol]) -> None:
    """Refuse vols that cannot be stripped, naming the first maturity at each strike."""
    _, failed, least = surface.stripping
    if not failed.any():
        return
    first = {surface.points[k].strike: k for k in np.flatnonzero(failed)[::-1]}
    errors, shifts = [], np.array([quote.shift for quote in quotes])
    for k in sorted(first.values())[:_MOST_NAMED]:
        value, kind, _, place, _ = quotes[k]
        lowest = surface.flat_vols(least, shifts if kind == "black" else None)[k]
        shown = (f"{x:.2%}" if kind == "black" else f"{1e4 * x:.1f} bp" for x in (value, lowest))
        cause = (
            "below {}, the caplets that it adds to shorter caps are worth less than their payoff"
            if value <= lowest * (1 + 1e-6)
            else "the caplets that it adds to shorter caps would need an absurd vol"
        )
        errors.append(
            f"{place}: the flat vol of {next(shown)} for {surface.points[k]} cannot be stripped: "
            + cause.format(next(shown))
        )
    raise InputError("\n".join(errors))


def _note_atm_quotes(surface: CapSurface, notes: Notes) -> None:
    points, repeated = surface.points, surface.repeated
    if names := listed(points[k] for k in np.flatnonzero(repeated)):
        notes.add(
            f"{names}: the ATM strike is also a quoted strike, whose vol is used in its place"
        )
    correction = np.abs(np.asarray(surface.model.correction))[surface.maturities.row]
    steep = surface.at_the_money & ~repeated & (correction > _STEEP * surface.gaps)
    if names := listed(points[k] for k in np.flatnonzero(steep)):
        notes.add(
            f"{names}: the stripped vol is far from that of the next strike, so a digital that is "
            "struck between them is in doubt"
        )


def _note_peaks(surface: CapSurface, quotes: list[Vol], notes: Notes) -> None:
    """Note vols far above their neighbours. Unlike low ones, they may strip without error."""
    lines, neighbours = defaultdict[Any, list[int]](list), defaultdict(list)
    for k, (maturity, strike) in enumerate(surface.points):
        lines["strike", strike].append(k)
        lines["maturity", maturity] += [] if surface.at_the_money[k] else [k]
    for first, second in (pair for line in lines.values() for pair in itertools.pairwise(line)):
        neighbours[first].append(surface.vols[second])
        neighbours[second].append(surface.vols[first])
    peaks = [k for k, x in neighbours.items() if len(x) > 1 and surface.vols[k] > _PEAK * max(x)]
    for k in sorted(peaks)[:_MOST_NAMED]:
        notes.add(
            f"{quotes[k].place}: {surface.points[k]}, at {1e4 * surface.vols[k]:.1f} bp, is far "
            f"above its neighbours, at up to {1e4 * max(neighbours[k]):.1f} bp; it is used, so "
            "check it"
        )


def cap_surface(tables: Sequence[VolTable], market: Market, notes: Notes) -> CapSurface:
    known = sorted(outright_vols(tables, notes).items(), key=lambda item: item[0].position)
    points, quotes = tuple(point for point, _ in known), [quote for _, quote in known]
    maturities, strikes = (len(set(column)) for column in zip(*points, strict=True))
    if maturities > _MOST_MATURITIES or strikes > _MOST_STRIKES:
        limits = f"{_MOST_MATURITIES} maturities or {_MOST_STRIKES} strikes"
        raise InputError(f"{tables[-1].name}: over the limit of {limits} of caps")
    surface = CapSurface(setting_of(market), points, np.array([quote.value for quote in quotes]))
    try:
        _ = surface.maturities
    except BadRows as error:
        first = min(error.causes)
        raise InputError(f"{quotes[first].place}: {error.causes[first]}") from None
    surface = _from_black(surface, quotes)
    _note_peaks(surface, quotes, notes)
    _check_strips(surface, quotes)
    _note_atm_quotes(surface, notes)
    return surface
