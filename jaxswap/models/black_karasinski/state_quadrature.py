"""Black-Karasinski swaptions by quadrature over the state at expiry."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import pick
from jaxswap.curves.curve import Curve
from jaxswap.models.black_karasinski.base import MOST_MODES, LognormalModel
from jaxswap.models.black_karasinski.bonds import Spans, expand
from jaxswap.models.black_karasinski.distinct_rows import map_distinct
from jaxswap.models.black_karasinski.finite_differences import option_on_grid
from jaxswap.models.black_karasinski.flows import Flows
from jaxswap.models.black_karasinski.grid import MAX_DEVIATIONS
from jaxswap.models.black_karasinski.method import LognormalMethod, option_on
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.elementary import smooth_step
from jaxswap.numerics.karhunen_loeve import checked_modes
from jaxswap.products.batch import TILE_SIZE

_STATES = np.linspace(-MAX_DEVIATIONS, MAX_DEVIATIONS, 40)
# Hermite nodes for the first modes. The rule that the rest share overstates their tails once they
# are many, so with over three modes it is kept from the large ones.
_LEADING, _LEADING_OF_MANY = (7,), (9, 3, 3)
# Nodes in time, besides two for each mode.
_TIMES = 3
_GRID_NODES, _GRID_STEPS = 64, 24


def _error_estimate(process: Process, flows: Flows) -> Float[Array, " size"]:
    """Up to 1, a sweep finds the expansion within 0.5% of the value at the money.

    Its modes miss more of the state as ∫σ² dt over the swap's life grows, its nodes in time miss a
    fast decay, and its nodes in the state miss a wide spread.
    """
    factors, end = process.factors, flows.expiry + flows.tenor
    starts, jumps = (
        jnp.pad(factors.vol_knots, (1, 0)),
        jnp.diff(jnp.pad(factors.vol[:, 0] ** 2, (1, 0))),
    )
    total_variance = jumps @ jnp.clip(end[None] - starts[:, None], 0, flows.tenor[None])
    return (
        total_variance / 4
        + (process.reversion * flows.tenor / 25) ** 2
        + (process.variance(end) / 2.5) ** 2
    )


class StateQuadrature(LognormalMethod):
    """The default for `BlackKarasinski` and `ExponentialVasicek`: an integral over the state.

    The bonds in each state, and the discount factor given it, keep `modes` Karhunen-Loève modes
    (Daniluk and Muchorski, 2013). Each is then scaled so that its mean is the curve's, which keeps
    parity exact. Flows with the same expiry and date share one bond, so more strikes cost little.
    Where the expansion weakens, at high vols or on long swaps, `FiniteDifferences` takes over.
    """

    modes: int = eqx.field(static=True)

    # Each tile fits the drift again, but skips its padding.
    _tile_size: ClassVar[int | None] = TILE_SIZE // 4

    def __init__(self, *, modes: int = 3) -> None:
        self.modes = checked_modes(modes, MOST_MODES)

    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        option, weight = (
            self._expanded(model, process, curve, flows, side),
            _error_estimate(process, flows),
        )
        weight = smooth_step(weight - 1)
        converged = jax.lax.cond(
            (weight > 0).any(),
            lambda: option_on_grid(process, curve, flows, side, _GRID_NODES, _GRID_STEPS),
            lambda: jnp.zeros_like(option),
        )
        converged, option = jnp.where(weight > 0, converged, 0), jnp.where(weight < 1, option, 0)
        return option + weight * (converged - option)

    def _expanded(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        rate, size = model._mean_rate(process, curve, flows.last_payment, precise=False), len(side)
        z = _STATES.astype(side.dtype)[None]

        def bonds(keys: Array) -> Array:
            """A start of −1 marks the discount factor from today, given the state at its end."""
            spans = Spans(jnp.where(keys[0] < 0, 0, keys[0]), keys[1], keys[0] < 0)
            terms = expand(process, rate, spans, self.modes, _TIMES + 2 * self.modes)
            leading = _LEADING if self.modes <= 3 else _LEADING_OF_MANY
            return terms.by_quadrature(terms.deviation[:, None] * z, leading)

        expiry = jnp.broadcast_to(flows.layout.spread(flows.expiry), flows.time_ahead.shape)
        starts = jnp.concatenate([jnp.full_like(side, -1), expiry.ravel()])
        keys = jnp.stack([starts, jnp.concatenate([flows.expiry, flows.time_ahead.ravel()])])
        table = map_distinct(bonds, keys, z.size)
        probability = table[:size] * np.exp(-0.5 * z * z)
        bonds_at_expiry = table[size:].reshape(*flows.time_ahead.shape, -1)
        means = (bonds_at_expiry * pick(probability, flows.owner)[None]).sum(axis=-1)
        columns = ((flows.amount / means)[..., None] * bonds_at_expiry).sum(axis=0)
        swaps = jnp.zeros_like(probability).at[flows.owner].add(columns, mode="promise_in_bounds")
        return jax.vmap(option_on)(swaps * probability, side)
