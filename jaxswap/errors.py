"""The package's own exceptions and warnings."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the place."""


class UnitWarning(UserWarning):
    """A number is so large that it is probably in percent or basis points, not a decimal."""


class ApproximationWarning(UserWarning):
    """The model prices this product only approximately."""
