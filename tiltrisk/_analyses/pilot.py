"""The target's tilt, learned from the few of its rows that have an outcome."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._common.arrays import Floats, Ints, expit
from .._common.checks import Seed, count
from .._common.notes import Notes
from .._common.workers import computing
from .._diagnostics.overlap import effective_size
from .._estimation.grid import centred_log_odds
from .._estimation.outcomes import BinaryOutcome, CensoredOutcome, Outcome
from .._estimation.study import Study
from .._formula.expressions import Scope
from .._inputs.gathering import Model, recipe_of
from .._inputs.inputs import outcome_parts, read_coding
from .._inputs.preparing import DataSet
from .._uncertainty.intervals import critical_value
from .._working_models.censoring import FollowUp
from ..exceptions import EstimationError, InputError
from .distribution import EtaDistribution, estimated, middle_range, require_distribution
from .fit.requests import CONDITIONAL_LOSS, Method
from .tilting import Sample, TiltEstimate, fit_tilt, pooled_tilt

_FEW_EVENTS = 5
_CONFLICT = 0.01  # the p-value below which a pilot is taken to contradict its prior
_UNLIKE = 0.001, 0.2  # the p-value, and the standardised difference, of a pilot unlike the rest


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
        For `forecast` or `recalibrate`.
    """
    method, study = (
        Method(estimator=CONDITIONAL_LOSS, n_folds=n_folds, rng=rng),
        self._sets[0].study,
    )
    study.outcome.require_masses("learn_eta")
    study.require_target_rows("learn_eta", "Anchor a fit with prevalence=.")
    normal = None if prior is None else _as_normal(require_distribution("prior", prior))
    with computing(progress=None):
        pilot, notes = _read_pilot(self), Notes()
        _require_outcomes(pilot.outcome, has_prior=prior is not None)
        tilt = _pooled_tilt(self._sets, method, pilot, normal)
        _review_likeness(study, pilot.rows, notes)
        if normal is not None:
            _review_conflict(tilt, *normal, notes)
    (eta, slope), (sd, slope_sd) = tilt.estimate, tilt.covariance.diagonal() ** 0.5
    correlation = np.clip(tilt.covariance[0, 1] / (sd * slope_sd or 1), -1, 1)
    found = EtaDistribution(eta, sd=sd, slope=slope, slope_sd=slope_sd, correlation=correlation)
    low, high = middle_range(found)[0]
    origin = (
        f"This was learned from {'a prior and ' * (prior is not None)}a pilot of "
        f"{len(pilot.rows):,} people with {count(int(pilot.outcome.values.sum()), 'event')}. The "
        f"usual assumption, eta = 0, is {'still' if low <= 0 <= high else 'no longer'} tenable."
    )
    return estimated(
        found, " ".join([origin, *(note.sentence for note in notes)]), study.outcome.spread
    )


def _as_normal(prior: EtaDistribution) -> tuple[Floats, Floats]:
    """Return the mean, and a root of the covariance."""
    scales = np.ptp(middle_range(prior), axis=1) / 2 / critical_value(0.05, None)
    root = np.array([[1, 0], [prior.correlation, (1 - prior.correlation**2) ** 0.5]])
    return np.array([prior.eta, prior.slope]), scales[:, None] * root


def _read_pilot(self: Model) -> Sample:
    """Read the target's outcomes together with the source's, so that both are coded alike."""
    (study, records), recipe = self._sets[0], recipe_of(self)
    parts = outcome_parts(recipe.options, Scope(records.table.unread(), recipe.names))
    known = np.flatnonzero(~np.any([part.missing() for part in parts], axis=0)[records.rows])
    if not len(rows := known[known >= study.n_source]):
        raise InputError(
            f"No row of the target has an outcome. Fill in {study.facts.outcome} for those that "
            "do, and build the model again."
        )
    in_table = np.sort(records.rows[known])
    coding = read_coding(parts, recipe.options, in_table, Notes(quiet=True))
    source, own = np.split(np.searchsorted(in_table, records.rows[known]), [study.n_source])
    if not np.array_equal(coding.values[source], study.outcome.values):
        raise InputError(
            f"The pilot's {study.facts.outcome} is coded unlike the source's. Recode it."
        )
    arrays = coding.values[own], coding.values[own], study.weights[rows]
    if (times := coding.survival) is None:
        return Sample(rows, BinaryOutcome(*arrays))
    return Sample(
        rows,
        CensoredOutcome(*arrays, FollowUp(times.times[own], times.censored[own], times.horizon)),
    )


def _require_outcomes(outcome: Outcome, has_prior: bool) -> None:
    if outcome.values.all():
        raise InputError(
            f"All {count(len(outcome.values), 'outcome')} in the target are events, so it seems "
            "that only events were recorded. Fill in those who were reviewed and had none too."
        )
    if not outcome.is_followed:
        raise InputError(
            "The pilot is not followed to the horizon. Learn eta from a model with an earlier "
            "horizon, and assume that it holds for this one."
        )
    n_rarer, kind = outcome.information
    if not has_prior and n_rarer < _FEW_EVENTS:
        raise InputError(
            f"The pilot has {n_rarer} {kind}, too few to estimate from alone. Wait for "
            f"{_FEW_EVENTS}, or give a prior, such as tiltrisk.EtaDistribution(sd=0.5, "
            "slope_sd=0.15)."
        )


def _pooled_tilt(
    sets: Sequence[DataSet], method: Method, pilot: Sample, prior: tuple[Floats, Floats] | None
) -> TiltEstimate:
    outcome, found = pilot.outcome, []
    # The target was imputed without its outcomes, which would flatten the slope. So a pilot row
    # counts in each set by how well its imputed values explain its outcome.
    signs = (2 * outcome.values - 1) * (outcome.weights > 0)
    chances = np.array([expit(signs * method.start(s)[0].log_odds[0, pilot.rows]) for s, _ in sets])
    # Against a prior the pilot must weigh as its effective size.
    weights = outcome.row_weights * outcome.weights.sum() / (outcome.weights @ outcome.weights)
    for (study, _), share in zip(sets, chances / chances.mean(axis=0), strict=True):
        own = Sample(pilot.rows, replace(outcome, row_weights=weights * share))
        rest, centred = Sample(np.arange(study.n_source), study.outcome), centred_log_odds(study)
        if (
            tilt := fit_tilt(method.start(study)[0], rest, own, centred[pilot.rows], prior)
        ) is None:
            raise EstimationError(
                "The pilot cannot tell eta from its slope: its predictions hardly vary, or they "
                "separate its outcomes. Give a prior, or wait for more outcomes."
            )
        found.append(tilt)
    return pooled_tilt(found)


def _review_conflict(tilt: TiltEstimate, mean: Floats, root: Floats, notes: Notes) -> None:
    """Warn if the pilot moved the prior further than the prior itself would expect."""
    to_unit = np.linalg.pinv(root)
    values, vectors = np.linalg.eigh(np.eye(2) - to_unit @ tilt.covariance @ to_unit.T)
    moved = vectors.T @ to_unit @ (tilt.estimate - mean)
    if chdtrc(2, np.sum(moved**2 / np.maximum(values, 0.02))) < _CONFLICT:
        notes.warn(
            "The pilot conflicts with the prior, so their compromise may suit neither.",
            "Check how the pilot was chosen and recorded. If that is sound, widen the prior or "
            "leave it out.",
            "conflict",
        )


def _review_likeness(study: Study, rows: Ints, notes: Notes) -> None:
    """Warn if the pilot's covariates plainly differ from those of the rest of the target."""
    design, rest = (
        study.outcome_model.design,
        np.setdiff1d(np.arange(study.n_source, study.n_rows), rows),
    )
    if len(rest) < 2 * _FEW_EVENTS:
        return
    columns = {"the prediction": centred_log_odds(study)}
    columns |= {
        repr(design.columns[j].name): design.values(j)
        for j in design.kept[1:]
        if not design.columns[j].smooth
    }
    se = sum(1 / effective_size(study.weights[part]) for part in (rows, rest)) ** 0.5
    least = max(_UNLIKE[1], se * critical_value(_UNLIKE[0] / len(columns), None))
    for name, values in columns.items():
        own, other = (
            np.average(values[part], weights=study.weights[part]) for part in (rows, rest)
        )
        if abs(own - other) > least * (spread := values[study.target_rows].std()) + 1e-9:
            notes.warn(
                f"The pilot differs from the rest of the target in {name}, by "
                f"{abs(own - other) / spread:.1f} standard deviations, so its eta may not be "
                "theirs.",
                "Check that it was chosen without regard to its outcomes.",
                "unlike",
            )
            return
