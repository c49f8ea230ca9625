"""The parts of a change in value: those that time makes, and those that the quotes make."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import numpy as np

from jaxswap.curves.curve import AnyCurve, Curve, CurveSet, discounting
from jaxswap.market.cashflows import daily_discounts
from jaxswap.market.market import Market, cap_surface_of
from jaxswap.market.payments import Cash
from jaxswap.market.shocks import Levels
from jaxswap.pricing.plan import Plan
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.kinds import ENDED
from jaxswap.products.trades import Trades, holdings
from jaxswap.risk.book import Book
from jaxswap.risk.taylor import derivatives_along


def realised(curves: CurveSet, years: float) -> CurveSet:
    """The curves after `years`, if their forward rates come true."""

    def later(curve: Curve) -> Curve:
        times, rates = np.asarray(curve.times, float), np.asarray(curve.zero_rates)
        # Past the last pillar the forward rate is flat.
        nodes = times[times > years + 1e-9] if times[-1] > years + 1e-9 else np.array([years + 1])
        factors = daily_discounts(curve, np.append(years, nodes))
        integrals = rates * times if len(times) > 1 else rates * nodes
        exact = integrals[-len(nodes) :] if nodes[-1] == times[-1] else -np.log(factors[1:])
        zero_rates = (exact + np.log(factors[0])) / (nodes - years)
        return Curve(
            nodes - years, zero_rates.astype(rates.dtype), interpolation=curve.interpolation
        )

    def each(curve: AnyCurve) -> AnyCurve:
        return jax.tree.map(later, curve, is_leaf=lambda x: isinstance(x, Curve))

    return OrderedDict((name, each(curve)) for name, curve in curves.items())


def _among(trades: Trades, *kinds: str) -> np.ndarray:
    """Which trades are of a kind with one of these names, or dated as one of them."""
    marks = np.zeros(len(trades), bool)
    for holding in holdings(trades):
        marks[holding.rows] = holding.kind.name in kinds or holding.kind.dated_as in kinds
    return marks


def _passing_a_call(plan: Plan, years: float) -> np.ndarray:
    marks = np.zeros(len(plan.trades), bool)
    for part in plan.parts:
        if isinstance(part.batch, Bermudans):
            passed = np.asarray(part.batch.coterminals.expiry) < years - 0.5 / 365
            marks[np.asarray(part.trades)[np.asarray(part.batch.owner)[passed]]] = True
    return marks


class Day(NamedTuple):
    """A book's plan on a market, and each trade's value."""

    market: Market
    plan: Plan
    values: np.ndarray


def passage_of_time(before: Day, rolled: Day, cash: Cash) -> dict[str, np.ndarray]:
    """The change from `before` to `rolled`, with the `cash` that is received on the way.

    Time decay is what an option loses, against money in the bank, if forward rates come true.
    """
    years, trades = before.market.time(rolled.market.date), before.plan.trades
    change = rolled.values + cash.received - before.values
    [discount] = daily_discounts(discounting(before.market.curve), np.array([years]))
    forward = np.asarray(rolled.plan.value(realised(before.market.curves, years)).value)
    options = _among(trades, "european", "bermudan", "cap", "cancellable swap", "leg")
    decay = np.where(options, forward + cash.with_interest - before.values / discount, 0)
    lapsed = _among(trades, "european", "bermudan", "future") & _among(rolled.plan.trades, ENDED)
    called = _passing_a_call(before.plan, years)
    exercises = np.select([lapsed, called], [change, decay], 0)
    decay = np.where(lapsed | called, 0, decay)
    carry = change - decay - exercises
    return {"carry_and_roll_down": carry, "time_decay": decay, "exercises": exercises}


def _centre_moves(
    groups: list[tuple[str, ...]], distance: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """For each quote, the move of that one in its group which is nearest the money."""
    centres = {groups[k]: k for k in np.argsort(-distance, kind="stable").tolist()}
    return moves[[centres[group] for group in groups]]


def with_smile_held(market: Market, move: Levels) -> Levels:
    """The part of a move in which no rate changes, and each smile follows its centre."""
    labels, caps = market.vol_labels, cap_surface_of(market)
    vols = _centre_moves([x[:2] for x in labels], np.abs([x[2] for x in labels]), move.vols)
    distance = np.abs(caps.strikes - caps.forwards) if caps else np.zeros(0)
    flat_vols = _centre_moves([x[:1] for x in market.cap_labels], distance, move.cap_vols)
    return Levels(0 * move.rates, vols, flat_vols)


def move_of_quotes(book: Book, move: Levels) -> dict[str, np.ndarray]:
    """The terms of each trade's Taylor series along the move, to second order."""
    rates = Levels(move.rates, 0 * move.vols, 0 * move.cap_vols)
    first, second = derivatives_along(book, [rates, with_smile_held(book.market, move), move], 2)
    moves_vols = bool(book.sources) and move.joined[len(move.rates) :].any()
    return {
        "delta": first[0],
        "gamma": second[0] / 2,
        "vega": first[1],
        "smile": (first[2] - first[0] - first[1]) * moves_vols,
        "cross_terms": (second[2] - second[0]) / 2 * moves_vols,
    }
