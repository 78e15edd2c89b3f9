"""The errors and the warning that tiltrisk raises."""

__all__ = [
    "EstimationError",
    "FormulaError",
    "InputError",
    "NotAvailableError",
    "PositivityError",
    "TiltRiskError",
    "TiltRiskWarning",
]


class TiltRiskError(Exception):
    """Base class of every error that tiltrisk raises."""


class InputError(TiltRiskError, ValueError):
    """An option, a column or a file holds a value that cannot be used."""


class FormulaError(InputError):
    """A formula cannot be read or evaluated."""


class PositivityError(InputError):
    """The target holds a kind of person that the source lacks."""


class EstimationError(TiltRiskError, ValueError):
    """The estimate does not exist for these data and options."""


class NotAvailableError(TiltRiskError, AttributeError):
    """These results do not hold the quantity that was asked for."""


class TiltRiskWarning(UserWarning):
    """The analysis ran, but something about it needs a look."""
