"""What `price` does."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.cli import fitting, output, risk_views, views
from jaxswap.cli.terminal import FitError, progress, say
from jaxswap.errors import InputError
from jaxswap.io.model_file import load_model
from jaxswap.io.results import risk_table, value_table
from jaxswap.io.text import listed
from jaxswap.io.trades_file import load_trades
from jaxswap.market.market import Market
from jaxswap.models.gaussian import HullWhite
from jaxswap.numerics.status import Status
from jaxswap.pricing.bermudans import fit_coterminals
from jaxswap.pricing.books import methods_for, price_parts
from jaxswap.pricing.coterminal import MEAN_REVERSION, Coterminal
from jaxswap.pricing.defaults import default_bermudan_method
from jaxswap.products.trades import Trades
from jaxswap.risk.results import Buckets, Sensitivities
from jaxswap.risk.sensitivities import sensitivities


class Wanted(NamedTuple):
    """`--risk` and the options that add to it, each of which implies it."""

    risk: bool
    per_trade: bool
    gamma: bool
    vanna: bool


class Desk(NamedTuple):
    """How Bermudans are priced: the arguments of `sensitivities` that say so."""

    bermudans: str
    mean_reversion: float

    @classmethod
    def of(cls, model: Any, market: Market, mean_reversion: float | None = None) -> "Desk":
        quoted = isinstance(model, HullWhite) and bool(market.vol_labels)
        level = MEAN_REVERSION if mean_reversion is None else mean_reversion
        return cls("quotes" if quoted else "model", level)

    def values(self, model: Any, market: Market, trades: Trades) -> np.ndarray:
        cube = market.cube() if self.bermudans == "quotes" else None
        methods = methods_for(model, trades, None, self.mean_reversion, cube is not None)
        return np.asarray(price_parts(model, market.curve, trades, methods, cube=cube))


def explain_bermudans(name: str, model: Any, desk: Desk, market: Market, trades: Trades) -> str:
    """How the Bermudans are priced. One that misses its co-terminals is named, with the cause."""
    assert trades.bermudans is not None
    if desk.bermudans == "model" and (own := default_bermudan_method(model)) is not None:
        return f"Bermudans are priced in {name} itself, by {type(own).__name__}"
    source = market.cube() if desk.bermudans == "quotes" else model
    method = Coterminal(mean_reversion=desk.mean_reversion)
    status = np.asarray(
        fit_coterminals(source, market.curve, trades.bermudans, method=method).status
    )
    places = next(own for batch, own in trades._parts() if batch is trades.bermudans)
    owners = places[np.asarray(trades.bermudans.owner)]

    def having(*codes: Status) -> str:
        chosen = np.unique(owners[np.isin(status, codes)])
        return listed([repr(trades.ids[k]) for k in chosen], 10) if chosen.size else ""

    vols = (
        "quoted vols" if desk.bermudans == "quotes" or name == "bachelier" else f"vols from {name}"
    )
    level = f"a mean reversion of {desk.mean_reversion:g}"
    if names := having(Status.INFEASIBLE, Status.STALLED):
        raise FitError(f"{names}: Hull-White with {level} cannot reach the co-terminals' {vols}")
    if names := having(Status.FLOORED):
        say("warning", f"{names}: {Status.FLOORED.message}; try a larger --mean-reversion")
    return (
        f"Bermudans are priced in Hull-White with {level}, "
        f"each fitted to its co-terminal swaptions at {vols}"
    )


def _records(buckets: Buckets, keys: tuple[str, ...], **first: str) -> list[dict[str, Any]]:
    return [
        {**first, **dict(zip(keys, (label,) if len(keys) == 1 else label, strict=True)), "value": x}
        for label, x in buckets.items()
    ]


def _summary(risk: Sensitivities) -> dict[str, Any]:
    point = ("expiry", "tenor", "offset_bp")
    found = {
        "npv": risk.npv,
        "theta": risk.theta,
        "ok": not risk.status,
        "delta": _records(risk.delta, ("quote",)),
        "vega": [] if risk.vega is None else _records(risk.vega, point),
    }
    for name, keys in (("gamma", ("other",)), ("vanna", point)):
        if (matrix := getattr(risk, name)) is not None:
            found[name] = [x for a, row in matrix.items() for x in _records(row, keys, quote=a)]
    if risk.trades is not None:
        found["trades"] = [{"id": name, **_summary(own)} for name, own in risk.trades.items()]
    return found


def _check_priced(name: str, trades: Trades, values: np.ndarray) -> None:
    if values.shape != (len(trades),):
        raise InputError(f"{name}: its parameters are arrays that do not match the trades")
    if failed := [repr(trades.ids[k]) for k in np.flatnonzero(~np.isfinite(values))]:
        count = f"{len(failed)} of the trades, which lie outside its formula's range"
        raise InputError(f"{name} cannot price {count}: {listed(failed, 20)}")


def price(
    path: Path, book: Path, sheet: str | None, choice: fitting.Choice, wanted: Wanted, form: str
) -> None:
    choice.check(pricing=True)
    known = choice.name in fitting.MODELS
    name = choice.name if known else choice.model
    source = None if known else load_model(name)
    if getattr(source, "_makes_curve", False):
        raise InputError(f"{name}: this model makes its own curve, so it cannot take a market's")
    market = fitting.market_at(path, choice.keep_suspect)
    with progress("Reading the trades"):
        trades = load_trades(book, market, sheet=sheet)
    if trades.bermudans is None:
        choice.check(pricing=True, bermudans=False)
    if source is None:
        source = fitting.fit_or_cube(market, choice)
    model = source.model if isinstance(source, Fit) else source
    desk = Desk.of(model, market, choice.mean_reversion)
    summary: dict[str, Any] = {}
    with progress(f"Pricing {len(trades):,} trades"):
        values = desk.values(model, market, trades)
        how = (
            None
            if trades.bermudans is None
            else explain_bermudans(name, model, desk, market, trades)
        )
        _check_priced(name, trades, values)
        table, summary["total"] = value_table(values, market, trades), math.fsum(values)
        if how is not None:
            summary["bermudans"] = how
            say("note", how)
    if not any(wanted):
        output.show(form, "trades", table, summary, lambda: print(views.price_view(table)))
        return

    with progress("Differentiating the book"):
        options = {key: getattr(wanted, key) for key in ("per_trade", "gamma", "vanna")}
        risk = sensitivities(source, market, trades, **options, **desk._asdict())
    if not known:
        lost = "there is no vega" if risk.vega is None else "vega may leave out what it prices"
        say("note", f"a saved model is not refitted, so {lost}; name a model to fit for that")

    def show() -> None:
        print(views.price_view(table))
        for section in risk_views.sections(risk):
            output.section(*section)

    if form == "csv":
        rows = risk_table(risk)
        if risk.trades is None:
            filled = {"trade": list(trades.ids), "measure": ["npv"] * len(trades)}
            filled["value"] = values.tolist()
            for key, column in rows.columns.items():
                column += filled.get(key, [""] * len(trades))
        print(rows.to_csv(), end="")
    else:
        output.show(form, "trades", table, {**summary, "risk": _summary(risk)}, show)
    if risk.status:
        raise FitError(f"the {name} fit gives no sensitivities: {risk.message}")
