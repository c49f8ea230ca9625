"""What `curve`, `calibrate` and `price` do."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from rich.console import Console

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.recipes import RECIPES, fit_by_name
from jaxswap.cli import views
from jaxswap.cli.terminal import FitError, progress, say
from jaxswap.errors import InputError
from jaxswap.io.market_file import load_market
from jaxswap.io.model_file import load_model, parameters_of, save_model
from jaxswap.io.results import Table, curve_table, fit_table, price_table
from jaxswap.io.trades_file import load_trades
from jaxswap.market.market import Market
from jaxswap.pricing import implied_vol, price as price_of

MODELS = ("bachelier", *RECIPES)


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(
    output: str, key: str, table: Table, summary: dict[str, Any], show: Callable[[], None]
) -> None:
    if output == "json":
        print(json.dumps(_finite({**summary, key: table.to_records()}), indent=2))
    elif output == "csv":
        print(table.to_csv(), end="")
    else:
        show()


def _load(path: Path, keep_suspect: bool) -> Market:
    with progress("Building the curves"):
        return load_market(path, keep_suspect=keep_suspect)


def _check_model(name: str, mean_reversion: float | None, files_too: bool) -> None:
    if name.lower() not in MODELS and not (files_too and Path(name).is_file()):
        raise InputError(
            f"--model is {name!r}; it must be one of {', '.join(MODELS)}"
            + ", or a saved model's file" * files_too
        )
    if mean_reversion is not None and name.lower() not in RECIPES:
        raise InputError(f"--mean-reversion applies only when fitting {', '.join(RECIPES)}")


def _quoted_vols(market: Market) -> Fit:
    cube, quotes = market.cube(), market.quotes
    grid = quotes.swaptions
    errors = np.asarray(
        implied_vol(price_of(cube, market.curve, grid), market.curve, grid) - quotes.values
    )
    rmse = np.sqrt(np.mean(errors[np.asarray(quotes.weights) > 0] ** 2))
    return Fit(cube, *jax.device_put((errors, rmse, np.int32(0), np.int32(0))))


def _fit(market: Market, name: str, mean_reversion: float | None) -> tuple[Fit, Market]:
    """The fit, and the part of the market that it is a fit to."""
    if name == "bachelier":
        return _quoted_vols(market), market
    fitted = market.at_the_money() if market.at_the_money().vol_labels else market
    count, total = len(fitted.vol_labels), len(market.vol_labels)
    if count < total:
        say(
            "note",
            f"{name} is fitted to the at-the-money matrix; {total - count} smile quotes are not used",
        )
    quotes = fitted.quotes
    with progress(f"Fitting {name} to {count} quotes"):
        return jax.block_until_ready(
            fit_by_name(name, market.curve, quotes, mean_reversion)
        ), fitted


def _require_convergence(name: str, fit: Fit) -> None:
    if not fit.converged:
        raise FitError(
            f"the {name} fit failed, at an RMSE of {1e4 * float(fit.rmse):.2f} bp: {fit.message}"
        )


def curve(path: Path, output: str) -> None:
    market = _load(path, keep_suspect=False)
    table = curve_table(market)
    summary = {"date": str(market.date), "convention": market.convention.name}
    _print(output, "pillars", table, summary, lambda: print(views.curve_view(table)))


def calibrate(
    path: Path,
    name: str,
    mean_reversion: float | None,
    keep_suspect: bool,
    save: Path | None,
    output: str,
) -> None:
    _check_model(name, mean_reversion, files_too=False)
    name = name.lower()
    fit, market = _fit(_load(path, keep_suspect), name, mean_reversion)
    table, rmse = fit_table(fit, market), 1e4 * float(fit.rmse)
    if save is not None and fit.converged:
        save_model(fit.model, save)
        say("note", f"saved the model to {save}")

    def show() -> None:
        print(f"{name}: {fit.message}, RMSE {rmse:.3f} bp on {int(market._used.sum())} quotes\n")
        if name in RECIPES:
            print(views.parameters_view(fit.model), end="\n\n")
        print(
            "Model less market, in bp of normal vol" + " (* suspect)" * bool(market.suspect.any())
        )
        Console(soft_wrap=True).print(views.residual_view(table))

    summary = {
        "model": name,
        "converged": bool(fit.converged),
        "message": fit.message,
        "rmse_bp": rmse,
        "parameters": parameters_of(fit.model),
    }
    _print(output, "quotes", table, summary, show)
    _require_convergence(name, fit)


def price(
    path: Path,
    book: Path,
    sheet: str | None,
    name: str,
    mean_reversion: float | None,
    keep_suspect: bool,
    output: str,
) -> None:
    _check_model(name, mean_reversion, files_too=True)
    model = None if name.lower() in MODELS else load_model(name)
    market = _load(path, keep_suspect)
    with progress("Reading the trades"):
        trades = load_trades(book, market, sheet=sheet)
    if model is None and name.lower() == "bachelier":
        model = market.cube()
    elif model is None:
        fit, _ = _fit(market, name.lower(), mean_reversion)
        _require_convergence(name, fit)
        say("note", f"{name} fits with an RMSE of {1e4 * float(fit.rmse):.2f} bp")
        model = fit.model
    with progress(f"Pricing {len(trades):,} trades"):
        table = price_table(model, market, trades)
    values = table.columns["npv"]
    if np.shape(values) != (len(trades),):
        raise InputError(f"{name}: its parameters are arrays that do not match the trades")
    if failed := [
        repr(key) for key, npv in zip(trades.ids, values, strict=True) if math.isnan(npv)
    ]:
        raise InputError(
            f"{name} cannot price {len(failed)} of the trades: {', '.join(failed[:20])}"
        )
    _print(
        output,
        "trades",
        table,
        {"total": math.fsum(values)},
        lambda: print(views.price_view(table)),
    )
