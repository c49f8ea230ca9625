"""How a model follows a market's quotes: as their interpolation, or by a fit. Any other is held."""

from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.driver import ModelOrigin
from jaxswap.calibration.fit import Fit, Origin, origin_of
from jaxswap.calibration.quotes import Quotes
from jaxswap.core.arrays import array_module
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, padded_curve
from jaxswap.engines.model import AnyModel, padded_model, varies_by_option
from jaxswap.market.filling import CubePlan
from jaxswap.market.market import Market, plan_of_cube
from jaxswap.market.sabr_cube import is_usable
from jaxswap.market.surface import point_name
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.products.batch import flat


class Quoted(eqx.Module):
    """`Market.cube`."""

    plan: CubePlan

    def follow(self, curve: AnyCurve, vols: Array, nudge: Array) -> AnyModel:
        return self.plan.cube(vols)

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Any]:
        return self.plan.cube(vols), True


class Fitted(eqx.Module):
    """A `Fit`. `places` says which of the market's vols each of its own is, or −1 for none."""

    origin: Origin
    places: np.ndarray

    def _vols(self, vols: Any) -> Any:
        xp = array_module(vols, self)
        return xp.where(self.places < 0, self.origin.quotes.values, xp.asarray(vols)[self.places])

    def follow(self, curve: AnyCurve, vols: Array, nudge: Array) -> AnyModel:
        if isinstance(self.origin, ModelOrigin):
            return padded_model(self.origin.follow(curve, self._vols(vols), nudge))
        return self.origin.follow(curve, self._vols(vols))

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Any]:
        model, usable = self.origin.refit(curve, self._vols(vols))
        return padded_model(model), usable


Source: TypeAlias = Quoted | Fitted


def _same(first: Any, second: Any) -> bool:
    if len({jax.tree.structure(x) for x in (first, second)}) > 1:
        return False
    pairs = zip(*(map(np.asarray, jax.tree.leaves(x)) for x in (first, second)), strict=True)
    return all(
        a.shape == b.shape and np.abs(a - b).max(initial=0) <= 64 * np.finfo(b.dtype).eps
        for a, b in pairs
    )


def _keys(quotes: Quotes) -> list[tuple[float, ...]]:
    options, count = flat(quotes.swaptions), quotes.values.size
    terms = (options.expiry, options.schedules.start, options.schedules.end, options.level)
    return list(zip(*(np.asarray(x)[:count].round(10).tolist() for x in terms), strict=True))


def _places(quotes: Quotes, market: Market) -> np.ndarray:
    advice = "fit to market.quotes, or pass fit.model to hold the model still"
    if quotes.kind != "normal" or not flat(quotes.swaptions).follows:
        raise InputError(f"the fit is to prices or to fixed strikes, not to vol quotes; {advice}")
    known = {key: k for k, key in enumerate(_keys(market.quotes))}
    places = np.array([known.get(key, -1) for key in _keys(quotes)])
    values = np.asarray(quotes.values).ravel()
    counts = (np.asarray(quotes.weights).ravel() > 0) & ~np.isnan(values)
    gaps = np.abs(values - np.asarray(market.quotes.values)[places])
    same = (places >= 0) & (gaps <= np.finfo(values.dtype).eps)
    if (counts & ~same).any():
        k = int(np.argmax(counts & ~same))
        name = point_name(market.vol_labels[places[k]])
        cause = "is not among" if places[k] < 0 else f"({name}) differs from"
        raise InputError(f"the fit's quote {k} {cause} the market's; {advice}")
    return np.where(same, places, -1).reshape(quotes.values.shape)


def source_of(fit_or_model: Fit | AnyModel, market: Market) -> Source | None:
    """A `Fit` follows its quotes, and so does `market.cube()`."""
    fit = fit_or_model
    model, origin = (fit.model, origin_of(fit)) if isinstance(fit, Fit) else (fit, None)
    is_cube = origin is None and isinstance(model, BachelierCube) and market.vol_labels
    if is_cube and _same(model, market.cube()):
        return Quoted(plan_of_cube(market))
    if not isinstance(fit, Fit):
        return None
    if origin is None or fit.status.ndim:
        raise InputError("the fit must be a single one from calibrate or calibrate_cube")
    if not is_usable(fit):
        raise InputError(f"the fit has no sensitivities, since it failed: {fit.message}")
    if varies_by_option(fit.model) and any(
        x.shape not in ((), (1,)) for x in jax.tree.leaves(fit.model)
    ):
        raise InputError(
            "the fit has a parameter for each quote, which does not say what a trade's is"
        )
    if not _same(padded_curve(origin.curve), padded_curve(market.curve)):
        raise InputError("the fit was made on another curve than the market's; fit it again")
    return Fitted(origin, _places(origin.quotes, market))
