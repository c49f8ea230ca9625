"""Black-Karasinski swaptions by quadrature over the state at expiry."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.methods.lognormal import LognormalMethod, option_on
from jaxswap.models.black_karasinski.base import MOST_MODES, LognormalModel
from jaxswap.models.black_karasinski.bonds import Spans, expand
from jaxswap.models.black_karasinski.flows import Flows
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.karhunen_loeve import checked_modes
from jaxswap.numerics.piecewise import pick
from jaxswap.numerics.rows import once_each
from jaxswap.numerics.standard_grid import REACH

_STATES = np.linspace(-REACH, REACH, 40)
# Hermite nodes for the first modes. The rule that the rest share overstates their tails once they
# are many, so with over three modes it is kept from the large ones.
_LEADING, _LEADING_OF_MANY = (7,), (9, 3, 3)
# Nodes in time, besides two for each mode.
_TIMES = 3


class StateQuadrature(LognormalMethod):
    """The default for `BlackKarasinski` and `ExponentialVasicek`: an integral over the state.

    The bonds in each state, and the discount factor given it, keep `modes` Karhunen-Loève modes
    (Daniluk and Muchorski, 2013). Each is then scaled so that its mean is the curve's, which keeps
    parity exact. Flows with the same expiry and date share one bond, so more strikes cost little.
    """

    modes: int = eqx.field(static=True)

    def __init__(self, *, modes: int = 3) -> None:
        self.modes = checked_modes(modes, MOST_MODES)

    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        rate, size = model._mean_rate(process, curve, precise=False), len(side)
        z = _STATES.astype(side.dtype)[None]

        def bonds(keys: Array) -> Array:
            """A start of −1 marks the discount factor from today, given the state at its end."""
            spans = Spans(jnp.where(keys[0] < 0, 0, keys[0]), keys[1], keys[0] < 0)
            terms = expand(process, rate, spans, self.modes, _TIMES + 2 * self.modes)
            leading = _LEADING if self.modes <= 3 else _LEADING_OF_MANY
            return terms.by_quadrature(terms.deviation[:, None] * z, leading)

        expiry = jnp.broadcast_to(flows.layout.spread(flows.expiry), flows.wait.shape)
        starts = jnp.concatenate([jnp.full_like(side, -1), expiry.ravel()])
        keys = jnp.stack([starts, jnp.concatenate([flows.expiry, flows.wait.ravel()])])
        table = once_each(bonds, keys, z.size)
        chance = table[:size] * np.exp(-0.5 * z * z)
        later = table[size:].reshape(*flows.wait.shape, -1)
        means = (later * pick(chance, flows.owner)[None]).sum(axis=-1)
        columns = ((flows.amount / means)[..., None] * later).sum(axis=0)
        swaps = jnp.zeros_like(chance).at[flows.owner].add(columns, mode="promise_in_bounds")
        return jax.vmap(option_on)(swaps * chance, side)
