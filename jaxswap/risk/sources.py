"""How a model follows a market's quotes: not at all, as their interpolation, or by a fit."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.driver import Origin
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.quotes import Quotes
from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.market.filling import CubePlan
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit, CubeOrigin
from jaxswap.models.cube import BachelierCube

# How near its bound a coordinate must be to count as on it.
_ON_BOUND = 1e-7


class Source(eqx.Module):
    """A model as a function of the curve, the market's vols, and any fitted coordinates x."""

    reads_vols: ClassVar[bool] = True

    def model(self, x: Array, curve: AnyCurve, vols: Array) -> Any:
        raise NotImplementedError

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[Any, Array]:
        """The model for other quotes, and whether it can be used."""
        return self.model(vols[:0], curve, vols), jnp.array(True)


class Held(Source):
    held: Any
    reads_vols: ClassVar[bool] = False

    def model(self, x: Array, curve: AnyCurve, vols: Array) -> Any:
        return self.held


class Quoted(Source):
    """`Market.cube`."""

    plan: CubePlan

    def model(self, x: Array, curve: AnyCurve, vols: Array) -> BachelierCube:
        return BachelierCube(*self.plan[:3], self.plan.apply(vols))


def _own_vols(quotes: Quotes, places: Any, vols: Array) -> Array:
    return jnp.where(places < 0, quotes.values, vols[places])


class Smiles(Source):
    """`calibrate_cube`, whose many small fits are cheap to run and to differentiate as they are."""

    origin: CubeOrigin
    places: np.ndarray
    # If not, a smile has a stand-in already, and a refit may have one too.
    converged: Array

    def model(self, x: Array, curve: AnyCurve, vols: Array) -> Any:
        return self.refit(curve, vols)[0]

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[Any, Array]:
        fit = self.origin.refit(curve, _own_vols(self.origin.quotes, self.places, vols))
        return fit.model, fit.converged | ~self.converged


class Fitted(Source):
    """`calibrate`. Its coordinates x minimise `cost`, which ties them to the curve and the vols."""

    origin: Origin
    fitted: Any
    # Which of the market's vols each of the fit's is, or −1 for one that has no say.
    places: np.ndarray
    reads_vols: ClassVar[bool] = False

    def model(self, x: Array, curve: AnyCurve, vols: Array) -> Any:
        return self.origin.layout.decode(x, self.fitted, self.origin.bounds)[0]

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[Any, Array]:
        own = _own_vols(self.origin.quotes, self.places, vols)
        fit = self.origin.refit(self.fitted, curve, own)
        return fit.model, fit.converged

    def cost(self, x: Array, curve: AnyCurve, vols: Array) -> Array:
        own = _own_vols(self.origin.quotes, self.places, vols)
        problem = self.origin.problem(self.fitted, curve, own)
        residuals = problem.residuals(x, problem.args)[0]
        return 0.5 * residuals @ residuals

    def coordinates(self) -> tuple[Array, Array]:
        """The fitted x, and which entries no bound holds."""
        layout = self.origin.layout
        x, (lower, upper) = layout.encode(self.fitted), layout.box(self.fitted, self.origin.bounds)
        slack = max(_ON_BOUND, 30 * float(jnp.finfo(x.dtype).eps))
        return x, (x > lower + slack) & (x < upper - slack)

    def names(self) -> list[str]:
        """The parameter that each entry of x belongs to."""
        return [block.name for block in self.origin.layout.blocks for _ in block.free]


def _same(first: Any, second: Any) -> bool:
    if len({jax.tree.structure(x) for x in (first, second)}) > 1:
        return False
    pairs = zip(*(map(np.asarray, jax.tree.leaves(x)) for x in (first, second)), strict=True)
    return all(
        a.shape == b.shape and np.abs(a - b).max(initial=0) <= 64 * np.finfo(b.dtype).eps
        for a, b in pairs
    )


def _keys(quotes: Quotes) -> list[tuple[float, ...]]:
    grid, count = quotes.swaptions, quotes.values.size
    terms = (grid._expiry, grid._schedules.start, grid._schedules.end, grid._level)
    return list(zip(*(np.asarray(x)[:count].round(10).tolist() for x in terms), strict=True))


def _places(quotes: Quotes, market: Market) -> np.ndarray:
    advice = "fit to market.quotes, or pass fit.model to hold the model still"
    if quotes.kind != "normal" or not quotes.swaptions._follows:
        raise InputError(f"the fit is to prices or to fixed strikes, not to vol quotes; {advice}")
    known = {key: k for k, key in enumerate(_keys(market.quotes))}
    places = np.array([known.get(key, -1) for key in _keys(quotes)])
    values = np.asarray(quotes.values).ravel()
    counts = (np.asarray(quotes.weights).ravel() > 0) & ~np.isnan(values)
    gaps = np.abs(values - np.asarray(market.quotes.values)[places])
    same = (places >= 0) & (gaps <= np.finfo(values.dtype).eps)
    if (counts & ~same).any():
        k = int(np.argmax(counts & ~same))
        cause = "is not among" if places[k] < 0 else f"({market._points[places[k]]}) differs from"
        raise InputError(f"the fit's quote {k} {cause} the market's; {advice}")
    return np.where(same, places, -1).reshape(quotes.values.shape)


def source_of(given: Any, market: Market) -> Source:
    """A `Fit` follows its quotes, and so does `market.cube()`. Any other model is held still."""
    if not isinstance(given, Fit):
        if getattr(given, "_makes_curve", False):
            name = type(given).__name__
            raise InputError(f"{name} makes its own curve, so it cannot take a market's")
        is_cube = (
            isinstance(given, BachelierCube) and market._points and _same(given, market.cube())
        )
        return Quoted(market._cube_plan) if is_cube else Held(given)
    origin = given._origin
    if origin is None or given.status.ndim:
        raise InputError("the fit must be a single one from calibrate or calibrate_cube")
    if not given._usable:
        raise InputError(f"the fit has no sensitivities, since it failed: {given.message}")
    if not _same(origin.curve, market.curve):
        raise InputError("the fit was made on another curve than the market's; fit it again")
    places = _places(origin.quotes, market)
    return (
        Smiles(origin, places, given.converged)
        if isinstance(given, CubeFit)
        else Fitted(origin, given.model, places)
    )
