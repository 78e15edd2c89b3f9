"""The target's tilt, learned from the few of its rows that have an outcome."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._common.arrays import Floats, expit
from .._common.checks import Seed, count, seed_from
from .._common.lazy import mapped
from .._common.notes import Notes
from .._common.phrases import joined, phrase
from .._common.workers import computing
from .._diagnostics.pilot_checks import review_time_units
from .._estimation.grid import centred_log_odds
from .._estimation.outcomes import Outcome
from .._estimation.study import Study
from .._inputs.gathering import Model, recipe_of, sets_of, study_of
from .._inputs.pilot_rows import read_pilot
from .._inputs.preparing import DataSet
from .._uncertainty.intervals import critical_value
from .._working_models.given import GivenFit
from ..exceptions import EstimationError, InputError
from .distribution import (
    Basis,
    EtaDistribution,
    basis_of,
    middle_range,
    require_distribution,
    resting_on,
    review_reference,
)
from .fit.requests import Method
from .tilting import Coefficients, Prior, TiltEstimate, fit_tilt, pooled_tilt

_FEW_EVENTS = 5
_CONFLICT = 0.01  # the p-value below which a pilot is taken to contradict its prior


@dataclass(frozen=True, eq=False, kw_only=True)
class PilotBasis(Basis):
    """A pilot, any prior, and what the joint fit found of each set's outcome model.

    ``fingerprint`` tells the model that learned it from any other.
    """

    prior: EtaDistribution | None
    size: int
    n_events: int
    fingerprint: str
    coefficients: tuple[Coefficients | None, ...]
    method: Method

    uses_pilot = True

    def is_joint_for(self, sets: Sequence[DataSet], method: Method) -> bool:
        """Say whether these are the data that it was learned from, and the estimator can use that.

        The other estimators' weights would pull the outcome model back to the source's own.
        """
        is_unweighted = method.name(sets[0].study) == "conditional-loss"
        return is_unweighted and _fingerprint(sets) == self.fingerprint

    def applied_to(self, sets: Sequence[DataSet], method: Method) -> Sequence[DataSet]:
        """Return the data sets with the joint fit as their outcome model, where that applies."""
        if sets[0].study.outcome_model.given is not None or not self.is_joint_for(sets, method):
            return sets
        return mapped(self._with_joint_fit, sets, self.coefficients)

    def _with_joint_fit(self, data: DataSet, beta: Coefficients | None) -> DataSet:
        study = data.study
        if beta is None:  # a learner's log odds stay the offset that they were
            fit = GivenFit(self.method.start(study)[0].log_odds)
        else:
            fit = beta.on(study.outcome_model.design.basis)
        return data._replace(study=study.given(fit))


def _fingerprint(sets: Sequence[DataSet]) -> str:
    """Return a digest of all that a joint fit reads, which gives none of it away."""
    (study, records), digest = sets[0], hashlib.sha256()
    model = study.outcome_model
    numbers: list[np.ndarray] = [
        study.prediction,
        study.weights,
        study.outcome.values,
        study.outcome.weights,
    ]
    numbers += [model.design.loadings, model.design.basis[:, -1], study.sampling.unit]
    if study.offset is not None:
        numbers.append(study.offset)
    for values in numbers:
        digest.update(np.asarray(values, dtype=np.float32).tobytes())
    for name in records.response:
        digest.update(pd.util.hash_pandas_object(records.values(name), index=False).to_numpy())
    described = len(sets), study.outcome.spread, model.learner and model.learner.estimator
    digest.update(repr(described).encode())
    return digest.hexdigest()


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
        one, the pilot needs 5 events and 5 non-events.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    EtaDistribution
        For `forecast`, `recalibrate`, `sample_size` or `report`. With the model that learned it,
        they use the outcome model that was fitted to the source and the pilot together. Any other
        model, or an estimator with weights, takes eta and its slope alone.
    """
    method = Method(default="conditional-loss", n_folds=n_folds, seed=seed_from(rng))
    study = study_of(self)
    study.outcome.require_masses("learn_eta")
    study.require_target_rows("learn_eta", "Anchor a fit, with fit(prevalence=).")
    normal = None if prior is None else _as_normal(require_distribution("prior", prior))
    notes = Notes()
    with computing(progress=None):
        if prior is not None:
            review_reference(prior, study.facts.has_source, notes)
        pilot = read_pilot(sets_of(self)[0], recipe_of(self), notes)
        expected = expit(method.start(study)[0].log_odds[0, pilot.places])
        review_time_units(study, pilot, expected, notes)
        study.remark_on_certainties(notes)
        if prior is None:
            _require_events(pilot.outcome, expected)
        tilts = _tilt_in_each_set(sets_of(self), method, pilot, normal)
        tilt = pooled_tilt(tilts)
        if normal is not None:
            _review_conflict(tilt, normal, notes)
    eta, slope = tilt.estimate.tolist()
    sd, slope_sd = np.sqrt(tilt.covariance.diagonal()).tolist()
    correlation = float(np.clip(tilt.covariance[0, 1] / (sd * slope_sd or 1), -1, 1))
    found = EtaDistribution(
        eta, sd=sd, slope=slope, slope_sd=slope_sd, correlation=correlation, df=tilt.df
    )
    low, high = middle_range(found)[0]
    n_events = int(pilot.outcome.values.sum())
    origin = phrase(
        "This was learned from {what} of {size:,} people with {events}. {assumption}, "
        "{eta} = 0, is {still} tenable.",
        assumption="The usual assumption" if study.facts.has_source else "A right prediction",
        what="a pilot" if prior is None else "a prior and a pilot",
        size=len(pilot.places),
        events=count(n_events, "event"),
        still="still" if low <= 0 <= high else "no longer",
    )
    earlier_doubts = () if prior is None else basis_of(prior).doubts
    basis = PilotBasis(
        sentence=joined([origin, *(note.wording for note in notes)]),
        gap=study.outcome.spread,
        has_source=study.facts.has_source,
        doubts=(*earlier_doubts, *(note for note in notes if note.is_warning)),
        prior=prior,
        size=pilot.n_rows,
        n_events=n_events,
        fingerprint=_fingerprint(sets_of(self)),
        coefficients=tuple(one.coefficients for one in tilts),
        method=method,
    )
    return resting_on(basis, found)


def _as_normal(prior: EtaDistribution) -> Prior:
    """Return the normal distribution with the same 95% intervals."""
    scales = np.ptp(middle_range(prior), axis=1) / 2 / critical_value(0.05, None)
    root = np.array([[1, 0], [prior.correlation, (1 - prior.correlation**2) ** 0.5]])
    return Prior(np.array([prior.eta, prior.slope]), scales[:, None] * root)


def _require_events(outcome: Outcome, expected: Floats) -> None:
    """Refuse a pilot that is too small to stand alone. ``expected`` are its risks at eta = 0."""
    n_rarer, kind = outcome.information
    if n_rarer >= _FEW_EVENTS:
        return
    if kind == "events" and expected.sum() > 4 * _FEW_EVENTS:
        raise InputError(
            f"The pilot has {count(n_rarer, 'event')} in {len(expected):,} people, where about "
            f"{expected.sum():.0f} are expected. Blanks may have become 0: an outcome that has "
            "not been reviewed must be missing."
        )
    raise InputError(
        f"The pilot has {count(n_rarer, kind.removesuffix('s'))}, too few to estimate from alone. "
        f"Wait for {_FEW_EVENTS}, or give a prior, such as new_study()."
    )


def _tilt_in_each_set(
    sets: Sequence[DataSet], method: Method, pilot: Study, prior: Prior | None
) -> list[TiltEstimate]:
    """Fit the pilot's tilt, jointly with the outcome model, in each completed data set."""
    outcome = pilot.outcome
    # The target was imputed without its outcomes, which would flatten the slope. So a pilot row
    # counts in each set by how well its imputed values explain its outcome.
    signs = (2 * outcome.values - 1) * (outcome.weights > 0)
    chances = np.array(
        [expit(signs * method.start(s)[0].log_odds[0, pilot.places]) for s, _ in sets]
    )
    # Against a prior the pilot must weigh as its effective size.
    weights = outcome.row_weights * outcome.weights.sum() / (outcome.weights @ outcome.weights)
    tilts = []
    for (study, _), share in zip(sets, chances / chances.mean(axis=0), strict=True):
        own = replace(pilot, outcome=replace(outcome, row_weights=weights * share))
        source = study.among(np.arange(study.n_source), "source", study.outcome)
        centred = centred_log_odds(study)[pilot.places]
        tilt = fit_tilt(method.start(study)[0], source, own, centred, prior)
        if tilt is None:
            raise EstimationError(
                "The pilot cannot tell eta from its slope: its predictions hardly vary, or they "
                "separate its outcomes. Give a prior, or wait for more outcomes."
            )
        tilts.append(tilt)
    return tilts


def _review_conflict(tilt: TiltEstimate, prior: Prior, notes: Notes) -> None:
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
