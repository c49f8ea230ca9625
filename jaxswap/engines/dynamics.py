"""What the Monte Carlo engine asks of a model. See docs/architecture.md.

A state is any pytree of arrays whose last axis runs over paths.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import Numbers, as_indices
from jaxswap.core.ragged import HEIGHT, Ragged
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.model import Model
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.small_matrices import Vector, add_up
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

State: TypeAlias = Any


class Options(NamedTuple):
    """A batch of swaptions as the engine will simulate it, on `paths` paths.

    `moneyness` is forward less strike. Each row of `times` bounds the steps to that expiry.
    """

    swap: Underlying
    moneyness: Float[Array, " size"]
    sign: Float[Array, " size"]
    times: Float[Array, "size steps+1"]
    paths: int


class Dynamics(eqx.Module):
    """A model's law of motion, under a measure and by a scheme of its own choosing.

    Where the inputs are not `valid` it runs on harmless stand-ins, and the engine gives NaN.
    """

    valid: Bool[Array, "..."]

    # Steps to the last date, if the user names no number. One is enough if they are exact.
    default_steps: ClassVar[int] = 64

    @property
    @abc.abstractmethod
    def factors(self) -> int:
        """How many independent normals a step takes."""

    @property
    def breaks(self) -> Float[Array, " breaks"] | None:
        """Times that no step may straddle."""
        return None

    def under(self, measure: str | None, horizon: Array) -> Self:
        """These dynamics under one of the model's `_measures`, for paths that end at `horizon`."""
        return self

    @abc.abstractmethod
    def start(self) -> State:
        """Today's state, with one path."""

    @abc.abstractmethod
    def step(self, start: Array, end: Array) -> Any:
        """What `advance` needs for this step on every path. Its length may be zero."""

    @abc.abstractmethod
    def advance(self, state: State, step: Any, normals: Float[Array, "factors paths"]) -> State:
        """The state at the end of the step."""

    @abc.abstractmethod
    def observer(self, times: Float[Array, " times"]) -> Callable[[State], Any]:
        """From the states at `times`, stacked in front, to the arrays that users see."""


class CurveDynamics(Dynamics):
    """The motion of a whole curve, so that one set of paths prices every swaption."""

    @abc.abstractmethod
    def valuer(
        self, swap: Underlying, amount: Entries, expiry: Float[Array, " size"]
    ) -> Callable[[State], Outcome]:
        """From each swap's state at its expiry, stacked in front, to its value and any controls.

        The value is over the numeraire, in today's money: its mean is the total of `amount`, the
        present values of the payer's flows.
        """

    def option_controls(self, options: Options) -> Callable[[State], list[Control]]:
        """Further controls, for a model whose own depend on the options or on the steps."""
        return lambda _: []

    def unspanned(self, state: State) -> list[Array]:
        """The parts of a state that bear on options' values, but that no bond's price shows."""
        return []

    def covers(self, swap: Underlying) -> Bool[Array, " size"]:
        """Whether each swap ends within the dates that the model describes."""
        return jnp.ones_like(swap.valid)

    def log_variance(self, swap: Underlying, expiry: Array) -> Float[Array, " size"]:
        """The largest variance of the logarithm of each swap's deflated bonds, if known."""
        return jnp.zeros_like(expiry)

    def perturbed(self) -> "CurveDynamics":
        """These dynamics as options use them: see `engines.zero_vol`."""
        return self


class RateDynamics(Dynamics):
    """The motion of one swap rate under its annuity's measure, or of an array of such rates.

    `valid` has that array's shape, as does each array of the state before its last axis. The times
    that `step` gets are single numbers or have that shape too. The rates share their normals.
    """

    @abc.abstractmethod
    def rate(self, state: State) -> Float[Array, "... paths"]:
        """The swap rate."""

    def controls(self, state: State) -> list[Control]:
        """Control variates for options that expire in this state."""
        return []


class PathModel(Model):
    """A model that can be simulated: a `CurveModel` or a `RateModel`."""

    # The names that `MonteCarlo(scheme=...)` may give. The first is the default.
    _schemes: ClassVar[tuple[str, ...]] = ("exact",)
    # Likewise for `measure`, if the model offers a choice.
    _measures: ClassVar[tuple[str, ...]] = ()

    def _require_in_range(self, name: str, times: Any) -> None:
        """Refuse concrete times past the last that the model describes."""


class CurveModel(PathModel):
    @abc.abstractmethod
    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """P(time, maturity) in the given state."""

    @abc.abstractmethod
    def _dynamics(self, curve: AnyCurve, scheme: str) -> CurveDynamics: ...


class RateModel(PathModel):
    @abc.abstractmethod
    def _dynamics(self, forward: Array, scheme: str) -> RateDynamics: ...


class ShortRatePaths(NamedTuple):
    """Risk-neutral paths: r, exp(−∫r dt), and the state that the model's `bond_price` takes."""

    short_rate: Array
    discount: Array
    state: Array


def flow_totals(
    layout: Ragged, amount: Entries, loadings: Vector, state: Vector, common: Array
) -> Float[Array, "size paths"]:
    """Σ amount · exp(−common − Σⱼ loadingsⱼ stateⱼ) over each swap's flows, on each path."""
    owner = as_indices(layout.owner)
    shared, *states = (x.at[owner].get(mode="promise_in_bounds") for x in (common, *state))

    def flows(row: int) -> Array:
        moves = (g[row][:, None] * x for g, x in zip(loadings, states, strict=True))
        return amount[row][:, None] * jnp.exp(-shared - add_up(moves))

    columns = add_up(flows(row) for row in range(HEIGHT))
    return jnp.zeros_like(common).at[owner].add(columns, mode="promise_in_bounds")
