"""Two schemes for the displaced market model, under the measure of any one grid date."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.curves.curve import Curve
from jaxswap.engines.dynamics import CurveDynamics, Options
from jaxswap.models.lmm.controls import shadow_controls
from jaxswap.models.lmm.grid import Diffusion, Today, sum_after, time_limit
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

# Under the spot measure a forward can explode. A path that reaches this is discounted to nothing.
_LARGEST_LOG = 20.0
# Past this variance of its logarithm, the mean of the deflator rests on paths too rare to draw.
_LARGEST_DEFLATOR_VARIANCE = 4.0


class ForwardPaths(NamedTuple):
    """Every forward of the grid, and the deflator: a payment's value is its mean times that.

    A forward moves until its period ends, so its fixing is its value on its reset date.
    """

    forwards: Array
    discount: Array

    @property
    def state(self) -> Array:
        """What the model's `bond_price` takes."""
        return self.forwards


class _State(NamedTuple):
    """ln(X/X₀) is `noise`, which is exactly normal, plus `drift`."""

    noise: Float[Array, "n paths"]
    drift: Float[Array, "n paths"]


def _log(noise: Array, drift: Array) -> Array:
    return jnp.where(noise + drift > _LARGEST_LOG, _LARGEST_LOG, noise + drift)


def bond_ratio(
    diffusion: Diffusion, growth: Float[Array, " n"], anchor: Array, time: Array
) -> Array:
    """M at `time` over M at grid date `anchor`, where each 1 + τF has grown by `growth`."""
    period, share = diffusion.place(time)
    index = jnp.arange(len(growth), dtype=period.dtype)
    ratio = jnp.where((index >= period) & (index < anchor), growth, 1).prod()
    ratio /= jnp.where((index >= anchor) & (index < period), growth, 1).prod()
    return ratio * (1 - share + share / growth[period])


class LogEulerDynamics(CurveDynamics):
    """Euler's scheme for ln X, with the bond of grid date `anchor` as numeraire.

    Once that bond has matured it earns the forwards, so date 0 gives the spot measure. A step may
    span several periods: each forward then takes the root mean square of its vols.
    """

    diffusion: Diffusion
    today: Today
    root: Float[Array, "n factors"]
    curve: Curve
    anchor: Int[Array, ""]

    @property
    def factors(self) -> int:
        return self.root.shape[1]

    def under(self, measure: str | None, horizon: Array) -> "LogEulerDynamics":
        dates = {"forward": self.diffusion.period(horizon) + 1, "terminal": len(self.root)}
        anchor = jnp.asarray(dates.get(measure or "spot", 0), jnp.int32)
        return eqx.tree_at(lambda dynamics: dynamics.anchor, self, anchor)

    def perturbed(self) -> "LogEulerDynamics":
        return eqx.tree_at(lambda dynamics: dynamics.diffusion, self, self.diffusion.perturbed())

    @property
    def _early(self) -> Array:
        """1 for the forwards before the numeraire's date, and 0 for the rest."""
        index = jnp.arange(len(self.root), dtype=jnp.int32)
        return (index < self.anchor).astype(self.root.dtype)

    def start(self) -> _State:
        return _State(*[jnp.zeros((len(self.root), 1), self.root.dtype)] * 2)

    def step(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Each forward's deviation and variance over the step."""
        variance = self.diffusion.variance(start, end)[:, None]
        return safe_sqrt(variance), variance

    def _drift(self, noise: Array, drift: Array, deviation: Array) -> Array:
        """The drift of X over a step, with the forwards frozen at this state."""
        q = self.today.elasticity[:, None]
        grown = q * jnp.exp(_log(noise, drift))
        signs = jnp.tri(len(q), dtype=q.dtype) - self._early[None]
        weighted = (signs * self.diffusion.correlation) @ (deviation * grown / (1 - q + grown))
        return deviation * weighted

    def advance(self, state: _State, step: tuple[Array, Array], normals: Array) -> _State:
        deviation, variance = step
        noise = state.noise + deviation * (self.root @ normals)
        return _State(noise, state.drift + self._drift(*state, deviation) - 0.5 * variance)

    def _changes(self, state: _State) -> Array:
        """The relative change in each 1 + τF, for states stacked in front."""
        return self.today.elasticity[None, :, None] * jnp.expm1(_log(*state))

    def observer(self, times: Array) -> Callable[[_State], ForwardPaths]:
        known = times <= time_limit(self.diffusion.times[-1])
        discount = self.curve.discount(times)[:, None]

        def on_paths(growth: Array, time: Array) -> Array:
            return jax.vmap(lambda g: bond_ratio(self.diffusion, g, self.anchor, time), 1)(growth)

        def observe(state: _State) -> ForwardPaths:
            moves = self.today.shifted[None, :, None] * jnp.expm1(_log(*state))
            ratio = jax.vmap(on_paths)(1 + self._changes(state), times)
            return ForwardPaths(
                jnp.where(
                    known[:, None, None], self.today.forwards[None, :, None] + moves, jnp.nan
                ),
                jnp.where(known[:, None], discount * ratio, jnp.nan),
            )

        return observe

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        total, later = swap.layout.total(amount), sum_after(self.diffusion.on_dates(swap, amount))

        # Horner's rule on the change from today's value, which keeps the digits of a small move.
        def discount_back(sums: tuple[Array, Array], forward: tuple[Array, ...]) -> tuple:
            (gain, numeraire), (change, flows, early) = sums, forward
            gain = (gain - change * flows[:, None]) / (1 + change)
            return (gain, numeraire * (1 + early * change)), None

        def value(state: _State) -> Outcome:
            changes = jnp.moveaxis(self._changes(state), 1, 0)
            start = jnp.zeros_like(changes[0]), jnp.ones_like(changes[0])
            forwards = (changes, later.T, self._early)
            gain, numeraire = jax.lax.scan(discount_back, start, forwards, reverse=True)[0]
            return (total[:, None] + gain) * numeraire, []

        return value

    def option_controls(self, options: Options) -> Callable[[_State], list[Control]]:
        controls = shadow_controls(self.diffusion, self.today, self._early, options)
        return lambda state: controls(state.noise)

    def covers(self, swap: Underlying) -> Array:
        return self.diffusion.covers(swap)

    def log_variance(self, swap: Underlying, expiry: Array) -> Array:
        """An upper estimate with the drifts frozen, and infinite where paths cannot be used."""
        diffusion, early = self.diffusion, self._early[None]
        deviation = jnp.sqrt(diffusion.variance(jnp.zeros_like(expiry), expiry))
        last = swap.layout.largest(jnp.where(swap.fixed != 0, swap.time, 0))

        def of_bond(chosen: Array) -> Array:
            loading = chosen * self.today.elasticity[None] * deviation
            return (loading * (loading @ diffusion.correlation)).sum(axis=1)

        ahead, behind = (
            (diffusion.times[None, :-1] < time[:, None]).astype(expiry.dtype)
            for time in (last, expiry)
        )
        usable = of_bond(early * (1 - behind)) < _LARGEST_DEFLATOR_VARIANCE
        return jnp.where(usable, of_bond(ahead * (1 - early)), jnp.inf)


class PredictorCorrectorDynamics(LogEulerDynamics):
    """The mean of the drifts at both ends of Euler's step (Hunter, Jäckel and Joshi, 2001)."""

    def advance(self, state: _State, step: tuple[Array, Array], normals: Array) -> _State:
        deviation, variance = step
        guess = super().advance(state, step, normals)
        other = state.drift + self._drift(*guess, deviation) - 0.5 * variance
        return guess._replace(drift=0.5 * (guess.drift + other))
