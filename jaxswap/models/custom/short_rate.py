"""A user's own short-rate model, shifted to fit any curve (Brigo and Mercurio, 2001).

With L(t, T, x) the model's own `log_bond`, and x₀ today's state,

    P(t, T; x) = P(0, T)/P(0, t) · exp(L(t, T, x) − L(0, T, x₀) + L(0, t, x₀)).
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, as_indices, screened
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, Curve, discounting
from jaxswap.engines.dynamics import CurveDynamics, CurveModel, ShortRatePaths
from jaxswap.engines.model import bond_arguments
from jaxswap.engines.monte_carlo import MonteCarlo
from jaxswap.models.custom.parameters import check_parameters
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.small_matrices import add_up
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

# In place of a parameter that is not finite. Most models divide by theirs, so it cannot be 0.
_STAND_IN = 0.1
# Each path's state, and the integral of its unshifted short rate.
_State = tuple[Float[Array, "... size paths"], Float[Array, "... paths"]]


@functools.cache
def _default_paths() -> MonteCarlo:
    with jax.ensure_compile_time_eval():
        return MonteCarlo(jax.random.key(0), paths=8192, sobol=True)


class ShortRateModel(CurveModel):
    """A short-rate model of your own, dx = drift dt + diffusion dW, with bonds in closed form.

    Define its five functions for one state, which is a number or a vector, under the risk-neutral
    measure. A shift of the short rate that depends on time alone then fits it to any curve. It has
    paths, and prices by `MonteCarlo` on 8,192 Sobol paths unless it names another `default_method`.
    Its fields are its parameters, and `parameters` gives the kind of each that `calibrate` fits.
    """

    _schemes: ClassVar[tuple[str, ...]] = ("platen",)
    _advice: ClassVar[str] = "check that its functions are finite in every state that paths reach"

    def __check_init__(self) -> None:
        check_parameters(self)

    @property
    def default_method(self) -> Any:
        return _default_paths()

    @abc.abstractmethod
    def initial_state(self) -> Numbers:
        """Today's state."""

    @abc.abstractmethod
    def drift(self, time: Array, state: Array) -> Numbers:
        """In the state's shape."""

    @abc.abstractmethod
    def diffusion(self, time: Array, state: Array) -> Numbers:
        """A number, or a matrix with a column for each independent Brownian motion."""

    @abc.abstractmethod
    def short_rate(self, time: Array, state: Array) -> Numbers:
        """Before the shift."""

    @abc.abstractmethod
    def log_bond(self, time: Array, maturity: Array, state: Array) -> Numbers:
        """ln E[exp(−∫ short_rate)] from `time` to `maturity`, given the state at `time`."""

    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """P(time, maturity), shift included. The last axis of `state` is as in `simulate`."""
        size = jnp.size(jnp.asarray(self.initial_state()))
        return _bond_price(*bond_arguments(self, curve, time, maturity, state, size))

    def _dynamics(self, curve: AnyCurve, scheme: str) -> "_Dynamics":
        valid = screened((self, curve))[1]

        def or_stand_in(leaf: Any) -> Any:
            if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
                return leaf
            held = jnp.where(jnp.isfinite(leaf), jax.lax.stop_gradient(leaf), _STAND_IN)
            return jnp.where(valid, leaf, held)

        return _Dynamics(valid, jax.tree.map(or_stand_in, self), discounting(screened(curve)[0]))


@jax.jit
def _bond_price(model: Any, curve: AnyCurve, time: Array, maturity: Array, state: Array) -> Array:
    dynamics = model._dynamics(curve, "")

    def bond(time: Array, maturity: Array, state: Array) -> Array:
        today = dynamics.curve.discount(maturity) / dynamics.curve.discount(time)
        return today * jnp.exp(dynamics.growth(time, maturity, state) + dynamics.log_today(time))

    shape = jnp.broadcast_shapes(time.shape, maturity.shape, state.shape[:-1])
    time, maturity = (jnp.broadcast_to(x, shape).ravel() for x in (time, maturity))
    states = jnp.broadcast_to(state, (*shape, state.shape[-1])).reshape(-1, state.shape[-1])
    return jnp.where(dynamics.valid, jax.vmap(bond)(time, maturity, states).reshape(shape), jnp.nan)


class _Dynamics(CurveDynamics):
    """Platen's explicit scheme, less its terms across factors (Kloeden and Platen, 1992, 15.1).

    Its weak order is two for one factor, or for a diffusion that does not depend on the state, and
    otherwise one.
    """

    model: ShortRateModel
    curve: Curve

    @property
    def _initial(self) -> Array:
        return jnp.asarray(self.model.initial_state()).astype(self.curve.times.dtype)

    def _call(self, function: Callable[..., Numbers], *arguments: Array) -> Array:
        """One of the model's functions, whose last argument is a state as a vector."""
        *times, state = arguments
        return jnp.asarray(function(*times, state.reshape(self._initial.shape))).astype(state.dtype)

    def _diffusion(self, time: Array, state: Array) -> Float[Array, "size factors"]:
        matrix = self._call(self.model.diffusion, time, state)
        if len(state) > 1 and (matrix.ndim != 2 or len(matrix) != len(state)):
            raise InputError(
                f"{type(self.model).__name__}.diffusion has shape {matrix.shape}; it must be a "
                f"matrix with a row for each of the state's {len(state)} numbers"
            )
        return matrix.reshape(len(state), -1)

    def log_today(self, maturity: Array) -> Array:
        zero = jnp.zeros_like(maturity)
        return self._call(self.model.log_bond, zero, maturity, self._initial.ravel())

    def growth(self, time: Array, maturity: Array, state: Array) -> Array:
        """L(time, maturity, state) − L(0, maturity, x₀)."""
        return self._call(self.model.log_bond, time, maturity, state) - self.log_today(maturity)

    @property
    def factors(self) -> int:
        state = self._initial.ravel()
        return self._diffusion(jnp.zeros_like(state[0]), state).shape[1]

    def start(self) -> _State:
        state = self._initial.reshape(-1, 1)
        return state, jnp.zeros_like(state[0])

    def step(self, start: Array, end: Array) -> tuple[Array, Array]:
        return start, end

    def advance(self, state: _State, step: tuple[Array, Array], normals: Array) -> _State:
        start, end = step
        length, root = end - start, safe_sqrt(end - start)

        def drift(time: Array, x: Array) -> Array:
            return self._call(self.model.drift, time, x).reshape(x.shape)

        def one_path(x: Array, integral: Array, z: Array) -> tuple[Array, Array]:
            columns = list(self._diffusion(start, x).T)
            middle = x + drift(start, x) * length
            euler = middle + root * add_up(b * z[j] for j, b in enumerate(columns))
            new = 0.5 * (x + middle + drift(end, euler) * length)
            for j, b in enumerate(columns):
                up, down = (self._diffusion(end, middle + k * root * b)[:, j] for k in (1, -1))
                new += 0.25 * root * ((up + down + 2 * b) * z[j] + (up - down) * (z[j] ** 2 - 1))
            rates = (self._call(self.model.short_rate, *at) for at in ((start, x), (end, new)))
            return new, integral + 0.5 * length * add_up(rates)

        return jax.vmap(one_path, in_axes=-1, out_axes=-1)(*state, normals)

    def observer(self, times: Array) -> Callable[[_State], ShortRatePaths]:
        log, slope = jax.jvp(jax.vmap(self.log_today), (times,), (jnp.ones_like(times),))
        shift, discount = (
            self.curve.instantaneous_forward(times) + slope,
            self.curve.discount(times),
        )
        short_rates = jax.vmap(functools.partial(self._call, self.model.short_rate), (None, 1))

        def observe(state: _State) -> ShortRatePaths:
            x, integral = state
            deflator = discount[:, None] * jnp.exp(-integral - log[:, None])
            return ShortRatePaths(jax.vmap(short_rates)(times, x) + shift[:, None], deflator, x)

        return observe

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        layout, owner = swap.layout, as_indices(swap.layout.owner)
        on_paths = jax.vmap(self.growth, (None, None, 1))

        def value(state: _State) -> Outcome:
            x, integral = (part[owner] for part in state)

            def bonds(time: Array, maturity: Array) -> Array:
                """Deflated, over today's price, for the last columns. Padding is in the past."""
                maturity, last = jnp.where(maturity < time, time, maturity), -maturity.shape[1]
                logs = jax.vmap(lambda row: jax.vmap(on_paths)(time[0], row, x[last:]))(maturity)
                return jnp.exp(logs - integral[None, last:])

            time = layout.spread(expiry)
            flows = bonds(time, swap.time)
            if swap.delay is not None:
                # To first order, so that a lagged coupon keeps its mean, as in the other models.
                prompt = time.shape[1] - swap.delay[0].shape[1]
                ended, paid = (bonds(time[:, prompt:], date) for date in swap.delay)
                flows += jnp.pad(paid - ended, ((0, 0), (prompt, 0), (0, 0)))
            columns = add_up(amount[..., None] * flows)
            worth = jnp.zeros_like(state[1]).at[owner].add(columns)
            # The swap is its own control. Its rounding is that of the notional, hence the 1.
            return worth, [Control(1 + worth, 1 + layout.total(amount))]

        return value
