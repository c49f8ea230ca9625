"""Pytrees that print their values, where Equinox prints only types and shapes."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxswap.core.status import Status

_WIDTH, _INDENT = 88, "  "
# Up to this many values are listed whole. A longer list keeps this many at each end.
_MOST, _ENDS = 12, 3


class Printed(eqx.Module):
    """A module whose `repr` gives each public field's values, to six digits."""

    def __repr__(self) -> str:
        return with_values(self)


def with_values(record: Any, depth: int = 0) -> str:
    """A dataclass or a named tuple as `Name(field=value, ...)`, whatever JAX has put in it."""
    if isinstance(record, tuple):
        names = list(getattr(record, "_fields", ()))
    else:
        names = [field.name for field in dataclasses.fields(record) if field.repr]
    # A debugger may ask before `__init__` has set them all.
    fields = {x: getattr(record, x) for x in names if x[0] != "_" and hasattr(record, x)}
    items = (
        f"{name}={(name == 'status' and _statuses(value)) or _text(value, depth + 1)}"
        for name, value in fields.items()
    )
    return _enclosed(f"{type(record).__name__.lstrip('_')}(", items, ")", depth)


def _enclosed(opening: str, items: Iterable[str], closing: str, depth: int) -> str:
    """On one line if that fits, or else with a line for each item."""
    parts, margin = list(items), _INDENT * depth
    line = f"{opening}{', '.join(parts)}{closing}"
    if len(margin + line) <= _WIDTH and "\n" not in line:
        return line
    return "\n".join([opening, *(f"{margin}{_INDENT}{x}," for x in parts), margin + closing])


def _text(value: Any, depth: int) -> str:
    if type(value).__repr__ in (Printed.__repr__, eqx.Module.__repr__):
        return with_values(value, depth)
    if isinstance(value, jax.Array | jax.ShapeDtypeStruct | np.ndarray | np.number | np.bool_):
        return _array(value)
    if type(value) is dict:
        pairs = (f"{key!r}: {_text(x, depth + 1)}" for key, x in value.items())
        return _enclosed("{", pairs, "}", depth)
    if type(value) in (list, tuple):
        opening, closing = "[]" if type(value) is list else "()"
        return _enclosed(opening, _elided([_text(x, depth + 1) for x in value]), closing, depth)
    text = _number(value) if isinstance(value, float) else repr(value)
    return text.replace("\n", "\n" + _INDENT * depth)


def _elided(items: list[str]) -> list[str]:
    return items if len(items) <= _MOST else [*items[:_ENDS], "...", *items[-_ENDS:]]


def has_values(array: Any) -> bool:
    """False for a tracer, a mere shape, and an array that was donated or is on another host."""
    if isinstance(array, jax.core.Tracer):
        return False
    if isinstance(array, jax.Array):
        return not array.is_deleted() and array.is_fully_addressable
    return isinstance(array, np.ndarray | np.generic)


def _array(array: Any) -> str:
    if has_values(array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        with jax.core.eval_context():
            return f"key({_array(jax.random.key_data(array))})"
    if not has_values(array) or array.dtype.kind not in "biuf":
        traced = "traced " * isinstance(array, jax.core.Tracer)
        kind = "float0" if array.dtype == jax.dtypes.float0 else array.dtype
        return f"<{traced}{kind}{list(array.shape) if array.shape else ''}>"
    values = np.asarray(array)
    if values.size <= _MOST:
        return _nested(values.tolist()) if values.size else "[]"
    known = values[~np.isnan(values)]
    count = f"{' x '.join(map(str, values.shape))} values"
    missing = f", {values.size - known.size} NaN" * (known.size < values.size)
    if values.ndim == 1:
        first, last = (_nested(x.tolist()) for x in (values[:_ENDS], values[-_ENDS:]))
        return f"{first[:-1]}, ..., {last[1:]} ({count}{missing})"
    if not known.size:
        return f"<{count}{missing}>"
    return f"<{count} from {_number(known.min().item())} to {_number(known.max().item())}{missing}>"


def _nested(values: Any) -> str:
    return f"[{', '.join(map(_nested, values))}]" if isinstance(values, list) else _number(values)


def _number(value: float) -> str:
    if not isinstance(value, float):
        return str(value)
    # An amount of money is easier to read whole than with an exponent.
    return format(value, ".0f" if 1e5 <= abs(value) < 1e15 else "z.6g")


def _statuses(codes: Any) -> str | None:
    """Their names and counts, unless they are not statuses at all, as in a gradient."""
    if not has_values(codes) or codes.dtype.kind != "i" or not codes.size:
        return None
    counts = Counter(np.ravel(codes).tolist())
    if not set(counts) <= set(Status):
        return None
    if not codes.ndim:
        return Status(int(codes)).name
    return f"<{', '.join(f'{n} {Status(code).name}' for code, n in sorted(counts.items()))}>"
