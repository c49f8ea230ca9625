"""What the two models share: their bonds, their median rate and their paths."""

import abc
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    check_unit,
    common_shape,
    is_traced,
    numbers,
    on_device,
    require,
    require_non_negative,
    screened,
)
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve, Curve, discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.model import bond_arguments
from jaxswap.models.black_karasinski.bonds import Spans, converged, expand
from jaxswap.models.black_karasinski.paths import LognormalDynamics, median_of
from jaxswap.models.black_karasinski.process import (
    HORIZON,
    LARGEST_VARIANCE,
    LEAST_REVERSION,
    MeanRate,
    Process,
)
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.karhunen_loeve import LEAST_DECAY, checked_modes
from jaxswap.numerics.piecewise import Piecewise, values_of
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.european import FlatSwaptions

MOST_MODES = 64
# Hermite nodes for the first modes of a bond.
_LEADING = (12, 4, 3)


def checked(name: str, value: Any, dtype: Any, *, piecewise: bool = False) -> Any:
    """A parameter on the device, once it is known to be one finite number at each time."""
    is_piecewise = isinstance(value, Piecewise)
    if is_piecewise and not piecewise:
        raise InputError(f"{name} is a Piecewise; in this model it must be one number")
    levels = numbers(name, values_of(value))
    if levels.ndim != is_piecewise:
        hint = "a Piecewise for a term structure, and " * piecewise
        raise InputError(f"{name} has shape {levels.shape}; use {hint}vmap for several models")
    require(name, levels)
    if name == "vol":
        require_non_negative(name, levels)
        check_unit(name, levels, 3.0)
    elif name == "mean_reversion":
        require(name, levels, lambda b: b >= LEAST_REVERSION, f"at least {LEAST_REVERSION}")
    else:
        check_unit(name, levels, 1.0)
    if name in ("r0", "long_rate"):
        require(name, levels, lambda r: r > 0, "above 0, since the rate is lognormal")
    return cast(value, dtype) if is_piecewise else on_device(levels, dtype)


def process_of(mean_reversion: Array, vol: Array | Piecewise, shift: Array, valid: Any) -> Process:
    factors, usable = Factors.single(mean_reversion, vol).checked()
    valid &= usable & (mean_reversion >= LEAST_REVERSION) & jnp.isfinite(shift)
    factors, shift = jax.tree.map(lambda x: jnp.where(valid, x, 0), (factors, shift))
    return Process(factors, shift, valid)


def require_within_horizon(name: str, time: Any) -> None:
    require(name, time, lambda t: t <= HORIZON, f"at most {HORIZON:g} years in this model")


class LognormalModel(CurveModel):
    """r = median(t) · eˣ − shift, where dx = −mean_reversion · x dt + vol · dW from x(0) = 0."""

    mean_reversion: Float[Array, ""]
    vol: Float[Array, ""] | Piecewise

    _schemes: ClassVar[tuple[str, ...]] = ("trapezoid",)
    _advice: ClassVar[str] = (
        "the rate varies too widely by its end; lower the vol, or raise the shift"
    )

    @abc.abstractmethod
    def _process(self, curve: Curve) -> Process:
        """`curve` has been screened."""

    @abc.abstractmethod
    def _mean_rate(
        self, process: Process, curve: Curve, until: Array | None, *, precise: bool
    ) -> MeanRate:
        """It holds up to the time `until`, or else throughout.

        Prices that are scaled to the curve afterwards need no `precise` drift.
        """

    def _on(self, curve: AnyCurve) -> tuple[Process, Curve]:
        """The state's process and the discount curve, or stand-ins for them."""
        clean, usable = screened(curve)
        process = self._process(discounting(clean))
        return process._replace(valid=process.valid & usable), discounting(clean)

    def bond_price(
        self,
        curve: AnyCurve,
        time: Numbers,
        maturity: Numbers,
        state: Numbers,
        *,
        modes: int | None = None,
        closed_form: bool = False,
    ) -> Float[Array, "..."]:
        """P(t, T), where the state's last axis holds x alone.

        By default it is converged, by finite differences. With `modes` it keeps that many
        Karhunen-Loève modes, and with `closed_form` the first of them to second order: these are
        Approximations 1 (at one mode) and 2 of Daniluk and Muchorski (2013).
        """
        return self._bond(curve, time, maturity, state, False, modes, closed_form)

    def conditional_bond(
        self,
        curve: AnyCurve,
        maturity: Numbers,
        state: Numbers,
        *,
        modes: int | None = None,
        closed_form: bool = False,
    ) -> Float[Array, "..."]:
        """E[exp(−∫r dt) | the state at `maturity`], from today. The rest is as in `bond_price`."""
        return self._bond(curve, 0.0, maturity, state, True, modes, closed_form)

    def median_rate(self, curve: AnyCurve, time: Numbers) -> Float[Array, "..."]:
        """The short rate's risk-neutral median, which is its value where x is 0."""
        model, curve, date, *_ = bond_arguments(self, curve, time, time, [0.0], 1)
        require_within_horizon("time", date)
        return _median_rate(model, curve, date)

    def _bond(
        self,
        curve: AnyCurve,
        time: Numbers,
        maturity: Numbers,
        state: Numbers,
        bridge: bool,
        modes: int | None,
        closed_form: bool,
    ) -> Array:
        if closed_form and modes not in (None, 1):
            raise InputError(f"modes is {modes!r}, but the closed form has one mode")
        modes = None if modes is None else checked_modes(modes, MOST_MODES)
        model, curve, start, end, x = bond_arguments(self, curve, time, maturity, state, 1)
        require_within_horizon("maturity", end)
        require("state", x)
        common_shape(time=start, maturity=end, state=x[..., 0])
        return _bond(model, curve, start, end, x, np.bool_(bridge), modes, bool(closed_form))

    def _caution(self, options: FlatSwaptions, shape: tuple[int, ...]) -> str | None:
        if is_traced(end := options.schedules.end):
            return None
        require_within_horizon("the end of swap", end)
        if is_traced(self.mean_reversion, self.vol):
            return None
        last, reversion = float(np.asarray(end).max()), float(np.asarray(self.mean_reversion))
        knots = np.asarray(self.vol.knots).tolist() if isinstance(self.vol, Piecewise) else []
        vols, rate = np.asarray(values_of(self.vol)).ravel().tolist(), 2 * reversion or 1e-12
        variance = sum(
            (before**2 - after**2) * math.expm1(-rate * max(last - knot, 0)) / rate
            for knot, before, after in zip([0.0, *knots], [0.0, *vols], vols, strict=False)
        )
        if variance <= LARGEST_VARIANCE and reversion * last >= LEAST_DECAY:
            return None
        return (
            f"by {last:.3g} years the log of the rate has a variance of {variance:.3g}, and mean "
            f"reversion times time is {reversion * last:.3g}; a swap is priced as NaN if by its "
            f"end the first is over {LARGEST_VARIANCE:g} or the second under {LEAST_DECAY:g}"
        )

    def _averaging_ratio(self, curve: AnyCurve, caplets: FlatCompounded) -> Array:
        return self._on(curve)[0].factors.averaging_ratio(caplets)

    def _dynamics(self, curve: AnyCurve, scheme: str) -> LognormalDynamics:
        process, discount = self._on(curve)
        rate = self._mean_rate(process, discount, None, precise=True)
        return LognormalDynamics(process.valid, process, rate, discount)


@jax.jit
def _median_rate(model: LognormalModel, curve: AnyCurve, time: Array) -> Array:
    process, discount = model._on(curve)
    valid = (time >= 0) & process.in_range(jnp.where(time >= 0, time, 0))
    time = jnp.where(valid, time, 0)
    rate = model._mean_rate(process, discount, time.max(initial=0), precise=True)
    median = median_of(process, rate, time)
    return jnp.where(valid, median - process.shift, jnp.nan)


@jax.jit(static_argnums=(6, 7))
def _bond(
    model: LognormalModel,
    curve: AnyCurve,
    time: Array,
    maturity: Array,
    state: Array,
    bridge: Array,
    modes: int | None,
    closed_form: bool,
) -> Array:
    process, discount = model._on(curve)
    time, maturity, x, bridge = jnp.broadcast_arrays(time, maturity, state[..., 0], bridge)
    valid = (time >= 0) & (maturity >= time) & jnp.isfinite(maturity + x)
    valid &= process.in_range(jnp.where(valid, maturity, 0))
    time, maturity, x = (jnp.where(valid, part, 0).ravel() for part in (time, maturity, x))
    rate = model._mean_rate(process, discount, maturity.max(initial=0), precise=True)
    spans = Spans(time, maturity - time, bridge.ravel())

    def expanded(span: Spans, x: Array) -> Array:
        count, one = modes or 1, jax.tree.map(lambda part: part[None], span)
        terms, x = expand(process, rate, one, count, 22 + 2 * count), x[None, None]
        bond = jnp.exp(terms.logarithm(x)) if closed_form else terms.by_quadrature(x, _LEADING)
        return bond[0, 0]

    if modes is None and not closed_form:
        bond = jnp.exp(converged(process, rate, spans, x))
    else:
        bond = map_tiles(jax.vmap(expanded), (spans, x), 64)
    bond *= jnp.exp(process.shift * spans.length)
    return jnp.where(valid, bond.reshape(valid.shape), jnp.nan)
