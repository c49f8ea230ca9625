"""Paths through each Bermudan's own exercise dates, and what its swaps are worth along them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxswap.engines.dynamics import CurveDynamics, State
from jaxswap.numerics.random import box_muller, random_bits
from jaxswap.products.bermudan import FlatBermudans
from jaxswap.products.valuation import Underlying, underlying

# No gap between dates has more steps than these many years would.
_LONGEST_GAP = 8
ByPath = Float[Array, "dates paths"]


class Observed(NamedTuple):
    """Each date's swap and annuity, over the numeraire: on that date, and on the one before.

    `shocks` sum the normals between the two, and are standard normal themselves. `others` are the
    model's `unspanned` states.
    """

    swap: ByPath
    annuity: ByPath
    earlier_swap: ByPath
    earlier_annuity: ByPath
    shocks: Float[Array, "dates factors paths"]
    others: list[ByPath]


class DatedPaths(NamedTuple):
    """A batch's dates, trade by trade. `rank` counts a trade's from 0, and `times` bound steps."""

    dynamics: CurveDynamics
    swap: Underlying
    amount: Array
    times: Float[Array, "dates steps+1"]
    rank: Int[Array, " dates"]
    valid: Bool[Array, " dates"]

    @classmethod
    def of(
        cls, dynamics: CurveDynamics, curve: Any, bermudans: FlatBermudans, steps: int
    ) -> "DatedPaths":
        """`steps` is the number in a year. Where they are exact, each gap has one."""
        options, owner = bermudans.coterminals, bermudans.owner
        swap, index = underlying(curve, options), np.arange(options.size, dtype=np.int32)
        first = (owner != jnp.pad(owner[:-1], (1, 0), constant_values=-1)) | (options.valid == 0)
        frozen = jax.lax.stop_gradient((dynamics, swap, options.expiry))
        valid = swap.valid & dynamics.valid & dynamics.covers(swap)
        valid &= frozen[0].log_variance(*frozen[1:]) < 16
        end = jnp.where(valid, options.expiry, 0)
        start = jnp.where(first | ~valid, 0, jnp.roll(end, 1))
        most = 1 if dynamics.default_steps == 1 else _LONGEST_GAP * steps
        # Business days stretch a year by up to four.
        count = jnp.clip(jnp.ceil(steps * jax.lax.stop_gradient(end - start) - 0.1), 1, most)
        shares = np.arange(most + 1, dtype=end.dtype)[None] / count[:, None]
        start, end = start[:, None], end[:, None]
        times = jnp.where(shares < 1, start + shares * (end - start), end)
        if (breaks := dynamics.breaks) is not None and breaks.size:
            inside = (breaks[None] > start) & (breaks[None] < end)
            times = jnp.sort(jnp.hstack([times, jnp.where(inside, breaks[None], end)]), axis=1)
        amount = swap.layout.spread(options.payer) * swap.payer_flows(options.level)
        rank = jnp.subtract(index, jax.lax.cummax(jnp.where(first, index, 0)))
        return cls(dynamics, swap, amount, times, rank, valid)

    @property
    def last(self) -> Bool[Array, " dates"]:
        return jnp.roll(self.rank, -1) == 0

    def today(self, paths: int) -> State:
        return jax.tree.map(
            lambda x: jnp.broadcast_to(x, (*x.shape[:-1], paths)), self.dynamics.start()
        )

    def walk(
        self,
        seed: UInt32[Array, " 2"],
        chunk: Array,
        paths: int,
        prefix: tuple[State, Array] | None = None,
    ) -> tuple[State, Array]:
        """The state and the shocks at each date. `prefix` fixes the states up to a given rank.

        A trade's normals depend on the chunk's number alone, and so not on the trade's neighbours.
        """
        dynamics, today, dtype = self.dynamics, self.today(paths), self.times.dtype
        pairs = chunk.astype(jnp.uint32) * (paths // 2) + np.arange(paths // 2, dtype=np.uint32)
        factors, count = np.arange(dynamics.factors, dtype=np.uint32), self.times.shape[1] - 1

        def advance(carry: Any, start: Array, end: Array, number: Array) -> Any:
            draws = number.astype(jnp.uint32) * len(factors) + factors
            normals = jnp.hstack(box_muller(*random_bits(seed, pairs[None], draws[:, None]), dtype))
            state = dynamics.advance(carry[0], dynamics.step(start, end), normals)
            return state, carry[1] + jax.lax.stop_gradient(jnp.sqrt(end - start)) * normals

        @jax.checkpoint
        def to_date(state: State, date: Any) -> tuple[State, Any]:
            times, rank, known = date
            free = True if prefix is None else rank > prefix[1]

            def step(carry: Any, k: Any) -> tuple[Any, None]:
                moves, arguments = (
                    free & (times[k + 1] > times[k]),
                    (times[k], times[k + 1], rank * count + k),
                )
                return jax.lax.cond(moves, advance, lambda x, *_: x, carry, *arguments), None

            state = jax.tree.map(lambda x, y: jnp.where(rank == 0, x, y), today, state)
            start = state, jnp.zeros((len(factors), paths), dtype)
            state, shocks = jax.lax.scan(step, start, np.arange(count, dtype=np.int32))[0]
            if prefix is not None:
                state = jax.tree.map(lambda x, y: jnp.where(free, x, y), state, known)
            gap = jax.lax.stop_gradient(times[-1] - times[0])
            return state, (state, shocks * jax.lax.rsqrt(jnp.where(gap > 0, gap, 1)))

        return jax.lax.scan(to_date, today, (self.times, self.rank, prefix and prefix[0]))[1]

    def observe(self, states: State, shocks: Array) -> Observed:
        def before(x: Array, today: Array) -> Array:
            first = jnp.expand_dims(self.rank == 0, range(1, x.ndim))
            return jnp.where(first, today[None], jnp.roll(x, 1, axis=0))

        def present_value(amount: Array, time: Array, state: State) -> Array:
            return self.dynamics.valuer(self.swap, amount, time)(state)[0]

        earlier = jax.tree.map(before, states, self.today(shocks.shape[-1]))
        amounts, values = jnp.stack([self.amount, self.swap.fixed]), []
        for time, state in ((self.times[:, -1], states), (self.times[:, 0], earlier)):
            swap, annuity = jax.vmap(present_value, (0, None, None))(amounts, time, state)
            values += [
                jnp.where(self.valid[:, None], swap, 0),
                jnp.where(self.valid[:, None], annuity, 1),
            ]
        return Observed(
            values[0], values[1], values[2], values[3], shocks, self.dynamics.unspanned(states)
        )
