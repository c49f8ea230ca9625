"""What `curve`, `calibrate` and `price` do."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from jaxswap.calibration.recipes import RECIPES
from jaxswap.cli import fitting, views
from jaxswap.cli.terminal import progress, say
from jaxswap.errors import InputError
from jaxswap.io.market_file import load_market
from jaxswap.io.model_file import load_model, parameters_of, save_model
from jaxswap.io.results import Table, curve_table, fit_table, price_table, smile_table
from jaxswap.io.text import listed
from jaxswap.io.trades_file import load_trades
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit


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


def curve(path: Path, output: str) -> None:
    market = _load(path, keep_suspect=False)
    table = curve_table(market)
    summary = {"date": str(market.date), "convention": market.convention.name}
    _print(output, "pillars", table, summary, lambda: print(views.curve_view(table)))


def calibrate(path: Path, choice: fitting.Choice, save: Path | None, output: str) -> None:
    choice.check(files_too=False)
    if save is not None and not os.path.isdir(os.path.expanduser(save.parent)):
        raise InputError(f"{save}: cannot be written: there is no such folder")
    name = choice.name
    fit, market = fitting.fit_to(_load(path, choice.keep_suspect), choice)
    table, rmse = fit_table(fit, market), 1e4 * float(fit.rmse)
    if save is not None and fitting.is_usable(fit):
        save_model(fit.model, save)
        say("note", f"saved the model to {save}")
    approximate = name == "lmm" or (name in RECIPES and RECIPES[name].skewed)
    check = fitting.simulated(fit, market) if approximate and fit.converged else None

    def show() -> None:
        level = f", RMSE {rmse:.3f} bp on {int(market._used.sum())} quotes"
        print(f"{name}: {fit.message}{level * math.isfinite(rmse)}\n")
        if isinstance(fit, CubeFit):
            print(views.smiles_view(smile_table(fit)), end="\n\n")
        elif name in RECIPES:
            print(views.parameters_view(fit.model), end="\n\n")
        elif name == "lmm":
            print(views.lmm_view(fit.model), end="\n\n")
        if check:
            print(views.simulation_view(check), end="\n\n")
        key = " (* suspect)" if market.suspect.any() else ""
        print(f"Model less market, in bp of normal vol{key}")
        Console(soft_wrap=True).print(views.residual_view(table, matrix=name != "sabr"))

    summary = {
        "model": name,
        "converged": bool(fit.converged),
        "message": fit.message,
        "rmse_bp": rmse,
        "parameters": parameters_of(fit.model),
    }
    if isinstance(fit, CubeFit):
        summary["smiles"] = smile_table(fit).to_records()
    if check:
        summary["simulation"] = check
    _print(output, "quotes", table, summary, show)
    if not fit.converged:
        raise fitting.failure(name, fit)


def price(path: Path, book: Path, sheet: str | None, choice: fitting.Choice, output: str) -> None:
    choice.check(files_too=True)
    name = choice.model
    model = None if choice.name in fitting.MODELS else load_model(name)
    if getattr(model, "_makes_curve", False):
        raise InputError(f"{name}: this model makes its own curve, so it cannot take a market's")
    market = _load(path, choice.keep_suspect)
    with progress("Reading the trades"):
        trades = load_trades(book, market, sheet=sheet)
    if model is None:
        model = fitting.fitted_model(market, choice)
    with progress(f"Pricing {len(trades):,} trades"):
        table = price_table(model, market, trades)
    values = table.columns["npv"]
    if np.shape(values) != (len(trades),):
        raise InputError(f"{name}: its parameters are arrays that do not match the trades")
    failed = [repr(key) for key, x in zip(trades.ids, values, strict=True) if not math.isfinite(x)]
    if failed:
        count = f"{len(failed)} of the trades, which lie outside its formula's range"
        raise InputError(f"{name} cannot price {count}: {listed(failed, 20)}")
    summary = {"total": math.fsum(values)}
    _print(output, "trades", table, summary, lambda: print(views.price_view(table)))
