"""What the methods that price Bermudans in one Gaussian factor share: from a batch to lanes."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.methods.exercise_values import ExerciseValues
from jaxswap.methods.induction import Date, Solved, roll_back
from jaxswap.methods.method import Method
from jaxswap.models.factors import Factors
from jaxswap.numerics.devices import share_columns
from jaxswap.numerics.piecewise import pick
from jaxswap.products.bermudan import Bermudans, as_indices
from jaxswap.products.european import Swaptions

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


class OneFactorMethod(Method):
    """Prices Bermudans by backward induction, once a subclass has stated the `Problem`."""

    panels: int = eqx.field(static=True)

    _takes_padding: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.panels, int) or not 5 <= self.panels <= 24:
            raise InputError(f"panels is {self.panels!r}; it must be a whole number from 5 to 24")

    @property
    def _bonds(self) -> int:
        return 2 * self.panels

    @abc.abstractmethod
    def _problem(self, model: Any, curve: AnyCurve, bermudans: Bermudans) -> Problem: ...

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        raise TypeError(f"{type(self).__name__} prices only Bermudans; leave method= out")

    def _price_bermudans(
        self, model: Any, curve: AnyCurve, bermudans: Bermudans, mesh: Mesh | None
    ) -> Float[Array, " size"]:
        problem = self._problem(model, curve, bermudans)
        price, usable = unit_prices(problem, bermudans, self.panels, mesh)
        return jnp.where(usable, bermudans._notional * price, jnp.nan)


def whole_trades(valid: Bool[Array, " dates"], bermudans: Bermudans) -> Bool[Array, " size"]:
    """Whether all of each trade's dates are valid."""
    spoilt = jnp.where((bermudans._options._valid > 0) & ~valid, 1, 0).astype(jnp.int32)
    counts = jax.ops.segment_sum(spoilt, as_indices(bermudans._owner), len(bermudans._valid))
    return (bermudans._valid > 0) & (counts == 0)


def in_lanes(problem: Problem, bermudans: Bermudans) -> tuple[Date, Array, Array]:
    """The dates as a table, which of its rows hold any, and which trades can be priced."""
    factors, values, deviation, valid = problem
    owner, time = as_indices(bermudans._owner), bermudans._options._expiry
    valid &= deviation * values.loading[0] < WIDEST
    deviation, amount = jnp.where(valid, deviation, 0), jnp.where(valid[None], values.amount, 0)

    here = as_indices(bermudans._lanes)
    after = jnp.pad(here[1:], ((0, 1), (0, 0)), constant_values=-1)
    more = (after >= 0) & (owner[after] == owner[here])
    after = jnp.where(more, after, here)
    sign, now, then = bermudans._payer[owner[here]], deviation[here], deviation[after]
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


def today(solved: Solved, dates: Date, bermudans: Bermudans) -> Float[Array, " size"]:
    """Each trade's price, from its option at its first date."""
    here, size = as_indices(bermudans._lanes), len(bermudans._valid)
    first = (here >= 0) & ~jnp.pad(dates.more[:-1], ((1, 0), (0, 0)))
    owner = jnp.where(first, as_indices(bermudans._owner)[here], size).ravel()
    cells = jnp.arange(here.size, dtype=here.dtype)
    cell = jnp.zeros(size, here.dtype).at[owner].set(cells, mode="drop")
    chosen = jax.tree.map(lambda x: pick(x.reshape(-1, *x.shape[2:]), cell), (solved, dates))
    return jax.vmap(Solved.price)(*chosen)


def unit_prices(
    problem: Problem, bermudans: Bermudans, panels: int, mesh: Mesh | None = None
) -> tuple[Array, Array]:
    """Prices per unit of notional, and which of them mean anything."""
    dates, busy, usable = in_lanes(problem, bermudans)
    solved = share_columns(lambda own: roll_back(own, busy, panels), dates, mesh)
    price = today(solved, dates, bermudans)
    return jnp.where(price < 0, 0, price), usable
