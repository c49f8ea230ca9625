"""Each command: one workflow called, and its result shown."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.cli.output import causes_as_flags, emit, raise_if_skipped, writing
from jaxswap.cli.terminal import as_flags, say, show
from jaxswap.core.errors import FitError, InputError
from jaxswap.core.text import printable
from jaxswap.io.model_file import parameters_of, save_model
from jaxswap.market.description import quote_count
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.market.stripping import without_padding
from jaxswap.models.vanilla.caplets import CapletModel
from jaxswap.present.document import Document, about, document_of, with_skipped, write_document
from jaxswap.present.results import curve_table, fit_table, smile_table
from jaxswap.present.risk_records import lists_zeros
from jaxswap.present.table import IsoDate, View, table_of
from jaxswap.present.terminal import cashflow_view, curve_view, model_view, residual_view
from jaxswap.workflows.book_with_risk import document_in, sections_of_risk
from jaxswap.workflows.cashflows import listed_cashflows
from jaxswap.workflows.fitting import Calibration, calibrate_market, failure, simulation_text
from jaxswap.workflows.loading import as_market
from jaxswap.workflows.priced_book import PricedBook, PricedBooks
from jaxswap.workflows.pricing import price_book
from jaxswap.workflows.report import Faults, write_report


class _ReadBack(Document):
    """A document whose CSV is read back as input, so it has no provenance columns."""

    def to_csv(self) -> str:
        return with_skipped(next(iter(self.tables.values())), "id", self.skipped).to_csv()


def _write(document: Document, out: Path) -> None:
    write_document(document._replace(skipped=causes_as_flags(document.skipped)), out)
    say("note", f"wrote {out}")


def curve(path: Path, form: str, out: Path | None) -> None:
    with writing(out):
        table = curve_table(market := as_market(path, keep_suspect=False))
        summary = {"date": IsoDate(market.date), "convention": market.convention.name}
        parts = {"pillars": table}, lambda: {"": curve_view(table)}
        emit(_ReadBack(about("", market), summary, *parts), form, out)


def _parameter_rows(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[Any, ...]]:
    """Each one's name, its place in an array counted from 1, and its value."""
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            yield from _parameter_rows(value, f"{prefix}{name} ")
        else:
            for place, x in np.ndenumerate(np.array(value, object)):
                yield prefix + name, ", ".join(str(k + 1) for k in place), x


def _fit_document(result: Calibration, made_by: dict[str, str], nested: bool) -> Document:
    """The parameters are `nested` as in a saved model, or else a table."""
    name, fit, market, check = result
    rmse, parameters = 1e4 * float(fit.rmse), parameters_of(without_padding(fit.model))

    def sections() -> dict[str, View]:
        level = f", RMSE {rmse:.3f} bp on {quote_count(market)} quotes" * math.isfinite(rmse)
        heading = "Model less market, in bp of normal vol"
        heading += " (* suspect)" * bool(market.suspect.any())
        checked = [simulation_text(check)] if check else []
        outcome = f"{name}: {as_flags(result.message)}{level}"
        return {"": [outcome, *model_view(fit), *checked, heading, *residual_view(fit, market)]}

    summary = {"converged": not int(fit.status), "message": fit.message, "rmse_bp": rmse}
    tables = {"quotes": fit_table(fit, market)}
    if nested:
        summary |= {"model": name, "parameters": parameters}
    else:
        rows = list(_parameter_rows(parameters))
        tables["parameters"] = table_of("", ["parameter", "place", "value"], rows, labels=2)
    if isinstance(fit, CubeFit):
        tables["smiles"] = smile_table(fit)
    return _ReadBack(made_by, summary | ({"simulation": check} if check else {}), tables, sections)


def calibrate(
    path: Path, model: str, save: Path | None, form: str, out: Path | None, **options: Any
) -> None:
    if save is not None and not os.path.isdir(os.path.expanduser(save.parent)):
        raise InputError(f"{save}: cannot be written: there is no such folder")
    if save and out and len({os.path.realpath(os.path.expanduser(x)) for x in (save, out)}) == 1:
        raise InputError(f"{out}: --save and --out must be different files")
    with writing(out):
        name, fit, market, _ = result = calibrate_market(path, model, **options)
        if save is not None and isinstance(fit.model, CapletModel):
            raise InputError(
                f"{save}: {name}'s vols of caplets cannot be saved; price with --model {name}"
            )
        if save is not None and is_usable(fit):
            save_model(fit.model, save)
            say("note", f"saved the model to {save}")
        chosen = {k: x for k, x in options.items() if x is not None and k != "keep_suspect"}
        made_by = about(", ".join([name, *(f"{k} {x}" for k, x in chosen.items())]), market)
        if out is not None:
            _write(_fit_document(result, made_by, out.suffix.lower() == ".json"), out)
        emit(_fit_document(result, made_by, nested=True), form, None)
    if int(fit.status):
        raise failure(result)


def cashflows(path: Path, trades: Path, form: str, out: Path | None, **options: Any) -> None:
    with writing(out):
        table, market, skipped = listed_cashflows(path, trades, **options)
        parts = {"cashflows": table}, lambda: {"": cashflow_view(table)}, skipped
        emit(_ReadBack(about("", market), {}, *parts), form, out)
    raise_if_skipped(skipped)


def price(
    path: Path,
    trades: Path,
    model: str,
    measures: dict[str, bool] | None,
    form: str,
    out: Path | None,
    **options: Any,
) -> None:
    """`measures` are the keywords of `with_risk`, or None for prices alone."""
    with writing(out):
        book = price_book(path, trades, model, **options)
        if measures is None:
            emit(document_of(book), form, out)
        else:
            _price_and_risk(book, model, measures, form, out)
    raise_if_skipped(book.skipped)


def _price_and_risk(
    book: PricedBook | PricedBooks,
    model: str,
    measures: dict[str, bool],
    form: str,
    out: Path | None,
) -> None:
    """The prices are shown first, since risk may have long to compile."""
    if form == "table":
        prices = document_of(book)
        emit(prices._replace(sections=lambda: {"": prices.sections()[""]}), form, None)
    else:
        say("note", f"the book is worth {book.total:z,.2f}; its prices are written with its risk")
    result = book.with_risk(**measures)
    if (form != "table" or out) and not lists_zeros(result.risk):
        say("note", "each trade's sensitivities that are exactly 0 are left out")
    if out is not None:
        _write(document_in(result, out.suffix[1:].lower()), out)
    if form == "table":
        for title, view in sections_of_risk(result).items():
            show(view, title)
    else:
        emit(document_in(result, form), form, None)
    if result.risk.status:
        raise FitError(f"the {model} fit gives no sensitivities: {result.risk.message}")


def report(path: Path, out: Path, trades: Path | None, **options: Any) -> None:
    faults = write_report(path, out, trades, **options)
    show_path(out)
    if faults:
        raise FitError("\n".join(faults))
    assert isinstance(faults, Faults)
    raise_if_skipped(faults.skipped)


def show_path(path: Path) -> None:
    print(f"Wrote {printable(os.path.abspath(os.path.expanduser(path)))}")
