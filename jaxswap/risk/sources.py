"""How a model follows a market's quotes: as their interpolation, or by a fit. Any other is held."""

from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.driver import ModelOrigin
from jaxswap.calibration.fit import Fit, Origin, origin_of
from jaxswap.calibration.joint import JointQuotes
from jaxswap.calibration.quotes import Quotes
from jaxswap.core.arrays import array_module, as_indices, on_host
from jaxswap.core.errors import FitError, InputError
from jaxswap.curves.curve import AnyCurve, padded_curve
from jaxswap.engines.model import AnyModel, padded_model, varies_by_option
from jaxswap.market.filling import CubePlan
from jaxswap.market.market import (
    Market,
    cap_surface_of,
    cap_vols,
    plan_of_cube,
    quoted_vols,
    require_vols,
)
from jaxswap.market.sabr_cube import CubeOrigin, is_usable
from jaxswap.market.stripping import StripPlan, stripped
from jaxswap.market.surface import point_name
from jaxswap.models.vanilla.caplets import StrippedVols
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.pricing.flat_vols import Strips
from jaxswap.products.batch import Batch, flat
from jaxswap.products.european import Swaptions


class Quoted(eqx.Module):
    """`Market.cube`."""

    plan: CubePlan

    def follow(self, curve: AnyCurve, vols: Array, perturbation: Array) -> AnyModel:
        return self.plan.cube(vols[: len(self.plan.nodes)])

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Any]:
        return self.follow(curve, vols, vols[:0]), True


class Stripped(eqx.Module):
    """The vols of caplets, from the flat vols that begin at `start`."""

    plan: StripPlan
    start: int = eqx.field(static=True)

    def follow(self, curve: AnyCurve, vols: Array, perturbation: Array) -> AnyModel:
        return self.refit(curve, vols)[0]

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Any]:
        model, failed, _ = stripped(self.plan, curve, vols[self.start :])
        return model, ~on_host(failed).any()


class Fitted(eqx.Module):
    """A `Fit`. `places` says which of the market's vols each of its own is, or −1 for none."""

    origin: Origin
    places: np.ndarray

    def _vols(self, vols: Any) -> Any:
        xp = array_module(vols, self)
        return xp.where(self.places < 0, self.origin.quotes.values, xp.asarray(vols)[self.places])

    def follow(self, curve: AnyCurve, vols: Array, perturbation: Array) -> AnyModel:
        if isinstance(self.origin, ModelOrigin):
            return padded_model(self.origin.follow(curve, self._vols(vols), perturbation))
        return self.origin.follow(curve, self._vols(vols))

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Any]:
        model, usable = self.origin.refit(curve, self._vols(vols))
        return padded_model(model), usable


Source: TypeAlias = Quoted | Stripped | Fitted


def first_cap(market: Market) -> int:
    """Sources read one list of vols: the swaptions' and then the caps', each of them padded."""
    return flat(market.quotes.swaptions).size if market.vol_labels else 0


def _same(first: Any, second: Any) -> bool:
    if len({jax.tree.structure(x) for x in (first, second)}) > 1:
        return False
    pairs = zip(*(map(np.asarray, jax.tree.leaves(x)) for x in (first, second)), strict=True)
    return all(
        a.shape == b.shape and np.abs(a - b).max(initial=0) <= 64 * np.finfo(b.dtype).eps
        for a, b in pairs
    )


def _keys(batch: Swaptions | Strips) -> list[tuple[float, ...]]:
    """What tells each row of a padded batch from any other."""
    options = on_host(flat(batch.caplets if isinstance(batch, Strips) else batch))
    terms: list[Any] = [
        options.expiry,
        options.schedules.start,
        options.schedules.end,
        options.level,
    ]
    if isinstance(batch, Strips):
        owner, size = as_indices(batch.owner), len(batch.notional)
        terms = [np.bincount(owner, options.valid * x, size) for x in terms]
    return list(zip(*(np.asarray(x).round(10).tolist() for x in terms), strict=True))


def _places_among(batch: Swaptions | Strips, market: Market) -> np.ndarray:
    """Each row's place in the market's `vol_labels` and then `cap_labels`, or −1."""
    market_keys, start, count = list[tuple[float, ...]](), 0, len(market.vol_labels)
    if isinstance(batch, Strips) and market.cap_labels:
        market_keys, start = (
            _keys(Strips.of(market.cap_quotes.swaptions))[: len(market.cap_labels)],
            count,
        )
    elif isinstance(batch, Swaptions) and count:
        market_keys = _keys(market.quotes.swaptions)[:count]
    known = {key: k for k, key in enumerate(market_keys, start)}
    return np.array([known.get(key, -1) for key in _keys(batch)])


def _places(quotes: Quotes | JointQuotes, market: Market) -> np.ndarray:
    advice = "fit to market.quotes, or pass fit.model to hold the model still"
    parts = quotes.parts if isinstance(quotes, JointQuotes) else (quotes.swaptions,)
    if quotes.kind != "normal" or any(isinstance(x, Batch) and not flat(x).follows for x in parts):
        raise InputError(f"the fit is to prices or to fixed strikes, not to vol quotes; {advice}")
    if not market.cap_labels:
        require_vols(market)
    values, count = np.asarray(quotes.values).ravel(), len(market.vol_labels)
    places = np.concatenate([_places_among(part, market) for part in parts])[: len(values)]
    counts = (np.asarray(quotes.weights).ravel() > 0) & ~np.isnan(values)
    gaps = np.abs(values - np.append(quoted_vols(market), cap_vols(market))[places])
    same = (places >= 0) & (gaps <= np.finfo(values.dtype).eps)
    if (counts & ~same).any():
        k = int(np.argmax(counts & ~same))
        name = point_name([*market.vol_labels, *market.cap_labels][places[k]])
        cause = "is not among" if places[k] < 0 else f"({name}) differs from"
        raise InputError(f"the fit's quote {k} {cause} the market's; {advice}")
    places[places >= count] += first_cap(market) - count
    return np.where(same, places, -1).reshape(quotes.values.shape)


def _is_cube(model: AnyModel, market: Market) -> bool:
    is_cube = isinstance(model, BachelierCube) and bool(market.vol_labels)
    return is_cube and _same(model, market.cube())


def caplet_fit(fit_or_model: Fit | AnyModel, market: Market) -> Callable[[], Any] | None:
    """What gives the model of caplets, or its fit, that goes with the market's cube or its SABR."""
    caps, fit = cap_surface_of(market), fit_or_model
    origin = origin_of(fit) if isinstance(fit, Fit) else None
    if caps is None:
        return None
    if isinstance(origin, CubeOrigin) and caps.has_smiles:
        return lambda: _converged(caps.sabr(origin.beta, origin.shift))
    if isinstance(origin, CubeOrigin) or _is_cube(model_of(fit), market):
        return lambda: caps.model
    return None


def _converged(fit: Fit) -> Fit:
    if int(fit.status):
        raise FitError(f"the sabr fit to the caps failed: {fit.message}")
    return fit


def model_of(fit_or_model: Fit | AnyModel) -> AnyModel:
    return fit_or_model.model if isinstance(fit_or_model, Fit) else fit_or_model


def source_of(fit_or_model: Fit | AnyModel, market: Market) -> Source | None:
    """A `Fit` follows its quotes, and so do `market.cube()` and the market's stripped vols."""
    fit, model, caps = fit_or_model, model_of(fit_or_model), cap_surface_of(market)
    origin = origin_of(fit) if isinstance(fit, Fit) else None
    if origin is None and _is_cube(model, market):
        return Quoted(plan_of_cube(market))
    if isinstance(model, StrippedVols) and caps and _same(model, caps.model):
        return Stripped(caps.plan, first_cap(market))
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
