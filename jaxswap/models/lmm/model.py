"""The displaced-diffusion LIBOR market model."""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import (
    Numbers,
    float_dtype,
    is_traced,
    on_device,
    require,
    require_non_negative,
    require_type,
    same_dtype,
    screened,
    single,
)
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve, check_curve, discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.model import bond_arguments
from jaxswap.engines.swap_rate import Law, SwapRateModel
from jaxswap.models.lmm import checks
from jaxswap.models.lmm.correlations import CorrelationForm
from jaxswap.models.lmm.grid import Diffusion, Today, time_limit
from jaxswap.models.lmm.paths import LogEulerDynamics, PredictorCorrectorDynamics, bond_ratio
from jaxswap.models.lmm.swap_rate import frozen_law, projected_law
from jaxswap.models.lmm.vols import Form, VolForm
from jaxswap.numerics.spectral import smooth_root
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.valuation import Underlying, underlying

# A sweep finds errors under 3% up to these log deviations of the swap rate and of its last bond.
_LARGEST_SKEW, _LARGEST_BOND_VOL = 0.8, 0.6


class SwapRate(NamedTuple):
    """The `vol` and `shift` at which Black's formula gives each swaption's price."""

    vol: Float[Array, "..."]
    shift: Float[Array, "..."]


class DisplacedLMM(CurveModel, SwapRateModel):
    """Each forward F of the grid `times`, plus its shift, is lognormal under its own measure.

    Forward k runs from `times[k]` to `times[k + 1]`, and is read off the discount curve. Its
    schemes for `MonteCarlo` are `"predictor-corrector"` and `"log-euler"`, and its measures
    `"spot"`, `"forward"` and `"terminal"`. After Brace, Gatarek and Musiela (1997) and Zhou (2021).

    Args:
        times: 0, then the end of each period. Swaps must end by the last.
        vol: A number, one for each forward, a table of (period, forward), a `SeparableVol` or an
            `AbcdVol`. The table's diagonal matters only to dates between grid dates.
        correlation: A number, a matrix, an `ExponentialCorrelation` or a `SchoenmakersCoffey`.
        shift: A number, or one for each forward.
        rank: How many of the correlation's principal components to keep; by default all.

    >>> model = js.DisplacedLMM(range(11), vol=0.2, correlation=0.8, shift=0.01)
    >>> list(model.parameters)
    ['vol', 'correlation', 'shift']
    """

    times: Float[Array, " n+1"]
    vol: Float[Array, "..."] | VolForm
    correlation: Float[Array, "..."] | CorrelationForm
    shift: Float[Array, "..."]
    rank: int | None = eqx.field(static=True)

    _schemes: ClassVar[tuple[str, ...]] = ("predictor-corrector", "log-euler")
    _measures: ClassVar[tuple[str, ...]] = ("spot", "forward", "terminal")
    _approximations: ClassVar[tuple[str, ...]] = ("displaced", "frozen")
    _advice: ClassVar[str] = (
        "at this vol and these dates the swap-rate formula may be out by over 3% of the value at "
        "the money; price with method=js.MonteCarlo(key)"
    )

    def __init__(
        self,
        times: Numbers,
        vol: Numbers | VolForm,
        correlation: Numbers | CorrelationForm,
        shift: Numbers = 0.0,
        *,
        rank: int | None = None,
    ) -> None:
        dtype, grid = float_dtype(vol, correlation, shift), checks.checked_times(times)
        self.times = on_device(grid, dtype)
        self.vol = checks.checked_vol(vol, len(grid) - 1, dtype)
        self.correlation = checks.checked_correlation(correlation, grid, rank, dtype)
        self.shift = checks.checked_shift(shift, grid, dtype)
        self.rank = None if rank is None else int(rank)

    @property
    def parameters(self) -> dict[str, str]:
        """What `calibrate` fits. A correlation given as a matrix is left alone."""
        kinds: dict[str, str] = {}
        for name, kind in (("vol", "positive"), ("correlation", "signed-fraction")):
            if isinstance(part := getattr(self, name), Form):
                kinds |= {f"{name}.{field}": domain for field, domain in part.parameters.items()}
            elif name == "vol" or part.ndim == 0:
                kinds[name] = kind
        return {**kinds, "shift": "real"}

    def _sequences(self) -> tuple[str, ...]:
        parts = self.vol._sequences if isinstance(self.vol, VolForm) else ()
        return ("vol", "shift", *(f"vol.{name}" for name in parts))

    @property
    def vol_matrix(self) -> Float[Array, "n n"]:
        """The vols by period and forward, whichever form they were given in."""
        return _tables(self)[0]

    @property
    def correlation_matrix(self) -> Float[Array, "n n"]:
        """The instantaneous correlations, after any reduction of rank."""
        return _tables(self)[1]

    def terminal_correlation(self, time: Numbers) -> Float[Array, "n n"]:
        """The correlations of ln(F + shift) at `time`, with the drifts frozen.

        It is NaN for a forward that has not moved by then.
        """
        horizon = single("time", time, float_dtype(self, time))
        require_non_negative("time", horizon)
        self._require_in_range("time", horizon)
        return _terminal_correlation(self, horizon)

    def swap_rate(self, curve: AnyCurve, swaptions: Swaptions, *, frozen: bool = False) -> SwapRate:
        """Each swap rate's lognormal `vol` and `shift`, by projection or with `frozen` weights.

        Where the projected skew is negative, so are the vol and the forward plus the shift.
        """
        check_curve(curve)
        require_type(swaptions, Swaptions, "swaptions")
        self._caution(flat(swaptions), swaptions.shape)
        result = _swap_rate(self, self._checked_curve(curve), flat(swaptions), bool(frozen))
        return SwapRate(*(unpadded(x, swaptions.shape) for x in result))

    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """P(t, T), where the state's last axis holds the grid's forwards at t."""
        arguments = bond_arguments(self, curve, time, maturity, state, len(self.times) - 1)
        self._require_in_range("maturity", arguments[3])
        return _bond_price(*arguments)

    def _checked_curve(self, curve: AnyCurve) -> AnyCurve:
        checks.require_above_floor(self.times, self.shift, curve)
        return curve

    def _require_in_range(self, name: str, times: Any) -> None:
        if not is_traced(self.times) and (last := np.asarray(self.times)[-1]) > 0:
            allowed = f"at most {last:g}, the last of the model's times"
            require(name, times, lambda t: t <= time_limit(last), allowed)

    def _caution(self, options: FlatSwaptions, shape: tuple[int, ...]) -> None:
        if not is_traced(ends := options.schedules.end):
            last = np.asarray(ends)[: math.prod(shape)].reshape(shape)
            self._require_in_range("the last payment of caplet or swaption", last)

    def _diffusion(self) -> tuple[Diffusion, Bool[Array, ""]]:
        return checks.diffusion_of(self.times, self.vol, self.correlation, self.rank)

    def _on(self, curve: AnyCurve) -> tuple[Diffusion, Today, Bool[Array, ""]]:
        diffusion, valid = self._diffusion()
        today, usable = checks.today_of(diffusion.times, self.shift, curve)
        return diffusion, today, valid & usable

    def _swap_rate_law(
        self, curve: AnyCurve, options: FlatSwaptions, approximation: str
    ) -> tuple[Underlying, Law]:
        (diffusion, today, valid), swap = self._on(curve), underlying(curve, options)
        valid &= swap.valid & diffusion.covers(swap)
        diffusion, expiry = diffusion.perturbed(), jnp.where(valid, options.expiry, 0)
        if approximation == "frozen":
            law = frozen_law(diffusion, today, swap, options.schedules.floating, expiry)
        else:
            law = projected_law(diffusion, today, swap, expiry)
        return swap._replace(valid=valid), law

    def _checked_price(
        self, curve: AnyCurve, options: FlatSwaptions, law: Law, price: Array
    ) -> tuple[Array, Array]:
        """The law's error grows with its own skew, and with the spread of the swap's bonds."""
        swap, legs = underlying(curve, options), options.schedules
        wait = swap.time - swap.layout.spread(legs.start)
        # Twice the annuity's duration is the tenor if rates are low, and less if they are high.
        bond_variance = (
            2 * law.deviation * swap.layout.total(wait * swap.fixed) / swap.annuity
        ) ** 2
        inaccurate = (law.skew / _LARGEST_SKEW) ** 2 + bond_variance / _LARGEST_BOND_VOL**2 > 1
        # A caplet on one of the grid's periods is exact at any vol.
        starts, ends = self.times[:-1, None], self.times[1:, None]
        on_grid = jnp.isclose(legs.start[None], starts) & jnp.isclose(legs.end[None], ends)
        coupons = swap.layout.total((swap.fixed != 0).astype(price.dtype))
        return price, inaccurate & ~(on_grid.any(axis=0) & (coupons == 1))

    def _dynamics(self, curve: AnyCurve, scheme: str) -> LogEulerDynamics:
        diffusion, today, valid = self._on(curve)
        root = smooth_root(diffusion.correlation, self.rank or len(today.forwards))
        kind = LogEulerDynamics if scheme == "log-euler" else PredictorCorrectorDynamics
        return kind(valid, diffusion, today, root, discounting(screened(curve)[0]), jnp.int32(0))


@jax.jit
def _tables(model: DisplacedLMM) -> list[Array]:
    diffusion, valid = model._diffusion()
    return [jnp.where(valid, table, jnp.nan) for table in diffusion[1:]]


@jax.jit
def _terminal_correlation(model: DisplacedLMM, time: Array) -> Array:
    model, time = same_dtype(model, time)
    diffusion, valid = model._diffusion()
    valid &= time <= time_limit(diffusion.times[-1])
    covariance = diffusion.covariance(jnp.where(valid, time, 0))
    moved = jnp.diag(covariance) > 0
    scale = jax.lax.rsqrt(jnp.where(moved, jnp.diag(covariance), 1))
    return jnp.where(moved[None] & moved[:, None], covariance * jnp.outer(scale, scale), jnp.nan)


@jax.jit(static_argnums=3)
def _swap_rate(
    model: DisplacedLMM, curve: AnyCurve, options: FlatSwaptions, frozen: bool
) -> SwapRate:
    model, curve, options = same_dtype(model, curve, options)
    # Both are constant through the first period, which gives them a limit at an expiry of zero.
    first = jnp.nan_to_num(jax.lax.stop_gradient(model.times[1]))
    expiry = jnp.where(options.expiry > 0, options.expiry, jnp.where(first > 0, first, 1))
    options, approximation = changed(options, expiry=expiry), "frozen" if frozen else "displaced"
    swap, (deviation, skew) = model._swap_rate_law(curve, options, approximation)
    level = jnp.where(skew == 0, jnp.inf, deviation / jnp.where(skew == 0, 1, skew))
    results = (skew * jax.lax.rsqrt(expiry), level - swap.forward)
    return SwapRate(*(jnp.where(swap.valid, x, jnp.nan) for x in results))


@jax.jit
def _bond_price(
    model: DisplacedLMM, curve: AnyCurve, time: Array, maturity: Array, state: Array
) -> Array:
    diffusion, today, valid = model._on(curve)
    accrual, discount = jnp.diff(diffusion.times), discounting(screened(curve)[0]).discount

    def one(time: Array, maturity: Array, forwards: Array) -> Array:
        growth = (1 + accrual * forwards) / (1 + accrual * today.forwards)
        known = (
            valid & (time >= 0) & (maturity >= time) & (maturity <= time_limit(diffusion.times[-1]))
        )
        known &= ((growth > 0) & (growth < jnp.inf)).all()
        forwards = jnp.where(known, forwards, today.forwards)
        growth = (1 + accrual * forwards) / (1 + accrual * today.forwards)
        time, maturity = jnp.where(known, time, 0), jnp.where(known, maturity, 0)
        far, near = (
            discount(t) * bond_ratio(diffusion, growth, diffusion.period(time), t)
            for t in (maturity, time)
        )
        return jnp.where(known, far / near, jnp.nan)

    shape = jnp.broadcast_shapes(time.shape, maturity.shape, state.shape[:-1])
    time, maturity = (jnp.broadcast_to(t, shape).ravel() for t in (time, maturity))
    states = jnp.broadcast_to(state, (*shape, len(accrual))).reshape(-1, len(accrual))
    return jax.vmap(one)(time, maturity, states).reshape(shape)
