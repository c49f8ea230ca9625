"""Choosing the quotes that a named model is fitted to, and passing them to its recipe."""

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note
from jaxswap.engines.model import QuotedVols
from jaxswap.market.market import (
    Market,
    cap_surface_of,
    quoted_vols,
    require_vols,
    subset,
    used_quotes,
    with_caps,
)
from jaxswap.products.batch import flat
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import forward_rate


def fitted_to(market: Market, fit_to: str | None) -> Market:
    """The market with only the vols that `fit_to` names: by default swaptions, if it has any."""
    caps = cap_surface_of(market)
    fit_to = fit_to or ("caps" if caps and not market.vol_labels else "swaptions")
    if fit_to != "swaptions" and not caps:
        raise InputError(
            f"`fit_to` is {fit_to}, but there are no cap vols; add a [[cap_vols]] table"
        )
    if fit_to == "caps":
        return subset(market, [])
    require_vols(market)
    return with_caps(market, None) if caps and fit_to == "swaptions" else market


def near_the_money(name: str, market: Market, reach: float) -> Market:
    """The market with only the strikes within `reach` bp of the money."""
    part, within = market, f"strikes within {reach:g} bp of the money"
    if market.vol_labels:
        near = [k for k, label in enumerate(market.vol_labels) if abs(label[2]) <= reach]
        part = subset(market, near) if reach else market.at_the_money()
        part = part if part.vol_labels else market
    if unused := len(market.vol_labels) - len(part.vol_labels):
        scope = within if reach else "the ATM matrix"
        note(f"{name} is fitted to {scope}; {unused} smile quotes are not used")
    if caps := cap_surface_of(market):
        part = with_caps(part, caps.near_the_money(reach / 1e4))
    if unused := len(market.cap_labels) - len(part.cap_labels):
        scope = within if reach else "the strike nearest the money"
        note(f"{name} is fitted to caps at {scope}; {unused} cap quotes are not used")
    if not part.vol_labels:
        note(f"{name} is fitted to caps alone, which say little of the vols of swaptions")
    return part


def recipe_inputs(market: Market) -> QuotedVols:
    """The quotes as a recipe takes them. A cap counts as expiring with its last caplet."""
    parts = []
    if market.vol_labels:
        grid, used = market.quotes.swaptions, used_quotes(market)
        forward = forward_rate(market.curve, Trades([""] * len(used), grid))
        columns = (grid.expiry, flat(grid).schedules.end, forward, grid.offset, quoted_vols(market))
        parts.append([np.asarray(x)[: len(used)][used] for x in columns])
    if caps := cap_surface_of(market):
        parts.append([*caps.last_periods, caps.forwards, caps.strikes - caps.forwards, caps.vols])
    return QuotedVols(market.curve, *map(np.concatenate, zip(*parts, strict=True)))
