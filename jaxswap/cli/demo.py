"""`jaxswap demo`: the sample market, from quotes to Greeks."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from rich.console import Console
from rich.text import Text

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.recipes import fit_by_name
from jaxswap.cli import views
from jaxswap.cli.terminal import FitError, progress
from jaxswap.io.market_file import load_market, sample_path
from jaxswap.io.results import curve_table, fit_table, price_table, smile_table
from jaxswap.io.trades_file import load_trades
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit, calibrate_cube
from jaxswap.pricing import price
from jaxswap.products.trades import Trades
from jaxswap.risk.frozen_model import Greeks, greeks

_MODELS = {"hull-white": "Hull-White", "g2": "Two-factor"}
_SHOWN_PILLARS = ("1Y", "2Y", "5Y", "10Y", "15Y", "20Y", "30Y", "60Y")


def _section(title: str, *parts: str | Text) -> None:
    console = Console(soft_wrap=True, highlight=False, markup=False)
    console.print(f"\n{title}\n", style="bold cyan")
    console.print(*parts, sep="\n\n")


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
    _section(f"{market.convention.name}, {market.date}: {summary}", views.aligned(rows))


def _show_fit(name: str, fit: Fit, market: Market) -> None:
    if not fit.converged:
        raise FitError(f"the {name} fit failed: {fit.message}")
    quotes, start = market.quotes, time.perf_counter()
    jax.block_until_ready(fit_by_name(name, market.curve, quotes))
    took = 1e3 * (time.perf_counter() - start)
    summary = f"RMSE {1e4 * float(fit.rmse):.2f} bp, in {took:.0f} ms once compiled"
    title = f"{_MODELS[name]} on {len(market.vol_labels)} ATM quotes: {summary}"
    _section(title, views.parameters_view(fit.model))


def _show_smiles(fit: CubeFit) -> None:
    if not fit.converged:
        raise FitError(f"the sabr fit failed: {fit.message}")
    rmse = 1e4 * np.sqrt(np.mean(np.square(np.asarray(fit.smiles.rmse))))
    summary = f"RMSE {rmse:.2f} bp, with every ATM quote repriced"
    _section(
        f"SABR on {len(fit.smile_labels)} smiles: {summary}", views.smiles_view(smile_table(fit))
    )


def _show_prices(models: dict[str, Any], market: Market, trades: Trades) -> None:
    table = price_table(models["Hull-White"], market, trades).columns
    columns = {
        "trade": [*trades.ids, "total"],
        "notional": [f"{n / 1e6:+.0f}m" for n in np.asarray(trades.swaptions.notional)] + [""],
        "forward %": [f"{100 * rate:.3f}" for rate in table["forward"]] + [""],
        "strike %": [f"{100 * rate:.3f}" for rate in table["strike"]] + [""],
    }
    for title, model in models.items():
        values = np.asarray(price(model, market.curve, trades))
        columns[title] = _whole(np.append(values, values.sum()))
    _section("Present values, EUR (only the cube has the market's smile)", views.aligned(columns))


def _show_greeks(risk: Greeks, model: Any, market: Market, trades: Trades) -> None:
    delta, vega = np.asarray(risk.curve), np.asarray(risk.model.vol.values)
    by_trade = {
        "delta (all swap rates)": delta.sum(axis=1),
        "vega (all model vols)": vega.sum(axis=1),
        "mean reversion": np.asarray(risk.model.mean_reversion),
    }
    columns = {name: _whole(np.append(x, x.sum())) for name, x in by_trade.items()}
    ladder = [
        (label, x)
        for label, x in zip(market.curve_labels, delta.sum(axis=0), strict=True)
        if abs(x) >= 0.5
    ]
    scale = 20 / max(abs(x) for _, x in ladder)
    bars = Text("Book delta by swap quote")
    for label, x in ladder:
        bar = "#" * round(abs(x) * scale)
        bars.append(f"\n{label:>4} {x:>9,.0f}  ").append(f"{bar * int(x < 0):>20}", "red")
        bars.append("|").append(bar * int(x > 0), "green")
    buckets = zip(views.interval_names(model.vol.knots), _whole(vega.sum(axis=0)), strict=True)
    _section(
        "Hull-White sensitivities by autodiff, EUR for +1 bp",
        views.aligned({"trade": [*trades.ids, "total"], **columns}),
        bars,
        views.aligned({"": ["Book vega"], **{name: [value] for name, value in buckets}}),
    )


def show() -> None:
    with progress("Bootstrapping the curve"):
        whole = load_market(sample_path("market.toml"))
        market, trades = whole.at_the_money(), load_trades(sample_path("trades.csv"), whole)
    _show_curve(market)

    def fit_and_price(name: str) -> tuple[Fit, Greeks | None]:
        fit = fit_by_name(name, market.curve, market.quotes)
        price(fit.model, market.curve, trades)
        return fit, greeks(fit.model, market, trades) if name == "hull-white" else None

    def fit_smiles() -> CubeFit:
        fit = calibrate_cube(whole)
        price(fit.model, market.curve, trades)
        return fit

    # One model compiles while another is traced.
    with (
        progress("Fitting Hull-White, the two-factor model and SABR"),
        ThreadPoolExecutor() as pool,
    ):
        smiles, gaussian = pool.submit(fit_smiles), list(pool.map(fit_and_price, _MODELS))
        results = dict(zip(_MODELS, jax.block_until_ready(gaussian), strict=True))
    fits = {name: fit for name, (fit, _) in results.items()}
    for name, fit in fits.items():
        _show_fit(name, fit, market)
    title = "Two-factor less market, bp of normal vol (* a misprint, left out)"
    _section(title, views.residual_view(fit_table(fits["g2"], market)))
    _show_smiles(smiles.result())
    models = {_MODELS[name]: fit.model for name, fit in fits.items()}
    _show_prices({**models, "SABR cube": smiles.result().model}, market, trades)
    _show_greeks(results["hull-white"][1], fits["hull-white"].model, market, trades)
