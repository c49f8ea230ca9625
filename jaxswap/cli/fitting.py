"""From a model's name and the command's options to a fit."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswap.calibration.confirmation import confirm_by_simulation
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.recipes import SHORT_RATE, SKEWED, fit_by_name
from jaxswap.calibration.recipes.short_rate import check_mean_reversion
from jaxswap.cli.terminal import FitError, progress, say
from jaxswap.errors import InputError
from jaxswap.io.market_file import load_market
from jaxswap.io.text import listed
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit, calibrate_cube
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.numerics.status import Status
from jaxswap.pricing import implied_vol, price

MODELS = ("bachelier", "sabr", *SHORT_RATE, "lmm")
# A skew alone cannot follow a smile's far wings, which would only pull the rest of the fit away.
_SKEW_REACH_BP = 200
# Paths times quotes in a check by simulation, which keeps it to a few seconds.
_SIMULATION_BUDGET = 2**24


class Choice(NamedTuple):
    """`--model`, and the options that shape its fit. None is an option that was not given."""

    model: str
    mean_reversion: float | None
    beta: float | None
    shift: float | None
    keep_suspect: bool

    @property
    def name(self) -> str:
        return self.model.lower()

    def check(self, pricing: bool, bermudans: bool = True) -> None:
        """`price` also takes a saved model, and a mean reversion for any Bermudans."""
        if self.name not in MODELS and not (pricing and os.path.isfile(self.model)):
            known = ", ".join(MODELS) + ", or a saved model's file" * pricing
            raise InputError(f"--model is {self.model!r}; it must be one of {known}")
        if self.mean_reversion is not None:
            check_mean_reversion(self.mean_reversion)
            if self.name not in SHORT_RATE and not (pricing and bermudans):
                uses = f"fitting {', '.join(SHORT_RATE)}" + ", or pricing Bermudans" * pricing
                raise InputError(f"--mean-reversion applies only when {uses}")
        for option, value, takers in (
            ("--beta", self.beta, ["sabr"]),
            ("--shift", self.shift, ["sabr", "black-karasinski"]),
        ):
            if value is not None and self.name not in takers:
                raise InputError(f"{option} applies only when fitting {', '.join(takers)}")


def market_at(path: Path, keep_suspect: bool) -> Market:
    with progress("Building the curves"):
        return load_market(path, keep_suspect=keep_suspect)


def _quoted_vols(market: Market) -> Fit:
    cube, quotes = market.cube(), market.quotes
    grid = quotes.swaptions
    vols = implied_vol(price(cube, market.curve, grid), market.curve, grid)
    errors = np.asarray(vols) - np.asarray(quotes.values)
    rmse = np.sqrt(np.mean(errors[np.asarray(quotes.weights) > 0] ** 2))
    return Fit(cube, *jax.device_put((errors, rmse, np.int32(0), np.int32(0))))


def _smiles(market: Market, choice: Choice) -> CubeFit:
    with progress(f"Fitting sabr to {market._used.sum()} quotes"):
        fit = calibrate_cube(market, beta=choice.beta or 0.0, shift=choice.shift or 0.0)
        jax.block_until_ready(fit)
    advice = "; try a larger --shift or a smaller --beta" if choice.beta else ""
    smiles, messages = set(fit.smile_labels), fit.smiles.message
    lone = sum(bool(offset) and (e, t) not in smiles for e, t, offset in market.vol_labels)
    if lone:
        say("note", f"{lone} quotes are not fitted: their smiles have too few strikes")
    for message in dict.fromkeys(np.array(messages)[~np.asarray(fit.smiles.converged)]):
        pairs = zip(fit.smile_labels, messages, strict=True)
        names = [" x ".join(label) for label, own in pairs if own == message]
        say("warning", f"the smile at {listed(names, 10)}: {message}{advice}")
    lost = np.isnan(np.asarray(fit.residuals))
    if lost.any() and fit._usable:
        points = [str(point) for point, bad in zip(market._points, lost, strict=True) if bad]
        say(
            "warning", f"Hagan's formula cannot give the quoted vol at {listed(points, 10)}{advice}"
        )
    return fit


def fit_to(market: Market, choice: Choice) -> tuple[Fit, Market]:
    """The fit, and the part of the market that it is a fit to."""
    name = choice.name
    if name == "bachelier":
        return _quoted_vols(market), market
    if name == "sabr":
        return _smiles(market, choice), market
    if name in SKEWED:
        near = [k for k, label in enumerate(market.vol_labels) if abs(label[2]) <= _SKEW_REACH_BP]
        part, scope = market._only(near), f"strikes within {_SKEW_REACH_BP} bp of the money"
    else:
        part, scope = market.at_the_money(), "the ATM matrix"
    fitted = part if part.vol_labels else market
    quotes = fitted.quotes
    if unused := len(market.vol_labels) - len(fitted.vol_labels):
        say("note", f"{name} is fitted to {scope}; {unused} smile quotes are not used")
    with progress(f"Fitting {name} to {fitted._used.sum()} quotes"):
        fit = fit_by_name(name, market.curve, quotes, choice.mean_reversion, choice.shift)
        jax.block_until_ready(fit)
    return fit, fitted


def simulated(fit: Fit, market: Market) -> dict[str, Any]:
    """How far simulation puts the fitted vols from the approximation that they were fitted by."""
    count = len(market.vol_labels)
    paths = int(np.clip(_SIMULATION_BUDGET >> (count - 1).bit_length(), 2**12, 2**16))
    # A path of all the forwards is dear, but its controls are good.
    paths = 2**12 if isinstance(fit.model, DisplacedLMM) else paths
    with progress(f"Checking the fit on {paths:,} paths"):
        gap, error = map(
            np.asarray, confirm_by_simulation(fit.model, market.curve, market.quotes, paths=paths)
        )
    known = np.isfinite(gap)
    apart = known & (np.abs(gap) > 1e-4 + 4 * error)
    if apart.any():
        points = [str(point) for point, far in zip(market._points, apart, strict=True) if far]
        say("warning", f"simulation is over 1 bp from the fitted vol at {listed(points, 10)}")
    gap, error = (1e4 * x[known] if known.any() else np.array([np.nan]) for x in (gap, error))
    return {
        "paths": paths,
        "quotes": int(known.sum()),
        "rms_bp": float(np.sqrt(np.mean(gap**2))),
        "worst_bp": float(np.abs(gap).max()),
        "std_error_bp": float(np.sqrt(np.mean(error**2))),
    }


def outcome(name: str, fit: Fit) -> str:
    """The fit's message, with advice that the command's options can follow."""
    if name not in SHORT_RATE or int(fit.status) not in (Status.STALLED, Status.MAX_STEPS):
        return fit.message
    shift = "a larger --shift, or " * (name == "black-karasinski")
    return f"{fit.message.split(';')[0]}; try {shift}another --mean-reversion or model"


def failure(name: str, fit: Fit) -> FitError:
    rmse = 1e4 * float(fit.rmse)
    level = f", at an RMSE of {rmse:.2f} bp" if np.isfinite(rmse) else ""
    return FitError(f"the {name} fit failed{level}: {outcome(name, fit)}")


def fit_or_cube(market: Market, choice: Choice) -> Any:
    if choice.name == "bachelier":
        return market.cube()
    fit, _ = fit_to(market, choice)
    if not fit._usable:
        raise failure(choice.name, fit)
    if np.isfinite(fit.rmse):
        say("note", f"{choice.name} fits with an RMSE of {1e4 * float(fit.rmse):.2f} bp")
    return fit
