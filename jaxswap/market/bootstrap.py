"""Curves that reprice their quotes: one Newton solve for all pillars of all curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxswap.curves.curve import AnyCurve, Curve, Curves
from jaxswap.curves.interpolation import SCHEMES
from jaxswap.errors import InputError
from jaxswap.numerics.arrays import (
    Numbers,
    cast,
    check_unit,
    float_dtype,
    numbers,
    on_device,
    require,
    require_choice,
    require_increasing,
)
from jaxswap.numerics.implicit import dense, implicit
from jaxswap.numerics.programs import program
from jaxswap.numerics.status import Status, describe, first_of
from jaxswap.products.batch import unpadded
from jaxswap.products.linear import Swaps
from jaxswap.products.valuation import check_product, forward_rate

_MAX_STEPS = 40
_LARGEST_STEP = 0.1


class Bootstrap(eqx.Module):
    """A curve, or `Curves`, and how well it reprices its quotes.

    `residuals` are implied less quoted rates. Unless the solve converged, the zero rates are NaN.
    """

    curve: AnyCurve
    residuals: Float[Array, " quotes"]
    status: Int[Array, ""]
    # Every pillar, in the quotes' order, those of a curve that only serves basis swaps included.
    _zero_rates: Float[Array, " quotes"]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == int(Status.OK)

    @property
    def message(self) -> Any:
        return describe(self.status)


class Term(eqx.Module):
    """Par rates of `swaps` on the curve numbered `projection`, added `signs` times to `rows`."""

    swaps: Swaps
    rows: np.ndarray
    signs: np.ndarray
    projection: int = eqx.field(static=True)


class System(eqx.Module):
    """Curves with one pillar for each quote, in the quotes' order.

    `terms` make up the quotes numbered in `unknown`. Any other quote is its pillar's zero rate, and
    takes no place in the solve. The first curve discounts; the one numbered `projection` projects.
    """

    times: Sequence[Array | np.ndarray]
    terms: list[Term]
    unknown: np.ndarray
    interpolations: tuple[str, ...] = eqx.field(static=True)
    projection: int = eqx.field(static=True)

    def curve(self, zero_rates: Array, projection: int) -> AnyCurve:
        ends = np.cumsum([0, *map(len, self.times)])

        def one(k: int) -> Curve:
            own = zero_rates[ends[k] : ends[k + 1]]
            return Curve(self.times[k], own, interpolation=self.interpolations[k])

        return Curves(one(0), one(projection)) if projection else one(0)


class _Search(NamedTuple):
    x: Array
    miss: Array
    step: Array
    steps: Array


def _residual(x: Array, args: tuple[System, Array]) -> Array:
    """Implied less quoted rates, if the unknown zero rates are `x`."""
    system, rates = args
    zero_rates, miss = rates.at[system.unknown].set(x), -rates
    for term in system.terms:
        implied = forward_rate(system.curve(zero_rates, term.projection), term.swaps)
        miss = miss.at[term.rows].add(term.signs * implied)
    return miss[system.unknown]


def _newton(system: System, rates: Array) -> tuple[Array, Array]:
    """The unknown zero rates, and their residuals."""
    eps = float(jnp.finfo(rates.dtype).eps)

    def advance(search: _Search) -> _Search:
        x = search.x + jnp.clip(search.step, -_LARGEST_STEP, _LARGEST_STEP)
        jacobian, miss = jax.jacfwd(lambda x: (_residual(x, (system, rates)),) * 2, has_aux=True)(x)
        step = -jnp.linalg.solve(jacobian, miss)
        # One more round follows the last step that matters, so that `miss` belongs to x.
        polished = jnp.abs(search.step).max() < 0.01 * eps**0.5
        done = (search.steps > 0) & polished | ~jnp.isfinite(step).all()
        return _Search(x, miss, step, jnp.where(done, _MAX_STEPS, search.steps + 1))

    zeros = jnp.zeros(len(system.unknown), rates.dtype)
    start = _Search(zeros, zeros, zeros, jnp.int32(0))
    end = jax.lax.while_loop(lambda search: search.steps < _MAX_STEPS, advance, start)
    return end.x, end.miss


@program()
def solve(system: System, rates: Array) -> Bootstrap:
    system, finite = cast(system, rates.dtype), jnp.isfinite(rates)
    zero_rates = rates = jnp.where(finite, rates, 0)
    residuals, repriced = jnp.zeros_like(rates), jnp.array(True)
    if system.terms:
        x, miss = _newton(*jax.lax.stop_gradient((system, rates)))
        # A rate over one day is the difference of two discount factors, magnified 360 times.
        repriced = (jnp.abs(miss) <= 2000 * float(jnp.finfo(rates.dtype).eps)).all()
        x = implicit(_residual, jnp.where(repriced, x, 0), (system, rates), dense)
        zero_rates = rates.at[system.unknown].set(x)
        residuals = residuals.at[system.unknown].set(miss)
    status = first_of((~finite.all(), Status.INVALID_INPUT), (~repriced, Status.INFEASIBLE))
    zero_rates = jnp.where(status == int(Status.OK), zero_rates, jnp.nan)
    curve = system.curve(zero_rates, system.projection)
    return Bootstrap(curve, jnp.where(finite, residuals, jnp.nan), status, zero_rates)


def checked_rates(rates: Numbers, count: int) -> Any:
    values = numbers("rates", rates, float_dtype(rates))
    if values.shape != (count,):
        raise InputError(f"rates has shape {values.shape}; there must be {count}, one a quote")
    require("rates", values)
    check_unit("rates", values, 1.0)
    return on_device(values, float_dtype(rates))


def bootstrap(swaps: Swaps, rates: Numbers, *, interpolation: str = "log-linear") -> Bootstrap:
    """The curve on which each of `swaps` has the given par rate, with a pillar at each one's end.

    The swaps must be in order of maturity; a deposit or FRA is a swap of one period. The curve is
    differentiable in `rates`. For dated quotes, and for two curves, see `Market.bootstrap`.

    >>> result = js.bootstrap(js.swaps(0.0, [1, 2, 5]), [0.036, 0.0315, 0.0278])
    >>> print(result.message, f"{js.par_rate(result.curve, 5):.12f}")
    converged 0.027800000000
    """
    check_product(swaps, Swaps, "swaps")
    require_choice("interpolation", interpolation, list(SCHEMES))
    if len(swaps.shape) != 1 or swaps.shape == (0,):
        raise InputError(f"swaps has shape {swaps.shape}; it must be a list, not empty")
    times = jax.lax.stop_gradient(unpadded(swaps._schedules.end, swaps.shape))
    require_increasing("the end of swaps", times)
    values = checked_rates(rates, len(times))
    rows = np.arange(len(times))
    term = Term(swaps, rows, np.ones(len(times), values.dtype), 0)
    return solve(System([times], [term], rows, (interpolation,), 0), values)
