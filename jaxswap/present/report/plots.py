"""The report's pictures, on matplotlib axes.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import require_choice, require_type
from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.market.dates import as_tenor
from jaxswap.market.market import Market
from jaxswap.present.heat_maps import market_map
from jaxswap.present.ladders import strike_map, vega_map
from jaxswap.present.report import axes, charts
from jaxswap.present.report.contents import ModelResult
from jaxswap.present.table import Amounts
from jaxswap.pricing.implied import implied_vol
from jaxswap.pricing.verbs import price
from jaxswap.risk.results import Sensitivities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRIKES = 61
_VALUE = "change in value"


def _result(name: str, fit: Fit, market: Market) -> ModelResult:
    require_type(fit, Fit, "a Fit")
    require_type(market, Market, "a Market")
    matrix = market.at_the_money()
    fitted = matrix if np.shape(fit.residuals) == (len(matrix.vol_labels),) else market
    return ModelResult(name + " (not converged)" * bool(np.any(fit.status)), fit, fitted)


def _named(named: Any) -> dict[str, Any]:
    """Models or fits by name. A single one is named after the model's class."""
    if isinstance(named, Mapping):
        return {str(name): item for name, item in named.items()}
    return {type(named.model if isinstance(named, Fit) else named).__name__: named}


def _require_risk(risk: Sensitivities) -> None:
    require_type(risk, Sensitivities, "the result of sensitivities")
    if risk.status:
        raise InputError(f"there are no sensitivities to draw: {risk.message}")


def plot_curve(market: Market, *, ax: "Axes | None" = None) -> "Axes":
    """The quotes, zero rates and pillar-to-pillar forwards of the market's curves."""
    require_type(market, Market, "a Market")
    return axes.draw_chart(charts.curve_chart(market), ax)


def plot_surface(market: Market, *, lines: bool = False, ax: "Axes | None" = None) -> "Axes":
    """The at-the-money vols as a heat map or, with `lines`, a few tenors against expiry."""
    require_type(market, Market, "a Market")
    if (grid := market_map(market, smiles=False)) is None:
        raise InputError("the market has no at-the-money vol quotes")
    if lines:
        return axes.draw_chart(charts.term_chart(grid), ax)
    return axes.draw_grid(grid, "{:.1f}".format, ax)


def plot_smile(
    market: Market, expiry: str, tenor: str, models: Any = None, *, ax: "Axes | None" = None
) -> "Axes":
    """One smile's quotes, with any suspect ones marked, and each model's vols across them.

    `models` is a model or a `Fit`, or a mapping from names to those. Each prices the whole range
    of strikes by its default method, whatever it was fitted to.
    """
    require_type(market, Market, "a Market")
    node = str(as_tenor("expiry", expiry)), str(as_tenor("tenor", tenor))
    smiles = charts.by_smile(dict.fromkeys(market.vol_labels, 0.0))
    if node not in smiles:
        known = f"; there are {listed(map(' x '.join, smiles))}" * bool(smiles)
        raise InputError(f"the market has no smile at {' x '.join(node)}{known}")
    offsets, lines = np.linspace(min(smiles[node]), max(smiles[node]), _STRIKES), []
    for k, (name, entry) in enumerate(({} if models is None else _named(models)).items()):
        options = market.swaptions(*node, offset=offsets / 1e4, payer=offsets >= 0)
        if isinstance(entry, Fit):
            name, entry = name + " (not converged)" * bool(np.any(entry.status)), entry.model
        vols = implied_vol(price(entry, market.curve, options), market.curve, options)
        lines.append(charts.model_line(name, offsets, 1e4 * np.asarray(vols), k))
    return axes.draw_chart(charts.smile_chart(market, node, lines), ax)


def plot_residuals(
    fit: Fit, market: Market, *, smiles: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """A heat map of model less market: at the money or, with `smiles`, by smile and strike.

    `fit` is to the quotes of `market`, or to those of `market.at_the_money()`.
    """
    result = _result("", fit, market)
    if (grid := result.residuals(bool(smiles))) is None:
        raise InputError(f"the fit has no quotes {'off' if smiles else 'at'} the money")
    # Rounding errors must not fill the colour scale.
    limit = max(grid.limits()[1], 0.1)
    form = "{:+z.2f}" if limit < 1 else "{:+z.1f}"
    return axes.draw_grid(grid._replace(title=grid.title + result.name), form.format, ax, limit)


def plot_errors(
    fits: Fit | Mapping[str, Fit], market: Market, *, by: str = "expiry", ax: "Axes | None" = None
) -> "Axes":
    """Fits side by side: the RMS error at the money of each, by `"expiry"` or by `"tenor"`."""
    require_choice("by", by, ("expiry", "tenor"))
    results = [_result(name, fit, market) for name, fit in _named(fits).items()]
    chart = charts.error_chart(dict(enumerate(results)), by)
    if not chart.series:
        raise InputError("no fit has errors at the money")
    return axes.draw_chart(chart, ax)


def plot_model_vol(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The vol, against time, of each factor of a short-rate model, or of a `Fit` of one."""
    model = model.model if isinstance(model, Fit) else model
    if (chart := charts.vol_chart(model)) is None:
        raise InputError(f"this {type(model).__name__} is not one short-rate model with a vol")
    return axes.draw_chart(chart, ax)


def plot_delta(risk: Sensitivities, *, ax: "Axes | None" = None) -> "Axes":
    """The delta ladder: a bar for each curve quote."""
    _require_risk(risk)
    return axes.draw_bars(risk.delta, "Delta", "Curve quote", "Change in value for +1 bp", ax)


def plot_vega(risk: Sensitivities, *, smiles: bool = False, ax: "Axes | None" = None) -> "Axes":
    """A heat map of `risk.vega_grid`, or with `smiles` of the smiles' quotes by strike."""
    _require_risk(risk)
    vega: Mapping[Any, float] = risk.vega or {}
    if (grid := (strike_map if smiles else vega_map)(vega, _VALUE)) is None:
        raise InputError("the book has no vega" + " off the money" * bool(smiles))
    return axes.draw_grid(grid, Amounts(grid.values.ravel()), ax)
