"""One leg of a swap: its periods, in years."""

import functools

import numpy as np

from jaxswap.core.arrays import (
    Numbers,
    common_shape,
    concrete,
    require,
    require_increasing,
    require_non_negative as non_negative,
)
from jaxswap.core.errors import InputError


class Leg:
    """Consecutive periods, from each of `times` to the next.

    `accrual` is each period's year fraction (by default its length), `payment` the time at which it
    is paid (by default its end) and `notional` its share of the trade's notional. A floating leg's
    coupons do not depend on `accrual`, which cancels against the rate's own.

    >>> amortising = js.Leg([5, 6, 7, 8], notional=[1.0, 0.6, 0.3])
    >>> amortising.payment.tolist()
    [6.0, 7.0, 8.0]
    """

    def __init__(
        self,
        times: Numbers,
        *,
        accrual: Numbers | None = None,
        payment: Numbers | None = None,
        notional: Numbers = 1.0,
    ) -> None:
        self.times = np.array(concrete("times", times))
        if self.times.ndim != 1 or self.times.size < 2:
            raise InputError("times must list the start of the leg and the end of each period")
        non_negative("times", self.times)
        require_increasing("times", self.times)
        ends = self.times[1:]

        def by_period(name: str, value: Numbers) -> np.ndarray:
            array = concrete(name, value)
            if common_shape(periods=ends, **{name: array}) != ends.shape:
                raise InputError(f"{name} has shape {array.shape}; it needs one value a period")
            return np.broadcast_to(array.copy(), ends.shape)

        self.accrual = by_period("accrual", np.diff(self.times) if accrual is None else accrual)
        self.payment = by_period("payment", ends if payment is None else payment)
        self.notional = by_period("notional", notional)
        self.times.flags.writeable = False
        require("accrual", self.accrual, lambda a: a > 0, "finite and above 0")
        require("payment", self.payment, lambda p: p >= ends, "at or after the end of its period")
        non_negative("notional", self.notional)
        if not self.notional.any():
            raise InputError("notional is 0 in every period")

    def __repr__(self) -> str:
        return f"Leg({len(self.payment)} periods from {self.times[0]:g} to {self.times[-1]:g})"


@functools.lru_cache(maxsize=1024)
def regular_leg(tenor: float, frequency: float) -> Leg:
    """Equal periods counted back from `tenor`, with a short first one for what is left over."""
    # The slack absorbs a tenor such as 7/12 that was rounded, to float32 too.
    count = max(1, int(np.ceil(tenor * frequency * (1 - 2e-7))))
    return Leg(np.append(0.0, tenor - np.arange(count - 1, -1, -1) / frequency))
