"""The tilt of some rows, a site's or a pilot's, by one regression.

It is the outcome model with two more columns, 1 and logit h - m, which are 0 in all other rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._common.arrays import Bools, Floats, Ints, expit
from .._common.linear import solve_linear
from .._estimation.fitted import WorkingModels
from .._estimation.outcomes import Outcome
from .._estimation.study import Study
from .._uncertainty.pooling import total_covariance
from .._working_models.regressions import IndexFit
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise

_UNKNOWN = 10.0  # the standard error of a log odds ratio at which it counts as not identified


@dataclass(frozen=True, eq=False)
class Sample:
    """Some rows of a study, their outcomes and weights, and the fit of their own censoring."""

    rows: Ints
    outcome: Outcome

    @classmethod
    def of_source(cls, study: Study, members: Bools) -> "Sample":
        """Return part of the source."""
        return cls(rows := np.flatnonzero(members), study.outcome.among(rows))


@dataclass(frozen=True)
class TiltEstimate:
    """The estimate of eta and its slope, their covariance, and the events expected at eta = 0."""

    estimate: Floats
    covariance: Floats
    expected: float


def without_rows(models: WorkingModels, own: Ints) -> WorkingModels:
    """Return the working models that never saw some of the source's rows."""
    weights = models.study.weights.copy()
    weights[own] = 0.0
    return models.reweighted(weights[None])


def fit_tilt(
    models: WorkingModels,
    rest: Sample,
    own: Sample,
    centred: Floats,
    prior: tuple[Floats, Floats] | None = None,
) -> TiltEstimate | None:
    """Return the tilt of ``own``, or None if it is not identified.

    ``centred`` is its logit h - m. A ``prior`` is a mean, and a root of its covariance.
    """
    study, fit, n_rest = models.study, models.outcome, len(rest.rows)
    rows, (mean, root) = np.append(rest.rows, own.rows), prior or (np.zeros(2), np.eye(2))
    y, mass = (
        np.append(getattr(rest.outcome, a), getattr(own.outcome, a)) for a in ("values", "weights")
    )
    columns = np.zeros((len(rows), 2))
    columns[n_rest:] = study.outcome.spread * np.column_stack([np.ones_like(centred), centred])
    offset, x, start = columns @ mean, columns @ root, np.zeros((1, 2))
    if study.offset is not None:
        offset += columns[:, 0] * study.offset[rows] * (rows >= study.n_source)
    penalty = np.eye(2) * (prior is not None)
    if isinstance(fit, IndexFit):
        x, start = np.hstack([x, fit.design.basis[rows]]), np.hstack([start, fit.coef])
        smooth = study.smoothing["outcome"].penalty
        penalty = block_diag(penalty, np.zeros((fit.coef.size,) * 2) if smooth is None else smooth)
    else:  # a learner's log odds are an offset
        is_site = own.rows[0] < study.n_source
        offset += (without_rows(models, own.rows) if is_site else models).log_odds[0, rows]
    problem = Problem("logistic", Regressors(x), mass[None], (mass * y)[None] @ x, penalty, offset)
    if not np.isfinite(coef := minimise(problem, start).coef).all():
        return None
    inverse = solve_linear(problem.hessian_at(coef), np.eye(2, x.shape[1]))
    covariance, index = inverse[:, :2], x @ coef[0] + offset
    if not 0 < covariance.diagonal().min() <= covariance.diagonal().max() < _UNKNOWN**2:
        return None
    by_cluster = has_clusters(study, own.rows)
    if np.ptp(mass) > 0 or by_cluster:
        values = inverse @ x.T * (mass * (y - expit(index)))
        for part, sample in zip(np.hsplit(values, [n_rest]), (rest, own), strict=True):
            if sample.outcome.own_censoring is not None:
                sample.outcome.own_censoring.include(part)
        covariance = clustered(study, values[:, :n_rest], rest.rows, by_cluster) + clustered(
            study, values[:, n_rest:], own.rows, by_cluster
        )
        covariance += inverse[:, :2] @ penalty[:2, :2] @ inverse[:, :2].T
    estimate = mean + root @ coef[0, :2]
    untilted = expit((index - columns @ estimate)[n_rest:])
    return TiltEstimate(estimate, root @ covariance @ root.T, float(untilted.sum()))


def has_clusters(study: Study, rows: Ints) -> bool:
    """Say whether some rows fall into several clusters. Within a single one they count as apart."""
    return study.sampling.survey and 1 < len(np.unique(study.sampling.unit[rows])) < len(rows)


def clustered(study: Study, values: Floats, rows: Ints, by_cluster: bool) -> Floats:
    """Return the covariance of some sums, from their rows' influence values."""
    units = np.unique(study.sampling.unit[rows], return_inverse=True)[1] if by_cluster else None
    if units is None or not units.any():
        return values @ values.T
    sums = np.array([np.bincount(units, each) for each in values])
    return sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)


def pooled_tilt(each: Sequence[TiltEstimate]) -> TiltEstimate:
    """Pool the tilts of the completed data sets by Rubin's rules."""
    estimates = [one.estimate for one in each]
    covariance = total_covariance(estimates, [one.covariance for one in each])
    return TiltEstimate(np.mean(estimates, axis=0), covariance, each[0].expected)
