"""A pilot as evidence: the few rows of the target that have an outcome."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.checks import count
from .._common.notes import Notes
from .._data.people import Basis, People, shared_people
from .._estimation.baselines import Baseline
from .._estimation.outcomes import Outcome
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .normal_tilt import NormalTerm
from .reference import Reference
from .term_record import TermRecord

_FEWEST_EVENTS_WITHOUT_PRIOR = 5

_NEARLY_ALL = 0.9  # of an earlier pilot's rows, from which a later pilot takes its place


class PilotTotals(NamedTuple):
    """Four sums that tell a pilot from any other, whatever the order of its rows."""

    n_rows: int
    n_events: int
    expected: float
    expected_among_events: float

    @classmethod
    def of(cls, pilot: Study) -> "PilotTotals":
        """Add up a pilot's rows."""
        y, h = pilot.outcome.values, pilot.prediction
        return cls(pilot.n_rows, int(y.sum()), float(h.sum()), float(h @ y))

    def matches(self, other: "PilotTotals") -> bool:
        """Say whether two pilots have the same totals, up to rounding."""
        return bool(np.allclose(self, other, rtol=1e-9, atol=0))


def people_of(pilot: Study, data: DataSet) -> People:
    """Return the marks by which a pilot's rows can be recognised in a later extract."""
    return data.records.people(pilot.places, pilot.prediction, pilot.outcome.values)


@dataclass(frozen=True, eq=False, kw_only=True)
class PilotRecord(TermRecord):
    """A pilot's totals and its people, with the prediction that gave their risks.

    ``n_clusters`` is None if each row is a person apart. A saved record has no ``people``.
    """

    totals: PilotTotals
    n_clusters: int | None
    reference: Reference | None
    people: People | None = field(default=None, metadata={"saved": False})
    name = "the pilot"
    saved_as = "pilot"

    @classmethod
    def of(cls, pilot: Study, data: DataSet, normal: NormalTerm) -> "PilotRecord":
        """Return the record of a pilot that has been fitted."""
        return cls(
            normal=normal,
            totals=PilotTotals.of(pilot),
            n_clusters=pilot.sampling.n_units if pilot.sampling.clustered else None,
            reference=Reference.of(data),
            people=people_of(pilot, data),
        )

    @property
    def size(self) -> int:
        """The number of the pilot's rows."""
        return self.totals.n_rows

    @property
    def n_events(self) -> int:
        """The number of the pilot's events."""
        return self.totals.n_events

    def _counted(self, noun: str) -> str:
        """Write the pilot's size. With clusters a row need not be a person, so count both."""
        if self.n_clusters is None:
            return count(self.size, noun).replace("persons", "people")
        return f"{self.size:,} rows in {count(self.n_clusters, 'cluster')}"

    def described(self) -> str:
        """Name the pilot in full, after 'This was learned from'."""
        return f"a pilot of {self._counted('person')} with {count(self.n_events, 'event')}"

    def in_brief(self) -> str:
        """Name the pilot for a clinician."""
        return f"a pilot of {self._counted('patient')}, {self.n_events:,} with the outcome"

    def in_few_words(self) -> str:
        """Name the pilot where the answer has no room for its events."""
        return f"a pilot of {self._counted('patient')}"

    def observed(self) -> str:
        """Name the pilot for a paper's account of the data."""
        size, events = self._counted("participant"), count(self.n_events, "event")
        return f"the outcomes of a pilot of {size} ({events})"

    def caption(self) -> str:
        """Give the pilot's size and events in a sentence."""
        return f"The pilot has {self._counted('patient')} and {count(self.n_events, 'event')}."

    def method(self, verb: str, baseline: Baseline) -> str:
        """Say how the pilot was used, for the methods section of a paper."""
        return (
            f"We {verb} the pilot, taken as a random sample of the target, by a logistic "
            f"regression {baseline.pilot_fit}."
        )

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes are in this evidence."""
        return self.size


def new_outcomes(
    pilot: Study, data: DataSet, terms: Iterable[TermRecord], notes: Notes
) -> tuple[list[TermRecord], Study | None]:
    """Return the earlier pilots that a new one supersedes, and its rows that no other one holds."""
    people, here = people_of(pilot, data), Reference.of(data)
    superseded: list[TermRecord] = []
    is_held = np.zeros(pilot.n_rows, dtype=bool)
    for term in (term for term in terms if isinstance(term, PilotRecord)):
        if term.people is None:
            if term.totals.matches(PilotTotals.of(pilot)):
                superseded.append(term)
            else:
                _warn_of_saved_pilot(notes)
            continue
        is_comparable = here is not None and here.has_risks_of(term.reference)
        shared = shared_people(term.people, people, is_comparable)
        is_identical = shared.basis is not Basis.IDS and term.totals.matches(PilotTotals.of(pilot))
        # Imputed rows get other risks in each extract, so they cannot be recognised by them.
        imputed = data.study.facts.imputation if shared.basis is Basis.AGREEMENT else None
        unseen = 0.0 if imputed is None else min(1.25 * imputed.share_target, 0.9)
        if is_identical or shared.share_of_earlier >= _NEARLY_ALL * (1 - unseen):
            superseded.append(term)
        else:
            is_held |= shared.rows
            is_partly_known = unseen > 0 and shared.rows.any()
            _remark_on_basis(Basis.NOTHING if is_partly_known else shared.basis, data, notes)
    if not is_held.any():
        return superseded, pilot
    rows = np.flatnonzero(~is_held)
    notes.add(
        f"The prior already holds the outcomes of {is_held.sum():,} of the pilot's "
        f"{count(pilot.n_rows, 'row')}. Those are left out of the pilot, since evidence must count "
        "once.",
        kind="counted once",
    )
    if not len(rows):
        return superseded, None
    return superseded, data.study.among(pilot.places[rows], "pilot", pilot.outcome.among(rows))


def _warn_of_saved_pilot(notes: Notes) -> None:
    notes.warn(
        "The prior was loaded from a file, which holds an earlier pilot's totals but not its "
        "people. Both pilots are kept, so any outcome that they share would count twice.",
        "Give only new outcomes, or start again from the first prior with the whole extract.",
        "counted once",
    )


def _remark_on_basis(basis: Basis, data: DataSet, notes: Notes) -> None:
    """Say so if an earlier pilot is kept although its people cannot be shown to be others."""
    if basis is Basis.IDS_OF_OTHERS:
        notes.add(
            "The pilot shares ids with an earlier one, but their risks or outcomes mostly "
            "disagree. They are taken as other people, and both pilots are kept.",
            kind="counted once",
        )
    elif basis is Basis.NOTHING:
        notes.warn(
            "The data cannot tell whether this pilot's people are those of an earlier one. Both "
            "pilots are kept, so any outcome that they share would count twice.",
            f"To settle it, build both models with {data.study.facts.built_with('id')}, and with "
            "ids that stay the same from one extract to the next.",
            "counted once",
        )


def require_events(outcome: Outcome, expected: Floats) -> None:
    """Refuse a pilot that is too small to stand alone. ``expected`` are its risks at eta = 0."""
    n_rarer, kind = outcome.information
    if n_rarer >= _FEWEST_EVENTS_WITHOUT_PRIOR:
        return
    if kind == "events" and expected.sum() > 4 * _FEWEST_EVENTS_WITHOUT_PRIOR:
        raise InputError(
            f"The pilot has {count(n_rarer, 'event')} in {len(expected):,} people, where about "
            f"{expected.sum():.0f} are expected. Blanks may have become 0: an outcome that has "
            "not been reviewed must be missing."
        )
    raise InputError(
        f"The pilot has {count(n_rarer, kind.removesuffix('s'))}, too few to estimate from alone. "
        f"Wait for {_FEWEST_EVENTS_WITHOUT_PRIOR}, or give a prior, such as new_study()."
    )
