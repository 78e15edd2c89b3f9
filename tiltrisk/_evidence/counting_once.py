"""Evidence that a prior already holds, which must not count a second time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from .._common.notes import Notes
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .distribution import EtaDistribution, as_normal, evidence_of, from_moments, resting_on
from .learned import Learned
from .normal_tilt import NormalTilt
from .pilot import new_outcomes
from .prevalence import KnownPrevalence, PrevalenceRecord
from .reference import Reference
from .term_record import TermRecord


class Before(NamedTuple):
    """A prior in two parts: the starting distribution, and the evidence learned since.

    ``prevalences`` were learned of these very patients. They are taken out of the prior and fitted
    again, since a normal prior would lose their ridge.
    """

    prior: EtaDistribution | None
    start: EtaDistribution | None
    terms: tuple[TermRecord, ...] = ()
    prevalences: tuple[PrevalenceRecord, ...] = ()


def counted_once(
    prior: EtaDistribution | None,
    pilot: Study | None,
    known: KnownPrevalence | None,
    data: DataSet,
    notes: Notes,
) -> tuple[Before, Study | None]:
    """Return the prior and the pilot, with any shared evidence removed from one of the two."""
    evidence = None if prior is None else evidence_of(prior)
    if evidence is not None and pilot is not None:
        require_new_outcomes(evidence.monitored(), pilot, data, notes)
    if not isinstance(evidence, Learned):
        return Before(prior, prior), pilot
    here = Reference.of(data)
    superseded: list[TermRecord] = []
    if pilot is not None:
        superseded, pilot = new_outcomes(pilot, data, evidence.terms, notes)
    kept, again = [], []
    for term in evidence.terms:
        if term in superseded:
            _say_dropped("the outcomes of some of the pilot's people", "pilot", notes)
        elif isinstance(term, PrevalenceRecord) and known and term.known.repeats(known):
            _say_dropped("this prevalence", "figure", notes)
        elif isinstance(term, PrevalenceRecord) and here and here.is_same_as(term.patients):
            again.append(term)
        else:
            kept.append(term)
    if len(kept) < len(evidence.terms):
        prior = _with_only(evidence, tuple(kept))
    return Before(prior, evidence.start, tuple(kept), tuple(again)), pilot


def require_new_outcomes(
    terms: Sequence[TermRecord], outcomes: Study, data: DataSet, notes: Notes
) -> None:
    """Refuse outcomes that the given terms hold, since a walk cannot drop them as a pilot can."""
    if not any(term.n_outcomes() for term in terms):
        return
    heard = Notes(quiet=True)
    superseded, rest = new_outcomes(outcomes, data, terms, heard)
    if superseded or rest is not outcomes:
        raise InputError(
            "The prior already holds some of these outcomes, which would then count twice. Leave "
            "the prior out, and run monitor() on the whole extract: nothing needs to be carried "
            "over."
        )
    notes.keep(*heard)


def _say_dropped(what: str, noun: str, notes: Notes) -> None:
    notes.add(
        f"The prior already held {what}. That earlier {noun} is left out of it, since evidence "
        "must count once.",
        kind="counted once",
    )


def _with_only(evidence: Learned, terms: tuple[TermRecord, ...]) -> EtaDistribution | None:
    """Return the distribution that the given terms alone would have produced."""
    if not terms:
        return evidence.start
    start = NormalTilt.vague() if evidence.start is None else as_normal(evidence.start)
    found = reduce(NormalTilt.updated, (term.normal for term in terms), start)
    fewer = replace(evidence, prior=evidence.start, earlier=(), latest=terms, joint=None)
    return resting_on(fewer, from_moments(found.mean, found.covariance))
