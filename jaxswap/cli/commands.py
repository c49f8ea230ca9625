"""What `curve`, `calibrate` and `price` do."""

import json
import math
import os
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
from jaxswap.io.text import listed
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


def _json(summary: dict[str, Any], key: str, table: Table) -> str:
    """One line for each item of the summary, and for each row of the table."""
    head = "".join(f"  {json.dumps(k)}: {json.dumps(_finite(v))},\n" for k, v in summary.items())
    rows = ",\n".join(
        f"    {json.dumps(row)}" for row in Table(_finite(table.columns)).to_records()
    )
    return f"{{\n{head}  {json.dumps(key)}: [\n{rows}\n  ]\n}}"


def _print(
    output: str, key: str, table: Table, summary: dict[str, Any], show: Callable[[], None]
) -> None:
    if output == "json":
        print(_json(summary, key, table))
    elif output == "csv":
        print(table.to_csv(), end="")
    else:
        show()


def _load(path: Path, keep_suspect: bool) -> Market:
    with progress("Building the curves"):
        return load_market(path, keep_suspect=keep_suspect)


def _check_model(name: str, mean_reversion: float | None, files_too: bool) -> None:
    if name.lower() not in MODELS and not (files_too and os.path.isfile(name)):
        others = ", or a saved model's file" if files_too else ""
        raise InputError(f"--model is {name!r}; it must be one of {', '.join(MODELS)}{others}")
    if mean_reversion is not None and name.lower() not in RECIPES:
        raise InputError(f"--mean-reversion applies only when fitting {', '.join(RECIPES)}")


def _quoted_vols(market: Market) -> Fit:
    cube, quotes = market.cube(), market.quotes
    grid = quotes.swaptions
    vols = implied_vol(price_of(cube, market.curve, grid), market.curve, grid)
    errors = np.asarray(vols) - np.asarray(quotes.values)
    rmse = np.sqrt(np.mean(errors[np.asarray(quotes.weights) > 0] ** 2))
    return Fit(cube, *jax.device_put((errors, rmse, np.int32(0), np.int32(0))))


def _fit(market: Market, name: str, mean_reversion: float | None) -> tuple[Fit, Market]:
    """The fit, and the part of the market that it is a fit to."""
    if name == "bachelier":
        return _quoted_vols(market), market
    matrix = market.at_the_money()
    fitted = matrix if matrix.vol_labels else market
    quotes, count = fitted.quotes, len(fitted.vol_labels)
    if unused := len(market.vol_labels) - count:
        say("note", f"{name} is fitted to the ATM matrix; {unused} smile quotes are not used")
    with progress(f"Fitting {name} to {count} quotes"):
        fit = jax.block_until_ready(fit_by_name(name, market.curve, quotes, mean_reversion))
    return fit, fitted


def _require_convergence(name: str, fit: Fit) -> None:
    if not fit.converged:
        rmse = 1e4 * float(fit.rmse)
        raise FitError(f"the {name} fit failed, at an RMSE of {rmse:.2f} bp: {fit.message}")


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
    if save is not None and not os.path.isdir(os.path.expanduser(save.parent)):
        raise InputError(f"{save}: cannot be written: there is no such folder")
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
        key = " (* suspect)" if market.suspect.any() else ""
        print(f"Model less market, in bp of normal vol{key}")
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


def _model_named(name: str, market: Market, mean_reversion: float | None) -> Any:
    if name == "bachelier":
        return market.cube()
    fit, _ = _fit(market, name, mean_reversion)
    _require_convergence(name, fit)
    say("note", f"{name} fits with an RMSE of {1e4 * float(fit.rmse):.2f} bp")
    return fit.model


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
    if model is None:
        model = _model_named(name.lower(), market, mean_reversion)
    with progress(f"Pricing {len(trades):,} trades"):
        table = price_table(model, market, trades)
    values = table.columns["npv"]
    if np.shape(values) != (len(trades),):
        raise InputError(f"{name}: its parameters are arrays that do not match the trades")
    failed = [repr(key) for key, x in zip(trades.ids, values, strict=True) if not math.isfinite(x)]
    if failed:
        raise InputError(f"{name} cannot price {len(failed)} of the trades: {listed(failed, 20)}")
    summary = {"total": math.fsum(values)}
    _print(output, "trades", table, summary, lambda: print(views.price_view(table)))
