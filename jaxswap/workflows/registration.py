"""Making a user's own model or payoff known to files, and to the jobs that go by name."""

import dataclasses
import re
from typing import Any, TypeVar

import equinox as eqx

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError
from jaxswap.engines.method import ModelRecord
from jaxswap.engines.model import Recipe
from jaxswap.io.tables.headers import heading
from jaxswap.io.trades.headings import all_columns, product_columns
from jaxswap.io.trades.words import product_in
from jaxswap.pricing.registry import MODELS
from jaxswap.products.kinds import KINDS
from jaxswap.products.payoffs import Payoff, Payoffs, kind_of_payoff
from jaxswap.workflows.fitting import options_by_name

Class = TypeVar("Class", bound=type)

_CONSTRAINTS = (
    "fixed", "tied", "bounds", "smoothing", "loss", "loss_scale", "starts", "optimizer",
    "max_steps", "tolerance",
)  # fmt: skip


def register(
    kind: Class, name: str | None = None, *, start: Any = None, **constraints: Any
) -> Class:
    """Make a class of your own known in this process, and return it, as a decorator does.

    A model can then be saved and loaded. Given a `name`, it is also fitted by that name wherever a
    model is named, as in `price_book`, `scenarios` and `explain`. A `Payoff` becomes the product
    `name` in tables of trades. A model's class may be registered under several names. Another
    class with the same class name replaces it.

    Args:
        name: In lower case. A payoff's is by default its class's, in words.
        start: The model from which a fit by name starts. It is to the at-the-money vols.
        constraints: Keywords of `calibrate` for that fit, such as `fixed` and `bounds`.
    """
    if not (isinstance(kind, type) and issubclass(kind, eqx.Module)):
        raise TypeError(f"kind is {kind!r:.60}; it must be the class of a model or of a Payoff")
    if name is not None and not re.fullmatch(r"[a-z][a-z0-9]*([ -][a-z0-9]+)*", str(name)):
        raise InputError(f"name is {name!r}; it must be words in lower case")
    if not issubclass(kind, Payoff):
        _register_model(kind, name, start, constraints)
    elif start is not None or constraints:
        raise InputError(f"{kind.__name__} is a payoff, which is not fitted; give only its name")
    else:
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", " ", kind.__name__).strip().lower()
        _register_payoff(kind, (name or words).replace("-", " "))
    return kind


def _register_model(kind: Any, name: str | None, start: Any, constraints: dict[str, Any]) -> None:
    title, earlier = kind.__name__, MODELS.get(kind.__name__)
    if earlier and earlier.kind.__module__.startswith("jaxswap."):
        raise InputError(f"{title} is the name of one of jaxswap's models; give the class another")
    if name in options_by_name() and not (earlier and name in earlier.recipes):
        raise InputError(f"name is {name!r}, which is another model's")
    if (name is None) != (start is None) or (constraints and name is None):
        raise InputError("a model that is fitted by name needs both a name and a start")
    if start is not None and type(start) is not kind:
        raise TypeError(f"start is a {type(start).__name__}; it must be a {title}")
    for keyword in constraints:
        require_choice("a constraint", keyword, _CONSTRAINTS)
    recipes = {name: Recipe(lambda _: (start, constraints), options=())} if name else {}
    kept = earlier.recipes if earlier and earlier.kind is kind else {}
    MODELS[title] = ModelRecord(kind, (), {**kept, **recipes})


def _register_payoff(kind: type[Payoff], style: str) -> None:
    title, fields = kind.__name__, dataclasses.fields(kind)
    earlier = KINDS.get(f"{style}s")
    replaces = earlier is not None and earlier.batch is Payoffs
    if not replaces and (earlier or product_in(style)[0] or " on " in style):
        raise InputError(f"{style!r} names another product, or an index; give another name")
    if set(kind.columns) != {field.name for field in fields}:
        raise InputError(f'{title}.columns must give "rate" or "number" for each of its fields')
    if all(field.default is not dataclasses.MISSING for field in fields):
        raise InputError(f"{title} needs a field with no default, by which its rows are known")
    shared = {
        k: x for other in KINDS.values() if other is not earlier for k, x in other.columns.items()
    }
    usual = (names for role, names in all_columns().items() if role not in product_columns())
    taken = {
        name for names in usual for name in names
    } | all_columns().keys() - product_columns().keys()
    for name, holds in kind.columns.items():
        require_choice(f"{title}.columns[{name!r}]", holds, ("rate", "number"))
        if {name, heading(name)} & taken or (name in shared and shared[name].holds != holds):
            raise InputError(f"a table of trades has a column {name} already; rename that field")
        if heading(name) != name.replace("_", " "):
            raise InputError(f"{name} cannot head a column; name that field in lower-case words")
    KINDS[f"{style}s"] = kind_of_payoff(kind, style)
