"""What `curve` and `calibrate` do."""

import math
import os
from pathlib import Path

from rich.console import Console

from jaxswap.calibration.recipes import APPROXIMATE, SHORT_RATE
from jaxswap.cli import fitting, output, views
from jaxswap.cli.terminal import say
from jaxswap.errors import InputError
from jaxswap.io.model_file import parameters_of, save_model
from jaxswap.io.results import curve_table, fit_table, smile_table
from jaxswap.market.sabr_cube import CubeFit


def curve(path: Path, form: str) -> None:
    market = fitting.market_at(path, keep_suspect=False)
    table = curve_table(market)
    summary = {"date": str(market.date), "convention": market.convention.name}
    output.show(form, "pillars", table, summary, lambda: print(views.curve_view(table)))


def calibrate(path: Path, choice: fitting.Choice, save: Path | None, form: str) -> None:
    choice.check(pricing=False)
    if save is not None and not os.path.isdir(os.path.expanduser(save.parent)):
        raise InputError(f"{save}: cannot be written: there is no such folder")
    name = choice.name
    fit, market = fitting.fit_to(fitting.market_at(path, choice.keep_suspect), choice)
    table, rmse = fit_table(fit, market), 1e4 * float(fit.rmse)
    if save is not None and fit._usable:
        save_model(fit.model, save)
        say("note", f"saved the model to {save}")
    check = fitting.simulated(fit, market) if name in APPROXIMATE and fit.converged else None

    def show() -> None:
        level = f", RMSE {rmse:.3f} bp on {int(market._used.sum())} quotes"
        print(f"{name}: {fitting.outcome(name, fit)}{level * math.isfinite(rmse)}\n")
        if isinstance(fit, CubeFit):
            print(views.smiles_view(smile_table(fit)), end="\n\n")
        elif name in SHORT_RATE:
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
    output.show(form, "quotes", table, summary, show)
    if not fit.converged:
        raise fitting.failure(name, fit)
