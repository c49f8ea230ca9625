"""Differentiable swaption pricing, calibration and risk in pure JAX.

The public interface is the names in `__all__`. Submodules are private and may change.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Turn float64 on without importing JAX, so that the command starts quickly.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

_EXPORTS = {
    "errors": ("ApproximationWarning", "InputError", "UnitWarning"),
    "numerics.piecewise": ("Piecewise",),
    "numerics.roots": ("Root", "find_root"),
    "numerics.status": ("Status",),
    "formulas.bachelier": ("bachelier_implied_vol", "bachelier_implied_vol_status", "bachelier_price"),
    "formulas.black": ("black_implied_vol", "black_implied_vol_status", "black_price"),
    "formulas.conversion": ("black_to_normal_vol", "normal_to_black_vol"),
    "curves.curve": ("Curve", "Curves"),
    "products.european": ("Swaptions", "swaptions", "swaptions_on"),
    "products.leg": ("Leg",),
    "products.linear": ("Bonds", "Swaps", "fixed_bonds", "floating_bonds", "swaps", "swaps_on", "zero_coupon_bonds"),
    "products.valuation": ("annuity", "forward_rate", "par_rate", "present_value"),
    "models.gaussian": ("Gaussian", "HullWhite"),
    "models.vanilla": ("Bachelier", "Black"),
    "methods.analytic": ("Analytic",),
    "methods.frozen_weights": ("FrozenWeights",),
    "methods.hyperplane": ("Hyperplane",),
    "methods.method": ("Method",),
    "methods.quadrature": ("Quadrature",),
    "numerics.least_squares": ("levenberg_marquardt",),
    "calibration.driver": ("calibrate",),
    "calibration.fit": ("Fit",),
    "calibration.quotes": ("Quotes",),
    "market.bootstrap": ("Bootstrap", "bootstrap"),
    "market.calendars": ("Calendar",),
    "market.conventions": ("Convention",),
    "market.dates": ("year_fraction",),
    "market.market": ("Market",),
    "products.trades": ("Trades",),
    "models.cube": ("BachelierCube",),
    "io.market_file": ("load_market", "sample_path"),
    "io.model_file": ("load_model", "save_model"),
    "io.trades_file": ("load_trades",),
    "io.results": ("Table", "curve_table", "fit_table", "price_table"),
    "pricing": ("implied_vol", "implied_vol_status", "price"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if TYPE_CHECKING:
    pass
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxswap' has no attribute {name!r}")
        value = getattr(importlib.import_module(f"jaxswap.{_HOMES[name]}"), name)
        globals()[name] = value
        return value
