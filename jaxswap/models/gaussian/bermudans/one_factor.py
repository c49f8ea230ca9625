"""What the methods that price Bermudans in one Gaussian factor share: from a batch to lanes."""

import abc
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import as_indices, pick
from jaxswap.core.derivatives import custom_jvp
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import BermudanMethod
from jaxswap.models.gaussian.bermudans.exercise_values import ExerciseValues
from jaxswap.models.gaussian.bermudans.induction import Date, Solved, roll_back
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.small_matrices import add_up
from jaxswap.products.batch import TILE_SIZE
from jaxswap.products.bermudan import FlatBermudans

# The largest deviation of the logarithm of a swap's last bond at which prices are accurate.
WIDEST = 4.0


class Problem(NamedTuple):
    """A batch in a model of one factor, whose state has the given `deviation` at each date.

    Only the mean reversion of `factors` is read, so each trade may have vols of its own.
    """

    factors: Factors
    values: ExerciseValues
    deviation: Float[Array, " dates"]
    valid: Bool[Array, " dates"]


class OneFactorMethod(BermudanMethod):
    """Prices Bermudans by backward induction, once a subclass has stated the `Problem`."""

    panels: int = eqx.field(static=True)

    _tile_size: ClassVar[int | None] = TILE_SIZE

    def __check_init__(self) -> None:
        if not isinstance(self.panels, int) or not 5 <= self.panels <= 24:
            raise InputError(f"panels is {self.panels!r}; it must be a whole number from 5 to 24")

    @property
    def _bonds(self) -> int:
        return 2 * self.panels

    @abc.abstractmethod
    def _problem(self, model: Any, curve: AnyCurve, bermudans: FlatBermudans) -> Problem: ...


def whole_trades(valid: Bool[Array, " dates"], bermudans: FlatBermudans) -> Bool[Array, " size"]:
    """Whether all of each trade's dates are valid."""
    invalid = jnp.where((bermudans.options.valid > 0) & ~valid, 1, 0).astype(jnp.int32)
    counts = jax.ops.segment_sum(invalid, as_indices(bermudans.owner), bermudans.size)
    return (bermudans.valid > 0) & (counts == 0)


def in_lanes(problem: Problem, bermudans: FlatBermudans) -> tuple[Date, Array, Array]:
    """The dates as a table, which of its rows hold any, and which trades can be priced."""
    factors, values, deviation, valid = problem
    owner, time = as_indices(bermudans.owner), bermudans.options.expiry
    valid &= deviation * values.loading[0] < WIDEST
    deviation, amount = jnp.where(valid, deviation, 0), jnp.where(valid[None], values.amount, 0)

    here = as_indices(bermudans.lanes)
    after = jnp.pad(here[1:], ((0, 1), (0, 0)), constant_values=-1)
    more = (after >= 0) & (owner[after] == owner[here])
    after = jnp.where(more, after, here)
    sign, now, then = bermudans.payer[owner[here]], deviation[here], deviation[after]
    (decay,) = factors.decay(time[here], time[after])
    memory = jnp.where(more & (then > 0), decay * now / jnp.where(then > 0, then, 1), 0)
    # With no vol between two dates, a noise of the size of rounding stands in for none.
    variance, least = 1 - memory**2, 16 * float(jnp.finfo(memory.dtype).eps)
    variance += jax.lax.stop_gradient(jnp.maximum(least - variance, 0))
    drift = sign * now * factors.loadings(time[here], time[after])[0]
    dates = Date(
        amount=sign[..., None] * amount.T[here],
        loading=(sign * now)[..., None] * values.loading.T[here],
        memory=memory,
        noise=jnp.sqrt(variance),
        drift=drift,
        discount=drift,
        more=more,
    )
    return dates, here.max(axis=1) >= 0, whole_trades(valid, bermudans)


def cell_owners(dates: Date, bermudans: FlatBermudans) -> tuple[Array, Array]:
    """Each cell's trade, or one past the last; and each trade's first cell, or −1."""
    here, size = as_indices(bermudans.lanes), bermudans.size
    owner = jnp.where(here >= 0, as_indices(bermudans.owner)[here], size)
    opening = jnp.where(jnp.pad(dates.more[:-1], ((1, 0), (0, 0))), size, owner).ravel()
    cells = jnp.arange(here.size, dtype=here.dtype)
    return owner, jnp.full(size, -1, here.dtype).at[opening].set(cells, mode="drop")


def today(solved: Solved, dates: Date, first: Int[Array, " size"]) -> Float[Array, " size"]:
    """Each trade's price, from its option at its `first` cell."""
    cell = jnp.maximum(first, 0)
    chosen = jax.tree.map(lambda x: pick(x.reshape(-1, *x.shape[2:]), cell), (solved, dates))
    return jax.vmap(Solved.price)(*chosen)


def unit_prices(
    problem: Problem, bermudans: FlatBermudans, panels: int, mesh: Mesh | None = None
) -> tuple[Array, Array]:
    """Prices per unit of notional, and which of them mean anything."""
    dates, busy, usable = in_lanes(problem, bermudans)
    cells = _Cells(busy, *cell_owners(dates, bermudans))
    price = _induce(panels, mesh, dates, cells)
    return jnp.where(price < 0, 0, price), usable


class _Cells(NamedTuple):
    busy: Bool[Array, " steps"]
    owner: Int[Array, "steps lanes"]
    first: Int[Array, " size"]


@partial(custom_jvp, nondiff_argnums=(0, 1))
def _induce(panels: int, mesh: Mesh | None, dates: Date, cells: _Cells) -> Float[Array, " size"]:
    return _prices(panels, mesh, dates, cells)


def _prices(panels: int, mesh: Mesh | None, dates: Date, cells: _Cells) -> Float[Array, " size"]:
    solved = map_tiles(lambda x: roll_back(x, cells.busy, panels), [dates], None, mesh=mesh, axis=1)
    return today(solved, dates, cells.first)


@_induce.defjvp
def _induce_jvp(panels: int, mesh: Mesh | None, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """No two trades share a cell, so one reverse pass gives the partial derivatives of each.

    Any number of tangents then cost next to nothing, which is what gives each trade its own risk.
    """
    dates, cells = primals
    price, pull_back = jax.vjp(
        lambda x: _prices(panels, mesh, Date._make([*x, dates.more]), cells), dates[:-1]
    )
    # A row of padding has no cell of its own.
    (partials,) = pull_back((cells.first >= 0).astype(price.dtype))
    moves = (x * dx for x, dx in zip(partials, tangents[0], strict=False))
    change = add_up(x.reshape(*cells.owner.shape, -1).sum(axis=2) for x in moves)
    return price, jnp.zeros_like(price).at[cells.owner].add(change, mode="drop")
