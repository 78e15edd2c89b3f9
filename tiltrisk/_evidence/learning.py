"""The public `learn_eta`: the target's tilt, learned from evidence about the target itself."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._common.arrays import expit
from .._common.checks import Seed, count, seed_from
from .._common.notes import Notes
from .._common.phrases import Phrase, joined, phrase
from .._common.workers import computing
from .._fit.requests import Method
from .._inputs.data_sets import Model, recipe_of, sets_of, study_of
from .distribution import (
    EtaDistribution,
    evidence_of,
    from_moments,
    in_patients_of,
    middle_range,
    require_distribution,
    resting_on,
)
from .joint_fit import JointFit
from .learned import Learned
from .normal_tilt import NormalTilt, term_between
from .pilot import PilotPeople, PilotTerm, require_events
from .pilot_checks import review_time_units
from .pilot_rows import read_pilot
from .posterior import TiltEstimate
from .reference import Fingerprint, Reference

_CONFLICT = 0.01  # the p-value below which a pilot is taken to contradict its prior
_ONE_RANGE, _BOTH_RANGES = 3.84, 5.99  # the 95% points of chi-squared, on 1 and 2 df


def learn_eta(
    self: Model, prior: EtaDistribution | None = None, *, n_folds: int = 5, rng: Seed = 0
) -> EtaDistribution:
    """Estimate eta and its slope from the target rows that have an outcome: the pilot.

    The pilot must be chosen without regard to its outcomes. A censored one gets its own
    Kaplan-Meier weights. Any ``eta_offset`` stays, and the result is what to add to it.

    Parameters
    ----------
    prior : EtaDistribution, optional
        What was believed before the pilot. A t counts as the normal with its 95% interval. Without
        one, the pilot needs 5 events and 5 non-events. If it already holds some of these outcomes,
        their part in it is dropped, so that they count once.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    EtaDistribution
        For `forecast`, `recalibrate`, `sample_size` or `report`. With the model that learned it,
        they use the outcome model that was fitted to the source and the pilot together. Any other
        model, or an estimator with weights, takes eta and its slope alone. In other patients the
        slope still turns about the centre of these.
    """
    method = Method(default="conditional-loss", n_folds=n_folds, seed=seed_from(rng))
    study, sets, notes = study_of(self), sets_of(self), Notes()
    study.outcome.require_masses("learn_eta")
    study.require_target_rows("learn_eta", "Anchor a fit, with fit(prevalence=).")
    with computing(progress=None):
        if prior is not None:
            prior = in_patients_of(sets, require_distribution("prior", prior), notes)
        pilot = read_pilot(sets[0], recipe_of(self), notes)
        people = PilotPeople.of(pilot, sets[0])
        before = _counted_once(prior, people, notes)
        expected = expit(method.start(study)[0].log_odds[0, pilot.places])
        review_time_units(study, pilot, expected, notes)
        study.remark_on_certainties(notes)
        if before.prior is None:
            require_events(pilot.outcome, expected)
        normal = None if before.prior is None else NormalTilt.of(before.prior)
        joint = JointFit.of(sets, method, normal, pilot)
        tilt = joint.tilt
        if normal is not None:
            _review_conflict(tilt, normal, notes)
    found = from_moments(tilt.estimate, tilt.covariance, tilt.df)
    term = PilotTerm.of(pilot, people, term_between(normal, tilt.estimate, tilt.covariance))
    origin = phrase(
        "This was learned from {what} of {size} with {events}. {tenable}",
        what="a pilot" if before.prior is None else "a prior and a pilot",
        size=term.counted("person").replace("persons", "people"),
        events=count(term.n_events, "event"),
        tenable=_tenable(found, study.facts.has_source),
    )
    earlier_doubts = () if before.prior is None else evidence_of(before.prior).doubts
    evidence = Learned(
        sentence=joined([origin, *(note.wording for note in notes)]),
        tilt_scale=study.outcome.tilt_scale,
        has_source=study.facts.has_source,
        reference=Reference.of(sets[0]),
        doubts=(*earlier_doubts, *(note for note in notes if note.is_warning)),
        prior=before.prior,
        pilot=term,
        start=before.start,
        terms=(*before.terms, term),
        fingerprint=Fingerprint.of(sets),
        joint=joint,
    )
    return resting_on(evidence, found)


class _Before(NamedTuple):
    """A prior, and its two parts: where it started, and what has been learned since."""

    prior: EtaDistribution | None
    start: EtaDistribution | None
    terms: tuple[PilotTerm, ...]


def _counted_once(prior: EtaDistribution | None, people: PilotPeople, notes: Notes) -> _Before:
    """Drop from a prior each pilot whose outcomes are about to be used again."""
    evidence = None if prior is None else evidence_of(prior)
    if not isinstance(evidence, Learned):
        return _Before(prior, prior, ())
    kept = tuple(term for term in evidence.terms if not term.people.recur_in(people))
    if len(kept) == len(evidence.terms):
        return _Before(prior, evidence.start, kept)
    notes.add(
        "The prior already held some of the pilot's outcomes. That earlier pilot is left out of "
        "it, so that they count once.",
        kind="counted once",
    )
    if not kept:
        return _Before(evidence.start, evidence.start, kept)
    start = NormalTilt.vague() if evidence.start is None else NormalTilt.of(evidence.start)
    rest = reduce(NormalTilt.updated, (term.normal for term in kept), start)
    shorter = replace(evidence, prior=evidence.start, pilot=kept[-1], terms=kept, fingerprint=None)
    prior = resting_on(shorter, from_moments(rest.mean, rest.covariance))
    return _Before(prior, evidence.start, kept)


def _tenable(found: EtaDistribution, has_source: bool) -> Phrase:
    """Say whether the evidence leaves room for no tilt at all, in its level and in its slope."""
    normal, ranges = NormalTilt.of(found), middle_range(found)
    distance = normal.mean @ np.linalg.pinv(normal.covariance, rcond=1e-10) @ normal.mean
    verdict = "still tenable"
    if distance > _BOTH_RANGES or (ranges.prod(axis=1) > 0).any():
        verdict = "no longer tenable"
    elif distance > 0.9 * _ONE_RANGE:  # some measure's range may then leave out its ideal
        verdict = "in doubt"
    return phrase(
        "{assumption}, {eta} = 0, is {verdict}.",
        assumption="The usual assumption" if has_source else "A right prediction",
        verdict=verdict,
    )


def _review_conflict(tilt: TiltEstimate, prior: NormalTilt, notes: Notes) -> None:
    """Warn if the pilot moved the prior further than the prior itself would expect."""
    # In units of the prior, the move has the covariance of the prior less that of the result.
    # Noise that the likelihood does not expect widens both the result and the move. So the
    # sandwich's excess is added to the move's covariance, and not taken from it.
    to_unit = np.linalg.pinv(prior.root)
    inverse_hessian = tilt.covariance - tilt.sandwich_excess
    left_unsure = to_unit @ (inverse_hessian - tilt.sandwich_excess) @ to_unit.T
    variances, axes = np.linalg.eigh(np.eye(2) - left_unsure)
    moved = axes.T @ to_unit @ (tilt.estimate - prior.mean)
    if chdtrc(2, np.sum(moved**2 / np.maximum(variances, 0.02))) < _CONFLICT:
        notes.warn(
            "The pilot conflicts with the prior, so their compromise may suit neither.",
            "Check how the pilot was chosen and recorded. If that is sound, widen the prior or "
            "leave it out.",
            "conflict",
        )
