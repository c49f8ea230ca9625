"""What lies behind the prices of Bermudans: their exercise, and their co-terminal fits."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswap.core.arrays import as_indices, on_host, require_type
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve, CurveSet
from jaxswap.engines.method import Method, check_batch
from jaxswap.engines.model import AnyModel, curve_for
from jaxswap.models.gaussian.bermudans.coterminal_fit import CoterminalFit
from jaxswap.models.gaussian.bermudans.exercise_profile import ExerciseProfile, profile
from jaxswap.models.gaussian.bermudans.one_factor import OneFactorMethod
from jaxswap.pricing.coterminal import Coterminal, coterminal_prices, coterminal_report
from jaxswap.pricing.plan import Plan, Tile
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.bermudan import Bermudans, FlatBermudans
from jaxswap.products.european import Swaptions
from jaxswap.products.legs_today import rates_within
from jaxswap.products.trades import Trades


def _checked(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, method: Method | None
) -> tuple[Any, Any, AnyCurve, FlatBermudans]:
    """The arguments of a compiled function, once they are known to suit one another."""
    require_type(bermudans, Bermudans, "Bermudans")
    chosen, curve = choose_method(model, method, Bermudans), curve_for(model, curve)
    check_batch(chosen, model, bermudans)
    if isinstance(chosen, Coterminal):
        return (
            chosen,
            coterminal_prices(chosen, model, curve, flat(bermudans)),
            curve,
            flat(bermudans),
        )
    return chosen, model, curve, flat(bermudans)


def _by_date(result: Any, bermudans: Bermudans) -> Any:
    return jax.tree.map(lambda values: unpadded(values, bermudans.owner.shape), result)


def exercise_profile(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, *, method: Method | None = None
) -> ExerciseProfile:
    """The probability of exercise at each date, and the swap rate at which it starts to pay.

    The method is `Rollback` or `Coterminal`. Results may be differentiated once.
    """
    checked = _checked(model, curve, bermudans, method)
    if not isinstance(checked[0], OneFactorMethod):
        name = type(checked[0]).__name__
        raise TypeError(f"{name} gives no exercise profile; pass method=js.Coterminal()")
    return _by_date(profile(*checked), bermudans)


def fit_coterminals(
    model: AnyModel, curve: AnyCurve, bermudans: Bermudans, *, method: Coterminal | None = None
) -> CoterminalFit:
    """The Hull-White vols by which `method`, by default `Coterminal()`, prices each trade."""
    method = Coterminal() if method is None else method
    if not isinstance(method, Coterminal):
        raise TypeError(f"method is {method!r}; only js.Coterminal() fits co-terminals")
    return _by_date(coterminal_report(*_checked(model, curve, bermudans, method)), bermudans)


class Exercises(NamedTuple):
    """An entry for each exercise date of a book's Bermudans, by `trade` and then by `time`.

    `european` is the value of the date's co-terminal, per unit of notional. `probability` and
    `boundary` are as in `ExerciseProfile`, and NaN under a method that gives none.
    """

    trade: np.ndarray
    time: np.ndarray
    start: np.ndarray
    forward: np.ndarray
    european: np.ndarray
    probability: np.ndarray
    boundary: np.ndarray


def _tile_exercises(book: Trades, tile: Tile) -> Exercises:
    method, model, bermudans = tile.part.method, tile.model, on_host(flat(tile.batch))
    options, refit = bermudans.coterminals, method
    if not isinstance(refit, Coterminal):
        refit = Coterminal(european=choose_method(model, None))
    europeans = coterminal_prices(refit, model, tile.curve, flat(tile.batch))
    used, (side, price, _) = options.valid > 0, on_host(europeans)
    forward, annuity = rates_within(book, tile.curve, Swaptions(used.shape, options))
    # Those prices are out of the money, and parity gives the others.
    value = price + (side != options.payer) * annuity * options.payer * (forward - options.level)
    probability = boundary = np.full_like(value, np.nan)
    inputs: Any = model
    if isinstance(method, Coterminal):
        method, inputs = changed(method, european=None), europeans._replace(doubt=None)
    if isinstance(method, OneFactorMethod):
        chances = on_host(profile(method, inputs, tile.curve, flat(tile.batch)))
        probability, boundary = chances.probability, chances.boundary
    columns = (options.expiry, options.schedules.start, forward, value, probability, boundary)
    owner = as_indices(bermudans.owner)[used]
    return Exercises(np.asarray(tile.trades)[owner], *(np.asarray(x)[used] for x in columns))


def exercises_of(plan: Plan, curves: CurveSet) -> Exercises:
    """By the models, methods and tiles that price the book, so that no book compiles anew."""
    parts = tuple(part for part in plan.parts if isinstance(part.batch, Bermudans))
    if not parts:
        return Exercises(np.zeros(0, int), *np.zeros((6, 0)))
    task = partial(_tile_exercises, plan.trades)
    results = plan._replace(parts=parts).run("Finding the exercises", task, curves)
    columns = list(map(np.concatenate, zip(*(result for _, result in results), strict=True)))
    order = np.argsort(columns[0], kind="stable")
    return Exercises(*(column[order] for column in columns))
