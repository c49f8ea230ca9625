"""What `report` does."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.calibration.recipes import APPROXIMATE
from jaxswap.cli import fitting, views
from jaxswap.cli.fitting import Choice
from jaxswap.cli.pricing import Desk, explain_bermudans
from jaxswap.cli.terminal import FitError, progress, say, transcript
from jaxswap.display import printable
from jaxswap.errors import InputError
from jaxswap.io.files import as_path, write_atomically
from jaxswap.io.results import value_table
from jaxswap.io.text import listed
from jaxswap.io.trades_file import load_trades
from jaxswap.market.grids import node_years
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.products.trades import Trades
from jaxswap.report.contents import Book, Contents, Result, Scan
from jaxswap.report.page import render
from jaxswap.risk.arbitrage import find_arbitrage
from jaxswap.risk.sensitivities import sensitivities

QUOTED = "at the quoted vols"
_OPTIONS = ("mean_reversion", "beta", "shift")
# The cube's density is tested at these numbers of standard deviations from the forward.
_DEVIATIONS = np.linspace(-4, 4, 65)


def save(contents: Contents, path: Path) -> None:
    write_atomically(path, render(contents))
    print(f"Wrote {printable(os.path.abspath(path))}")


def _check_target(out: Path) -> None:
    if not os.path.isdir(out.parent):
        raise InputError(f"{out}: cannot be written: there is no such folder")
    if os.path.exists(out) and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: this exists and is not an .html file, so it is not replaced")


def _check_options(names: Sequence[str], options: Choice, priced: bool, bermudans: bool) -> None:
    """Each option must apply to one of the models at least."""
    for name in names:
        Choice(name, None, None, None, False).check(pricing=False)
    for option in _OPTIONS:
        alone: dict[str, Any] = {other: None for other in _OPTIONS if other != option}
        refusals = []
        for name in names:
            try:
                options._replace(model=name, **alone).check(priced, bermudans)
            except InputError as error:
                refusals.append(error)
        if names and len(refusals) == len(names):
            raise refusals[0]


def _default_models(market: Market) -> list[str]:
    labels = [label for label, used in zip(market.vol_labels, market._used, strict=True) if used]
    strikes = max(Counter(label[:2] for label in labels).values(), default=0)
    return ["bachelier", "hull-white"] * (strikes > 0) + ["sabr"] * (strikes > 2)


def _scan(fit: CubeFit, market: Market) -> Scan:
    """Strikes are spaced by the quote nearest the money at each expiry and tenor."""
    quotes = zip(market.vol_labels, market._vols, market._used, strict=True)
    ordered = sorted(quotes, key=lambda quote: (quote[2], -abs(quote[0][2])))
    levels = {label[:2]: vol for label, vol, _ in ordered}
    nodes = sorted(levels, key=node_years)
    widths = np.array([[levels[node] * max(node_years(node)[0], 1e-3) ** 0.5] for node in nodes])
    expiries, tenors = np.array(nodes, object).T[:, :, None]
    with progress("Testing the cube for arbitrage"):
        grid = market.swaptions(expiries, tenors, offset=widths * _DEVIATIONS)
        return Scan(nodes, _DEVIATIONS[-1], find_arbitrage(fit.model, market.curve, grid))


def _result(market: Market, trades: Trades | None, choice: Choice, faults: list[str]) -> Result:
    name, (fit, part) = choice.name, fitting.fit_to(market, choice)
    if not fit.converged:
        faults.append(str(fitting.failure(name, fit)))
    if not fit._usable:
        return Result(name, fit, part)
    values, remarks = None, []
    if name in APPROXIMATE:
        remarks.append(views.simulation_view(fitting.simulated(fit, part)))
    if trades is not None:
        desk = Desk.of(fit.model, market, choice.mean_reversion)
        with progress(f"Pricing {len(trades):,} trades under {name}"):
            values = desk.values(fit.model, market, trades)
            if trades.bermudans is not None:
                say("note", f"{name}: {explain_bermudans(name, fit.model, desk, market, trades)}")
        if lost := [repr(trades.ids[k]) for k in np.flatnonzero(~np.isfinite(values))]:
            faults.append(f"{name} cannot price {len(lost)} of the trades: {listed(lost, 20)}")
    scan = _scan(fit, market) if isinstance(fit, CubeFit) else None
    return Result(name, fit, part, values, scan, remarks)


def _book(
    market: Market, trades: Trades, results: Sequence[Result], options: Choice, faults: list[str]
) -> Book:
    """The risk is that of the first model that priced every trade."""
    terms = value_table(np.full(len(trades), np.nan), market, trades)
    whole = (r for r in results if r.values is not None and np.isfinite(r.values).all())
    if (first := next(whole, None)) is None:
        return Book(trades, terms, None, "")
    quoted, model = first.name == "bachelier", first.fit.model
    desk = Desk.of(model, market, options.mean_reversion)
    with progress("Differentiating the book"):
        risk = sensitivities(model if quoted else first.fit, market, trades, **desk._asdict())
    if risk.status:
        faults.append(f"the {first.name} fit gives no sensitivities: {risk.message}")
    return Book(trades, terms, risk, QUOTED if quoted else f"under {first.name}")


def report(
    path: Path,
    book: Path | None,
    sheet: str | None,
    models: Sequence[str],
    options: Choice,
    out: Path,
) -> None:
    """`options` applies to each of the models. The page is written even if some of them fail."""
    out, faults = as_path(out), list[str]()
    _check_target(out)
    if sheet is not None and book is None:
        raise InputError("--sheet applies only when there are TRADES")
    _check_options(models, options, book is not None, bermudans=True)
    with transcript() as said:
        market, trades = fitting.market_at(path, options.keep_suspect), None
        if models or book or any(getattr(options, key) is not None for key in _OPTIONS):
            market._require_vols()
        if book is not None:
            with progress("Reading the trades"):
                trades = load_trades(book, market, sheet=sheet)
        names = list(dict.fromkeys(name.lower() for name in models)) or _default_models(market)
        bermudans = trades is not None and trades.bermudans is not None
        _check_options(names, options, trades is not None, bermudans)
        results = [_result(market, trades, options._replace(model=name), faults) for name in names]
        priced = None if trades is None else _book(market, trades, results, options, faults)
    save(Contents(market, results, priced, [("error", x) for x in faults] + said), out)
    if faults:
        raise FitError("\n".join(faults))
