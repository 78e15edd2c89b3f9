"""What the printed results share. statsmodels is imported when one is printed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from math import floor, log10
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.notes import Note
from .._common.phrases import MINUS
from .text_table import TextTable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary
else:
    Summary = Any


class Printable(ABC):
    """A result that prints as a summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Any:
        """Return a statsmodels Summary."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def summary_of(
    title: str,
    facts: Iterable[tuple[str, str]],
    grids: Iterable[TextTable],
    notes: Iterable[Note | str],
    prose: str | None = None,
) -> Summary:
    """Return a statsmodels Summary. Each note stands once.

    A result that is best said in a few sentences gives them as ``prose``, which is then its text.
    """
    from .printed import PrintedSummary

    return PrintedSummary(
        title, facts, grids, [n if isinstance(n, Note) else Note(n) for n in notes], prose
    )


def number_format(values: Floats, errors: Floats | None = None) -> Callable[[float], str]:
    """Return one format for a set of numbers, which shows two digits of the typical error."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    if largest and not 1e-3 <= largest < 1e6:
        return "{:.3e}".format
    decimals = 4 - floor(log10(max(largest, 1.0)))
    typical = 0.0 if errors is None else float(np.median(errors))
    if typical > 0:
        decimals = min(max(decimals, 1 - floor(log10(typical))), decimals + 3)
    return f"{{:.{max(decimals, 0)}f}}".format


def grid_labels(values: Floats, digits: int = 4) -> list[str]:
    """Write grid values with the fewest decimals that show them all as they are, if six can."""
    for decimals in range(7):
        is_exact = np.allclose(values.round(decimals), values, rtol=1e-9, atol=0)
        if is_exact and np.abs(values).max() < 1e7:
            return [f"{value:.{decimals}f}" for value in values]
    return [f"{value:.{digits}g}" for value in values]


def brief(value: float) -> str:
    """Write a number as a paper's table would."""
    if not abs(value) < 10:
        return f"{value:.4g}"
    return (
        f"{value:.3f}"
        if abs(value) >= 0.0005
        else np.format_float_positional(round(value, 9) + 0, 1, fractional=False, trim="-")
    )


class Notation(NamedTuple):
    """How a table writes eta, a minus sign and a value of eta that is not round."""

    eta: str
    minus: str
    digits: int

    def signed(self, number: str) -> str:
        """Give a written number its minus sign."""
        return number.replace("-", self.minus)

    def brief(self, value: float) -> str:
        """Write a number as a paper's table would."""
        return self.signed(brief(value))

    def grid(self, values: Floats) -> list[str]:
        """Write the values of a grid."""
        return [self.signed(label) for label in grid_labels(values, self.digits)]


CONSOLE, PAGE = Notation("eta", "-", 4), Notation("η", MINUS, 2)


def level(alpha: float) -> str:
    """Write a confidence level, such as '95%'."""
    return f"{100 * (1 - alpha):.6g}%"


def in_sentence(label: str) -> str:
    """Return a label as it is written in mid-sentence."""
    is_name = label.startswith(("Brier", "R-")) or label.split()[0].isupper()
    return label if is_name else label[0].lower() + label[1:]


def limit_names(alpha: float) -> list[str]:
    """Return the headings of an interval's two columns."""
    return [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]


def listed(words: Sequence[str]) -> str:
    """Write 'a, b and c'."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def capital(text: str) -> str:
    """Return the text with a capital first letter, to begin a sentence."""
    return text[:1].upper() + text[1:]


def in_percent(chance: float) -> str:
    """Write a probability, which is never rounded to a certainty."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
