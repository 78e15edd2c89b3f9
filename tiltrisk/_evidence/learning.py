"""The public `learn_eta`: the target's tilt, learned from evidence about the target itself."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._common.arrays import expit
from .._common.checks import Seed, seed_from
from .._common.notes import Notes
from .._common.phrases import Phrase, joined, phrase
from .._common.workers import computing
from .._estimation.baselines import Baseline
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.data_sets import Model, recipe_of, sets_of, study_of
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .conflicts import review_pilot, review_prevalence
from .counting_once import Before, counted_once
from .distribution import (
    EtaDistribution,
    as_normal,
    evidence_of,
    from_moments,
    in_patients_of,
    middle_range,
    require_distribution,
    resting_on,
)
from .fingerprint import Fingerprint
from .joint_fit import JointFit
from .learned import Learned
from .new_study import new_study
from .normal_tilt import NormalTilt, term_between
from .pilot import PilotRecord, require_events
from .pilot_checks import review_time_units
from .pilot_rows import has_pilot, read_pilot
from .prevalence import (
    KnownPrevalence,
    Observation,
    PrevalenceRecord,
    read_prevalence,
)
from .priors import DRIFT_OF_A_COUNT
from .reference import Reference
from .sheet import Tabular
from .term_record import TermRecord

_ONE_RANGE, _BOTH_RANGES = 3.84, 5.99  # the 95% points of chi-squared, on 1 and 2 df


def learn_eta(
    self: Model,
    prior: EtaDistribution | None = None,
    *,
    prevalence: float | Tabular | None = None,
    drift: float = DRIFT_OF_A_COUNT,
    n_folds: int = 5,
    rng: Seed = 0,
) -> EtaDistribution:
    """Learn eta and its slope from the target's prevalence, from its pilot, or from both.

    The result is a Bayesian posterior. The pilot is the target's rows that have an outcome, and
    must be chosen without regard to it. A censored one gets its own Kaplan-Meier weights. From 100
    events and 100 non-events it may also bend the calibration curve. Any ``eta_offset`` stays, and
    the result is what to add to it.

    Parameters
    ----------
    prior : EtaDistribution, optional
        What was believed before. With a ``prevalence`` it is `new_study` by default. Without
        either, the pilot needs 5 events and 5 non-events. A t counts as the normal with its 95%
        interval. Outcomes or a prevalence that it already holds count once. If the pilot holds
        nearly all of an earlier one, the earlier one is dropped. If they share only some people,
        those are left out of the new pilot. Build both models with ``id`` to make that exact.
    prevalence : float, mapping, list of mappings or DataFrame, optional
        How often the outcome occurs: a share, or counts under ``events`` and ``n``. If the count
        was censored, give its risk by the horizon under ``prevalence`` too. Every other column
        names one of the patients', and its labels make groups, whose rates are standardised to
        the patients' case mix. Labels match whatever their case, spaces or dashes. A table has at
        most 10,000 rows, with no totals. The count is taken to leave out any pilot's patients.
    drift : float, default 0.1
        The standard deviation of the log odds ratio between the people who were counted and the
        target. The default suits the target's own count from the year before. Use 0 for these very
        patients, and 0.4 for a region's or a country's figure.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    EtaDistribution
        For `forecast`, `recalibrate`, `sample_size` or `report`. With the model that learned it,
        they use the whole joint fit. Any other model takes eta and its slope alone, and in other
        patients the slope still turns about the centre of these.

    See Also
    --------
    new_study : The default prior.
    sample_size : How large a pilot must be.

    References
    ----------
    Cox. Two further applications of a model for binary regression. Biometrika 1958;45:562-565.

    Tierney and Kadane. Accurate approximations for posterior moments and marginal densities.
    Journal of the American Statistical Association 1986;81:82-86.

    Examples
    --------
    >>> import tiltrisk
    >>> patients = tiltrisk.datasets.load_stays().query("s == 0")
    >>> model = tiltrisk.TiltRisk.from_prediction("risk", patients)
    >>> eta = model.learn_eta(prevalence={"events": 410, "n": 1000})
    >>> model.forecast(eta).summary_frame().loc["prevalence", "lower":].round(2).tolist()
    [0.35, 0.47]
    """
    method = Method(default="conditional-loss", n_folds=n_folds, seed=seed_from(rng))
    study, sets, notes = study_of(self), sets_of(self), Notes()
    study.outcome.require_masses("learn_eta")
    study.require_fixed_prediction("learn_eta")
    study.require_target_rows("learn_eta", "Anchor a fit, with fit(prevalence=).")
    if prevalence is None and drift != DRIFT_OF_A_COUNT:
        raise InputError("drift is that of a known prevalence. Give prevalence= too.")
    with computing(progress=None):
        known = None if prevalence is None else read_prevalence(prevalence, drift, sets, notes)
        if prior is not None:
            prior = in_patients_of(sets, require_distribution("prior", prior), notes, "prior")
        elif known is not None:
            prior = new_study(self)
        pilot = None
        if known is None or has_pilot(sets[0], recipe_of(self)):
            pilot = read_pilot(sets[0], recipe_of(self), notes)
        study.remark_on_certainties(notes)
        here = Reference.of(sets[0])
        before, new_pilot = counted_once(prior, pilot, known, sets[0], notes)
        if prior is not None and new_pilot is None and known is None:
            notes.warn("The prior already holds every outcome of this pilot, so it stays as it is.")
            return prior
        joint, latest = _learn(sets, method, before, new_pilot, known, here, notes)
        fingerprint = Fingerprint.of(sets, None if new_pilot is None else pilot)
    found = from_moments(joint.tilt.estimate, joint.tilt.covariance, joint.tilt.df)
    earlier_doubts = () if before.prior is None else evidence_of(before.prior).doubts
    evidence = Learned(
        sentence=joined([_origin(found, before, latest, study), *(n.wording for n in notes)]),
        tilt_scale=study.outcome.tilt_scale,
        baseline=study.facts.baseline,
        reference=here,
        doubts=(*earlier_doubts, *(note for note in notes if note.is_warning)),
        prior=before.prior,
        start=before.start,
        earlier=before.terms,
        latest=latest,
        fingerprint=fingerprint,
        joint=joint,
    )
    return resting_on(evidence, found)


def _learn(
    sets: Sequence[DataSet],
    method: Method,
    before: Before,
    pilot: Study | None,
    known: KnownPrevalence | None,
    here: Reference | None,
    notes: Notes,
) -> tuple[JointFit, tuple[TermRecord, ...]]:
    """Return the joint fit, and a record of each of its terms. Each is tested as it is added."""
    prior = None if before.prior is None else as_normal(before.prior)
    if prior is None and (known or before.prevalences):  # all of a given prior was dropped
        prior = NormalTilt.vague()
    joint, so_far = None, prior
    records: list[TermRecord] = []
    if pilot is not None:
        joint = _with_pilot_alone(sets, method, prior, pilot, notes)
        normal = term_between(prior, joint.tilt.estimate, joint.tilt.covariance)
        records.append(PilotRecord.of(pilot, sets[0], normal))
        so_far = (prior or NormalTilt.vague()).updated(normal)
    prevalences = [term.known for term in before.prevalences] + ([known] if known else [])
    if prevalences:
        assert prior is not None and so_far is not None
        for each in prevalences:
            review_prevalence(each, sets, method, prior, pilot, notes)
        observation = Observation.pooled([each.observation for each in prevalences])
        joint = JointFit.of(sets, method, prior, pilot, observation)
        records += before.prevalences
        if known is not None:
            so_far = reduce(NormalTilt.updated, (t.normal for t in before.prevalences), so_far)
            normal = term_between(so_far, joint.tilt.estimate, joint.tilt.covariance)
            records.append(PrevalenceRecord(normal=normal, known=known, patients=here))
    assert joint is not None
    return joint, tuple(records)


def _with_pilot_alone(
    sets: Sequence[DataSet], method: Method, prior: NormalTilt | None, pilot: Study, notes: Notes
) -> JointFit:
    study = sets[0].study
    expected = expit(method.start(study)[0].log_odds[0, pilot.places])
    review_time_units(study, pilot, expected, notes)
    if prior is None:
        require_events(pilot.outcome, expected)
    joint = JointFit.of(sets, method, prior, pilot)
    if prior is not None:
        review_pilot(joint.tilt, prior, notes)
    return joint


def _origin(
    found: EtaDistribution, before: Before, latest: tuple[TermRecord, ...], study: Study
) -> Phrase:
    """Say what was learned from, and what is still assumed."""
    parts = [term.described() for term in latest]
    assumed = ""
    if not any(term.n_outcomes() for term in (*before.terms, *latest)):
        assumed = (
            " A prevalence says nothing of the AUC or the calibration slope, so those are still "
            "assumed."
        )
    return phrase(
        "This was learned from {prior}{parts}.{assumed} {tenable}",
        prior="" if before.prior is None else "a prior and ",
        parts=joined(parts, ", and "),
        assumed=assumed,
        tenable=_tenable(found, study.facts.baseline),
    )


def _tenable(found: EtaDistribution, baseline: Baseline) -> Phrase:
    """Say whether the evidence leaves room for no tilt at all, in its level and in its slope."""
    normal, ranges = as_normal(found), middle_range(found)
    distance = normal.mean @ np.linalg.pinv(normal.covariance, rcond=1e-10) @ normal.mean
    verdict = "still tenable"
    if distance > _BOTH_RANGES or (ranges.prod(axis=1) > 0).any():
        verdict = "no longer tenable"
    elif distance > 0.9 * _ONE_RANGE:  # some measure's range may then leave out its ideal
        verdict = "in doubt"
    is_joint = verdict != "still tenable" and not (ranges.prod(axis=1) > 0).any()
    return phrase(
        "{assumption}, {eta} = 0, is {verdict}{jointly}.",
        jointly=phrase(", when {eta} and its slope are judged together") if is_joint else "",
        assumption=baseline.at_zero,
        verdict=verdict,
    )
