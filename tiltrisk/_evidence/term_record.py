"""What a distribution keeps of each piece of evidence about its target."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._common.arrays import Ints
from .._common.notes import Notes
from .._common.phrases import Wording
from .._estimation.baselines import Baseline
from .._inputs.preparing import DataSet
from .normal_tilt import NormalTerm


@dataclass(frozen=True, eq=False, kw_only=True)
class TermRecord(ABC):
    """One term of a joint fit, in words and without any rows.

    ``normal`` is what it said of the tilt, so that it can be kept when another term is dropped.
    """

    normal: NormalTerm

    name: ClassVar[str]
    saved_as: ClassVar[str] = ""

    @abstractmethod
    def described(self) -> Wording:
        """Name the evidence in full, after 'This was learned from'."""

    @abstractmethod
    def in_brief(self) -> str:
        """Name the evidence for a clinician."""

    def in_few_words(self) -> str:
        """Name the evidence where the answer has no room for its numbers."""
        return self.name

    @abstractmethod
    def observed(self) -> str:
        """Name the evidence for a paper's account of the data."""

    @abstractmethod
    def caption(self) -> str:
        """Give the evidence's numbers in a sentence."""

    @abstractmethod
    def method(self, verb: str, baseline: Baseline) -> str:
        """Say how the evidence was used. ``verb`` is what it did to the distribution."""

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes are in this evidence."""
        return 0

    def review_groups(self, data: DataSet, groups: Ints, notes: Notes) -> None:  # noqa: B027
        """Warn if the evidence says something of the groups that their forecasts do not use."""
