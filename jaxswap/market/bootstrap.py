"""Curves that reprice their quotes: one Newton solve for all pillars of all curves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    cast,
    check_unit,
    float_dtype,
    numbers,
    on_device,
    on_host,
    require,
    require_choice,
    require_increasing,
    require_type,
)
from jaxswap.core.derivatives import implicit
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.ragged import bucket, ranges
from jaxswap.core.records import changed
from jaxswap.core.status import Status, describe, first_of
from jaxswap.core.tiles import standard_size
from jaxswap.curves.curve import LEAST_PILLARS, AnyCurve, Curve, Curves
from jaxswap.curves.interpolation import SCHEMES
from jaxswap.numerics import elimination
from jaxswap.products.batch import Product, flat, padded_like, unpadded
from jaxswap.products.linear import Swaps
from jaxswap.products.schedules import filled
from jaxswap.products.valuation import underlying

_MAX_STEPS, _MAX_SECANT_STEPS = 40, 25
_LARGEST_STEP = 0.1


class Bootstrap(Printed):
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

    swaps: Product
    rows: np.ndarray
    signs: np.ndarray
    projection: int = eqx.field(static=True)


class System(eqx.Module):
    """Curves with a slot for each quote and its pillar, padded as by `padded_curve`.

    `terms` make up the quotes in the slots `unknown`, which is padded with one past the last. Any
    other quote is its pillar's zero rate, and takes no place in the solve. The first curve
    discounts; the one numbered `projection` projects.
    """

    times: Sequence[Any]
    terms: list[Term]
    unknown: np.ndarray
    interpolations: tuple[str, ...] = eqx.field(static=True)
    projection: int = eqx.field(static=True)

    def curve(self, zero_rates: Any, projection: int | None = None) -> AnyCurve:
        ends = np.cumsum([0, *map(len, self.times)])

        def one(k: int) -> Curve:
            pillars = {"times": self.times[k], "zero_rates": zero_rates[ends[k] : ends[k + 1]]}
            return changed(object.__new__(Curve), **pillars, interpolation=self.interpolations[k])

        projection = self.projection if projection is None else projection
        return Curves(one(0), one(projection)) if projection else one(0)


class Solution(NamedTuple):
    """By slot. Unless the `status` is OK, the zero rates are NaN."""

    zero_rates: Array
    residuals: Array
    status: Array


class Equations(NamedTuple):
    """A `system`, whose shape seldom changes from day to day, and the slot in it of each quote."""

    system: System
    slots: np.ndarray

    @classmethod
    def of(
        cls,
        times: Sequence[Any],
        terms: Sequence[tuple[Swaps, np.ndarray, np.ndarray, int]],
        interpolations: tuple[str, ...],
        projection: int,
    ) -> "Equations":
        """For pillars at `times`, in the quotes' order, and the fields of each `Term` by quote."""
        counts = np.array([len(x) for x in times])
        sizes = np.array([standard_size(int(n), LEAST_PILLARS) for n in counts])
        slots = ranges(np.cumsum(sizes) - counts, counts)
        padded = [
            array_module(x).pad(x, (n, 0))
            for x, n in zip(times, (sizes - counts).tolist(), strict=True)
        ]
        laid_out = [
            Term(flat(swaps), padded_like(slots[rows], swaps), padded_like(signs, swaps), index)
            for swaps, rows, signs, index in terms
        ]
        unknown = np.unique(np.concatenate([slots[:0], *(slots[term[1]] for term in terms)]))
        unknown = filled(unknown, standard_size(len(unknown), LEAST_PILLARS // 2), sizes.sum())
        return cls(System(padded, laid_out, unknown, interpolations, projection), slots)

    def by_slot(self, rates: Any) -> Any:
        quote = np.full(sum(map(len, self.system.times)), len(self.slots))
        quote[self.slots] = np.arange(len(self.slots))
        return filled(on_host(rates), len(self.slots) + 1)[quote]

    def unpadded(self) -> "Equations":
        """The same equations, with a slot for each quote and no more."""
        system, count = self.system, len(self.slots)
        ends = np.cumsum(list(map(len, system.times)))
        pillars = np.diff(np.searchsorted(self.slots, ends), prepend=0)
        times = [x[-n:] for x, n in zip(system.times, pillars, strict=True)]
        terms = [changed(x, rows=np.searchsorted(self.slots, x.rows)) for x in system.terms]
        unknown = np.searchsorted(self.slots, system.unknown)
        system = changed(system, times=times, terms=terms, unknown=unknown)
        return Equations(system, np.arange(count))

    def compact(self) -> "Equations":
        """With little padding of any kind, for a caller that is itself compiled for this market."""

        def cut(term: Term) -> Term:
            count, swaps = int(np.count_nonzero(term.signs)), on_host(term.swaps)
            limits = [bucket(int(load[:count].sum())) for load in swaps.loads()]
            [swaps] = swaps.cut([0, count], limits)
            return Term(swaps, term.rows[: limits[0]], term.signs[: limits[0]], term.projection)

        system, slots = self.unpadded()
        unknown = system.unknown[system.unknown < len(slots)]
        return Equations(
            changed(system, terms=list(map(cut, system.terms)), unknown=unknown), slots
        )

    def solve(self, rates: Any, near: Any = None) -> Bootstrap:
        """`near` are the zero rates for other values of the quotes."""
        near = None if near is None else self.by_slot(near)
        zero_rates, residuals, status = on_host(solve(self.system, self.by_slot(rates), near))
        zero_rates, residuals = zero_rates[self.slots], residuals[self.slots]
        curve = cast(self.unpadded().system.curve(zero_rates), zero_rates.dtype)
        return jax.device_put(Bootstrap(curve, residuals, status, zero_rates))


class _Search(NamedTuple):
    x: Array
    residual: Array
    step: Array
    steps: Array


def _with_unknowns(system: System, rates: Array, x: Array) -> Array:
    return rates.at[system.unknown].set(x, mode="drop")


def _residual(x: Array, args: tuple[System, Array]) -> Array:
    """Implied less quoted rates, if the unknown zero rates are `x`."""
    system, rates = args
    zero_rates, residual = _with_unknowns(system, rates, x), -rates
    for term in system.terms:
        swaps = underlying(system.curve(zero_rates, term.projection), term.swaps)
        implied = jnp.where(swaps.valid | (term.signs == 0), swaps.forward, jnp.nan)
        residual = residual.at[term.rows].add(term.signs * implied)
    return jnp.where(system.unknown < len(rates), residual.at[system.unknown].get(mode="clip"), x)


def _broyden(system: System, rates: Array, near: Array) -> _Search:
    """From another solution, by secant updates of its Jacobian, which scenarios so share.

    Its `steps` are all used up if it has converged, and leave the rest to `_newton` if not.
    """
    start, eps = near.at[system.unknown].get(mode="fill", fill_value=0), jnp.finfo(near.dtype).eps
    inverse = elimination.inverse(jax.jacfwd(_residual)(start, (system, near)))

    # Rounding moves a rate for one day 360 times as much as one for a year.
    tolerance = 16 * eps / jnp.clip(jnp.concatenate(system.times), 1 / 365, 1)
    tolerance = tolerance.at[system.unknown].get(mode="clip")

    def is_open(search: _Search) -> Array:
        return (search.steps < _MAX_SECANT_STEPS) & (jnp.abs(search.step) > tolerance).any()

    def advance(carry: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search, inverse = carry
        x = search.x + search.step
        step = -inverse @ (residual := _residual(x, (system, rates)))
        scale = search.step @ (search.step - step)
        weight = jnp.where(
            jnp.abs(step).max() > eps**0.75, 1 / jnp.where(scale > 0, scale, jnp.inf), 0
        )
        row = weight * (search.step @ inverse)
        step, inverse = step * (1 - row @ residual), inverse + jnp.outer(step, row)
        return _Search(x, residual, step, search.steps + 1), inverse

    residual = _residual(start, (system, rates))
    search = _Search(start, residual, -inverse @ residual, jnp.int32(0))
    end = jax.lax.while_loop(lambda x: is_open(x[0]), advance, (search, inverse))[0]
    done = (jnp.abs(end.step) <= tolerance).all()
    x, steps = jnp.where(done, end.x + end.step, 0), jnp.int32(_MAX_STEPS) * done.astype(jnp.int32)
    return _Search(x, end.residual, jnp.zeros_like(x), steps)


def _newton(system: System, rates: Array, near: Array | None) -> tuple[Array, Array]:
    """The unknown zero rates, and their residuals."""
    eps = float(jnp.finfo(rates.dtype).eps)

    def advance(search: _Search) -> _Search:
        x = search.x + jnp.clip(search.step, -_LARGEST_STEP, _LARGEST_STEP)
        jacobian, residual = jax.jacfwd(
            lambda x: (_residual(x, (system, rates)),) * 2, has_aux=True
        )(x)
        step = -elimination.inverse(jacobian) @ residual
        # One more round follows the last step that matters, so that `residual` belongs to x.
        polished = jnp.abs(search.step).max() < 0.01 * eps**0.5
        done = (search.steps > 0) & polished | ~jnp.isfinite(step).all()
        return _Search(x, residual, step, jnp.where(done, _MAX_STEPS, search.steps + 1))

    zeros = jnp.zeros(len(system.unknown), rates.dtype)
    start = _Search(zeros, zeros, zeros, jnp.int32(0))
    start = start if near is None else _broyden(system, rates, near)
    end = jax.lax.while_loop(lambda search: search.steps < _MAX_STEPS, advance, start)
    return end.x, end.residual


def _by_jacobian(function: Callable[[Array], Array], x: Array, rhs: Array, _: Any) -> Array:
    return elimination.solve_square(jax.jacfwd(function)(x), rhs)


def implicit_pillars(system: System, rates: Array, zero_rates: Array) -> Array:
    """The `zero_rates` that reprice these very `rates`, with their derivatives in them."""
    if not system.terms:
        return rates
    x = zero_rates.at[system.unknown].get(mode="fill", fill_value=0)
    return _with_unknowns(system, rates, implicit(_residual, x, (system, rates), _by_jacobian))


@program(once=True)
def solve(system: System, rates: Array, near: Array | None = None) -> Solution:
    """It is far quicker from zero rates that are `near`, most of all under `vmap`."""
    system, finite = cast(system, rates.dtype), jnp.isfinite(rates)
    zero_rates = rates = jnp.where(finite, rates, 0)
    residuals, repriced = jnp.zeros_like(rates), jnp.array(True)
    if system.terms:
        x, residual = _newton(*jax.lax.stop_gradient((system, rates, cast(near, rates.dtype))))
        # A rate over one day is the difference of two discount factors, magnified 360 times.
        repriced = (jnp.abs(residual) <= 2000 * float(jnp.finfo(rates.dtype).eps)).all()
        root = _with_unknowns(system, rates, jnp.where(repriced, x, 0))
        zero_rates = implicit_pillars(system, rates, root)
        residuals = _with_unknowns(system, residuals, residual)
    status = first_of((~finite.all(), Status.INVALID_INPUT), (~repriced, Status.INFEASIBLE))
    zero_rates = jnp.where(status == int(Status.OK), zero_rates, jnp.nan)
    return Solution(zero_rates, jnp.where(finite, residuals, jnp.nan), status)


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
    require_type(swaps, Swaps, "swaps")
    require_choice("interpolation", interpolation, list(SCHEMES))
    if len(swaps.shape) != 1 or swaps.shape == (0,):
        raise InputError(f"swaps has shape {swaps.shape}; it must be a list, not empty")
    times = jax.lax.stop_gradient(unpadded(flat(swaps).schedules.end, swaps.shape))
    require_increasing("the end of swaps", times)
    values = checked_rates(rates, len(times))
    rows = np.arange(len(times))
    term = (swaps, rows, np.ones(len(times), values.dtype), 0)
    return Equations.of([on_host(times)], [term], (interpolation,), 0).solve(values)
