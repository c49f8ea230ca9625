"""Gaussian short-rate models that fit today's curve: any number of factors, and Hull-White."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    cast,
    check_unit,
    concrete,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    require,
    require_non_negative,
    screened,
)
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.model import bond_arguments
from jaxswap.engines.swap_rate import Law, SwapRateModel
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.models.gaussian.factors import Factors, correlation_slack
from jaxswap.models.gaussian.paths import GaussianDynamics
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.numerics.piecewise import Piecewise, steps_of, values_of
from jaxswap.numerics.small_matrices import dot, quadratic
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, underlying

Parameter: TypeAlias = Numbers | Piecewise


class GaussianModel(CurveModel, SwapRateModel):
    """A model whose bonds are P(t, T) = P(0, T)/P(0, t) · exp(−gᵀx − ½ gᵀΠg).

    The state x is normal with mean 0 and covariance Π(t) under the t-forward measure.
    """

    _approximations: ClassVar[tuple[str, ...]] = ("frozen",)

    @abc.abstractmethod
    def _factors(self) -> Factors: ...

    def _size(self) -> int:
        """How many factors there are. To build them outside `jit` takes as long as a price."""
        return 1

    def _swap_rate_law(
        self, curve: AnyCurve, options: FlatSwaptions, approximation: str
    ) -> tuple[Underlying, Law]:
        """Normal, with variance ∇SᵀΠ∇S for the swap rate's gradient ∇S on today's curve."""
        (factors, valid), swap = self._factors().checked(), underlying(curve, options)
        layout, at_par = swap.layout, swap.payer_flows(swap.forward)
        loadings = factors.flow_loadings(layout.spread(options.expiry), swap)
        gradient = [layout.total(loading * at_par) / swap.annuity for loading in loadings]
        covariance = factors._replace(vol=perturbed_vol(factors.vol)).covariance(options.expiry)
        variance = quadratic(covariance, gradient)
        deviation = safe_sqrt(jnp.where(variance > negligible(variance.dtype) ** 2, variance, 0))
        return swap._replace(valid=swap.valid & valid), Law(deviation, jnp.zeros_like(deviation))

    def _averaging_ratio(self, curve: AnyCurve, caplets: FlatCompounded) -> Array:
        return self._factors().checked()[0].averaging_ratio(caplets)

    def _dynamics(self, curve: AnyCurve, scheme: str) -> GaussianDynamics:
        (factors, valid), (curve, usable) = self._factors().checked(), screened(curve)
        return GaussianDynamics(valid & usable, factors, discounting(curve))

    def covariance(self, time: Numbers) -> Float[Array, "... factors factors"]:
        """Π(time), the covariance of the state."""
        times = numbers("time", time, float_dtype(self, time))
        require_non_negative("time", times)
        return _covariance(cast(self, times.dtype), times)

    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """P(time, maturity) in the given state, whose last axis runs over the factors."""
        return _bond_price(*bond_arguments(self, curve, time, maturity, state, self._size()))


class HullWhite(GaussianModel):
    """dr = (θ(t) − mean_reversion · r) dt + vol · dW, with θ fitted to the curve.

    Each parameter is a number or a `Piecewise`. Mean reversion may be zero (Ho-Lee) or negative.
    After Hull and White (1990).

    >>> model = js.HullWhite(mean_reversion=0.05, vol=0.01)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), js.swaptions(5.0, 5, 0.04)):.12f}")
    0.013685110271
    """

    mean_reversion: Float[Array, ""] | Piecewise
    vol: Float[Array, ""] | Piecewise

    parameters: ClassVar[dict[str, str]] = {"mean_reversion": "real", "vol": "positive"}

    def __init__(self, mean_reversion: Parameter, vol: Parameter) -> None:
        dtype = float_dtype(mean_reversion, vol)
        self.mean_reversion = checked_parameter("mean_reversion", mean_reversion, (), dtype)
        self.vol = checked_parameter("vol", vol, (), dtype)

    def _factors(self) -> Factors:
        return Factors.single(self.mean_reversion, self.vol)


class Gaussian(GaussianModel):
    """A short rate that is a sum of correlated Hull-White factors; with two, G2++.

    `mean_reversion` and `vol` each have one value a factor: a list, a `Piecewise` with values of
    shape (interval, factor), or a list that holds a `Piecewise` for some factors. `correlation` is
    a matrix, which may be singular, or a `Piecewise` of matrices; for two factors a number will do,
    and by default factors are independent. After Choi and Shin (2016).

    >>> model = js.Gaussian(mean_reversion=[0.5, 0.03], vol=[0.008, 0.007], correlation=-0.7)
    >>> print(f"{js.price(model, js.Curve.flat(-0.005), js.swaptions(5.0, 10, -0.004)):.9f}")
    0.043910265
    """

    mean_reversion: Float[Array, " factors"] | Piecewise
    vol: Float[Array, " factors"] | Piecewise
    correlation: Float[Array, "factors factors"] | Piecewise

    parameters: ClassVar[dict[str, str]] = {
        "mean_reversion": "real",
        "vol": "positive",
        "correlation": "correlation",
    }

    def __init__(
        self, mean_reversion: Parameter, vol: Parameter, correlation: Parameter | None = None
    ) -> None:
        dtype = float_dtype(mean_reversion, vol, correlation)
        mean_reversion, vol = _on_common_knots(mean_reversion), _on_common_knots(vol)
        shape = _shape_at_one_time("mean_reversion", mean_reversion)
        if len(shape) != 1 or shape == (0,):
            raise InputError(
                f"mean_reversion has shape {shape} at each time; it needs one value for each factor"
            )
        self.mean_reversion = checked_parameter("mean_reversion", mean_reversion, shape, dtype)
        self.vol = checked_parameter("vol", vol, shape, dtype)
        if correlation is None:
            correlation = np.eye(shape[0])
        elif shape == (2,) and _shape_at_one_time("correlation", correlation) == ():
            correlation = _two_by_two(correlation)
        self.correlation = checked_parameter("correlation", correlation, shape * 2, dtype)

    def _size(self) -> int:
        return values_of(self.vol).shape[-1]

    def _factors(self) -> Factors:
        return Factors(
            *steps_of(self.mean_reversion), *steps_of(self.vol), *steps_of(self.correlation)
        )


def _shape_at_one_time(name: str, value: Any) -> tuple[int, ...]:
    return value.values.shape[1:] if isinstance(value, Piecewise) else numbers(name, value).shape


def _two_by_two(correlation: Any) -> Any:
    rho = numbers("correlation", values_of(correlation))
    require("correlation", rho, lambda r: abs(r) <= 1, "between -1 and 1")
    xp = array_module(rho)
    matrix = xp.where(np.eye(2, dtype=bool), 1, rho[..., None, None])
    return Piecewise(correlation.knots, matrix) if isinstance(correlation, Piecewise) else matrix


def _on_common_knots(value: Any) -> Any:
    """A list with a `Piecewise` for some factors, as one `Piecewise` on all their knots."""
    if not isinstance(value, Sequence) or not any(isinstance(v, Piecewise) for v in value):
        return value
    parts = [part if isinstance(part, Piecewise) else Piecewise([], [part]) for part in value]
    part_knots = [
        concrete("knots", part.knots) if part.knots.size else np.zeros(0) for part in parts
    ]
    knots = np.unique(np.concatenate(part_knots))
    columns = [
        numbers("values", part.values)[np.searchsorted(times, np.append(0, knots), side="right")]
        for part, times in zip(parts, part_knots, strict=True)
    ]
    return Piecewise(knots, array_module(columns).stack(columns, axis=1))


def checked_parameter(name: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    if (actual := _shape_at_one_time(name, value)) != shape:
        hint = "; use Piecewise for a term structure, Gaussian for factors" if not shape else ""
        raise InputError(f"{name} has shape {actual} at each time; it must have {shape}{hint}")
    levels = numbers(name, values_of(value))
    require(name, levels)
    if name == "vol":
        require_non_negative(name, levels)
        check_unit(name, levels, LARGEST_NORMAL_VOL)
    if name == "correlation" and not is_traced(levels):
        check_correlation(levels, correlation_slack(float_dtype(value)))
    return cast(value, dtype) if isinstance(value, Piecewise) else on_device(levels, dtype)


def check_correlation(matrix: np.ndarray, slack: float) -> None:
    diagonal = np.eye(matrix.shape[-1], dtype=bool)
    require("correlation", matrix, lambda r: abs(r) <= 1 + slack, "between -1 and 1")
    require("correlation", matrix, lambda r: ~diagonal | (abs(r - 1) <= slack), "1")
    require("correlation", matrix, lambda r: abs(r - r.mT) <= slack, "equal to its mirror image")
    if (lowest := np.linalg.eigvalsh(matrix).min()) < -0.5 * slack:
        raise InputError(
            f"correlation has the eigenvalue {lowest:.3g}; it must be positive semi-definite"
        )


@jax.jit
def _covariance(model: GaussianModel, time: Array) -> Array:
    factors, valid = model._factors().checked()
    valid &= (time >= 0) & (time < jnp.inf)
    rows = factors.covariance(jnp.where(valid, time, 0))
    matrix = jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-1)
    return jnp.where(valid[..., None, None], matrix, jnp.nan)


@jax.jit
def _bond_price(
    model: GaussianModel, curve: AnyCurve, time: Array, maturity: Array, state: Array
) -> Array:
    time, maturity, *x = jnp.broadcast_arrays(time, maturity, *jnp.unstack(state, axis=-1))
    factors, valid = model._factors().checked()
    valid &= (time >= 0) & (maturity >= time) & jnp.isfinite(maturity + sum(x))
    time, maturity, *x = (jnp.where(valid, array, 0) for array in (time, maturity, *x))
    g, discount = factors.loadings(time, maturity), discounting(curve).discount
    exponent = dot(g, x) + 0.5 * quadratic(factors.covariance(time), g)
    bond = discount(maturity) / discount(time) * jnp.exp(-exponent)
    return jnp.where(valid, bond, jnp.nan)


def factors_of(model: GaussianModel) -> Factors:
    return model._factors()


def factor_count(model: GaussianModel) -> int:
    return type(model)._size(model)
