"""Each command: one workflow called, and its result shown."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxswap.cli.terminal import as_flags, say, show
from jaxswap.core.errors import FitError, InputError
from jaxswap.core.text import printable
from jaxswap.io.model_file import parameters_of, save_model
from jaxswap.io.tables.files import protecting_inputs
from jaxswap.market.market import used_quotes
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.present.records import as_json, risk_record
from jaxswap.present.results import curve_table, fit_table, lists_zeros, risk_table, smile_table
from jaxswap.present.table import Table
from jaxswap.present.terminal import (
    View,
    curve_view,
    model_view,
    price_view,
    residual_view,
    risk_sections,
)
from jaxswap.risk.results import Sensitivities
from jaxswap.workflows.fitting import (
    as_market,
    calibrate_market,
    failure,
    simulation_text,
)
from jaxswap.workflows.pricing import PricedBook, bermudan_note, price_book
from jaxswap.workflows.report import write_report


def _print(
    form: str, key: str, table: Table, summary: dict[str, Any], view: Callable[[], View]
) -> None:
    if form == "table":
        show(view())
    else:
        print(table.to_csv() if form == "csv" else as_json(summary, key, table) + "\n", end="")


def curve(path: Path, form: str) -> None:
    market = as_market(path, keep_suspect=False)
    table = curve_table(market)
    summary = {"date": str(market.date), "convention": market.convention.name}
    _print(form, "pillars", table, summary, lambda: curve_view(table))


@protecting_inputs()
def calibrate(path: Path, model: str, save: Path | None, form: str, **options: Any) -> None:
    if save is not None and not os.path.isdir(os.path.expanduser(save.parent)):
        raise InputError(f"{save}: cannot be written: there is no such folder")
    name, fit, market, check = result = calibrate_market(path, model, **options)
    if save is not None and is_usable(fit):
        save_model(fit.model, save)
        say("note", f"saved the model to {save}")
    rmse, converged = 1e4 * float(fit.rmse), not int(fit.status)

    def view() -> View:
        level = f", RMSE {rmse:.3f} bp on {used_quotes(market).sum()} quotes" * math.isfinite(rmse)
        heading = "Model less market, in bp of normal vol" + " (* suspect)" * bool(
            market.suspect.any()
        )
        checked = [simulation_text(check)] if check else []
        outcome = f"{name}: {as_flags(result.message)}{level}"
        return [outcome, *model_view(fit), *checked, heading, *residual_view(fit, market)]

    summary = {"model": name, "converged": converged, "message": fit.message, "rmse_bp": rmse}
    summary["parameters"] = parameters_of(fit.model)
    if isinstance(fit, CubeFit):
        summary["smiles"] = smile_table(fit).to_records()
    if check:
        summary["simulation"] = check
    _print(form, "quotes", fit_table(fit, market), summary, view)
    if not converged:
        raise failure(result)


def price(
    path: Path, trades: Path, model: str, wanted: dict[str, bool] | None, form: str, **options: Any
) -> None:
    """`wanted` holds the keywords of the risk, if there is to be any."""
    book = price_book(path, trades, model, **options)
    summary: dict[str, Any] = {"total": book.total}
    if policy := bermudan_note(book):
        summary["bermudans"] = policy
    if wanted is None or form == "table":
        _print(form, "trades", book.table, summary, lambda: price_view(book.table))
    if wanted is None:
        return
    if form != "table":
        say("note", f"the book is worth {book.total:z,.2f}; its prices are written with its risk")
    risk = book.risk(**wanted)
    if form == "table":
        for title, view in risk_sections(risk).items():
            show(view, title)
    else:
        if not lists_zeros(risk):
            say("note", "each trade's sensitivities that are exactly 0 are left out")
        _write_risk(book, risk, summary, form)
    if risk.status:
        raise FitError(f"the {model} fit gives no sensitivities: {risk.message}")


def _write_risk(book: PricedBook, risk: Sensitivities, summary: dict[str, Any], form: str) -> None:
    if form == "json":
        print(as_json({**summary, "risk": risk_record(risk)}, "trades", book.table))
        return
    table, count = risk_table(risk), len(book.trades)
    if risk.trades is None:
        prices = {
            "trade": book.trades.ids,
            "measure": ["npv"] * count,
            "value": book.table.columns["npv"],
        }
        for key, column in table.columns.items():
            column += prices.get(key, [""] * count)
    print(table.to_csv(), end="")


def report(path: Path, out: Path, trades: Path | None, **options: Any) -> None:
    faults = write_report(path, out, trades, **options)
    show_path(out)
    if faults:
        raise FitError("\n".join(faults))


def show_path(path: Path) -> None:
    print(f"Wrote {printable(os.path.abspath(os.path.expanduser(path)))}")
