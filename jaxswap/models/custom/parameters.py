"""The check of a user's own model against the `parameters` that it declares."""

import operator

from jaxswap.core.arrays import require, require_choice
from jaxswap.core.errors import InputError
from jaxswap.engines.model import RANGES, Model
from jaxswap.numerics.piecewise import values_of


def check_parameters(model: Model) -> None:
    """Each must be a field and, if it is concrete, in the range of its kind."""
    for name, kind in getattr(model, "parameters", {}).items():
        require_choice(f"the kind of {name}", kind, list(RANGES))
        try:
            values = values_of(operator.attrgetter(name)(model))
        except AttributeError:
            title = type(model).__name__
            raise InputError(f"{title}.parameters names {name!r}, which is no field") from None
        least, most = RANGES[kind]
        allowed = f"finite and from {least:g} to {most:g}, as its kind is {kind!r}"
        require(name, values, lambda x: (x >= least) & (x <= most), allowed)  # noqa: B023
