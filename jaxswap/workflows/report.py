"""From files to the HTML report."""

import contextlib
import logging
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.core.arrays import require_choice
from jaxswap.core.cache import is_cache_complaint
from jaxswap.core.errors import InputError
from jaxswap.core.progress import note, progress
from jaxswap.core.text import listed
from jaxswap.io.model_file import load_model
from jaxswap.io.tables.files import as_path, protecting_inputs, write_atomically
from jaxswap.io.trades.file import LEFT_OUT
from jaxswap.market.market import (
    Market,
    quoted_vols,
    require_vols,
    setting_of,
    used_quotes,
    with_caps,
)
from jaxswap.market.payments import carried
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.market.surface import node_years
from jaxswap.present.report.contents import BookRisk, Contents, ModelResult, Scan
from jaxswap.present.report.page import render
from jaxswap.present.results import value_table
from jaxswap.pricing.plan import BERMUDAN_POLICIES
from jaxswap.products.trades import Skipped, Trades, has_calls
from jaxswap.risk.arbitrage import find_arbitrage
from jaxswap.workflows.explain import check_days, with_earlier_fixings
from jaxswap.workflows.fitting import (
    Calibration,
    MarketSource,
    checked_name,
    checked_options,
    compared,
    failure,
    fit_by_name,
    options_by_name,
    simulated,
    simulation_text,
)
from jaxswap.workflows.loading import as_market, as_trades, refuse_reading
from jaxswap.workflows.priced_book import (
    PricedBook,
    check_statuses,
    method_notes,
    unpriced,
    value_book,
)
from jaxswap.workflows.report_results import further_results

QUOTED = "at the quoted vols"
# The cube's density is tested at these numbers of standard deviations from the forward.
_DEVIATIONS = np.linspace(-4, 4, 65)


class Faults(list[str]):
    """The messages of what failed, and the trades that `skip_bad` left out."""

    skipped: Sequence[Skipped] = ()


@contextlib.contextmanager
def transcript() -> Iterator[list[tuple[str, str]]]:
    """Record the kind and text of each note and warning in this context, on any thread."""
    messages, logger, show = (
        list[tuple[str, str]](),
        logging.getLogger("jaxswap"),
        warnings.showwarning,
    )

    def on_note(record: logging.LogRecord) -> bool:
        messages.append(("note", record.getMessage()))
        return True

    def on_warning(message: Any, *rest: Any, **options: Any) -> None:
        if ("warning", str(message)) not in messages and not is_cache_complaint(message):
            messages.append(("warning", str(message)))
        show(message, *rest, **options)

    logger.addFilter(on_note)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = on_warning
            yield messages
    finally:
        logger.removeFilter(on_note)


def _check_target(out: Path) -> None:
    if not os.path.isdir(out.parent):
        raise InputError(f"{out}: cannot be written: there is no such folder")
    if os.path.exists(out) and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: this exists and is not an .html file, so it is not replaced")


def _default_models(market: Market) -> list[str]:
    labels = [
        label for label, used in zip(market.vol_labels, used_quotes(market), strict=True) if used
    ]
    smiles = [label[:2] for label in labels] or [(label[0], "") for label in market.cap_labels]
    strikes = max(Counter(smiles).values(), default=0)
    return ["bachelier", "hull-white"] * (strikes > 0) + ["sabr"] * (strikes > 2)


def _names_and_files(models: Sequence[Any]) -> dict[str, Any]:
    """Each model by its name or its file's, or None if it is still to be fitted."""

    def entry(model: Any) -> tuple[str, Any]:
        is_name = isinstance(model, str) and model.lower() in options_by_name()
        if is_name or not (isinstance(model, str | os.PathLike) and os.path.isfile(model)):
            return checked_name(model, ", or a saved model's file"), None
        # A file that is called "g2" must not be taken for that model's name.
        name = os.path.join(".", model) if str(model) in options_by_name() else str(model)
        return name, load_model(as_path(model))

    return dict(map(entry, models))


def _calibration(name: str, saved: Any, market: Market, options: Mapping[str, Any]) -> Calibration:
    if saved is None:
        return fit_by_name(name, market, options)
    market = with_caps(market, None)
    return Calibration(name, compared(saved, market), market)


def _scan(fit: CubeFit, market: Market) -> Scan:
    """Test the cube for arbitrage, at strikes scaled by each node's vol nearest the money."""
    quotes = zip(market.vol_labels, quoted_vols(market), used_quotes(market), strict=True)
    ordered = sorted(quotes, key=lambda quote: (quote[2], -abs(quote[0][2])))
    levels = {label[:2]: vol for label, vol, _ in ordered}
    nodes = sorted(levels, key=node_years)
    widths = np.array([[levels[node] * max(node_years(node)[0], 1e-3) ** 0.5] for node in nodes])
    expiries, tenors = np.array(nodes, object).T[:, :, None]
    with progress("Testing the cube for arbitrage"):
        grid = market.swaptions(expiries, tenors, offset=widths * _DEVIATIONS)
        return Scan(nodes, _DEVIATIONS[-1], find_arbitrage(fit.model, market.curve, grid))


def _result(calibration: Calibration, book: PricedBook | None, faults: list[str]) -> ModelResult:
    name, fit, part, check = simulated(calibration)
    if not fit.converged:
        faults.append(str(failure(calibration)))
    remarks = [simulation_text(check)] if check else []
    if book is not None:
        check_statuses(book)
        for choices in method_notes(book).values():
            note(f"{name}: {choices}")
            remarks.append(choices)
        if failed := unpriced(book):
            faults.append(f"{name} cannot price {len(failed)} of the trades: {listed(failed, 20)}")
    values = None if book is None else np.array(book.table.columns["npv"])
    scan = _scan(fit, part) if isinstance(fit, CubeFit) and is_usable(fit) else None
    return ModelResult(name, fit, part, values, scan, remarks, name not in options_by_name())


def _risk(
    market: Market, trades: Trades, books: Mapping[str, PricedBook], faults: list[str]
) -> BookRisk:
    """The book's risk under the first model that priced every trade."""
    name = next((name for name, book in books.items() if not unpriced(book)), None)
    if name is None:
        return BookRisk(trades, value_table(np.full(len(trades), np.nan), market, trades), None, "")
    if (risk := books[name].risk()).status:
        faults.append(f"the {name} fit gives no sensitivities: {risk.message}")
    return BookRisk(
        trades, books[name].table, risk, QUOTED if name == "bachelier" else f"under {name}"
    )


@protecting_inputs()
def write_report(
    market: MarketSource,
    out: str | Path,
    trades: Any = None,
    *,
    models: Sequence[str] = (),
    fit_to: str | None = None,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    sheet: str | None = None,
    keep_suspect: bool = False,
    ignore_columns: Sequence[str] = (),
    fixings: Any = None,
    mapping: Any = None,
    skip_bad: bool = False,
    yesterday: MarketSource | None = None,
    shocks: Any = None,
    history: Any = None,
) -> list[str]:
    """Write one HTML page of curves, vols, fits, prices and risk, as `jaxswap report` does.

    `models` are names or saved models' files, of which the first gives the risk: by default
    `bachelier`, `hull-white` and, if there are smiles, `sabr`. With `yesterday`, the trades are
    that day's, and the page has their `explain`; with `shocks` or `history`, their `scenarios`.
    The rest is as in `price_book`, and each option goes to the models that take it. The page is
    written even if some fail. It lists the faults, which are returned.
    """
    out, faults = as_path(out), Faults()
    _check_target(out)
    require_choice("`bermudans`", bermudans, BERMUDAN_POLICIES)
    reading = {
        "sheet": sheet,
        "ignore_columns": ignore_columns,
        "mapping": mapping,
        "skip_bad": skip_bad,
    }
    if trades is None:
        jobs = {"yesterday": yesterday, "shocks": shocks, "history": history}
        asked = {name: x is not None for name, x in jobs.items()}
        refuse_reading(reading | asked, "applies only when there are trades")
    saved = _names_and_files([models] if isinstance(models, str | os.PathLike) else models or ())
    names = list(saved)
    requested = {"mean_reversion": mean_reversion, "beta": beta, "shift": shift, "fit_to": fit_to}
    options = checked_options(
        names or list(options_by_name()), None if trades is None else True, **requested
    )
    with transcript() as messages:
        messages += [("note", x) for x in market.notes] if isinstance(market, Market) else []
        market = as_market(market, keep_suspect, fixings)
        are_saved = bool(saved) and None not in saved.values()
        if (names or options or trades is not None) and not (market.cap_labels or are_saved):
            require_vols(market)
        before = None if yesterday is None else as_market(yesterday, keep_suspect, fixings)
        if before is not None:
            check_days(before, market)
        trades = original_trades = (
            None if trades is None else as_trades(trades, before or market, **reading)
        )
        if before is not None:
            market = with_earlier_fixings(market, before)
            trades = carried(trades, setting_of(market))
        names = names or _default_models(market)
        checked_options(names, None if trades is None else has_calls(trades), **options)
        results, books = [], dict[str, PricedBook]()
        for name in names:
            calibration = _calibration(name, saved.get(name), market, options)
            if trades is not None and is_usable(fit := calibration.fit):
                model = fit.model if name == "bachelier" or name not in options_by_name() else fit
                books[name] = value_book(market, trades, model, name, bermudans, mean_reversion)
            results.append(_result(calibration, books.get(name), faults))
        risk = None if trades is None else _risk(market, trades, books, faults)
        documents = {}
        if book := next((book for book in books.values() if not unpriced(book)), None):
            jobs = {"shocks": shocks, "history": history, "keep_suspect": keep_suspect}
            documents = further_results(
                book, before, original_trades, bermudans, options, faults, **jobs
            )
    faults.skipped = () if trades is None else trades.skipped
    errors = [("error", x) for x in faults]
    errors += [("error", f"{x.id!r} is left out: {x.cause}") for x in faults.skipped]
    messages = [x for x in messages if not x[1].startswith(LEFT_OUT)]
    write_atomically(out, render(Contents(market, results, risk, errors + messages, documents)))
    return faults
