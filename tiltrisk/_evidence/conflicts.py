"""Tests of the evidence about a target against its prior, and of one piece against another."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._common.arrays import expit
from .._common.notes import Notes
from .._diagnostics.overlap import effective_size
from .._diagnostics.own_patients import percent
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.preparing import DataSet
from .joint_fit import JointFit
from .normal_tilt import NormalTilt
from .posterior import TiltEstimate
from .prevalence import KnownPrevalence, Observation

_CONFLICT = 0.01  # the p-value below which two things are taken to contradict each other
_WIDE = 5.0  # the standard deviation of eta under which a pilot speaks for itself
_MOST_OVERLAP = 0.2  # of a count, that the pilot's patients may be without a further remark


def review_pilot(tilt: TiltEstimate, prior: NormalTilt, notes: Notes) -> None:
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


def review_prevalence(
    known: KnownPrevalence,
    sets: Sequence[DataSet],
    method: Method,
    prior: NormalTilt,
    pilot: Study | None,
    notes: Notes,
) -> None:
    """Warn of a prevalence that is far from what the prior, or any pilot, would expect."""
    expected = _surprise(known, sets, method, prior, None)
    if expected is not None:
        notes.warn(
            f"The prevalence of {percent(known.share)} conflicts with the prior, which expects "
            f"about {percent(expected)}. An input in other units, a reversed sign, or a percentage "
            "given as a share does that.",
            "Check the prediction against its publication, and that the count is of its outcome.",
            "conflict",
        )
    if pilot is None:
        return
    wide = NormalTilt(prior.mean, np.diag([_WIDE, prior.covariance[1, 1] ** 0.5]))
    expected = _surprise(known, sets, method, wide, pilot)
    if expected is not None:
        notes.warn(
            f"The prevalence of {percent(known.share)} conflicts with the pilot, which suggests "
            f"about {percent(expected)}, so their compromise may suit neither.",
            "Check that both are of one outcome: a diagnosis code often finds under half of the "
            "cases. For other people's figure, raise drift.",
            "conflict",
        )
    _review_overlap(known, pilot, notes)


def _surprise(
    known: KnownPrevalence,
    sets: Sequence[DataSet],
    method: Method,
    prior: NormalTilt,
    pilot: Study | None,
) -> float | None:
    """Return the prevalence that a fit without the known one expects, if the two conflict."""
    ridge = JointFit.of(sets, method, prior, pilot, Observation(0.0, np.inf)).ridge
    assert ridge is not None
    # The fit's prevalence is that of the target's rows, which scatters about the population's.
    study = sets[0].study
    risk, weights = study.prediction[study.target_rows], study.weights[study.target_rows]
    mean = np.average(risk, weights=weights)
    of_rows = np.average((risk - mean) ** 2, weights=weights) / effective_size(weights)
    value, variance = known.observation
    variance += ridge.variance + of_rows / (mean * (1 - mean)) ** 2
    if chdtrc(1, (value - ridge.mean) ** 2 / max(variance, 1e-12)) >= _CONFLICT:
        return None
    return float(expit(np.array([ridge.mean]))[0])


def _review_overlap(known: KnownPrevalence, pilot: Study, notes: Notes) -> None:
    """State the assumption that a count and a pilot are of different people."""
    sentence = "The prevalence is taken to leave out the pilot's patients."
    if known.totals is not None and pilot.n_rows > _MOST_OVERLAP * known.totals[1]:
        sentence += (
            f" The pilot has {pilot.n_rows:,} and the count {known.totals[1]:,}, so if the count "
            "holds them, take the pilot's people and events out of it."
        )
    notes.add(sentence, kind="overlap of evidence")
