"""The errors and the warning that tiltrisk raises."""

import re

__all__ = [
    "EstimationError",
    "FormulaError",
    "InputError",
    "NotAvailableError",
    "PositivityError",
    "TiltRiskError",
    "TiltRiskWarning",
]

_QUOTED = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)|\[[^][]*\]""")
_LONGEST_QUOTE, _LONGEST_MESSAGE = 120, 560


def _abridge(message: str) -> str:
    """Cut the middle out of long quotations, and then out of a message that is still too long."""

    def ends(text: str, most: int, head: int) -> str:
        return text if len(text) <= most else f"{text[:head]} ... {text[head + 5 - most :]}"

    message = ends(message, 20 * _LONGEST_MESSAGE, 10 * _LONGEST_MESSAGE)
    message = _QUOTED.sub(lambda quote: ends(quote[0], _LONGEST_QUOTE, 75), message)
    return ends(message, _LONGEST_MESSAGE, 240)


class TiltRiskError(Exception):
    """Base class of every error that tiltrisk raises."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_abridge(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(TiltRiskError, ValueError):
    """An option, a column or a file holds a value that cannot be used."""


class FormulaError(InputError):
    """A formula cannot be read or evaluated."""


class PositivityError(InputError):
    """The target holds a kind of person that the source lacks."""


class EstimationError(TiltRiskError, ValueError):
    """The estimate does not exist for these data and options."""


class NotAvailableError(TiltRiskError, AttributeError):
    """The results do not hold the quantity that was asked for."""


class TiltRiskWarning(UserWarning):
    """The analysis ran, but a warning about the data or the fit needs a look."""
