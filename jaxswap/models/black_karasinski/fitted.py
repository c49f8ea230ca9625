"""Black and Karasinski's model, whose drift is fitted to the curve."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, float_dtype, is_traced
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve, Curve, discounting, padded_curve
from jaxswap.models.black_karasinski.base import LognormalModel, checked, process_of
from jaxswap.models.black_karasinski.drift import fitted_rate
from jaxswap.models.black_karasinski.process import HORIZON, MeanRate, Process
from jaxswap.models.gaussian.model import Parameter

# The time steps of the drift's table, its nodes, and Newton's iterations in each step.
_PRECISE, _QUICK = (256, 96, 3), (32, 40, 2)


class BlackKarasinski(LognormalModel):
    """d ln(r + shift) = (a(t) − mean_reversion · ln(r + shift)) dt + vol · dW.

    The drift a(t) is fitted to the curve, whose forward rates must all be above −shift. `vol` is
    lognormal, and is a number or a `Piecewise`. Mean reversion may be zero, or down to −0.2.
    `calibrate` leaves the shift as given. After Black and Karasinski (1991).

    >>> model, curve = js.BlackKarasinski(mean_reversion=0.1, vol=0.2), js.Curve.flat(0.03)
    >>> print(f"{js.price(model, curve, js.swaptions(5.0, 10, 0.03)):.5f}")
    0.02190
    """

    shift: Float[Array, ""]

    parameters: ClassVar[dict[str, str]] = {"mean_reversion": "real", "vol": "positive"}

    def __init__(self, mean_reversion: Numbers, vol: Parameter, shift: Numbers = 0.0) -> None:
        dtype = float_dtype(mean_reversion, vol, shift)
        self.mean_reversion = checked("mean_reversion", mean_reversion, dtype)
        self.vol = checked("vol", vol, dtype, piecewise=True)
        self.shift = checked("shift", shift, dtype)

    def _process(self, curve: Curve) -> Process:
        fits = lowest_forward(jax.lax.stop_gradient(curve))[0] + self.shift > 0
        return process_of(self.mean_reversion, self.vol, self.shift, fits)

    def _mean_rate(
        self, process: Process, curve: Curve, until: Array | None, *, precise: bool
    ) -> MeanRate:
        return fitted_rate(process, curve, until, *(_PRECISE if precise else _QUICK))

    def _checked_curve(self, curve: AnyCurve) -> AnyCurve:
        if not is_traced(discounting(curve), self.shift):
            require_fit(discounting(curve), float(self.shift))
        return curve


@program()
def lowest_forward(curve: Curve) -> tuple[Array, Array]:
    """The least instantaneous forward and its time, from samples between each pair of pillars."""
    dtype = curve.times.dtype
    ends = curve.times if curve.times.size else jnp.linspace(1, HORIZON, 30, dtype=dtype)
    starts, count = jnp.pad(ends[:-1], (1, 0)), 1 if curve.interpolation == "log-linear" else 32
    fractions = (np.arange(count, dtype=dtype) + 0.5) / count
    times = jnp.append(starts[:, None] + (ends - starts)[:, None] * fractions[None], ends[-1])
    forwards = curve.instantaneous_forward(times)
    return forwards.min(), times[jnp.where(times > 0, forwards, jnp.inf).argmin()]


def require_fit(curve: Curve, shift: float) -> None:
    if curve.interpolation == "log-linear":
        # The usual curve passes without a call of compiled code, which costs as much as a price.
        times = np.asarray(curve.times)
        integrals = times * (np.asarray(curve.zero_rates) + shift)
        if ((integrals > 0) | (times == 0)).all() and (integrals[1:] > integrals[:-1]).all():
            return
    with jax.ensure_compile_time_eval():
        forward, time = map(float, lowest_forward(padded_curve(curve)))
    if forward + shift <= 0:
        raise InputError(
            f"Black-Karasinski cannot fit this curve: its forward rate at {time:.3g} years is "
            f"{forward:.3%}{', which is negative' * (forward < 0)}, and with a shift of {shift:g} "
            f"the model's rates stay above {0 - shift:.3%}; use a larger shift, such as "
            f"{math.ceil(1 - 100 * forward) / 100:g}"
        )
