"""What every model must do under each of its methods, as checks that an author can run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import cast, require_choice
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import Curve, Curves
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.method import Method
from jaxswap.engines.model import makes_curve
from jaxswap.engines.monte_carlo import MonteCarlo
from jaxswap.engines.paths import expectation
from jaxswap.present.table import Table, table_of
from jaxswap.pricing.registry import choose_method
from jaxswap.pricing.verbs import price
from jaxswap.products.european import Swaptions, swaptions, swaptions_on
from jaxswap.products.leg import Leg
from jaxswap.products.linear import swaps
from jaxswap.products.valuation import annuity, forward_rate, present_value

# The names of the arrays that are a model's or a curve's grids, and no parameters.
GRIDS = ("knots", "times", "expiries", "tenors", "offsets", "smile_expiries", "smile_tenors")
_EXPIRY, _TENOR = np.array([2.0, 5.0, 0.3, 7.0]), np.array([10, 5, 2, 1])
_STRIKE = np.array([0.02, 0.034, 0.03, 0.05])


def _is_grid(path: Any) -> bool:
    return getattr(path[-1], "name", None) in GRIDS


def perturbed(tree: Any, t: Any) -> Any:
    """Every parameter scaled at its own rate. The grids stay."""

    def move(path: Any, leaf: Any) -> Any:
        rates = np.cos(1 + np.arange(leaf.size)).reshape(leaf.shape)
        return leaf if _is_grid(path) else leaf * (1 + t * rates)

    return jax.tree.map_with_path(move, tree)


def slope(function: Callable[[float], Any], x: float, step: float) -> np.ndarray:
    """The derivative of `function` at the number `x`, by fourth-order central differences."""
    near, far = (
        np.asarray(function(x + h)) - np.asarray(function(x - h)) for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step)


def _gap(actual: Any, expected: Any) -> float:
    return float(np.abs(np.subtract(actual, expected)).max())


def _relative_gap(actual: Any, expected: Any) -> float:
    return _gap(actual, expected) / float(np.abs(expected).max())


def _options(strike: Any = _STRIKE, expiry: Any = _EXPIRY, **terms: Any) -> Swaptions:
    return swaptions(expiry, _TENOR, strike, **terms)


class _Case(NamedTuple):
    model: Any
    curve: Any
    method: Method

    def price(self, options: Swaptions) -> Array:
        return price(self.model, self.curve, options, method=self.method)

    def moved(self, t: Any) -> "_Case":
        model, curve = perturbed((self.model, self.curve), t)
        return _Case(model, curve, self.method)


def _parity(case: _Case) -> dict[str, float]:
    def payer_less_receiver(case: _Case, strike: Any) -> Array:
        payer, receiver = (case.price(_options(strike, payer=x, notional=3.0)) for x in (1, -1))
        return payer - receiver

    options = _options()
    swap = 3 * annuity(case.curve, options) * (forward_rate(case.curve, options) - _STRIKE)
    both = [f(case, _STRIKE) for f in (payer_less_receiver, jax.jit(payer_less_receiver))]
    return {"parity": _gap(both, swap)}


def _two_curves(case: _Case) -> dict[str, float]:
    leg, gaps = Leg(np.arange(3.0, 9.0), payment=np.arange(4.0, 9.0) + 2 / 365), []
    both, payers = swaptions_on(2.99, leg, strike=0.03, payer=np.array([True, False])), []
    for spread in (0.0, 0.002):
        curves = Curves(case.curve, Curve(case.curve.times, case.curve.zero_rates + spread))
        payer, receiver = case._replace(curve=curves).price(both)
        projected, paid = curves.projection.discount(leg.times), case.curve.discount(leg.payment)
        gaps.append(_gap(payer - receiver, (projected[:-1] / projected[1:] - 1.03) @ paid))
        payers.append(payer)
    # The payer must gain by higher projected rates, and not only the receiver lose.
    return {"two_curves": float(np.max([*gaps, payers[0] + 0.003 - payers[1]]))}


def _convexity(case: _Case) -> dict[str, float]:
    forward = np.asarray(forward_rate(case.curve, _options()))
    payers = np.array([case.price(_options(forward + x)) for x in np.linspace(-0.03, 0.03, 61)])
    breaches = (np.diff(payers, axis=0).max(), -np.diff(payers, 2, axis=0).min(), 0)
    return {"positivity": float(np.max([-payers.min(), 0])), "convexity": float(np.max(breaches))}


def _expiry(case: _Case) -> dict[str, float]:
    swap = present_value(case.curve, swaps(0.0, _TENOR, _STRIKE))
    return {"expiry": _gap(case.price(_options(expiry=np.zeros(4))), np.maximum(swap, 0))}


def _bad_elements(case: _Case) -> dict[str, float]:
    good = [case.moved(t) for t in (0.0, 0.1)]
    broken = case._replace(model=jax.tree.map(lambda leaf: leaf * jnp.nan, case.model))
    models, curves = jax.tree.map(
        lambda *leaves: jnp.stack(leaves), *(x[:2] for x in (*good, broken))
    )
    strikes = np.stack([_STRIKE, _STRIKE + np.array([0.01, np.nan, 0, 0]), _STRIKE])
    known = ~np.isnan(strikes[:2])

    def total(shift: Array) -> tuple[Array, Array]:
        def one(model: Any, curve: Curve, strike: Array) -> Array:
            return _Case(model, curve, case.method).price(_options(strike + shift))

        prices = jax.vmap(one)(models, curves, jnp.asarray(strikes))
        return jnp.nansum(prices), prices

    def looped(shift: float) -> np.ndarray:
        rows = zip(good, np.nan_to_num(strikes) + shift, strict=False)
        return np.array([x.price(_options(strike)) for x, strike in rows])[known]

    gradient, prices = map(np.asarray, jax.jit(jax.grad(total, has_aux=True))(0.0))
    kept_apart = np.isnan(prices[2]).all() and np.isnan(prices[:2][~known]).all()
    return {
        "bad_elements": _gap(prices[:2][known], looped(0.0)) if kept_apart else np.inf,
        "bad_elements_gradient": _relative_gap(gradient, slope(looped, 0.0, 1e-5).sum()),
    }


@jax.jit
def _along(case: _Case, t: Array) -> Array:
    """A book's value on a line through the model, the curve, the strikes and the expiries."""
    # A bump of the last expiry would move a simulation's time grid, which a derivative holds.
    moves = _EXPIRY * ((_EXPIRY.max() > _EXPIRY) | (not isinstance(case.method, MonteCarlo)))
    options = _options(_STRIKE + 0.01 * t, _EXPIRY + t * moves, payer=np.array([1, -1, -1, 1]))
    return case.moved(t).price(options).sum()


def _derivatives(mode: str, case: _Case, function: Any) -> dict[str, float]:
    compiled = jax.jit(function)
    first, second = compiled(0.0)
    gaps = {mode: _relative_gap(first, slope(lambda t: _along(case, t), 0.0, 1e-3))}
    # On paths, a second derivative is an estimate of its own, and no derivative of the first.
    if not isinstance(case.method, MonteCarlo):
        gaps[f"{mode}_twice"] = _relative_gap(second, slope(lambda t: compiled(t)[0], 0.0, 1e-3))
    return gaps


def _forward_mode(case: _Case) -> dict[str, float]:
    def first(t: Array) -> Array:
        return jax.jvp(lambda x: _along(case, x), (t,), (1.0,))[1]

    return _derivatives("forward_mode", case, lambda t: jax.jvp(first, (t,), (1.0,)))


def _reverse_mode(case: _Case) -> dict[str, float]:
    twice = jax.value_and_grad(jax.grad(lambda t: _along(case, t)))
    return _derivatives("reverse_mode", case, twice)


def _gradients(case: _Case) -> dict[str, float]:
    """They are finite, at an expiry of 0 too; a grid's is 0; and a notional's is the price."""

    def total(model: Any, curve: Curve, options: Swaptions) -> Array:
        return _Case(model, curve, case.method).price(options).sum()

    gradient, gaps = jax.jit(jax.grad(total, (0, 1, 2))), []
    for expiry in (_EXPIRY, np.zeros(4)):
        options = _options(expiry=expiry, notional=2.0)
        *inputs, terms = result = gradient(case.model, case.curve, options)
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))
        grids = [leaf for path, leaf in jax.tree.leaves_with_path(inputs) if _is_grid(path)]
        sound = finite and not any(map(np.any, grids))
        gaps.append(_gap(2 * terms.notional, case.price(options)) if sound else np.inf)
    return {"gradients": float(np.max(gaps))}


def _compilations(case: _Case) -> dict[str, float]:
    events: list[str] = []

    def listen(event: str, *_: Any, **__: Any) -> None:
        events.append(event)

    case.moved(0.0).price(_options())
    moved = case.moved(0.1)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        moved.price(_options(_STRIKE + 0.001, _EXPIRY + 0.1, payer=False))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    return {"compilations": sum(x.endswith("backend_compile_duration") for x in events)}


def _float32(case: _Case) -> dict[str, float]:
    model, curve, options = cast((case.model, case.curve, _options()), np.float32)
    prices = _Case(model, curve, case.method).price(options)
    return {"float32": _gap(prices, case.price(_options())) if prices.dtype == "f4" else np.inf}


def _bonds(case: _Case) -> dict[str, float]:
    """The discounted mean of a bond at a later date is its price today, within the noise."""
    model, curve = case.model, case.curve
    if not isinstance(model, CurveModel):
        return {}

    def discounted(path: Any) -> Array:
        state = path.state if hasattr(path, "state") else path.forwards
        return path.discount[0] * model.bond_price(curve, 2.0, np.array([2.0, 7.0]), state[0])

    method = MonteCarlo(jax.random.key(0), paths=8192, sobol=True)
    mean = expectation(discounted, model, curve, [2.0], method=method)
    misses = np.abs(mean.value - curve.discount([2.0, 7.0])) - 4 * mean.std_error
    return {"bonds": float(np.max([*misses, 0]))}


CHECKS: dict[str, Callable[[_Case], dict[str, float]]] = {
    check.__name__[1:]: check
    for check in (
        *(_parity, _two_curves, _convexity, _expiry, _bad_elements, _forward_mode, _reverse_mode),
        *(_gradients, _compilations, _float32, _bonds),
    )
}
_PRICES = ("parity", "two_curves", "convexity", "expiry", "bad_elements", "gradients")
_SLOPES = ("bad_elements_gradient", "forward_mode", "reverse_mode")
_TOLERANCES = {
    **dict.fromkeys(_PRICES, 1e-12),
    **dict.fromkeys((*_SLOPES, "forward_mode_twice", "reverse_mode_twice"), 1e-7),
    **{"positivity": 0, "compilations": 0, "float32": 1e-6, "bonds": 1e-5},
}
# A bump carries some paths across a payoff's kink, and controls are fitted to each strike.
_ON_PATHS = dict.fromkeys(_SLOPES, 1e-2) | dict.fromkeys(
    ("positivity", "convexity", "float32"), 1e-5
)


def check_model(
    model: Any,
    *,
    method: Method | None = None,
    checks: Iterable[str] | None = None,
    tolerances: Mapping[str, float] | None = None,
) -> Table:
    """Run on a model the tests that jaxswap's own pass, with rates near 3% and dates to 12 years.

    The table has a row for each measure: whether it `passed`, its `gap` and the gap `allowed`. A
    gap in a price is per unit of notional, and one in a derivative is relative to finite
    differences. Most checks compile a program, so all of them take a minute or so.

    Args:
        checks: Some of `"parity"`, `"two_curves"`, `"convexity"`, `"expiry"`, `"bad_elements"`,
            `"forward_mode"`, `"reverse_mode"`, `"gradients"`, `"compilations"`, `"float32"` and,
            for a model of the whole curve, `"bonds"`. By default all.
        tolerances: The gaps to allow in place of the usual ones, by the name of a row.

    >>> js.check_model(js.Bachelier(0.009), checks=["parity", "expiry"]).columns["passed"]
    [True, True]
    """
    if makes_curve(model):
        raise InputError(
            f"{type(model).__name__} makes its own curve, so it cannot take the tests'"
        )
    if not jax.config.values["jax_enable_x64"]:
        raise InputError("the checks need float64, which JAX_ENABLE_X64=0 has turned off")
    names = list(CHECKS if checks is None else [checks] if isinstance(checks, str) else checks)
    for name in names:
        require_choice("a check", name, list(CHECKS))
    for name in tolerances or ():
        require_choice("a name in tolerances", name, list(_TOLERANCES))
    model = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf, float)), model)
    curve = Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033])
    case = _Case(model, curve, choose_method(model, method))
    on_paths = _ON_PATHS if isinstance(case.method, MonteCarlo) else {}
    allowed = {**_TOLERANCES, **on_paths, **(tolerances or {})}
    gaps = (item for name in names for item in CHECKS[name](case).items())
    rows = [(name, bool(gap <= allowed[name]), float(gap), allowed[name]) for name, gap in gaps]
    return table_of(type(model).__name__, ["check", "passed", "gap", "allowed"], rows)
