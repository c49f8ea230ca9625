"""The package's own exceptions and warnings."""

import contextlib
from collections.abc import Iterator
from typing import Any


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


class FitError(RuntimeError):
    """A model could not be fitted, so there is no result. The message says what to try."""


class BadRows(InputError):
    """Some rows of a table cannot be used. `causes` has the message of each."""

    def __init__(self, causes: dict[int, str]) -> None:
        super().__init__(next(iter(causes.values())))
        self.causes = causes

    def __reduce__(self) -> Any:
        return BadRows, (self.causes,)
