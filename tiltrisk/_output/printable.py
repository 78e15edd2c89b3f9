"""Results that print as their summary."""

from abc import ABC, abstractmethod
from typing import Any


class Printable(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Any:
        """Return a statsmodels Summary."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
