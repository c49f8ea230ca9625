"""Bermudans in Gaussian models of one factor."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.exercise_values import exercise_values
from jaxswap.methods.one_factor import OneFactorMethod, Problem, unit_prices
from jaxswap.models.factors import Factors
from jaxswap.models.gaussian import GaussianModel
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.products.bermudan import Bermudans, as_indices


class Rollback(OneFactorMethod):
    """Backward induction from each exercise date to the one before, with no steps between them.

    It is the default for Bermudans in `HullWhite`, `Vasicek` and a `Gaussian` of one factor. More
    `panels` are more accurate, at a cost that grows as their square.

    >>> model, option = js.HullWhite(0.03, 0.01), js.bermudan(range(1, 11), 1, 11, 0.028)
    >>> print(f"{1e4 * js.price(model, js.Curve.flat(0.028), option, method=js.Rollback()):.4f}")
    572.7239
    """

    _models: ClassVar[type] = GaussianModel

    def __init__(self, *, panels: int = 6) -> None:
        self.panels = panels

    def _prices_bermudans(self, model: Any) -> bool:
        return type(model)._size(model) == 1

    def _problem(self, model: GaussianModel, curve: AnyCurve, bermudans: Bermudans) -> Problem:
        return self._with(*model._factors().checked(), curve, bermudans)

    def _with(
        self, factors: Factors, valid: Array, curve: AnyCurve, bermudans: Bermudans
    ) -> Problem:
        options = bermudans.coterminals
        values = exercise_values(factors, curve, options, self._bonds)
        deviation = safe_sqrt(factors.covariance(options._expiry)[0][0])
        return Problem(factors, values, deviation, valid & values.valid)

    def _price_bermudans(
        self, model: GaussianModel, curve: AnyCurve, bermudans: Bermudans, mesh: Mesh | None
    ) -> Float[Array, " size"]:
        # Where two choices are worth the same, a price is linear in vol near zero, a slope that σ²
        # cannot carry. With no vol at all, such a trade is priced at a small one and scaled back.
        factors, valid = model._factors().checked()
        still, probe = (factors.vol == 0).all(), float(jnp.finfo(factors.vol.dtype).eps) ** 0.4
        probed = factors._replace(vol=jnp.where(still, probe, factors.vol))
        problem = self._with(probed, valid, curve, bermudans)
        intrinsic, tied = _best_choice(problem, bermudans)
        kept = ~still | tied[as_indices(bermudans._owner)]
        problem = problem._replace(deviation=jnp.where(kept, problem.deviation, 0))
        price, usable = unit_prices(problem, bermudans, self.panels, mesh)
        level = jax.lax.stop_gradient(price)
        limit = intrinsic + (price - level) + factors.vol.mean() * (level - intrinsic) / probe
        price = jnp.where(still & tied, limit, price)
        return jnp.where(usable, bermudans._notional * price, jnp.nan)


def _best_choice(problem: Problem, bermudans: Bermudans) -> tuple[Array, Array]:
    """With no vol: each trade's value, and whether two dates, or one and never, both attain it."""
    swap, owner = problem.values.swap, as_indices(bermudans._owner)
    value = bermudans._payer[owner] * swap.annuity * (swap.forward - bermudans._level[owner])
    value = jnp.where(swap.valid, jax.lax.stop_gradient(value), -1)
    zeros, rounding = jnp.zeros_like(bermudans._level), 16 * float(jnp.finfo(value.dtype).eps)
    best = zeros.at[owner].max(value)
    attained = zeros.at[owner].add((value >= best[owner] - rounding).astype(value.dtype))
    return best, attained > jnp.where(best <= rounding, 0, 1).astype(value.dtype)
