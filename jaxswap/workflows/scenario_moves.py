"""From named shocks, or a history, to the move of every quote in each scenario."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.core.progress import note
from jaxswap.core.text import counted
from jaxswap.io.shocks import Scenario, Shock
from jaxswap.market.currencies import Markets, date_and_indices
from jaxswap.market.market import Market, labelled
from jaxswap.market.moves import daily_moves
from jaxswap.market.shocks import LabelledQuotes, Levels, read_shift

# Longer than a weekend and the holidays around it.
_LONGEST_GAP = 5


class Moves(NamedTuple):
    """Each scenario's moves, by currency code ("" for one market). `fx` changes are relative."""

    scenarios: list[Scenario]
    quotes: dict[str, Levels]
    fx: dict[str, np.ndarray]


def members_of(market: Market | Markets) -> Mapping[str, Market]:
    return market if isinstance(market, Markets) else {"": market}


def _fx_change(market: Any, code: str, shock: Shock) -> float:
    sizes, relative = read_shift(shock.shift)
    if not code or code == market.currency:
        raise InputError("an FX shock is for a currency that is converted, as in 'EUR fx'")
    if not relative or len(sizes) > 1 or sizes[0] <= -100:
        raise InputError("an FX shock is a percentage change in the currency's value, such as -5%")
    return sizes[0] / 100


def _applied(quotes: Mapping[str, LabelledQuotes], label: str, shift: Any) -> dict[str, Levels]:
    """One shock's move in each market that has its label."""
    moves, errors = {}, []
    for code, members in quotes.items():
        try:
            moves[code] = members.move([(label, shift)])
        except InputError as error:
            errors.append(error)
    if not moves:
        raise errors[0]
    return moves


def shocked(market: Market | Markets, scenarios: list[Scenario]) -> Moves:
    quotes = {code: labelled(member) for code, member in members_of(market).items()}
    count = len(scenarios)
    totals = {
        code: Levels(*(np.zeros((count, len(x))) for x in each.move(())))
        for code, each in quotes.items()
    }
    fx = {code: np.zeros(count) for code in quotes}
    for k, shock in ((k, x) for k, scenario in enumerate(scenarios) for x in scenario.shocks):
        code, _, label = shock.label.strip().partition(" ")
        code, label = (
            (code.upper(), label) if code and code.upper() in quotes else ("", shock.label)
        )
        with located(shock.place):
            if label.strip().lower() == "fx":
                change = _fx_change(market, code, shock)
                fx[code][k] += change
                continue
            chosen = {code: quotes[code]} if code else quotes
            for name, move in _applied(chosen, label, shock.shift).items():
                for total, part in zip(totals[name], move, strict=True):
                    total[k] += part
    return Moves(scenarios, totals, fx)


def historical(
    market: Market | Markets, history: Sequence[Any], needed: Mapping[str, Market]
) -> Moves:
    """Each scenario is a day's change in the quotes of the `needed` markets, named by its date."""
    dates, (today, indices) = [date_and_indices(x)[0] for x in history], date_and_indices(market)
    if (others := date_and_indices(history[0])[1]) != indices:
        raise InputError(f"the history is in {others}, but the market is in {indices}")
    quotes, fx = {}, {}
    for code, onto in needed.items():
        quotes[code] = daily_moves([members_of(x)[code] for x in history], onto)
        rates = np.array([x.fx[code] if code else 1.0 for x in history])
        fx[code] = rates[1:] / rates[:-1] - 1
    if gaps := [(a, b) for a, b in itertools.pairwise(dates) if (b - a).days > _LONGEST_GAP]:
        note(
            f"the history has {counted(len(gaps), 'gap')} of over {_LONGEST_GAP} days, the first "
            f"from {gaps[0][0]} to {gaps[0][1]}; each is one scenario, and is not scaled"
        )
    if dates[-1] > today:
        note(f"the history runs to {dates[-1]}, which is after the market's date, {today}")
    return Moves([Scenario(str(date), ()) for date in dates[1:]], quotes, fx)
