"""A market's flat vols of caps: the caps that they quote, and the models that reprice them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.driver import calibrate
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.quotes import CapQuotes
from jaxswap.core.arrays import cast, factorised, float_dtype, same_dtype, single
from jaxswap.core.errors import BadRows, InputError
from jaxswap.core.programs import program
from jaxswap.core.ragged import bucket
from jaxswap.core.text import listed
from jaxswap.curves.curve import AnyCurve, padded_curve
from jaxswap.engines.analytic import Analytic
from jaxswap.formulas import hagan
from jaxswap.formulas.sabr import check_parameter
from jaxswap.market import builders
from jaxswap.market.contracts import Setting
from jaxswap.market.conventions import floating_terms
from jaxswap.market.dates import Tenor
from jaxswap.market.stripping import StripPlan, bucket_ends, strip_plan, stripped
from jaxswap.market.surface import CapPoint, years_of
from jaxswap.models.sabr.caplets import CapletSABR
from jaxswap.models.vanilla.caplets import StrippedVols
from jaxswap.pricing.flat_vols import Strips
from jaxswap.products.batch import components_of, flat, flattened
from jaxswap.products.caps import Caps
from jaxswap.products.schedules import filled
from jaxswap.products.valuation import swap_rates

# An at-the-money cap this near a quoted strike is the same quote, and is not stripped again.
_SAME_STRIKE = 2e-5
# A long cap says little of its last few caplets, whose ρ and ν would zigzag without this.
_SMOOTHING = 0.3
_SABR_BOUNDS = {"rho": (-0.99, 0.99), "nu": (0.01, 5.0)}


class Maturities(NamedTuple):
    """The distinct quoted caps, whatever their strikes. `row` is each quote's index in them."""

    caps: Caps
    row: np.ndarray
    members: list[np.ndarray]
    ends: np.ndarray
    forward: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class CapSurface:
    """Normal flat `vols`, at `points` that are in order of maturity and strike."""

    setting: Setting
    points: tuple[CapPoint, ...]
    vols: np.ndarray
    _fits: dict[tuple[float, float], Fit] = dataclasses.field(default_factory=dict, init=False)

    @property
    def curve(self) -> AnyCurve:
        return self.setting.curves[self.setting.convention.name]

    def take(self, chosen: Sequence[int] | np.ndarray) -> "CapSurface":
        points = tuple(self.points[k] for k in chosen)
        return dataclasses.replace(self, points=points, vols=self.vols[np.asarray(chosen, int)])

    def _caps(self, maturities: Sequence[Tenor], strike: Any) -> Caps:
        """The quoted caps. On a term rate they leave out the first caplet, which fixes today."""
        tenors, with_first = list(map(str, maturities)), self.setting.convention.overnight
        return builders.caps(self.setting, None, tenors, strike, True, 1.0, with_first)

    @functools.cached_property
    def maturities(self) -> Maturities:
        """The distinct caps. One that cannot be dated or stripped raises `BadRows`."""
        tenors, row = factorised(point.maturity for point in self.points)
        convention = floating_terms(self.setting.convention)
        period = years_of(convention.float_period)
        try:
            if not convention.overnight and tenors[0].years < period + 1 / 24:
                cause = "has only a first caplet, which a quoted cap leaves out"
                raise BadRows({0: f"the {tenors[0]} cap {cause}"})
            caps = self._caps(tenors, 0.0)
            owner, expiry = components_of(caps)[0].owner, np.asarray(caps.caplets.expiry)
            members = [np.flatnonzero(owner == k) for k in range(len(tenors))]
            ends = bucket_ends([expiry[indices] for indices in members])
            if bad := np.flatnonzero(np.isnan(ends[:, 0])).tolist():
                raise BadRows({k: f"the {tenors[k]} cap adds no caplet to strip" for k in bad})
        except BadRows as error:
            raise BadRows({int(np.argmax(row == k)): x for k, x in error.causes.items()}) from None
        forward = np.asarray(swap_rates(padded_curve(self.curve), caps)[0])
        return Maturities(caps, row, members, ends, forward)

    @property
    def forwards(self) -> np.ndarray:
        return self.maturities.forward[self.maturities.row]

    @property
    def last_periods(self) -> tuple[np.ndarray, np.ndarray]:
        """The expiry of each cap's last caplet, and the end of its period."""
        caps, row, members, _, _ = self.maturities
        expiry = np.asarray(caps.caplets.expiry)[[indices[-1] for indices in members]]
        return expiry[row], np.asarray(flat(caps).schedules.end)[row]

    @property
    def at_the_money(self) -> np.ndarray:
        return np.array([point.strike is None for point in self.points])

    @property
    def strikes(self) -> np.ndarray:
        fixed = np.array([point.strike for point in self.points], float)
        return np.where(self.at_the_money, self.forwards, fixed)

    @property
    def gaps(self) -> np.ndarray:
        """How far each strike is from the nearest fixed (not ATM) strike."""
        strikes = self.strikes
        fixed = np.unique(strikes[~self.at_the_money])
        return np.abs(strikes[:, None] - fixed[None]).min(axis=1, initial=np.inf)

    @property
    def repeated(self) -> np.ndarray:
        """The ATM quotes whose strike is also quoted as a fixed strike."""
        return self.at_the_money & (self.gaps < _SAME_STRIKE)

    @functools.cached_property
    def caps(self) -> Caps:
        with jax.ensure_compile_time_eval():
            return self._caps([point.maturity for point in self.points], self.strikes)

    @functools.cached_property
    def quotes(self) -> CapQuotes:
        with jax.ensure_compile_time_eval():
            return CapQuotes(self.caps, self.vols, self.at_the_money)

    @functools.cached_property
    def plan(self) -> StripPlan:
        caps, row, members, ends, _ = self.maturities
        strike = np.select([self.repeated, self.at_the_money], [np.inf, np.nan], self.strikes)
        return strip_plan(flattened(caps.caplets), members, ends, row, strike)

    def padded(self, values: Any) -> Any:
        return filled(values, bucket(len(self.points))).astype(float_dtype(values, self.curve))

    @functools.cached_property
    def stripping(self) -> tuple[StrippedVols, np.ndarray, np.ndarray]:
        """The stripped vols, which quotes failed, and the least time value of each."""
        with jax.ensure_compile_time_eval():
            vols = self.padded(self.vols.astype(float_dtype(self.curve)))
            model, *rest = stripped(self.plan, padded_curve(self.curve), vols)
        failed, least = (np.asarray(x)[: len(self.points)] for x in rest)
        return model, failed, least

    @property
    def model(self) -> StrippedVols:
        return self.stripping[0]

    def _run(self, function: Any, *columns: Any) -> np.ndarray:
        inputs = (
            x if x is None else self.padded(x) for x in cast(columns, float_dtype(self.curve))
        )
        strips = Strips.of(self.caps)
        return np.asarray(function(strips, padded_curve(self.curve), *inputs))[: len(self.points)]

    def from_black(self, shifts: np.ndarray) -> np.ndarray:
        """The normal flat vols of the same prices, if `vols` are Black's. NaN if there is none."""
        return self._run(_from_black, self.vols, shifts)

    def flat_vols(self, time_values: np.ndarray, shifts: np.ndarray | None = None) -> np.ndarray:
        return self._run(_flat_vols, time_values, shifts)

    def repriced(self) -> np.ndarray:
        """The flat vols that the stripped ones give."""
        strips = Strips.of(self.caps)
        return np.asarray(_repriced(strips, padded_curve(self.curve), self.model))[: len(self.vols)]

    def near_the_money(self, reach: float) -> "CapSurface":
        """At each maturity, the strike that is nearest the money and any others within `reach`."""
        distance, row = np.abs(self.strikes - self.forwards), self.maturities.row
        order = np.lexsort((distance, row))
        nearest = order[np.unique(row[order], return_index=True)[1]]
        return self.take(np.union1d(nearest, np.flatnonzero(distance < reach)))

    @property
    def has_smiles(self) -> bool:
        return bool(np.bincount(self.maturities.row).max() >= 3)

    def sabr(self, beta: Any = 0.0, shift: Any = 0.0) -> Fit:
        """`CapletSABR`, fitted to all the flat vols at once. It is kept for the next call."""
        levels = {"beta": single("beta", beta), "shift": single("shift", shift)}
        for name, level in levels.items():
            check_parameter(name, level)
        key = (float(levels["beta"]), float(levels["shift"]))
        if key not in self._fits:
            self._fits[key] = self._sabr(*key)
        return self._fits[key]

    def _sabr(self, beta: float, shift: float) -> Fit:
        if not self.has_smiles:
            raise InputError("SABR needs a smile: 3 or more strikes at one maturity of caps")
        if beta and (under := np.flatnonzero(self.strikes + shift <= 0)).size:
            points = listed(self.points[k] for k in under)
            raise InputError(f"with a `beta` above 0, {points} need a larger `shift`")
        centres, ends = self.near_the_money(0.0), self.maturities.ends
        alpha = centres.vols / np.maximum(centres.forwards + shift, 1e-4) ** beta
        fields = (ends.ravel(), alpha, 0 * alpha, 0.3 + 0 * alpha, beta, shift)
        arguments: list[Any] = [np.asarray(x, float_dtype(self.curve)) for x in fields]
        arguments.append("normal" if beta else hagan.ZERO_BETA)
        start = CapletSABR(*arguments)
        return calibrate(start, self.curve, self.quotes, smoothing=_SMOOTHING, bounds=_SABR_BOUNDS)


@program(once=True)
def _from_black(strips: Strips, curve: AnyCurve, vols: Array, shifts: Array) -> Array:
    strips, curve, vols, shifts = same_dtype(strips, curve, vols, shifts)
    caps = strips.on(curve)
    return caps.flat_vols(caps.time_value(vols, shifts))


@program(once=True)
def _flat_vols(strips: Strips, curve: AnyCurve, values: Array, shifts: Array | None) -> Array:
    strips, curve, values, shifts = same_dtype(strips, curve, values, shifts)
    return strips.on(curve).flat_vols(values, shifts)


@program(once=True)
def _repriced(strips: Strips, curve: AnyCurve, model: StrippedVols) -> Array:
    strips, curve, model = same_dtype(strips, curve, model)
    caps = strips.on(curve)
    return caps.flat_vols(caps.total(Analytic().price(model, curve, caps.options)))
