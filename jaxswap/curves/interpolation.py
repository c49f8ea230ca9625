"""Interpolation of −ln P(0, t) between pillars. Past the last one the forward rate is flat.

Each scheme gives, for the interval from each node, the coefficients of a polynomial in the time
since that node. The first node is time 0; pillars there too make empty intervals, never used.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array


def _slopes(nodes: Array, values: Array) -> tuple[Array, Array]:
    widths = jnp.diff(nodes)
    widths = jnp.where(widths > 0, widths, 1)
    return widths, jnp.diff(values) / widths


def log_linear(nodes: Array, values: Array) -> list[Array]:
    _, slopes = _slopes(nodes, values)
    return [values, jnp.append(slopes, slopes[-1])]


def log_cubic(nodes: Array, values: Array) -> list[Array]:
    """The natural cubic spline, whose forward rates have a continuous slope."""
    widths, slopes = _slopes(nodes, values)
    inner = nodes[1:-1] > 0
    lower, upper = (jnp.pad(jnp.where(inner, w, 0), 1) for w in (widths[:-1], widths[1:]))
    diagonal = jnp.pad(2 * (widths[:-1] + widths[1:]), 1, constant_values=1)
    jumps = jnp.pad(jnp.where(inner, 6 * jnp.diff(slopes), 0), 1)
    curvature = jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, jumps[:, None])[:, 0]
    forwards = slopes - widths * (2 * curvature[:-1] + curvature[1:]) / 6
    last = slopes[-1] + widths[-1] * curvature[-2] / 6
    cubic = jnp.pad(jnp.diff(curvature) / (6 * widths), (0, 1))
    return [values, jnp.append(forwards, last), curvature / 2, cubic]


SCHEMES: dict[str, Callable[[Array, Array], list[Array]]] = {
    "log-linear": log_linear,
    "log-cubic": log_cubic,
}
