"""How a solve ended."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


class Status(enum.IntEnum):
    """The outcome of a solve. Results hold these as integer arrays, one for each element.

    >>> js.Status(int(js.black_implied_vol_status(0.009, 0.04, 0.03, 1.0))).message
    'the price is below intrinsic value'
    """

    OK = 0
    INVALID_INPUT = 1
    MAX_STEPS = 2
    STALLED = 3
    INFEASIBLE = 4
    NO_BRACKET = 5
    BELOW_INTRINSIC = 6
    ABOVE_MAXIMUM = 7
    NEGATIVE_VOL = 8
    FLOORED = 9
    NO_TIME_VALUE = 10
    UNDETERMINED = 11
    INACCURATE = 12
    COARSE = 13
    OUT_OF_BOUNDS = 14
    NOT_RISING = 15
    OVERFITTED = 16

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "converged",
    Status.INVALID_INPUT: "an input is missing, not finite or outside its range",
    Status.MAX_STEPS: "not converged within max_steps; raise it, or start nearer the answer",
    Status.STALLED: "the search stalled short of a solution; try another starting point",
    Status.INFEASIBLE: "infeasible: a quoted price lies beyond what the model can reach",
    Status.NO_BRACKET: "the function has the same sign at both bounds; widen them",
    Status.BELOW_INTRINSIC: "the price is below intrinsic value",
    Status.ABOVE_MAXIMUM: "the price is at or above the maximum, which needs infinite vol",
    Status.NEGATIVE_VOL: "Hagan's expansion is negative here; price with js.DensityPDE()",
    Status.FLOORED: "the co-terminal needs a negative forward variance, so its vol is set to 0",
    Status.NO_TIME_VALUE: "the co-terminal has no time value to fit, so its vol is set to 0",
    Status.UNDETERMINED: "the quotes do not determine the fit; fix, tie or smooth parameters",
    Status.INACCURATE: "the approximation does not hold here; price by another method",
    Status.COARSE: "the grid is too coarse for this trade; give the method more `nodes`",
    Status.OUT_OF_BOUNDS: "the forward or the strike is outside the method's `bounds`; widen them",
    Status.NOT_RISING: (
        "the rate's distribution does not rise; narrow the `bounds`, or use a smoother smile or a "
        "Gaussian model"
    ),
    Status.OVERFITTED: (
        "the exercise rule or its hedge fails on fresh paths; raise `regression_paths` or `steps`"
    ),
}


def describe(status: Any) -> Any:
    """The message of a status, or nested lists of them for a batch."""
    return np.vectorize(lambda code: Status(code).message, otypes=[object])(status).tolist()


def first_of(*cases: tuple[Array, Status], otherwise: Status = Status.OK) -> Array:
    """The status of the first case whose condition holds, element by element."""
    status = jnp.int32(otherwise)
    for condition, code in reversed(cases):
        status = jnp.where(condition, jnp.int32(code), status)
    return status
