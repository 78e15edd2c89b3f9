"""The evidence of a distribution that was learned in the target itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._common.checks import count
from .._common.notes import Notes
from .._fit.requests import Method
from .._inputs.preparing import DataSet
from .distribution import EtaDistribution, Evidence, Illustration, Update, evidence_of
from .joint_fit import JointFit
from .pilot import PilotTerm
from .reference import Fingerprint, Reference


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned(Evidence):
    """A pilot, any prior, and their joint fit.

    ``start`` is the prior before anything was learned of a target, and ``terms`` are all that has
    been learned since. ``fingerprint`` tells the model that learned it from any other.
    """

    prior: EtaDistribution | None
    pilot: PilotTerm
    start: EtaDistribution | None
    terms: tuple[PilotTerm, ...]
    fingerprint: Fingerprint | None
    joint: JointFit

    moves_with_centre = True

    def recentred(self, reference: Reference, distance: float) -> "Learned":
        """Return the same evidence, as it bears on patients whose centre lies further."""
        terms = [replace(term, normal=term.normal.recentred(distance)) for term in self.terms]
        return replace(self, reference=reference, terms=tuple(terms))

    def applied_to(
        self, sets: Sequence[DataSet], method: Method, notes: Notes
    ) -> Sequence[DataSet]:
        """Return the data sets with the joint fit as their outcome model, if they are its own.

        An estimator's weights would pull that outcome model back to the source's.
        """
        is_own = self.fingerprint is not None and Fingerprint.of(sets).matches(self.fingerprint)
        if is_own and method.name(sets[0].study) == "conditional-loss":
            return self.joint.applied_to(sets)
        if sets[0].study.facts.has_source:
            notes.add(
                "The pilot enters through the tilt alone, apart from the outcome model, which "
                "makes the forecast wider than it need be.",
                "The joint fit needs the model that learned eta, and the conditional-loss "
                "estimator.",
                "option",
            )
        return sets

    @property
    def _earlier(self) -> Evidence | None:
        return None if self.prior is None else evidence_of(self.prior)

    def in_brief(self) -> str:
        """Name it for a clinician."""
        pilot = f"a pilot of {self.pilot.counted()}, {self.pilot.n_events:,} with the outcome"
        return pilot if self._earlier is None else f"{pilot}, and {self._earlier.as_prior()}"

    def as_prior(self) -> str:
        """Name it in a few words, after later evidence."""
        return "an earlier pilot"

    def methods(self) -> list[str]:
        """Describe it as the methods of a paper would, from its first step on."""
        how = "with the logit of the prediction as its offset"
        if self.has_source:
            how = "jointly with the outcome model"
        start = "estimated it from" if self._earlier is None else "updated it with"
        sentence = (
            f"We {start} the pilot, taken as a random sample of the target, by a logistic "
            f"regression {how}."
        )
        return [sentence] if self._earlier is None else [*self._earlier.methods(), sentence]

    def observed(self) -> str:
        """Name what was observed of the target's outcomes, for a paper."""
        size, events = self.pilot.counted("participant"), count(self.pilot.n_events, "event")
        return f"the outcomes of a pilot of {size} ({events})"

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes it has used."""
        return self.pilot.size

    def answers(self) -> tuple[str, ...]:
        """Return the kinds of note about a model that it makes needless."""
        return ("pilot",)

    def illustrations(self) -> list[Illustration]:
        """Return the figures of its prior."""
        return [] if self._earlier is None else self._earlier.illustrations()

    def update(self) -> Update:
        """Return what it learned of the target itself."""
        caption = f"The pilot has {self.pilot.counted()} and {count(self.pilot.n_events, 'event')}."
        return Update("the pilot", caption, self.prior)
