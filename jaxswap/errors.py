"""The package's own exceptions and warnings."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the place."""


class UnitWarning(UserWarning):
    """A number is so large that it is probably in percent or basis points, not a decimal."""


class ApproximationWarning(UserWarning):
    """The model prices this product only approximately."""


class RiskWarning(UserWarning):
    """Some sensitivities are NaN, since a trade has no price or a fit is not determined."""


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
