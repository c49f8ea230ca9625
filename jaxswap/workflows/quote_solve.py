"""Solving for the strikes that give quotes their premiums, all at once under one fit."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxswap.core.arrays import float_dtype
from jaxswap.core.errors import ApproximationWarning, FitError, InputError
from jaxswap.workflows.quote_legs import Dated

# From rows of trades to their values.
Pricer: TypeAlias = Callable[[list[dict[str, Any]]], np.ndarray]

_WING = np.array([25, 50, 100, 150, 200, 300, 400, 500, 750, 1000, 1500, 2000]) / 1e4
# The offsets from the forward at which to look for a bracket. The search stays within them.
_OFFSETS = np.concatenate([-_WING[::-1], [0], _WING])
_MOST_STEPS = 60
# The tolerance is relative to the premium, or to this fraction of the notional if that is more.
_SMALL_PREMIUM = 1e-3


def _unknown_leg(quote: Dated) -> int:
    return int(np.argmax(np.isnan(quote.strikes)))


def _target(quote: Dated) -> float:
    """Today's value to the long side, per unit of notional."""
    premium = quote.request.premium
    assert premium is not None
    share = premium.amount if premium.per_unit else premium.amount / quote.request.notional
    return share * quote.discount if premium.forward else share


def _unit_values(price: Pricer, legs: Sequence[tuple[Dated, int, float]]) -> np.ndarray:
    """The value of each quote's leg at a strike, held long, per unit of notional."""
    rows = [x.row(leg, strike) | {"position": "long", "notional": 1.0} for x, leg, strike in legs]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApproximationWarning)
        return np.asarray(price(rows), float) if rows else np.zeros(0)


def _monotonic_range(values: np.ndarray) -> slice:
    """The range of strikes around the forward over which the values are monotonic.

    Past it a model has no price, or an option no value, or a smile allows arbitrage.
    """
    middle, steps = len(values) // 2, np.diff(values)
    breaks = np.flatnonzero(~(steps * np.nansum(steps[middle - 1 : middle + 1]) > 0))
    first, last = breaks[breaks < middle].max(initial=-1), breaks[breaks >= middle]
    return slice(first + 1, last.min(initial=len(steps)) + 1)


def _unreachable(quote: Dated, strikes: np.ndarray, premiums: np.ndarray) -> str:
    """The error for a premium that no strike gives. `premiums` are in `_target`'s unit."""
    premium = quote.request.premium
    assert premium is not None
    if len(strikes) < 2 or np.isnan(premiums).any():
        return f"quote {quote.name!r}: the model gives too few prices to solve for its strike"

    def shown(share: float) -> str:
        share /= quote.discount if premium.forward else 1
        in_money = premium.amount and not premium.per_unit
        return f"{share * quote.request.notional:z,.2f}" if in_money else f"{1e4 * share:z,.2f} bp"

    leg = f"{quote.request.legs[_unknown_leg(quote)]} " * (len(quote.strikes) > 1)
    return (
        f"quote {quote.name!r}: no {leg}strike gives a {('spot', 'forward')[premium.forward]} "
        f"premium of {shown(_target(quote))}; those from {strikes[0]:.2%} to {strikes[-1]:.2%} "
        f"give from {shown(premiums[0])} to {shown(premiums[-1])}"
    )


def _brackets(price: Pricer, quotes: Sequence[Dated]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each unknown leg: its target value, two strikes that bracket it, and their errors."""
    grid = [(x, _unknown_leg(x), x.forward + offset) for x in quotes for offset in _OFFSETS]
    known = [
        (x, 1 - _unknown_leg(x), x.strikes[1 - _unknown_leg(x)]) for x in quotes if x.strikes[1:]
    ]
    values = _unit_values(price, [*grid, *known])
    others, brackets, faults = iter(values[len(grid) :]), [], []
    for quote, row in zip(quotes, values[: len(grid)].reshape(len(quotes), -1), strict=True):
        signs, leg = quote.request.signs, _unknown_leg(quote)
        rest = signs[1 - leg] * next(others) if signs[1:] else 0.0
        wanted, usable = signs[leg] * (_target(quote) - rest), _monotonic_range(row)
        strikes, errors = quote.forward + _OFFSETS[usable], row[usable] - wanted
        crossings = np.flatnonzero(errors[:-1] * errors[1:] <= 0)
        if crossings.size and (wanted > 0 or quote.request.product == "swap"):
            pair = slice(crossings[0], crossings[0] + 2)
            brackets.append([wanted, *strikes[pair], *errors[pair]])
        else:
            faults.append(_unreachable(quote, strikes, rest + signs[leg] * row[usable]))
    if faults:
        raise InputError("\n".join(faults))
    columns = np.array(brackets).T
    return columns[0], columns[1:3], columns[3:]


def _roots(price: Pricer, quotes: Sequence[Dated]) -> np.ndarray:
    """The strikes, by the Anderson-Björck method of false position."""
    wanted, (far, near), (far_error, error) = _brackets(price, quotes)
    eps, scale = float(np.finfo(float_dtype()).eps), np.maximum(np.abs(wanted), _SMALL_PREMIUM)
    for _ in range(_MOST_STEPS):
        is_open = (np.abs(error) > eps**0.75 * scale) & (np.abs(near - far) > eps)
        if not (live := np.flatnonzero(is_open)).size:
            break
        trial = near[live] - error[live] * (near - far)[live] / (error - far_error)[live]
        pairs = zip(live.tolist(), trial, strict=True)
        legs = [(quotes[k], _unknown_leg(quotes[k]), x) for k, x in pairs]
        trial_error = _unit_values(price, legs) - wanted[live]
        crossed, shrink = trial_error * error[live] < 0, 1 - trial_error / error[live]
        scaled = far_error[live] * np.where(shrink > 0.01, shrink, 0.5)
        far[live] = np.where(crossed, near[live], far[live])
        far_error[live] = np.where(crossed, error[live], scaled)
        near[live], error[live] = trial, trial_error
    if (failed := np.flatnonzero(~(np.abs(error) <= eps**0.4 * scale))).size:
        raise FitError(
            "\n".join(
                f"quote {quotes[k].name!r}: the search for its strike failed near {near[k]:.4%}, "
                "where the model's price jumps or is missing"
                for k in failed.tolist()
            )
        )
    return near


def solved(price: Pricer, quotes: Sequence[Dated]) -> list[Dated]:
    """The quotes with every strike known. A premium that no strike gives is an `InputError`."""
    results, places = list(quotes), [k for k, x in enumerate(quotes) if x.request.premium]
    for k, root in zip(places, _roots(price, [quotes[k] for k in places]), strict=True):
        strikes = np.nan_to_num(quotes[k].strikes, nan=root)
        results[k] = quotes[k]._replace(strikes=tuple(strikes.tolist()))
    return results
