"""Each command: one workflow called, and its result shown."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxswap.cli.terminal import Incomplete, as_flags, say, show
from jaxswap.core.errors import FitError, InputError
from jaxswap.core.text import counted, printable
from jaxswap.io.model_file import parameters_of, save_model
from jaxswap.io.tables.files import protecting_inputs
from jaxswap.market.market import quote_count
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.market.stripping import without_padding
from jaxswap.models.vanilla.caplets import CapletModel
from jaxswap.present.records import as_json
from jaxswap.present.results import curve_table, fit_table, smile_table
from jaxswap.present.risk_records import lists_zeros, risk_record, risk_table
from jaxswap.present.risk_views import risk_sections
from jaxswap.present.table import Table, View
from jaxswap.present.terminal import (
    cashflow_view,
    curve_view,
    model_view,
    price_view,
    residual_view,
    skipped_view,
)
from jaxswap.products.trades import Skipped
from jaxswap.risk.currencies import combined, scaled
from jaxswap.risk.results import Sensitivities
from jaxswap.workflows.cashflows import listed_cashflows
from jaxswap.workflows.fitting import (
    calibrate_market,
    failure,
    simulation_text,
)
from jaxswap.workflows.loading import as_market
from jaxswap.workflows.priced_book import PricedBook, PricedBooks, bermudan_note
from jaxswap.workflows.pricing import price_book
from jaxswap.workflows.report import Faults, write_report


def _print(
    form: str, key: str, table: Table, summary: dict[str, Any], view: Callable[[], View]
) -> None:
    if form == "table":
        show(view())
    else:
        print(table.to_csv() if form == "csv" else as_json(summary, {key: table}) + "\n", end="")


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
    if save is not None and isinstance(fit.model, CapletModel):
        raise InputError(
            f"{save}: {name}'s vols of caplets cannot be saved; price with --model {name}"
        )
    if save is not None and is_usable(fit):
        save_model(fit.model, save)
        say("note", f"saved the model to {save}")
    rmse, converged = 1e4 * float(fit.rmse), not int(fit.status)

    def view() -> View:
        level = f", RMSE {rmse:.3f} bp on {quote_count(market)} quotes" * math.isfinite(rmse)
        heading = "Model less market, in bp of normal vol" + " (* suspect)" * bool(
            market.suspect.any()
        )
        checked = [simulation_text(check)] if check else []
        outcome = f"{name}: {as_flags(result.message)}{level}"
        return [outcome, *model_view(fit), *checked, heading, *residual_view(fit, market)]

    summary = {"model": name, "converged": converged, "message": fit.message, "rmse_bp": rmse}
    summary["parameters"] = parameters_of(without_padding(fit.model))
    if isinstance(fit, CubeFit):
        summary["smiles"] = smile_table(fit).to_records()
    if check:
        summary["simulation"] = check
    _print(form, "quotes", fit_table(fit, market), summary, view)
    if not converged:
        raise failure(result)


def _as_flags(skipped: Sequence[Skipped]) -> list[Skipped]:
    return [trade._replace(cause=as_flags(trade.cause)) for trade in skipped]


def _with_skipped(table: Table, key: str, skipped: Sequence[Skipped]) -> Table:
    """A row for each trade that was left out, with only its id and, in a last column, the cause."""
    if not skipped:
        return table
    rows, blanks = len(table.columns[key]), [""] * len(skipped)
    columns = {name: [*column, *blanks] for name, column in table.columns.items()}
    columns[key][rows:] = [trade.id for trade in skipped]
    return Table(columns | {"skipped": [""] * rows + [trade.cause for trade in skipped]})


def _print_trades(
    form: str,
    key: str,
    table: Table,
    summary: dict[str, Any],
    view: Callable[[], View],
    skipped: Sequence[Skipped],
) -> None:
    skipped = _as_flags(skipped)
    table = _with_skipped(table, "id", skipped) if form == "csv" else table
    _print(form, key, table, summary | _skipped_record(skipped), view)
    if skipped and form == "table":
        show(skipped_view(skipped), "Left out, and not in any total")


def _skipped_record(skipped: Sequence[Skipped]) -> dict[str, Any]:
    return {"skipped": [trade._asdict() for trade in skipped]} if skipped else {}


def _end(skipped: Sequence[Skipped]) -> None:
    if skipped:
        raise Incomplete(f"{counted(len(skipped), 'bad trade')} left out")


def cashflows(path: Path, trades: Path, form: str, **options: Any) -> None:
    table, skipped = listed_cashflows(path, trades, **options)
    _print_trades(form, "cashflows", table, {}, lambda: cashflow_view(table), skipped)
    _end(skipped)


def price(
    path: Path, trades: Path, model: str, wanted: dict[str, bool] | None, form: str, **options: Any
) -> None:
    """`wanted` holds the keywords of the risk, if there is to be any."""
    book = price_book(path, trades, model, **options)
    summary: dict[str, Any] = {"total": book.total}
    if isinstance(book, PricedBooks):
        summary |= {"currency": book.markets.currency, "fx": book.markets.fx}
    parts = book.books.values() if isinstance(book, PricedBooks) else [book]
    if policy := next(filter(None, map(bermudan_note, parts)), None):
        summary["bermudans"] = policy
    if wanted is None or form == "table":
        view = partial(price_view, book.table, summary.get("currency", ""))
        _print_trades(form, "trades", book.table, summary, view, book.skipped)
    if wanted is not None:
        if form != "table":
            say(
                "note",
                f"the book is worth {book.total:z,.2f}; its prices are written with its risk",
            )
        if (risk := _print_risk(book, wanted, summary, form)).status:
            raise FitError(f"the {model} fit gives no sensitivities: {risk.message}")
    _end(book.skipped)


def _print_risk(
    book: PricedBook | PricedBooks, wanted: dict[str, bool], summary: dict[str, Any], form: str
) -> Sensitivities:
    if isinstance(book, PricedBooks):
        fx, unit = book.markets.fx, f" (in {book.markets.currency})"
        risks = {code: part.risk(**wanted) for code, part in book.books.items()}
        risk = combined(risks, fx, book.table.columns["id"])
        currencies = {code: scaled(part, fx[code]) for code, part in risks.items()}
    else:
        risk, currencies, unit = book.risk(**wanted), {}, ""
    if form == "table":
        for title, view in risk_sections(risk, currencies).items():
            show(view, title + unit)
        return risk
    if not lists_zeros(risk):
        say("note", "each trade's sensitivities that are exactly 0 are left out")
    if form == "json":
        record = {**summary, **_skipped_record(_as_flags(book.skipped)), "risk": risk_record(risk)}
        print(as_json(record, {"trades": book.table}))
        return risk
    table, values = risk_table(risk), book.table.columns
    if risk.trades is None:
        count = len(values["id"])
        npv = values.get("converted", values["npv"])
        prices = {"trade": values["id"], "measure": ["npv"] * count, "value": npv}
        for key, column in table.columns.items():
            column += prices.get(key, [""] * count)
    print(_with_skipped(table, "trade", _as_flags(book.skipped)).to_csv(), end="")
    return risk


def report(path: Path, out: Path, trades: Path | None, **options: Any) -> None:
    faults = write_report(path, out, trades, **options)
    show_path(out)
    if faults:
        raise FitError("\n".join(faults))
    assert isinstance(faults, Faults)
    _end(faults.skipped)


def show_path(path: Path) -> None:
    print(f"Wrote {printable(os.path.abspath(os.path.expanduser(path)))}")
