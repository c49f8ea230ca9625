"""`jaxswap demo`: the sample market, from quotes to Greeks."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

from jaxswap.calibration.driver import calibrate
from jaxswap.cli.commands import show_path
from jaxswap.cli.terminal import say, show
from jaxswap.core.errors import InputError
from jaxswap.io.market_file import sample_path
from jaxswap.io.tables.files import write_atomically
from jaxswap.market.market import Market, used_quotes
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.present.report.contents import BookRisk, Contents, ModelResult
from jaxswap.present.report.page import render
from jaxswap.present.results import curve_table
from jaxswap.present.risk_views import delta_view, vega_view
from jaxswap.present.table import Table
from jaxswap.present.terminal import model_view, residual_view
from jaxswap.pricing.registry import recipes
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.sensitivities import sensitivities
from jaxswap.workflows.fitted_quotes import recipe_inputs
from jaxswap.workflows.fitting import (
    Calibration,
    calibrate_market,
    failure,
)
from jaxswap.workflows.loading import as_market, as_trades
from jaxswap.workflows.priced_book import PricedBook, value_book
from jaxswap.workflows.report import QUOTED, transcript

_MODELS = {"hull-white": "Hull-White", "g2": "Two-factor", "sabr": "SABR cube"}
_PAGE = Path("jaxswap-demo.html")
_BERMUDANS = (
    "The Bermudan has a Hull-White model of its own,\n"
    "fitted to co-terminal vols from the quotes, the two-factor model and the cube in turn."
)
_SHOWN_PILLARS = ("1Y", "2Y", "5Y", "10Y", "15Y", "20Y", "30Y", "60Y")


def _show_curve(market: Market) -> None:
    column = curve_table(market).columns
    rows = {"": ["par rate %", "zero rate %", "discount"]}
    for label in _SHOWN_PILLARS:
        k = column["quote"].index(label)
        rows[label] = [
            f"{100 * column['rate'][k]:.3f}",
            f"{100 * column['zero_rate'][k]:.3f}",
            f"{column['discount'][k]:.4f}",
        ]
    error = np.abs(np.asarray(market.bootstrap(market.curve_rates).residuals)).max()
    summary = f"{len(column['quote'])} swaps, repriced to {error:.0e}"
    show([Table(rows)], f"{market.convention.name}, {market.date}: {summary}")


def _show_fit(result: Calibration) -> None:
    name, fit, market, _ = result
    if int(fit.status):
        raise failure(result)
    if isinstance(fit, CubeFit):
        rmse = 1e4 * np.sqrt(np.mean(np.square(np.asarray(fit.smiles.rmse))))
        summary = f"RMSE {rmse:.2f} bp, with every ATM quote repriced"
        title = f"SABR on {len(fit.smile_labels)} smiles: {summary}"
    else:
        model, constraints = recipes()[name].start(recipe_inputs(market))
        start = time.perf_counter()
        jax.block_until_ready(calibrate(model, market.curve, market.quotes, **constraints))
        elapsed_ms = 1e3 * (time.perf_counter() - start)
        summary = f"RMSE {1e4 * float(fit.rmse):.2f} bp, in {elapsed_ms:.0f} ms once compiled"
        title = f"{_MODELS[name]} on {used_quotes(market).sum()} ATM quotes: {summary}"
    show(model_view(fit), title)
    if name == "g2":
        show(
            residual_view(fit, market),
            "Two-factor less market, bp of normal vol (* a misprint, left out)",
        )


def _show_prices(books: Sequence[PricedBook]) -> None:
    trades, table = books[0].trades, books[0].table.columns
    columns = {
        "trade": [*trades.ids, "total"],
        "notional": [f"{n / 1e6:+.0f}m" for n in np.asarray(trades.notional)] + [""],
        "forward %": [f"{100 * rate:.3f}" for rate in table["forward"]] + [""],
        "strike %": [f"{100 * rate:.3f}" for rate in table["strike"]] + [""],
    }
    for title, book in zip(_MODELS.values(), books, strict=True):
        columns[title] = [f"{x:z,.0f}" for x in (*book.table.columns["npv"], book.total)]
    show(
        [Table(columns), f"Only the cube has the market's smile. {_BERMUDANS}"],
        "Present values, EUR",
    )


def _show_risk(risk: Sensitivities) -> None:
    title = f"The book at the quoted vols: EUR {risk.npv:,.0f}, and {risk.theta:+,.0f} overnight"
    show(delta_view(risk.delta), f"{title}\nDelta by autodiff, EUR for +1 bp in one swap rate")
    assert risk.vega is not None
    show(vega_view(risk.vega), "Vega, EUR for +1 bp in one normal vol")


def _run() -> Contents:
    market = as_market(sample_path("market.toml"), keep_suspect=False)
    trades = as_trades(sample_path("trades.csv"), market)
    _show_curve(market)

    def fit_and_price(name: str) -> tuple[Calibration, PricedBook]:
        result = calibrate_market(market if name == "sabr" else market.at_the_money(), name)
        return result, value_book(market, trades, result.fit, name)

    # One model compiles while another is traced.
    with ThreadPoolExecutor() as pool:
        risk = pool.submit(sensitivities, market.cube(), market, trades)
        fits, books = zip(*pool.map(fit_and_price, _MODELS), strict=True)
    for result in fits:
        _show_fit(result)
    _show_prices(books)
    _show_risk(risk.result())
    models = [
        ModelResult(_MODELS[x.name], x.fit, x.market, np.array(book.table.columns["npv"]))
        for x, book in zip(fits, books, strict=True)
    ]
    book = BookRisk(trades, books[0].table, risk.result(), QUOTED)
    return Contents(market, models, book, [("note", " ".join(_BERMUDANS.split()))])


def demonstrate() -> None:
    with transcript() as messages:
        contents = _run()
    print()
    try:
        write_atomically(_PAGE, render(contents._replace(notes=[*messages, *contents.notes])))
        show_path(_PAGE)
    except InputError as error:
        say("note", f"{error}; run the demo in another folder to get its report")
