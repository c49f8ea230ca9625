"""The plan of a book: which model and method value each part of it, and why.

Prices, risk, scenarios and the report all run one. Concrete inputs go through in tiles of a fixed
shape, so no program depends on the book; traced ones go through a part at a time.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxswap.core.arrays import array_module, is_traced, is_tracing, on_host, require_choice
from jaxswap.core.errors import InputError
from jaxswap.core.progress import progress
from jaxswap.core.records import changed
from jaxswap.core.text import counted, listed
from jaxswap.core.tiles import Result, for_device, run_tiles
from jaxswap.curves.curve import AnyCurve, CurveSet, padded_curve
from jaxswap.engines.analytic import Discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.least_squares_mc import LeastSquaresMC
from jaxswap.engines.method import (
    BermudanMethod,
    Method,
    Valuation,
    as_read_by,
    check_batch,
    evaluate,
    in_book,
    refusal_of,
    suits_books,
    supports,
    takes_swaptions,
    tile_size,
)
from jaxswap.engines.model import AnyModel, curve_for, for_options, padded_model
from jaxswap.models.gaussian.model import HullWhite
from jaxswap.models.vanilla.caplets import CapletModel
from jaxswap.pricing.cautions import warn_of
from jaxswap.pricing.coterminal import MEAN_REVERSION, Coterminal
from jaxswap.pricing.registry import (
    OTHER_MODELS_ADVICE,
    book_method,
    checked_method,
    choose_method,
    default_method,
)
from jaxswap.products.batch import Batch, components_of, flat, tiles, totals, with_terms
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.european import Swaptions
from jaxswap.products.schedules import filled
from jaxswap.products.trades import Holding, Trades, curves_for, has_calls, holdings_and_premiums

OWN_CONFLICT = 'Coterminal refits each Bermudan, so it cannot go with bermudans="own"'
BERMUDAN_POLICIES = ("auto", "own", "model", "quotes")


class Part(NamedTuple):
    """A list of options or swaps, and the book's trade of each.

    `source` names the model that values it: `"model"`, `"quotes"` for the market's own cube, or
    `"caplets"` for what follows its cap vols.
    """

    holding: Holding
    batch: Batch[Any]
    trades: Any
    source: str
    method: Method
    reason: str
    are_caplets: bool = False

    @property
    def index_name(self) -> str:
        """That of its floating rates, or nothing for the market's own."""
        return self.holding.index_name


class Tile(NamedTuple):
    """The arguments of `evaluate` for some of a part, and the book's trade of each of its rows."""

    part: Part
    trades: Any
    model: AnyModel
    curve: AnyCurve
    batch: Batch[Any]

    def value(self, days: Any = None, mesh: Mesh | None = None) -> Valuation:
        batch = self.batch
        if days is not None:
            years = array_module(days).asarray(days / 365).astype(flat(batch).valid.dtype)
            batch = with_terms(batch, **vars(flat(batch).aged(years)))
        method = self.part.method
        result = evaluate(method, self.model, self.curve, as_read_by(method, batch), mesh)
        return jax.tree.map(lambda x: x[: len(self.trades)], on_host(result))


class Plan(NamedTuple):
    """`models` has the model of each source, with its grids padded.

    The curve is `padded` too, unless a method takes no tiles: a user's own may read its pillars.
    """

    trades: Trades
    parts: tuple[Part, ...]
    models: Mapping[str, AnyModel]
    padded: bool

    def _tiles(self, part: Part, curve: AnyCurve, whole: bool) -> Iterator[Tile]:
        model, size = self.models[part.source], tile_size(part.method)
        shape = part.holding.batch.shape if len(self.parts) == 1 else ()
        shape = shape if len(shape) > 1 else (len(self.trades),)
        if whole or size is None:
            yield Tile(part, part.trades, for_options(model, shape, part.trades), curve, part.batch)
            return
        # Parts of one type share a program, whichever of them has the trades that need more tables.
        alike = (flat(x.batch) for x in self.parts if type(x.batch) is type(part.batch))
        tables = {name for x in alike for name in x.tables}
        for rows, batch in tiles(part.batch, for_device(size), tables):
            trades = part.trades[rows]
            yield Tile(
                part, trades, for_options(model, shape, filled(trades, *batch.shape)), curve, batch
            )

    def tiles(self, curve: AnyCurve | CurveSet, whole: bool = False) -> Iterator[Tile]:
        """Each is cut as it is asked for. Traced parts are taken `whole`."""
        curves = curves_for(self.trades, curve)
        if not all(isinstance(part.method, Discounting) for part in self.parts):
            curves = {index: curve_for(self.models["model"], x) for index, x in curves.items()}
        curves = {index: padded_curve(x) if self.padded else x for index, x in curves.items()}
        # The dearest part comes first, and the parts take turns, so that they compile side by side.
        parts = sorted(self.parts, key=lambda part: not isinstance(part.batch, Bermudans))
        turns = itertools.zip_longest(*(self._tiles(x, curves[x.index_name], whole) for x in parts))
        return (tile for turn in turns for tile in turn if tile)

    def run(
        self,
        task: str,
        function: Callable[[Tile], Result],
        curve: AnyCurve | CurveSet,
        whole: bool = False,
    ) -> Iterator[tuple[Any, Result]]:
        """Each tile's `trades` and `function` of it, in order."""
        tasks = (partial(lambda x: (x, function(x)), tile) for tile in self.tiles(curve, whole))
        rows = max(sum(len(part.trades) for part in self.parts), 1)
        with progress(task, len(self.trades)) as advance:
            for tile, result in (job() for job in tasks) if whole else run_tiles(tasks):
                advance(len(self.trades) * len(tile.trades) / rows)
                yield tile.trades, result

    def value(
        self, curve: AnyCurve | CurveSet, days: Any = None, mesh: Mesh | None = None
    ) -> Valuation:
        """Each trade's value and status, `days` from now if the curve and models are then these."""
        whole = (
            mesh is not None
            or is_traced(
                self.trades, [part.method for part in self.parts], self.models, curve, days
            )
            or is_tracing()
        )
        task = f"Pricing {counted(len(self.trades), 'trade')}"
        return self.gather(self.run(task, lambda tile: tile.value(days, mesh), curve, whole))

    def warn(self, valuation: Valuation, of_nans: bool = True) -> None:
        warn_of(valuation, self.models["model"], lambda k: repr(self.trades.ids[k]), of_nans)

    def gather(self, results: Iterable[tuple[Any, Valuation]]) -> Valuation:
        """The book's valuation from its tiles'. Only concrete statuses and errors are kept."""
        owners, values, status = [np.zeros(0, int)], [], np.zeros(len(self.trades), np.int32)
        std_error = np.zeros(len(self.trades))
        for trades, result in results:
            owners.append(trades)
            values.append(result.value)
            if result.status is not None and not is_traced(result.status, trades):
                np.maximum.at(status, np.asarray(trades), np.asarray(result.status))
            if result.std_error is not None and not is_traced(result.std_error, trades):
                np.add.at(std_error, np.asarray(trades), np.asarray(result.std_error))
        xp = array_module(owners, values)
        owner = xp.concatenate([xp.asarray(x, np.int32) for x in owners])
        value = totals(xp.concatenate(values or [np.zeros(0)]), owner, len(self.trades))
        return Valuation(value, status, std_error)


def _for_swaptions(method: Method | None) -> Method | None:
    """A method for other products alone leaves swaptions to their default."""
    return method if method is not None and takes_swaptions(method) else None


def _bermudan_choice(
    model: AnyModel, method: Method | None, policy: str, mean_reversion: float
) -> tuple[str, Method, str]:
    """The source, the method and the reason."""
    name, suits = type(model).__name__, method is not None and supports(method, model, Bermudans)
    if isinstance(method, Coterminal):
        if policy == "own":
            raise InputError(OWN_CONFLICT)
        return "quotes" if policy == "quotes" else "model", method, "the method that was given"
    refit = "each has a Hull-White model, fitted to its co-terminals"
    if policy == "quotes":
        reason = f"{refit} at the quoted vols"
        return "quotes", Coterminal(mean_reversion=mean_reversion), reason
    if suits or isinstance(method, BermudanMethod):
        return "model", choose_method(model, method, Bermudans), "the method that was given"
    default = default_method(model, Bermudans)
    if default is not None and (policy == "own" or suits_books(default)):
        return "model", default, "in the model itself, with its parameters as they are"
    if policy == "own" and isinstance(model, CurveModel):
        return "model", LeastSquaresMC(jax.random.key(0)), "in the model itself, by simulation"
    if policy == "own":
        raise InputError(
            f"{name} cannot price Bermudans itself; use a model of the curve, such as Hull-White, "
            'or let each be fitted to its co-terminals ("model" in place of "own")'
        )
    cause = (
        '"own" was not asked for'
        if isinstance(model, CurveModel)
        else "the model cannot price them"
    )
    reason = f"{cause}, so {refit} at its vols"
    european = _for_swaptions(method)
    return "model", Coterminal(mean_reversion=mean_reversion, european=european), reason


def _choice(
    model: AnyModel, method: Method | None, product: type, mean_reversion: float, ids: Iterable[str]
) -> tuple[Method, str]:
    """The method and the reason. One that does not apply to a product leaves it to its default."""
    if issubclass(product, Swaptions):
        method = _for_swaptions(method)
    if issubclass(product, Swaptions) or (method is not None and supports(method, model, product)):
        chosen = choose_method(model, method, product)
        return chosen, "the method that was given" if chosen is method else "the default"
    if (default := book_method(model, product)) is None:
        raise InputError(
            f"{listed(map(repr, dict.fromkeys(ids)))}: {type(model).__name__} cannot price this "
            f"payoff{OTHER_MODELS_ADVICE}"
        )
    return in_book(default, mean_reversion, method), "the default"


def _refuse_options(model: CapletModel, batch: Batch[Any], ids: Iterable[str]) -> None:
    if not supports(Discounting(), model, type(batch)):
        raise InputError(
            f"{listed(map(repr, ids))}: cap vols price only caps, floors, collars and digitals on "
            "the market's own index; add swaption vols, or fit a model such as hull-white"
        )


def make_plan(
    model: AnyModel,
    trades: Trades,
    *,
    method: Method | None = None,
    bermudans: str = "model",
    mean_reversion: float = MEAN_REVERSION,
    quoted: Callable[[], AnyModel] | None = None,
    caplets: Callable[[], AnyModel] | None = None,
) -> Plan:
    """`method` serves the parts that it can. `quoted` gives the market's cube, if there is one.

    `caplets` gives a model for those on the market's own index, if they have their own. The
    policies for `bermudans` are as in `price_book`.
    """
    require_choice("bermudans", bermudans, BERMUDAN_POLICIES)
    if bermudans == "auto":
        bermudans = "quotes" if isinstance(model, HullWhite) and quoted else "model"
    # A method for Bermudans alone leaves the other parts to their defaults.
    general = None if isinstance(method, BermudanMethod) else checked_method(method)
    if isinstance(method, Coterminal) and not (bermudans == "quotes" and has_calls(trades)):
        general = method.european
    parts, models = [], {"model": model}
    # With or without Bermudans, so that one program takes any book's risk to the quotes.
    if bermudans == "quotes" and quoted is not None:
        models["quotes"] = quoted()
    held = ((x, part) for x in holdings_and_premiums(trades) for part in components_of(x.batch))
    for holding, (batch, owner, are_caplets) in held:
        rows = array_module(owner).asarray(holding.rows)[owner]
        has_cap_vols = are_caplets and not holding.index_name
        if isinstance(model, CapletModel) and not has_cap_vols:
            _refuse_options(model, batch, (trades.ids[k] for k in holding.rows))
        if isinstance(batch, Bermudans):
            source, chosen, reason = _bermudan_choice(model, method, bermudans, mean_reversion)
        elif has_cap_vols and caplets is not None:
            source, reason = "caplets", "the market has cap vols"
            models[source] = caplets()
            chosen = choose_method(models[source], _for_swaptions(general), type(batch))
        else:
            source, ids = "model", (trades.ids[k] for k in rows)
            chosen, reason = _choice(model, general, type(batch), mean_reversion, ids)
        if (refusal := refusal_of(chosen, batch)) and refusal[0].any():
            names = dict.fromkeys(trades.ids[k] for k in rows[refusal[0]])
            raise InputError(f"{listed(map(repr, names))}: {refusal[1]}")
        if source not in models:
            raise InputError('there are no vol quotes for bermudans="quotes" to price from')
        if isinstance(chosen, Coterminal):
            chosen = changed(chosen, european=choose_method(models[source], chosen.european))
        check_batch(chosen, models[source], batch)
        listing = changed(batch, shape=rows.shape)
        parts.append(Part(holding, listing, rows, source, chosen, reason, are_caplets))
    padded = all(tile_size(part.method) for part in parts)
    return Plan(trades, tuple(parts), {k: padded_model(x) for k, x in models.items()}, padded)
