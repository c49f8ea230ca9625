"""Fitting a model to a market by name. The command turns `shift` in a message into --shift."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from jaxswap.calibration.confirmation import confirm_by_simulation
from jaxswap.calibration.driver import calibrate
from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import on_host, require, require_choice, single, warn
from jaxswap.core.errors import ApproximationWarning, FitError, InputError
from jaxswap.core.progress import note, progress
from jaxswap.core.status import Status
from jaxswap.core.text import listed
from jaxswap.curves.curve import padded_curve
from jaxswap.engines.method import evaluate
from jaxswap.engines.model import AnyModel, padded_model
from jaxswap.market.cap_vols import CapSurface
from jaxswap.market.description import quote_count
from jaxswap.market.market import Market, cap_surface_of, used_quotes
from jaxswap.market.sabr_cube import CubeFit, calibrate_cube, is_usable
from jaxswap.market.surface import point_name
from jaxswap.present.printing import in_notebook
from jaxswap.pricing.implied import implied_vol
from jaxswap.pricing.registry import choose_method, recipes
from jaxswap.products.batch import flattened
from jaxswap.workflows.fitted_quotes import fitted_to, near_the_money, recipe_inputs
from jaxswap.workflows.loading import as_market

MarketSource: TypeAlias = Market | str | Path | Mapping[str, Any]

# Paths times quotes in a check by simulation, which keeps it to a few seconds.
_SIMULATION_BUDGET = 2**24
FIT_TO = ("swaptions", "caps", "both")


class Calibration(NamedTuple):
    """What `calibrate_market` returns.

    `market` has only the quotes that the `fit` is to. For a model that is fitted by an
    approximation, `simulation` says how far paths put its vols from that, in bp.
    """

    name: str
    fit: Fit
    market: Market
    simulation: dict[str, Any] | None = None

    def __str__(self) -> str:
        return str(self.fit)

    def _repr_html_(self) -> str:
        return in_notebook(self.fit)

    @property
    def message(self) -> str:
        """The fit's, with advice that the recipe's options can follow."""
        options = options_by_name().get(self.name, ())
        if "mean_reversion" not in options or int(self.fit.status) not in (
            Status.STALLED,
            Status.MAX_STEPS,
        ):
            return self.fit.message
        shift = "a larger `shift`, or " * ("shift" in options)
        return f"{self.fit.message.split(';')[0]}; try {shift}another `mean_reversion` or model"


def options_by_name() -> dict[str, tuple[str, ...]]:
    """Every model that has a name, with the options that it takes."""
    named = {name: (*recipe.options, "fit_to") for name, recipe in recipes().items()}
    return {"bachelier": (), "sabr": ("beta", "shift"), **named}


def checked_name(model: Any, otherwise: str = "") -> str:
    if not isinstance(model, str) or model.lower() not in options_by_name():
        raise InputError(
            f"`model` is {model!r}; it must be one of {', '.join(options_by_name())}{otherwise}"
        )
    return model.lower()


def checked_options(names: Sequence[str], bermudans: bool | None, **options: Any) -> dict[str, Any]:
    """The options that were given, once each is known to apply to one of the models at least.

    A mean reversion also applies to `bermudans`, which is None if nothing is priced.
    """
    options = {key: value for key, value in options.items() if value is not None}
    if "fit_to" in options:
        require_choice("`fit_to`", options["fit_to"], FIT_TO)
    if "mean_reversion" in options:
        level = single("the mean reversion", options["mean_reversion"])
        require(
            "the mean reversion",
            level,
            lambda a: -0.2 <= a <= 5,
            "a decimal from -0.2 to 5 (3% is 0.03)",
        )
    for key in options:
        models = [name for name, taken in options_by_name().items() if key in taken]
        priced = key == "mean_reversion" and bermudans is not None
        if not set(models) & set(names) and not (priced and bermudans):
            uses = ", ".join(models) + ", or pricing Bermudans by their co-terminals" * priced
            raise InputError(f"`{key}` applies only when fitting {uses}")
    return options


def compared(model: AnyModel, market: Market) -> Fit:
    """A model as it is, with its errors at the market's swaptions."""
    if not market.vol_labels:
        return Fit(model, *jax.device_put((np.zeros(0), np.nan, np.int32(0), np.int32(0))))
    quotes, method = market.quotes, choose_method(model, None)
    curve, grid = padded_curve(market.curve), flattened(quotes.swaptions)
    vols = implied_vol(evaluate(method, padded_model(model), curve, grid).value, curve, grid)
    errors = np.asarray(vols)[: quotes.values.size] - np.asarray(quotes.values)
    rmse = np.sqrt(np.mean(errors[used_quotes(market)] ** 2))
    return Fit(model, *jax.device_put((errors, rmse, np.int32(0), np.int32(0))))


def _smiles(market: Market, beta: float = 0.0, shift: float = 0.0) -> CubeFit:
    with progress(f"Fitting sabr to {used_quotes(market).sum()} quotes"):
        fit = jax.block_until_ready(calibrate_cube(market, beta=beta, shift=shift))
    advice = "; try a larger `shift` or a smaller `beta`" if beta else ""
    smiles, status = set(fit.smile_labels), np.asarray(fit.smiles.status)
    if unfitted := sum(bool(offset) and (e, t) not in smiles for e, t, offset in market.vol_labels):
        note(f"{unfitted} quotes are not fitted: their smiles have too few strikes")
    for code in dict.fromkeys(status[status != 0].tolist()):
        names = map(" x ".join, itertools.compress(fit.smile_labels, status == code))
        warn(f"the smile at {listed(names)}: {Status(code).message}{advice}", ApproximationWarning)
    if (lost := np.isnan(np.asarray(fit.residuals))).any() and is_usable(fit):
        points = listed(map(point_name, itertools.compress(market.vol_labels, lost)))
        warn(
            f"Hagan's formula cannot give the quoted vol at {points}{advice}", ApproximationWarning
        )
    return fit


def _caplet_fit(name: str, caps: CapSurface, options: Mapping[str, Any]) -> Fit:
    if name == "sabr":
        with progress(f"Fitting sabr to {len(caps.points)} caps"):
            return jax.block_until_ready(caps.sabr(**options))
    errors = caps.repriced() - caps.vols
    rmse = np.sqrt(np.mean(errors**2))
    return Fit(caps.model, *jax.device_put((errors, rmse, np.int32(0), np.int32(0))))


def fit_by_name(
    name: str, market: Market, options: Mapping[str, Any], fit_to: str | None = None
) -> Calibration:
    """Those of `options` that the model takes shape its fit. Any model takes `fit_to`."""
    options = {key: value for key, value in options.items() if key in options_by_name()[name]}
    market = fitted_to(market, options.pop("fit_to", fit_to))
    caps = cap_surface_of(market)
    if name in ("bachelier", "sabr"):
        if caps and market.vol_labels:
            raise InputError(
                f"{name} fits caps and swaptions separately; set `fit_to` to one of them"
            )
        if caps:
            return Calibration(name, _caplet_fit(name, caps, options), market)
        return Calibration(
            name,
            _smiles(market, **options) if name == "sabr" else compared(market.cube(), market),
            market,
        )
    recipe = recipes()[name]
    part = near_the_money(name, market, recipe.reach_bp)
    swaptions = [part.quotes] if part.vol_labels else []
    quotes = [*swaptions, part.cap_quotes] if caps else part.quotes
    with progress(f"Fitting {name} to {quote_count(part)} quotes"):
        start, constraints = recipe.start(recipe_inputs(part), **options)
        fit = jax.block_until_ready(calibrate(start, market.curve, quotes, **constraints))
    return Calibration(name, fit, part)


def simulated(calibration: Calibration) -> Calibration:
    """With its `simulation`, if the recipe asks for one and a fit to swaptions has converged."""
    name, fit, market, _ = calibration
    checked = name in recipes() and recipes()[name].check_paths and market.vol_labels
    if not checked or int(fit.status):
        return calibration
    budget = _SIMULATION_BUDGET >> (len(market.vol_labels) - 1).bit_length()
    paths = int(np.clip(budget, 2**12, recipes()[name].check_paths))
    with progress(f"Checking the fit on {paths:,} paths"):
        gap, error = on_host(
            confirm_by_simulation(fit.model, market.curve, market.quotes, paths=paths)
        )
    known = np.isfinite(gap)
    if (far := known & (np.abs(gap) > 1e-4 + 4 * error)).any():
        points = listed(map(point_name, itertools.compress(market.vol_labels, far)))
        warn(f"simulation is over 1 bp from the fitted vol at {points}", ApproximationWarning)
    gaps, errors = (1e4 * x[known] if known.any() else np.array([np.nan]) for x in (gap, error))
    check = {
        "paths": paths,
        "quotes": int(known.sum()),
        "rms_bp": float(np.sqrt(np.mean(gaps**2))),
        "worst_bp": float(np.abs(gaps).max()),
        "std_error_bp": float(np.sqrt(np.mean(errors**2))),
    }
    return calibration._replace(simulation=check)


def simulation_text(check: Mapping[str, Any]) -> str:
    return (
        "Simulation on {paths:,} paths gives {quotes} of the fitted vols to {rms_bp:.2f} bp RMS "
        "(its own error is {std_error_bp:.2f}), and {worst_bp:.2f} bp at worst"
    ).format(**check)


def failure(calibration: Calibration) -> FitError:
    rmse = 1e4 * float(calibration.fit.rmse)
    level = f", at an RMSE of {rmse:.2f} bp" if np.isfinite(rmse) else ""
    return FitError(f"the {calibration.name} fit failed{level}: {calibration.message}")


def calibrate_market(
    market: MarketSource,
    model: str,
    *,
    fit_to: str | None = None,
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    keep_suspect: bool = False,
) -> Calibration:
    """Fit a model to a market by its recipe, as `jaxswap calibrate` does. The fit has the status.

    Args:
        market: A `Market`, or what `load_market` takes, with `keep_suspect`.
        model: `"bachelier"` (the quoted vols), `"sabr"`, `"hull-white"`, `"g2"`, `"g3"`,
            `"cheyette"`, `"stochastic-cheyette"`, `"black-karasinski"` or `"lmm"`.
        fit_to: `"swaptions"` (the default, if the market has any), `"caps"` or `"both"`.
        mean_reversion: Fixes that of the first factor.
        beta: SABR's, by default 0.
        shift: By default 0 in SABR, and 0.02 in Black-Karasinski.

    >>> result = js.calibrate_market(js.sample_path(), "hull-white")
    >>> print(result.message, f"{1e4 * result.fit.rmse:.2f}", len(result.market.vol_labels))
    converged 2.30 153
    """
    name = checked_name(model)
    options = checked_options([name], None, mean_reversion=mean_reversion, beta=beta, shift=shift)
    if fit_to is not None:
        require_choice("`fit_to`", fit_to, FIT_TO)
    return simulated(fit_by_name(name, as_market(market, keep_suspect), options, fit_to))
