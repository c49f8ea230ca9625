"""Swaptions by simulation."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from jaxswap.core.arrays import require_choice, same_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.ragged import Ragged
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.dynamics import CurveDynamics, Dynamics, Options, PathModel, RateModel
from jaxswap.engines.kinks import positive_part
from jaxswap.engines.method import Method, Valuation
from jaxswap.engines.model import AnyModel
from jaxswap.engines.stepping import (
    last_state,
    rows,
    state_size,
    states_at,
    steps_between,
    with_breaks,
)
from jaxswap.numerics.estimates import Estimate, Outcome, average, scaled
from jaxswap.numerics.sampling import REPLICATES, Sampler
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting, settlement_annuity, strikes, underlying

_MOST_PATHS, _MOST_STEPS = 2**30, 100_000
# Past this variance of a bond's logarithm, its mean rests on paths too rare to be drawn, and so do
# the swap's and the receiver's. The payer's does not, so it goes uncontrolled and serves for both.
_HEAVY_TAIL_VARIANCE = 4.0
# Past this, the payer's does too.
_LARGEST_VARIANCE = 400.0


class MonteCarlo(Method):
    """The mean over simulated paths (Glasserman, 2003). One simulation prices a whole batch.

    Args:
        key: A key from `jax.random.key`. The same key gives the same paths.
        paths: How many, rounded up to whole antithetic pairs or, with `sobol`, to a power of two.
        steps: Equal time steps up to the last date. By default 1 where steps are exact, else 64.
        scheme: The name of one of the model's schemes; by default its most accurate.
        measure: The name of one of the model's measures, if it offers a choice.
        antithetic: Pair each path with its mirror image.
        sobol: Use 32 independent scramblings of Sobol points, with a Brownian bridge.
        control_variates: Use the controls that the model offers for swaptions.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve, option = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), js.swaptions(5.0, 5)
    >>> found = js.estimate(model, curve, option, method=method)
    >>> bool(abs(found.value - js.price(model, curve, option)) < 3 * found.std_error < 0.001)
    True
    """

    key: PRNGKeyArray
    paths: int = eqx.field(static=True)
    steps: int | None = eqx.field(static=True)
    scheme: str | None = eqx.field(static=True)
    measure: str | None = eqx.field(static=True)
    antithetic: bool = eqx.field(static=True)
    sobol: bool = eqx.field(static=True)
    control_variates: bool = eqx.field(static=True)
    _mesh: Mesh | None = eqx.field(static=True, default=None, repr=False)

    _models: ClassVar[Any] = PathModel
    _prices_par_yield: ClassVar[bool] = False

    def __init__(
        self,
        key: PRNGKeyArray,
        *,
        paths: int = 65536,
        steps: int | None = None,
        scheme: str | None = None,
        measure: str | None = None,
        antithetic: bool = True,
        sobol: bool = False,
        control_variates: bool = True,
    ) -> None:
        self.key, self.scheme, self.measure = checked_key(key), scheme, measure
        for what, name in (("scheme", scheme), ("measure", measure)):
            if name is not None and not isinstance(name, str):
                raise InputError(f"{what} is {name!r}; it must be the name of a {what}, or None")
        self.antithetic, self.sobol = (
            checked_flag("antithetic", antithetic),
            checked_flag("sobol", sobol),
        )
        self.control_variates = checked_flag("control_variates", control_variates)
        self.steps = None if steps is None else checked_count("steps", steps, 1, _MOST_STEPS)
        count = checked_count("paths", paths, 2 * REPLICATES if sobol else 16, _MOST_PATHS)
        self.paths = 1 << (count - 1).bit_length() if sobol else count + count % 2 * self.antithetic

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        return self._estimate(model, curve, swaptions).value

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return Valuation(estimate_on(self, model, curve, batch, mesh).value)

    def _estimate(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Estimate:
        if isinstance(model, RateModel):
            return self._on_rates(model, curve, swaptions)
        return self._on_curve(self._dynamics(model, curve).perturbed(), curve, swaptions)

    def _on(self, mesh: Mesh | None) -> "MonteCarlo":
        """The same paths, shared among the devices of `mesh`."""
        return self if mesh is None else changed(self, _mesh=mesh)

    def _dynamics(self, model: Any, today: Any) -> Any:
        scheme = model._schemes[0] if self.scheme is None else self.scheme
        require_choice(f"the scheme for {type(model).__name__}", scheme, model._schemes)
        if self.measure is not None:
            if not model._measures:
                raise InputError(f"{type(model).__name__} has one measure; leave measure out")
            require_choice(f"the measure for {type(model).__name__}", self.measure, model._measures)
        return model._dynamics(today, scheme)

    def _sampler(self, dynamics: Dynamics, times: Array, width: int) -> Sampler:
        seed, factors = jax.random.bits(self.key, (2,), jnp.uint32), dynamics.factors
        width += (len(times) - 1) * factors + 4 * state_size(dynamics)
        return Sampler(
            seed, self.paths, self.antithetic, self.sobol, times, factors, width, self._mesh
        )

    def _fractions(self, dynamics: Dynamics, dtype: Any) -> np.ndarray:
        return np.linspace(0, 1, (self.steps or dynamics.default_steps) + 1, dtype=dtype)

    def _option(self, sign: Array, outcome: Outcome) -> Outcome:
        swap, controls = outcome
        payoff = positive_part(sign[..., None] * swap, self.paths)
        return payoff, controls if self.control_variates else []

    def _on_curve(self, dynamics: CurveDynamics, curve: AnyCurve, swaptions: Swaptions) -> Estimate:
        """All swaptions share one grid, and each leaves it by a last step of its own.

        So the program depends neither on the expiries nor on how many of them differ.
        """
        options = flat(swaptions)
        swap = underlying(curve, options)
        strike, moneyness = strikes(swap, options)
        amount = swap.payer_flows(strike)
        scale = options.notional * settlement_annuity(curve, swap, options) / swap.annuity
        # Padding would cost as much as any other swaption on every path.
        size = max(math.prod(swaptions.shape), 1)
        swap = swap._replace(
            layout=Ragged(swap.layout.owner, size),
            **{name: getattr(swap, name)[:size] for name in ("annuity", "forward", "valid")},
        )
        expiry, sign = options.expiry[:size], options.payer[:size]
        dynamics = dynamics.under(self.measure, jnp.where(dynamics.covers(swap), expiry, 0).max())
        variance = jax.lax.stop_gradient(dynamics).log_variance(
            *jax.lax.stop_gradient((swap, expiry))
        )
        heavy, usable = (
            (variance > _HEAVY_TAIL_VARIANCE) & self.control_variates,
            variance < _LARGEST_VARIANCE,
        )
        usable &= dynamics.covers(swap)
        expiry = jnp.where(usable & (expiry > 0), expiry, 0)
        parity = jnp.where(heavy & (sign < 0), -swap.layout.total(amount), 0)[:, None]
        # Not `max`, whose derivative is 0/0 if XLA recomputes the expiries and they differ.
        even = expiry[jnp.argmax(expiry)] * self._fractions(dynamics, expiry.dtype)
        times = with_breaks(dynamics, even)
        leaves = _last_nodes(dynamics, times, jax.lax.stop_gradient(expiry), even[1])
        shared = steps_between(dynamics, times[:-1])
        by_option = jax.vmap(dynamics.step)(times[leaves], expiry)
        value, side = dynamics.valuer(swap, amount, expiry), jnp.where(heavy, 1, sign)
        taken = jnp.column_stack([jnp.minimum(times[None, :-1], times[leaves, None]), expiry])
        further = dynamics.option_controls(Options(swap, moneyness[:size], side, taken, self.paths))

        def outcome(normals: Array) -> Outcome:
            before = states_at(dynamics, shared, normals, leaves)
            state = jax.vmap(dynamics.advance)(before, by_option, rows(normals, leaves))
            swap_value, known = value(state)
            payoff, controls = self._option(side, (swap_value, [*known, *further(state)]))
            muted = (
                c._replace(value=jnp.where(heavy[:, None], c.mean[:, None], c.value))
                for c in controls
            )
            return payoff + parity, list(muted)

        width = amount.size // 2 + size * (state_size(dynamics) + dynamics.factors)
        result = average(self._sampler(dynamics, times, width), outcome)
        result = scaled(result, scale[:size], swap.valid & dynamics.valid & usable)
        return jax.tree.map(lambda x: unpadded(x, swaptions.shape), result)

    def _on_rates(self, model: RateModel, curve: AnyCurve, swaptions: Swaptions) -> Estimate:
        """Each swaption's rate takes the same number of steps to its own expiry."""
        terms = quoting(curve, swaptions)
        dynamics = self._dynamics(model, terms.forward)
        expiry, strike, sign = (
            jnp.broadcast_to(x, dynamics.valid.shape)
            for x in (swaptions.expiry, terms.strike, swaptions.payer)
        )
        fractions = jnp.asarray(self._fractions(dynamics, expiry.dtype))
        steps = steps_between(dynamics, jax.vmap(lambda share: share * expiry)(fractions))

        def outcome(normals: Array) -> Outcome:
            state = last_state(dynamics, steps, normals)
            swap = dynamics.rate(state) - strike[..., None]
            return self._option(sign, (swap, dynamics.controls(state)))

        result = average(self._sampler(dynamics, fractions, 0), outcome)
        valid = jnp.broadcast_to(terms.valid, expiry.shape) & dynamics.valid
        return scaled(result, swaptions.notional * terms.annuity, valid)


@program("mesh")
def estimate_on(
    method: MonteCarlo, model: AnyModel, curve: AnyCurve, swaptions: Swaptions, mesh: Mesh | None
) -> Estimate:
    return method._on(mesh)._estimate(*same_dtype(model, curve, swaptions))


def _last_nodes(dynamics: Dynamics, times: Array, expiry: Array, length: Array) -> Array:
    """Where each swaption leaves the grid: over half a step early, unless a break comes later.

    A very short last step would make the derivative in the expiry very noisy.
    """
    latest = expiry - 0.5 * jax.lax.stop_gradient(length)
    if dynamics.breaks is not None and dynamics.breaks.size:
        breaks = jax.lax.stop_gradient(dynamics.breaks)[None]
        passed = breaks < expiry[:, None] * (1 - 16 * float(jnp.finfo(expiry.dtype).eps))
        latest = jnp.maximum(latest, jnp.where(passed, breaks, 0).max(axis=1))
    return (times[None, 1:-1] <= latest[:, None]).sum(axis=1, dtype=jnp.int32)


def checked_key(key: Any) -> Array:
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key
    if dtype == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(key)
    raise InputError(f"key is {key!r:.60}; it must be one key, such as jax.random.key(0)")


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r:.60}; it must be True or False")
    return bool(value)


def checked_count(name: str, value: Any, least: int, most: int) -> int:
    number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not (number and least <= value <= most and value == int(value)):
        raise InputError(
            f"{name} is {value!r:.60}; it must be a whole number from {least} to {most:,}"
        )
    return int(value)
