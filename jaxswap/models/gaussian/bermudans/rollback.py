"""Bermudans in Gaussian models of one factor."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, same_dtype
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Valuation
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.gaussian.bermudans.exercise_values import exercise_values
from jaxswap.models.gaussian.bermudans.one_factor import OneFactorMethod, Problem, unit_prices
from jaxswap.models.gaussian.factors import Factors
from jaxswap.models.gaussian.model import GaussianModel, factor_count, factors_of
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.bermudan import FlatBermudans


class Rollback(OneFactorMethod):
    """Backward induction from each exercise date to the one before, with no steps between them.

    It is the default for Bermudans in `HullWhite`, `Vasicek` and a `Gaussian` of one factor. More
    `panels` are more accurate, at a cost that grows as their square.

    >>> model, option = js.HullWhite(0.03, 0.01), js.bermudan(range(1, 11), 1, 11, 0.028)
    >>> print(f"{1e4 * js.price(model, js.Curve.flat(0.028), option, method=js.Rollback()):.4f}")
    572.7239
    """

    _models: ClassVar[Any] = GaussianModel

    def __init__(self, *, panels: int = 6) -> None:
        self.panels = panels

    def _supports(self, model: Any, product: type) -> bool:
        return super()._supports(model, product) and factor_count(model) == 1

    def _problem(self, model: GaussianModel, curve: AnyCurve, bermudans: FlatBermudans) -> Problem:
        return self._with(*factors_of(model).checked(), curve, bermudans)

    def _with(
        self, factors: Factors, valid: Array, curve: AnyCurve, bermudans: FlatBermudans
    ) -> Problem:
        options = bermudans.coterminals
        values = exercise_values(factors, curve, options, self._bonds)
        deviation = safe_sqrt(factors.covariance(options.expiry)[0][0])
        return Problem(factors, values, deviation, valid & values.valid)

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return Valuation(unpadded(_rollback(self, model, curve, flat(batch), mesh), batch.shape))


@program("mesh")
def _rollback(
    method: Rollback,
    model: GaussianModel,
    curve: AnyCurve,
    bermudans: FlatBermudans,
    mesh: Mesh | None,
) -> Float[Array, " size"]:
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    factors, valid = factors_of(model).checked()
    probe = Probe.of(factors.vol)
    problem = method._with(factors._replace(vol=probe.vol), valid, curve, bermudans)
    # A trade is at the money where two choices are worth the same.
    intrinsic, tied = _best_choice(problem, bermudans)
    kept = ~probe.used | tied[as_indices(bermudans.owner)]
    problem = problem._replace(deviation=jnp.where(kept, problem.deviation, 0))
    price, usable = unit_prices(problem, bermudans, method.panels, mesh)
    level = jax.lax.stop_gradient(price)
    limit = intrinsic + (price - level) + probe.scale * (level - intrinsic)
    price = jnp.where(probe.used & tied, limit, price)
    return jnp.where(usable, bermudans.notional * price, jnp.nan)


def _best_choice(problem: Problem, bermudans: FlatBermudans) -> tuple[Array, Array]:
    """With no vol: each trade's value, and whether two dates, or one and never, both attain it."""
    swap, owner = problem.values.swap, as_indices(bermudans.owner)
    value = bermudans.payer[owner] * swap.annuity * (swap.forward - bermudans.strike[owner])
    value = jnp.where(swap.valid, jax.lax.stop_gradient(value), -1)
    zeros, rounding = jnp.zeros_like(bermudans.strike), 16 * float(jnp.finfo(value.dtype).eps)
    best = zeros.at[owner].max(value)
    attained = zeros.at[owner].add((value >= best[owner] - rounding).astype(value.dtype))
    return best, attained > jnp.where(best <= rounding, 0, 1).astype(value.dtype)
