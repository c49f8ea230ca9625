"""Differentiable swaption pricing, calibration and risk in pure JAX.

The public interface is the names in `__all__`. Submodules are private and may change.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"


def _default(setting: str, value: bool | str) -> None:
    """Set an option of JAX's that the user has not, without importing JAX: that takes a second."""
    if setting.upper() in os.environ:
        return
    if "jax" not in sys.modules:
        os.environ[setting.upper()] = value if isinstance(value, str) else str(int(value))
    elif not sys.modules["jax"].config.values[setting]:
        sys.modules["jax"].config.update(setting, value)


_default("jax_enable_x64", True)
# GPUs and TPUs would multiply float32 matrices to only two or three digits.
_default("jax_default_matmul_precision", "highest")

_EXPORTS = {
    "errors": ("ApproximationWarning", "InputError", "RiskWarning", "UnitWarning"),
    "numerics.devices": ("spread",),
    "numerics.estimates": ("Estimate",),
    "numerics.karhunen_loeve": ("karhunen_loeve",),
    "numerics.least_squares": ("levenberg_marquardt",),
    "numerics.piecewise": ("Piecewise",),
    "numerics.roots": ("Root", "find_root"),
    "numerics.status": ("Status",),
    "formulas.bachelier": (
        "bachelier_implied_vol",
        "bachelier_implied_vol_status",
        "bachelier_price",
    ),
    "formulas.black": ("black_implied_vol", "black_implied_vol_status", "black_price"),
    "formulas.conversion": ("black_to_normal_vol", "normal_to_black_vol"),
    "formulas.sabr": ("sabr_alpha", "sabr_black_vol", "sabr_normal_vol", "sabr_vol_status"),
    "curves.curve": ("Curve", "Curves"),
    "products.bermudan": ("Bermudans", "bermudan", "bermudans_on"),
    "products.caps": ("Caps", "caplets", "caps", "caps_on", "floors"),
    "products.european": ("Swaptions", "swaptions", "swaptions_on"),
    "products.leg": ("Leg",),
    "products.linear": (
        "Bonds",
        "Swaps",
        "fixed_bonds",
        "floating_bonds",
        "swaps",
        "swaps_on",
        "zero_coupon_bonds",
    ),
    "products.trades": ("Trades",),
    "products.valuation": ("annuity", "forward_rate", "par_rate", "present_value"),
    "models.black_karasinski.fitted": ("BlackKarasinski",),
    "models.black_karasinski.given": ("ExponentialVasicek",),
    "models.cheyette": ("Cheyette",),
    "models.cube": ("BachelierCube",),
    "models.gaussian": ("Gaussian", "HullWhite"),
    "models.lmm.model": ("DisplacedLMM",),
    "models.lmm.correlations": ("ExponentialCorrelation", "SchoenmakersCoffey"),
    "models.lmm.vols": ("AbcdVol", "SeparableVol"),
    "models.sabr": ("SABR", "SABRCube"),
    "models.vanilla": ("Bachelier", "Black"),
    "models.vasicek": ("Vasicek",),
    "methods.analytic": ("Analytic",),
    "methods.boundary_expansion": ("BoundaryExpansion",),
    "methods.coterminal_fit": ("CoterminalFit",),
    "methods.density_pde": ("DensityPDE",),
    "methods.exercise_profile": ("ExerciseProfile",),
    "methods.finite_differences": ("FiniteDifferences",),
    "methods.frozen_weights": ("FrozenWeights",),
    "methods.hyperplane": ("Hyperplane",),
    "methods.method": ("Method",),
    "methods.monte_carlo": ("MonteCarlo",),
    "methods.paths": ("expectation", "simulate"),
    "methods.quadrature": ("Quadrature",),
    "methods.rollback": ("Rollback",),
    "methods.state_quadrature": ("StateQuadrature",),
    "methods.swap_rate": ("DisplacedSwapRate", "GaussianSwapRate"),
    "pricing.bermudans": ("exercise_profile", "fit_coterminals"),
    "pricing.coterminal": ("Coterminal",),
    "pricing.implied": ("implied_vol", "implied_vol_status"),
    "pricing.verbs": ("estimate", "price"),
    "calibration.driver": ("calibrate",),
    "calibration.fit": ("Fit",),
    "calibration.quotes": ("Quotes",),
    "calibration.smiles": ("calibrate_smiles",),
    "calibration.to_curve": ("fit_to_curve",),
    "market.bootstrap": ("Bootstrap", "bootstrap"),
    "market.calendars": ("Calendar",),
    "market.conventions": ("Convention",),
    "market.dates": ("year_fraction",),
    "market.market": ("Market",),
    "market.sabr_cube": ("CubeFit", "calibrate_cube"),
    "risk.arbitrage": ("Arbitrage", "Distribution", "find_arbitrage", "implied_distribution"),
    "risk.book": ("Revaluation",),
    "risk.results": ("Buckets", "Sensitivities"),
    "risk.sabr_greeks": ("SABRGreeks", "sabr_greeks"),
    "risk.sensitivities": ("sensitivities",),
    "io.market_file": ("load_market", "sample_path"),
    "io.model_file": ("load_model", "save_model"),
    "io.results": ("Table", "curve_table", "fit_table", "price_table", "risk_table", "smile_table"),
    "io.trades_file": ("load_trades",),
    "report.plots": (
        "plot_curve",
        "plot_delta",
        "plot_errors",
        "plot_model_vol",
        "plot_residuals",
        "plot_smile",
        "plot_surface",
        "plot_vega",
    ),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if TYPE_CHECKING:
    from jaxswap.calibration.driver import calibrate as calibrate
    from jaxswap.calibration.fit import Fit as Fit
    from jaxswap.calibration.quotes import Quotes as Quotes
    from jaxswap.calibration.smiles import calibrate_smiles as calibrate_smiles
    from jaxswap.calibration.to_curve import fit_to_curve as fit_to_curve
    from jaxswap.curves.curve import Curve as Curve, Curves as Curves
    from jaxswap.errors import (
        ApproximationWarning as ApproximationWarning,
        InputError as InputError,
        RiskWarning as RiskWarning,
        UnitWarning as UnitWarning,
    )
    from jaxswap.formulas.bachelier import (
        bachelier_implied_vol as bachelier_implied_vol,
        bachelier_implied_vol_status as bachelier_implied_vol_status,
        bachelier_price as bachelier_price,
    )
    from jaxswap.formulas.black import (
        black_implied_vol as black_implied_vol,
        black_implied_vol_status as black_implied_vol_status,
        black_price as black_price,
    )
    from jaxswap.formulas.conversion import (
        black_to_normal_vol as black_to_normal_vol,
        normal_to_black_vol as normal_to_black_vol,
    )
    from jaxswap.formulas.sabr import (
        sabr_alpha as sabr_alpha,
        sabr_black_vol as sabr_black_vol,
        sabr_normal_vol as sabr_normal_vol,
        sabr_vol_status as sabr_vol_status,
    )
    from jaxswap.io.market_file import load_market as load_market, sample_path as sample_path
    from jaxswap.io.model_file import load_model as load_model, save_model as save_model
    from jaxswap.io.results import (
        Table as Table,
        curve_table as curve_table,
        fit_table as fit_table,
        price_table as price_table,
        risk_table as risk_table,
        smile_table as smile_table,
    )
    from jaxswap.io.trades_file import load_trades as load_trades
    from jaxswap.market.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
    from jaxswap.market.calendars import Calendar as Calendar
    from jaxswap.market.conventions import Convention as Convention
    from jaxswap.market.dates import year_fraction as year_fraction
    from jaxswap.market.market import Market as Market
    from jaxswap.market.sabr_cube import CubeFit as CubeFit, calibrate_cube as calibrate_cube
    from jaxswap.methods.analytic import Analytic as Analytic
    from jaxswap.methods.boundary_expansion import BoundaryExpansion as BoundaryExpansion
    from jaxswap.methods.coterminal_fit import CoterminalFit as CoterminalFit
    from jaxswap.methods.density_pde import DensityPDE as DensityPDE
    from jaxswap.methods.exercise_profile import ExerciseProfile as ExerciseProfile
    from jaxswap.methods.finite_differences import FiniteDifferences as FiniteDifferences
    from jaxswap.methods.frozen_weights import FrozenWeights as FrozenWeights
    from jaxswap.methods.hyperplane import Hyperplane as Hyperplane
    from jaxswap.methods.method import Method as Method
    from jaxswap.methods.monte_carlo import MonteCarlo as MonteCarlo
    from jaxswap.methods.paths import expectation as expectation, simulate as simulate
    from jaxswap.methods.quadrature import Quadrature as Quadrature
    from jaxswap.methods.rollback import Rollback as Rollback
    from jaxswap.methods.state_quadrature import StateQuadrature as StateQuadrature
    from jaxswap.methods.swap_rate import (
        DisplacedSwapRate as DisplacedSwapRate,
        GaussianSwapRate as GaussianSwapRate,
    )
    from jaxswap.models.black_karasinski.fitted import BlackKarasinski as BlackKarasinski
    from jaxswap.models.black_karasinski.given import ExponentialVasicek as ExponentialVasicek
    from jaxswap.models.cheyette import Cheyette as Cheyette
    from jaxswap.models.cube import BachelierCube as BachelierCube
    from jaxswap.models.gaussian import Gaussian as Gaussian, HullWhite as HullWhite
    from jaxswap.models.lmm.correlations import (
        ExponentialCorrelation as ExponentialCorrelation,
        SchoenmakersCoffey as SchoenmakersCoffey,
    )
    from jaxswap.models.lmm.model import DisplacedLMM as DisplacedLMM
    from jaxswap.models.lmm.vols import AbcdVol as AbcdVol, SeparableVol as SeparableVol
    from jaxswap.models.sabr import SABR as SABR, SABRCube as SABRCube
    from jaxswap.models.vanilla import Bachelier as Bachelier, Black as Black
    from jaxswap.models.vasicek import Vasicek as Vasicek
    from jaxswap.numerics.devices import spread as spread
    from jaxswap.numerics.estimates import Estimate as Estimate
    from jaxswap.numerics.karhunen_loeve import karhunen_loeve as karhunen_loeve
    from jaxswap.numerics.least_squares import levenberg_marquardt as levenberg_marquardt
    from jaxswap.numerics.piecewise import Piecewise as Piecewise
    from jaxswap.numerics.roots import Root as Root, find_root as find_root
    from jaxswap.numerics.status import Status as Status
    from jaxswap.pricing.bermudans import (
        exercise_profile as exercise_profile,
        fit_coterminals as fit_coterminals,
    )
    from jaxswap.pricing.coterminal import Coterminal as Coterminal
    from jaxswap.pricing.implied import (
        implied_vol as implied_vol,
        implied_vol_status as implied_vol_status,
    )
    from jaxswap.pricing.verbs import estimate as estimate, price as price
    from jaxswap.products.bermudan import (
        Bermudans as Bermudans,
        bermudan as bermudan,
        bermudans_on as bermudans_on,
    )
    from jaxswap.products.caps import (
        Caps as Caps,
        caplets as caplets,
        caps as caps,
        caps_on as caps_on,
        floors as floors,
    )
    from jaxswap.products.european import (
        Swaptions as Swaptions,
        swaptions as swaptions,
        swaptions_on as swaptions_on,
    )
    from jaxswap.products.leg import Leg as Leg
    from jaxswap.products.linear import (
        Bonds as Bonds,
        Swaps as Swaps,
        fixed_bonds as fixed_bonds,
        floating_bonds as floating_bonds,
        swaps as swaps,
        swaps_on as swaps_on,
        zero_coupon_bonds as zero_coupon_bonds,
    )
    from jaxswap.products.trades import Trades as Trades
    from jaxswap.products.valuation import (
        annuity as annuity,
        forward_rate as forward_rate,
        par_rate as par_rate,
        present_value as present_value,
    )
    from jaxswap.report.plots import (
        plot_curve as plot_curve,
        plot_delta as plot_delta,
        plot_errors as plot_errors,
        plot_model_vol as plot_model_vol,
        plot_residuals as plot_residuals,
        plot_smile as plot_smile,
        plot_surface as plot_surface,
        plot_vega as plot_vega,
    )
    from jaxswap.risk.arbitrage import (
        Arbitrage as Arbitrage,
        Distribution as Distribution,
        find_arbitrage as find_arbitrage,
        implied_distribution as implied_distribution,
    )
    from jaxswap.risk.book import Revaluation as Revaluation
    from jaxswap.risk.results import Buckets as Buckets, Sensitivities as Sensitivities
    from jaxswap.risk.sabr_greeks import SABRGreeks as SABRGreeks, sabr_greeks as sabr_greeks
    from jaxswap.risk.sensitivities import sensitivities as sensitivities
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxswap' has no attribute {name!r}")
        value = getattr(importlib.import_module(f"jaxswap.{_HOMES[name]}"), name)
        globals()[name] = value
        return value
