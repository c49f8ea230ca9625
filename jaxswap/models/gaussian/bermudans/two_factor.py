"""Bermudans in Gaussian models of two factors.

From a date t to the next, u, with m the decay and Q = Π(u) − mΠ(t)m,

    hold(x) = P(t, u; x) E[V(m (x + Π(t) g(t, u)) + ε)],      ε ~ N(0, Q).

A date's axes are a = n·x, for the swap's gradient n, and b = n⊥·x − κa, with κ such that the two
parts of ε are independent. So the mean is one product of matrices, however singular Q is.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.ragged import HEIGHT
from jaxswap.engines.grid_induction import WIDEST, Dates, GridMethod, Problem, swap_values
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.gaussian.factors import Factors
from jaxswap.models.gaussian.model import GaussianModel, factor_count, factors_of
from jaxswap.numerics.even_grids import normal_weights, weighted_mean
from jaxswap.numerics.small_matrices import Matrix, Vector, add_up, apply, dot, quadratic, symmetric

# How many deviations each axis reaches on either side of where the bonds put their weight.
_DEVIATIONS = (5.25, 4.25)


class _Axis(NamedTuple):
    """For each date: x lies `reading` · x nodes from the middle, and each moves it by `stride`."""

    reading: Vector
    stride: Vector


class TwoFactorRollback(GridMethod):
    """Backward induction from each exercise date to the one before, on a grid of two factors.

    It is the default for Bermudans in a `Gaussian` of two factors. The grid has `nodes` across the
    exercise boundary and along it. It is refined for a trade that needs it, by up to 2.4 times,
    and a warning names any for which that is not enough.

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> option = js.bermudan(range(1, 10), 1, 10, 0.03)
    >>> print(f"{1e4 * js.price(model, js.Curve.flat(0.03), option):.2f}")
    450.67
    """

    _models: ClassVar[Any] = GaussianModel
    _scales: ClassVar[tuple[float, ...]] = (0.75, 1, 1.6, 2.4)
    _gaps: ClassVar[tuple[float, ...]] = (5e-6, 1e-5, 2e-5)

    def __init__(self, *, nodes: tuple[int, int] = (72, 16)) -> None:
        self.nodes = nodes

    def _supports(self, model: Any, product: type) -> bool:
        return super()._supports(model, product) and factor_count(model) == 2

    def _probed(self, model: GaussianModel) -> tuple[Factors, Probe, Array]:
        factors, valid = factors_of(model).checked()
        probe = Probe.of(factors.vol)
        return factors._replace(vol=probe.vol), probe, valid

    def _problem(self, factors: Factors, dates: Dates) -> Problem:
        layout, since = dates.swap.layout, dates.earlier(dates.time)
        g = factors.flow_loadings(layout.spread(dates.time), dates.swap)
        now, decay = factors.covariance(dates.time), factors.decay(since, dates.time)
        by_flow = symmetric(2, lambda i, j: layout.spread(now[i][j]))
        variance = jnp.where(dates.amount != 0, quadratic(by_flow, g), 0)
        valid = layout.largest(variance) < WIDEST**2
        live = (dates.amount != 0) & layout.spread(valid)
        g, amount = [jnp.where(live, x, 0) for x in g], jnp.where(live, dates.amount, 0)
        now = symmetric(2, lambda i, j: jnp.where(valid, now[i][j], 0))
        then = symmetric(2, lambda i, j: jnp.where(valid, dates.earlier(now[i][j]), 0))
        move = symmetric(2, lambda i, j: now[i][j] - decay[i] * decay[j] * then[i][j])
        axes = _axes(dates, g, now, move, self.nodes)
        offsets = [np.arange(n, dtype=since.dtype) - (n - 1) / 2 for n in self.nodes]

        slopes = [-dot(g, list(map(layout.spread, axis.stride))) for axis in axes]
        amount *= jnp.exp(-0.5 * jnp.where(live, variance, 0))

        def columns(index: Any) -> Array:
            down, across = (
                jnp.exp(slope[:, index, None] * steps[None, None])
                for slope, steps in zip(slopes, offsets, strict=True)
            )
            down *= amount[:, index, None]
            return add_up(down[k, :, :, None] * across[k, :, None] for k in range(HEIGHT))

        entered = swap_values(layout, self.nodes, columns)

        # The centre of the move and the logarithm of the discount are linear in a node's place.
        loading = factors.loadings(since, dates.time)
        points = [*(list(map(dates.earlier, axis.stride)) for axis in axes), apply(then, loading)]
        decayed = [[m * x for m, x in zip(decay, point, strict=True)] for point in points]
        centres = [[dot(axis.reading, x) for x in decayed] for axis in axes]
        spreads = [quadratic(move, axis.reading) for axis in axes]
        logs = [share * dot(loading, x) for share, x in zip((-1, -1, -0.5), points, strict=True)]
        table = jnp.stack([*centres[0], spreads[0], *centres[1], spreads[1], *logs], axis=1)
        rows, others = (x.ravel() for x in np.meshgrid(*offsets, indexing="ij"))

        def step_back(values: Array, terms: Array) -> Array:
            def on_nodes(k: int) -> Array:
                return terms[k] * rows + terms[k + 1] * others + terms[k + 2]

            weights = (
                normal_weights(on_nodes(k) + (n - 1) / 2, terms[k + 3, None], n)
                for k, n in zip((0, 4), self.nodes, strict=True)
            )
            return (jnp.exp(on_nodes(8)) * weighted_mean(values, *weights)).reshape(self.nodes)

        return Problem(entered, valid, lambda x, date: step_back(x, table[date]))


def _axes(
    dates: Dates, g: Vector, now: Matrix, move: Matrix, nodes: tuple[int, int]
) -> list[_Axis]:
    layout, eps = dates.swap.layout, float(jnp.finfo(dates.time.dtype).eps)
    slope = jax.lax.stop_gradient([layout.total(dates.amount * x) for x in g])
    slope[0] = jnp.where(dot(slope, slope) > eps**2, slope[0], 1)
    normal = [x * jax.lax.rsqrt(dot(slope, slope)) for x in slope]
    tangent, trace = [-normal[1], normal[0]], now[0][0] + now[1][1] + eps**2
    # Each division is by a number whose square float32 can hold, as derivatives need.
    move = symmetric(2, lambda i, j: move[i][j] / trace)
    shear = dot(tangent, apply(move, normal)) / (quadratic(move, normal) + 100 * eps)
    readings = normal, [t - shear * n for t, n in zip(tangent, normal, strict=True)]
    directions = [n + shear * t for t, n in zip(tangent, normal, strict=True)], tangent
    axes = []
    for reading, direction, deviations, count in zip(
        readings, directions, _DEVIATIONS, nodes, strict=True
    ):
        # A bond's weight lies about −Πg, and an axis with no variance must still have a length.
        shift = layout.largest(jnp.abs(dot(g, list(map(layout.spread, apply(now, reading))))))
        deviation = jnp.sqrt(jnp.abs(quadratic(now, reading)) + 1e-6 * trace)
        spacing = (deviations * deviation + shift) * (2 / (count - 1))
        axes.append(_Axis([x / spacing for x in reading], [spacing * x for x in direction]))
    return axes
