"""Turning users' arguments into arrays, and checking those that are concrete."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxswap.core.errors import BadRows, InputError, UnitWarning

Numbers: TypeAlias = ArrayLike | Sequence[Any]
Tree = TypeVar("Tree")

_thread = threading.local()

with jax.core.eval_context():
    _EAGER = get_opaque_trace_state()


def is_traced(*values: Any) -> bool:
    """Whether any of `values` holds a tracer, whose content cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def float_dtype(*values: Any) -> np.dtype:
    """The widest float type among `values`. Python numbers and integers have no say."""
    typed = (leaf for leaf in jax.tree.leaves(values) if not getattr(leaf, "weak_type", False))
    kinds = {getattr(leaf, "dtype", None) for leaf in typed}
    kinds = {kind for kind in kinds if kind is not None and jnp.issubdtype(kind, jnp.floating)}
    wide = not kinds or any(np.dtype(kind).itemsize >= 8 for kind in kinds)
    return jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)


def numbers(name: str, value: Any, dtype: Any = np.float64) -> Any:
    """`value` as a NumPy array, or as a JAX array if it is traced.

    Staying in NumPy keeps a concrete argument checkable under `jit`, and compiles nothing.
    """
    if is_traced(value):
        return jnp.asarray(value, jax.dtypes.canonicalize_dtype(dtype))
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "USMmc" and value is not None:
            return array.astype(dtype, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {value!r:.60}; it must be a number or an array of numbers")


def concrete(name: str, value: Any) -> np.ndarray:
    """`value` as a NumPy array, for an argument that decides the size of other arrays."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced, but it sets array sizes: pass a Python or NumPy value, "
            "or build this object outside jit, vmap and grad"
        )
    return numbers(name, value)


def on_device(value: Any, dtype: Any) -> Array:
    """A strongly typed JAX array, so that equal shapes never trace twice."""
    if is_traced(value):
        return jax.lax.convert_element_type(value, dtype)
    return jax.device_put(np.array(value, dtype, order="C"))


def operands(**values: Any) -> list[Any]:
    """The arguments of an elementwise function, in one float type and ready for `jit`."""
    dtype = float_dtype(*values.values())
    arrays = {
        name: cast(value, dtype) if isinstance(value, jax.Array) else numbers(name, value, dtype)
        for name, value in values.items()
    }
    common_shape(**arrays)
    return list(arrays.values())


def common_shape(**arrays: Any) -> tuple[int, ...]:
    """The shape to which `arrays` broadcast."""
    try:
        return np.broadcast_shapes(*(np.shape(array) for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(a)}" for name, a in arrays.items() if np.ndim(a))
        raise InputError(f"these shapes do not broadcast: {shapes}") from None


def aligned(*arrays: Array) -> list[Array]:
    """`arrays` with leading axes of length 1, so that all have the same rank."""
    rank = max(array.ndim for array in arrays)
    return [array.reshape((1,) * (rank - array.ndim) + array.shape) for array in arrays]


def _first(name: str, values: np.ndarray, chosen: np.ndarray) -> str:
    index = tuple(int(i) for i in np.argwhere(chosen)[0])
    place = f"{name}{list(index)}" if index else name
    return f"{place} is {float(np.broadcast_to(values, chosen.shape)[index]):.10g}"


def require(
    name: str, value: Any, test: Callable[[Any], Any] | None = None, allowed: str = "finite"
) -> None:
    """Refuse a concrete `value` that is not finite or fails `test`. A traced one passes."""
    if is_traced(value):
        return
    values = np.asarray(value)
    good = np.isfinite(values) & (True if test is None else test(values))
    if not good.all():
        raise InputError(f"{_first(name, values, ~good)}; it must be {allowed}")


def require_non_negative(name: str, value: Any) -> None:
    require(name, value, lambda x: x >= 0, "finite and at least 0")


def require_increasing(name: str, value: Any) -> None:
    require(name, value, lambda x: np.diff(x, prepend=-np.inf) > 0, "above the one before it")


def require_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the caller's own code, however deep in the package the cause was."""
    package = os.path.dirname(os.path.dirname(__file__))
    inner = (package + os.sep, f"{os.sep}equinox{os.sep}")
    level, frame = 1, sys._getframe()
    while frame.f_back and any(part in frame.f_code.co_filename for part in inner):
        level, frame = level + 1, frame.f_back
    _thread.warnings = warning_count() + 1
    warnings.warn(message, category, stacklevel=level)


def warning_count() -> int:
    """How many warnings this thread has given, shown or not."""
    return getattr(_thread, "warnings", 0)


def check_unit(name: str, value: Any, limit: float) -> None:
    """Warn if a concrete rate or vol is beyond what any market quotes as a decimal."""
    if not is_traced(value) and (large := np.abs(np.asarray(value)) > limit).any():
        place = _first(name, np.asarray(value), large)
        warn(f"{place}; rates and vols are decimals (1% is 0.01, 1 bp is 0.0001)", UnitWarning)


def cast(tree: Tree, dtype: Any) -> Tree:
    """`tree` with every float array in `dtype`."""

    def convert(leaf: Any) -> Any:
        leaf_dtype = getattr(leaf, "dtype", None)
        if leaf_dtype is None or (leaf_dtype == dtype and not getattr(leaf, "weak_type", False)):
            return leaf
        return leaf.astype(dtype) if jnp.issubdtype(leaf_dtype, jnp.floating) else leaf

    return jax.tree.map(convert, tree)


def screened(tree: Tree) -> tuple[Tree, Array]:
    """`tree` with zeros for its NaNs and infinities, and whether it had none.

    Masking a result is not enough to keep a NaN out of a gradient: it must never go in.
    """
    finite = jnp.array(True)
    for leaf in jax.tree.leaves(tree):
        finite &= jnp.isfinite(leaf).all()
    return jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), tree), finite


def signs(name: str, flag: Any) -> Any:
    """+1 where `flag` is true or 1, and −1 where it is false or −1."""
    values = numbers(name, flag)
    require(name, values, lambda x: (x == 0) | (np.abs(x) == 1), "True, False, 1 or -1")
    return array_module(values).where(values > 0, 1, -1)


def stored(x: Array) -> Array:
    """x, computed once and kept in memory.

    XLA repeats a chain of cheap steps inside every loop that reads its result, scalar loops too.
    Before jax 0.12.1 it drops barriers before it fuses loops, but never repeats a division, and
    cannot see that this one is by 1. From then on it does the opposite.
    """
    if jax.__version_info__ >= (0, 12, 1):
        return jax.lax.optimization_barrier(x)
    return x / jnp.where(jnp.isnan(x), x.dtype.type(2), x.dtype.type(1))


def pick(table: Array, index: Array) -> Array:
    """`table[index]` for indices known to be in range, as those of `locate` are."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def array_module(*values: Any) -> Any:
    """`jax.numpy` if any of `values` is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(values) else np


def on_host(tree: Tree) -> Tree:
    """`tree` with its concrete JAX arrays as NumPy ones."""
    return jax.tree.map(
        lambda x: np.asarray(x) if isinstance(x, jax.Array) and not is_traced(x) else x, tree
    )


def as_indices(values: Any) -> Any:
    """Indices are held as floats, so that `jax.grad` accepts the pytrees that they are in."""
    if is_traced(values):
        return jax.lax.stop_gradient(values).astype(jnp.int32)
    return np.asarray(values).astype(np.int32)


def same_dtype(*trees: Any) -> Any:
    return cast(trees, float_dtype(trees))


def require_type(value: Any, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"expected {wanted}, not {type(value).__name__}")


def single(name: str, value: Any, dtype: Any = np.float64) -> Any:
    """As `numbers`, for an argument that takes no array."""
    if (number := numbers(name, value, dtype)).ndim:
        raise InputError(f"{name} has shape {number.shape}; it must be a single number")
    return number


def refuse_rows(bad: Any, cause: str, *columns: Any) -> None:
    """Raise `BadRows` where `bad`, each with `cause` formatted with its row of `columns`."""
    if rows := np.flatnonzero(bad).tolist():
        cells = [np.ravel(column) for column in columns]
        raise BadRows({k: cause.format(*(column[k] for column in cells)) for k in rows})


def is_tracing() -> bool:
    """Whether this runs under a transformation. Under `jit`, all results are then traced."""
    return get_opaque_trace_state() != _EAGER


def factorised(values: Iterable[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct `values`, in order of appearance, and the place of each among them."""
    places: dict[Any, int] = {}
    codes = [places.setdefault(value, len(places)) for value in values]
    return list(places), np.array(codes, int)
