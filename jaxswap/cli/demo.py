"""`jaxswap demo`: the sample market, from quotes to Greeks."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.recipes import fit_by_name
from jaxswap.cli import report, views
from jaxswap.cli.output import section
from jaxswap.cli.pricing import Desk
from jaxswap.cli.risk_views import delta_view, vega_view
from jaxswap.cli.terminal import FitError, progress, say, transcript
from jaxswap.errors import InputError
from jaxswap.io.market_file import load_market, sample_path
from jaxswap.io.results import Table, curve_table, fit_table, smile_table, value_table
from jaxswap.io.trades_file import load_trades
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit, calibrate_cube
from jaxswap.products.trades import Trades
from jaxswap.report.contents import Book, Contents, Result
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.sensitivities import sensitivities

_MODELS = {"hull-white": "Hull-White", "g2": "Two-factor", "sabr": "SABR cube"}
_PAGE = Path("jaxswap-demo.html")
_BERMUDANS = (
    "The Bermudan has a Hull-White model of its own,\n"
    "fitted to co-terminal vols from the quotes, the two-factor model and the cube in turn."
)
_SHOWN_PILLARS = ("1Y", "2Y", "5Y", "10Y", "15Y", "20Y", "30Y", "60Y")


def _whole(values: Any) -> list[str]:
    return [f"{value:z,.0f}" for value in np.asarray(values)]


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
    miss = np.abs(np.asarray(market.bootstrap(market.curve_rates).residuals)).max()
    summary = f"{len(column['quote'])} swaps, repriced to {miss:.0e}"
    section(f"{market.convention.name}, {market.date}: {summary}", views.aligned(rows))


def _show_fit(name: str, fit: Fit, market: Market) -> None:
    if not fit.converged:
        raise FitError(f"the {name} fit failed: {fit.message}")
    quotes, start = market.quotes, time.perf_counter()
    jax.block_until_ready(fit_by_name(name, market.curve, quotes))
    took = 1e3 * (time.perf_counter() - start)
    summary = f"RMSE {1e4 * float(fit.rmse):.2f} bp, in {took:.0f} ms once compiled"
    title = f"{_MODELS[name]} on {market._used.sum()} ATM quotes: {summary}"
    section(title, views.parameters_view(fit.model))


def _show_smiles(fit: CubeFit) -> None:
    if not fit.converged:
        raise FitError(f"the sabr fit failed: {fit.message}")
    rmse = 1e4 * np.sqrt(np.mean(np.square(np.asarray(fit.smiles.rmse))))
    summary = f"RMSE {rmse:.2f} bp, with every ATM quote repriced"
    section(
        f"SABR on {len(fit.smile_labels)} smiles: {summary}", views.smiles_view(smile_table(fit))
    )


def _show_prices(values: dict[str, np.ndarray], terms: Table, trades: Trades) -> None:
    table = terms.columns
    columns = {
        "trade": [*trades.ids, "total"],
        "notional": [f"{n / 1e6:+.0f}m" for n in np.asarray(trades.notional)] + [""],
        "forward %": [f"{100 * rate:.3f}" for rate in table["forward"]] + [""],
        "strike %": [f"{100 * rate:.3f}" for rate in table["strike"]] + [""],
    }
    columns |= {title: _whole(np.append(own, own.sum())) for title, own in values.items()}
    remark = f"Only the cube has the market's smile. {_BERMUDANS}"
    section("Present values, EUR", views.aligned(columns), remark)


def _show_risk(risk: Sensitivities) -> None:
    title = f"The book at the quoted vols: EUR {risk.npv:,.0f}, and {risk.theta:+,.0f} overnight"
    section(f"{title}\nDelta by autodiff, EUR for +1 bp in one swap rate", delta_view(risk.delta))
    assert risk.vega is not None
    section("Vega, EUR for +1 bp in one normal vol", vega_view(risk.vega))


def _run() -> Contents:
    with progress("Bootstrapping the curve"):
        whole = load_market(sample_path("market.toml"))
        market, trades = whole.at_the_money(), load_trades(sample_path("trades.csv"), whole)
    _show_curve(market)

    def fit_and_price(name: str) -> tuple[Fit, np.ndarray]:
        fit = (
            calibrate_cube(whole)
            if name == "sabr"
            else fit_by_name(name, market.curve, market.quotes)
        )
        return fit, Desk.of(fit.model, whole).values(fit.model, whole, trades)

    # One model compiles while another is traced.
    with (
        progress("Fitting Hull-White, the two-factor model and SABR"),
        ThreadPoolExecutor() as pool,
    ):
        risk = pool.submit(sensitivities, whole.cube(), whole, trades)
        results = dict(zip(_MODELS, pool.map(fit_and_price, _MODELS), strict=True))
    fits: dict[str, Any] = {name: fit for name, (fit, _) in results.items()}
    for name in ("hull-white", "g2"):
        _show_fit(name, fits[name], market)
    title = "Two-factor less market, bp of normal vol (* a misprint, left out)"
    section(title, views.residual_view(fit_table(fits["g2"], market)))
    _show_smiles(fits["sabr"])
    terms = value_table(results["hull-white"][1], market, trades)
    _show_prices({_MODELS[name]: own for name, (_, own) in results.items()}, terms, trades)
    _show_risk(risk.result())
    models = [
        Result(_MODELS[name], fit, whole if name == "sabr" else market, values)
        for name, (fit, values) in results.items()
    ]
    book = Book(trades, terms, risk.result(), report.QUOTED)
    return Contents(whole, models, book, [("note", " ".join(_BERMUDANS.split()))])


def show() -> None:
    with transcript() as said:
        contents = _run()
    print()
    try:
        report.save(contents._replace(notes=[*said, *contents.notes]), _PAGE)
    except InputError as error:
        say("note", f"{error}; run the demo in another folder to get its report")
