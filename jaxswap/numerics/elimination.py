"""Square linear systems by Gauss-Jordan elimination, in operations that every device has.

`jnp.linalg.solve` needs an LU factorisation, which TPUs have only in float32. On the CPU it calls
LAPACK, for which a process must first import `scipy.linalg`.

Step k solves one row of y = matrix · x for x[k], and gives column k to that row's y. So the inverse
takes the matrix's place, and no rows are swapped until the end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import pick

# Columns that are eliminated one by one. The others follow them by one matrix product.
_PANEL = 32


class _Tableau(NamedTuple):
    """`step_of_row` is −1 for a row that has not yet been a pivot's."""

    entries: Float[Array, "n columns"]
    step_of_row: Int[Array, " n"]
    steps: Int[Array, ""]


def _at(array: Array, index: Array, axis: int = 0) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def _eliminate_column(panel: _Tableau, k: Array) -> tuple[_Tableau, Array]:
    """The panel after one step, and the pivot's row."""
    entries, step_of_row, steps = panel
    column = _at(entries, k, axis=1)
    best = jax.lax.argmax(jnp.where(step_of_row < 0, jnp.abs(column), -1), 0, jnp.int32)
    is_row = jnp.arange(entries.shape[0], dtype=jnp.int32) == best
    is_column = jnp.arange(entries.shape[1], dtype=jnp.int32)[None] == k
    row = jnp.where(is_column, 1, _at(entries, best)[None]) / _at(column, best)
    others = jnp.where(is_column, 0, entries) - column[:, None] * row
    entries = jnp.where(is_row[:, None], row, others)
    return _Tableau(entries, jnp.where(is_row, steps, step_of_row), steps + 1), best


def _eliminate_all(panel: _Tableau) -> tuple[_Tableau, Array]:
    columns = jnp.arange(panel.entries.shape[1], dtype=jnp.int32)
    return jax.lax.scan(_eliminate_column, panel, columns)


def _eliminate_panel(whole: _Tableau, _: None) -> tuple[_Tableau, Array]:
    entries, first = whole.entries, whole.steps
    columns = jax.lax.dynamic_slice_in_dim(entries, first, _PANEL, axis=1)
    panel, rows = _eliminate_all(whole._replace(entries=columns))
    was_pivot = panel.step_of_row >= first
    entries = jnp.where(was_pivot[:, None], 0, entries) + panel.entries @ pick(entries, rows)
    entries = jax.lax.dynamic_update_slice_in_dim(entries, panel.entries, first, axis=1)
    return panel._replace(entries=entries), rows


@jax.jit
def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """With partial pivoting. It is not finite if a pivot is zero."""
    size = len(matrix)
    if size > _PANEL and (extra := -size % _PANEL):
        corner = jnp.diag(jnp.pad(jnp.ones(extra, matrix.dtype), (size, 0)))
        return inverse(jnp.pad(matrix, (0, extra)) + corner)[:size, :size]
    start = _Tableau(matrix, jnp.full(size, -1, jnp.int32), jnp.int32(0))
    if size > _PANEL:
        end, row_of_step = jax.lax.scan(_eliminate_panel, start, length=size // _PANEL)
    else:
        end, row_of_step = _eliminate_all(start)
    return pick(pick(end.entries, row_of_step.ravel()).T, end.step_of_row).T


def solve_square(matrix: Float[Array, "n n"], rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """matrix⁻¹ rhs. Its derivatives, of any order and in either mode, share one elimination."""
    inverted = inverse(jax.lax.stop_gradient(matrix))
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, rhs, lambda _, b: inverted @ b, lambda _, b: b @ inverted
    )
