"""Past periods as evidence: the distribution that a monitor gives to the next period's tilt."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats
from .._common.checks import count
from .._common.notes import Note, Notes
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from .distribution import EtaDistribution, Evidence, Update, evidence_of, from_moments, resting_on
from .normal_tilt import NormalTerm
from .pilot import PilotRecord
from .priors import MEDIAN_STEP, STEP_OF_SLOPE
from .term_record import TermRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class PastPeriods(Evidence):
    """The evidence of a monitor: the ``outcomes`` through which the tilt walked from its ``prior``.

    ``periods`` names them for a reader, and ``step`` is the learned size of a step. ``caution`` is
    what must be said if a recalibration would lower the risks.
    """

    prior: EtaDistribution
    outcomes: PilotRecord
    periods: str
    step: float
    is_censored: bool
    caution: Note | None = None

    moves_with_centre = True
    saved_as = "past periods"

    def in_brief(self) -> str:
        """Name the evidence for a clinician, after 'All this rests on'."""
        return f"the outcomes observed in {self.periods}, of which the latest count most"

    def in_few_words(self) -> str:
        """Name the evidence in a few words, as beside later evidence."""
        return "the outcomes observed so far"

    def methods(self) -> list[str]:
        """Describe the evidence step by step, for the methods section of a paper."""
        sentences = [
            *evidence_of(self.prior).methods(),
            "That distribution was the first period's. From each period to the next, η took a "
            f"normal step, and its slope an independent one {STEP_OF_SLOPE:g} times as large. The "
            f"step's standard deviation had a log-normal prior with median {MEDIAN_STEP:g}, and "
            f"was estimated as {self.step:.2g}.",
            "The outcomes of periods that were still incomplete were not used. The forecast is for "
            "the period after the last, in the most recent patients.",
        ]
        if self.is_censored:
            sentences.append("Each period had its own Kaplan-Meier weights for censoring.")
        return sentences

    def observed(self) -> str:
        """Name what was observed of the target's outcomes, for a paper."""
        size, events = self.outcomes.size, count(self.outcomes.n_events, "event")
        return f"the outcomes of {size:,} participants ({events}) in {self.periods}"

    def n_outcomes(self) -> int:
        """Count the rows whose outcomes the walk has used."""
        return self.outcomes.size

    def monitored(self) -> tuple[TermRecord, ...]:
        """Return the records of all the outcomes behind the distribution."""
        return self.outcomes, *evidence_of(self.prior).records()

    def cheaper_than_outcomes(self, study: Study) -> str:
        """Return nothing, since outcomes are being collected already."""
        return ""

    def answers(self) -> tuple[str, ...]:
        """Return the kinds of note about a model that the evidence makes needless."""
        return ("pilot",)

    def caveat(self) -> None:
        """Return nothing: a figure rests on outcomes that were observed."""

    def remarks_on_line(self) -> list[Note]:
        """Return any caution against lowering the risks, and how to go on monitoring."""
        afresh = Note(
            "After a recalibration, monitoring must start afresh from that date.",
            "Give the new model the later rows alone, with from_prediction(subset=).",
            "monitoring",
        )
        return [afresh] if self.caution is None else [self.caution, afresh]

    def update(self) -> Update:
        """Return what was learned of the target itself, for a table of before and after."""
        size, events = self.outcomes.size, count(self.outcomes.n_events, "event")
        caption = f"The outcomes observed are those of {size:,} patients, with {events}."
        return Update("the evidence", caption, self.prior)


def from_past_periods(
    moments: tuple[Floats, Floats],
    prior: EtaDistribution,
    outcomes: Study,
    data: DataSet,
    notes: Notes,
    *,
    periods: str,
    next_period: str,
    step: float,
    caution: Note | None,
) -> EtaDistribution:
    """Return the distribution with the next period's mean and covariance, and its evidence."""
    # A walk is never taken apart, so its record needs no term of its own.
    record = PilotRecord.of(outcomes, data, NormalTerm(np.zeros((0, 2)), np.zeros(0), np.zeros(0)))
    evidence = PastPeriods(
        sentence=(
            f"This is for {next_period}. It was learned from the outcomes observed in {periods}, "
            "of which the latest count most."
        ),
        baseline=data.study.facts.baseline,
        reference=record.reference,
        doubts=(*evidence_of(prior).doubts, *(note for note in notes if note.is_warning)),
        prior=prior,
        outcomes=record,
        periods=periods,
        step=step,
        is_censored=data.study.facts.follow_up is not None,
        caution=caution,
    )
    return resting_on(evidence, from_moments(*moments))
