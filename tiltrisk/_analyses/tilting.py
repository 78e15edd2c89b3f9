"""The tilt of some rows, a site's or a pilot's, by one regression.

It is the outcome model with two more columns, 1 and logit h - m, which are 0 in all other rows:

    logit Pr[Y = 1] = x'beta + [in those rows] (eta + k (logit h - m)).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
    """Some rows of a study, with their outcomes, and any clusters that their error respects."""

    rows: Ints
    outcome: Outcome
    clusters: Ints | None = None
    has_half_an_event: bool = False

    @classmethod
    def of_source(cls, study: Study, members: Bools, by_cluster: bool) -> "Sample":
        """Return part of the source."""
        rows = np.flatnonzero(members)
        return cls(
            rows, study.outcome.among(rows), clusters_of(study, rows) if by_cluster else None
        )

    def with_half_an_event(self, risk: Floats) -> "Sample":
        """Return a sample without events with half of one, shared out by ``risk``; or the reverse.

        It is the correction that a meta-analysis makes to an empty cell. Such fractions have no
        residuals, so the sandwich cannot give their error.
        """
        outcome = self.outcome
        chance = risk if outcome.mean == 0 else 1 - risk
        # Half of a typical row's weight, so that the weights' scale does not matter.
        half = 0.5 * (outcome.weights @ outcome.weights) / outcome.weights.sum()
        shares = half * chance / (outcome.weights @ chance)
        values = shares if outcome.mean == 0 else 1 - shares
        return replace(self, outcome=replace(outcome, values=values), has_half_an_event=True)

    def covariance(self, influence: Floats) -> Floats:
        """Return the covariance of some sums over its rows, from their terms at fixed G."""
        if self.outcome.own_censoring is not None:
            influence = self.outcome.own_censoring.include(influence)
        return self.sum_covariance(influence)

    def sum_covariance(self, influence: Floats) -> Floats:
        """Return the covariance of some sums over its rows, from their whole influence values."""
        if self.clusters is None:
            return influence @ influence.T
        sums = np.array([np.bincount(self.clusters, terms) for terms in influence])
        n_clusters = sums.shape[1]
        return sums @ sums.T * n_clusters / (n_clusters - 1)


def clusters_of(study: Study, rows: Ints) -> Ints | None:
    """Return the cluster of each of some rows; None if they count as apart."""
    sampling = study.sampling.among(rows)
    return sampling.unit if sampling.clustered else None


class Prior(NamedTuple):
    """A normal distribution of eta and its slope: their mean, and a root of their covariance."""

    mean: Floats
    root: Floats


@dataclass(frozen=True)
class TiltEstimate:
    """The estimate of eta and its slope, their covariance, and the events expected at eta = 0.

    ``df`` are the covariance's degrees of freedom, if it rests on clusters.
    """

    estimate: Floats
    covariance: Floats
    expected: float
    df: float | None = None


def without_rows(models: WorkingModels, own: Ints) -> WorkingModels:
    """Return the working models that never saw some of the source's rows."""
    weights = models.study.weights.copy()
    weights[own] = 0.0
    return models.reweighted(weights[None])


def fit_tilt(
    models: WorkingModels, rest: Sample, own: Sample, centred: Floats, prior: Prior | None = None
) -> TiltEstimate | None:
    """Return the tilt of ``own`` against ``rest``, or None if it is not identified.

    ``centred`` is logit h - m in its rows. The tilt is written as mean + root u, so that a prior
    is a unit penalty on u, also where it has no spread.
    """
    study, n_rest = models.study, len(rest.rows)
    rows = np.append(rest.rows, own.rows)
    y = np.append(rest.outcome.values, own.outcome.values)
    weights = np.append(rest.outcome.weights, own.outcome.weights)
    mean, root = prior or Prior(np.zeros(2), np.eye(2))
    tilt_columns = np.zeros((len(rows), 2))
    tilt_columns[n_rest:] = study.outcome.spread * np.column_stack([np.ones_like(centred), centred])

    x, offset, start = tilt_columns @ root, tilt_columns @ mean, np.zeros((1, 2))
    if study.offset is not None:  # it describes the target alone
        offset += tilt_columns[:, 0] * study.offset[rows] * (rows >= study.n_source)
    prior_penalty = np.zeros((2, 2)) if prior is None else np.eye(2)
    fit, penalty = models.outcome, prior_penalty
    if isinstance(fit, IndexFit):
        x, start = np.hstack([x, fit.design.basis[rows]]), np.hstack([start, fit.coef])
        smooth = study.smoothing["outcome"].penalty
        penalty = block_diag(penalty, np.zeros((fit.coef.size,) * 2) if smooth is None else smooth)
    else:  # a learner's log odds are an offset
        is_site = own.rows[0] < study.n_source
        offset += (without_rows(models, own.rows) if is_site else models).log_odds[0, rows]

    linear = (weights * y)[None] @ x
    problem = Problem("logistic", Regressors(x), weights[None], linear, penalty, offset)
    coef = minimise(problem, start).coef
    if not np.isfinite(coef).all():
        return None
    inverse = solve_linear(problem.hessian_at(coef), np.eye(2, x.shape[1]))
    covariance, df, log_odds = inverse[:, :2], None, x @ coef[0] + offset
    if not 0 < covariance.diagonal().min() <= covariance.diagonal().max() < _UNKNOWN**2:
        return None

    is_weighted = np.ptp(weights) > 1e-9 * weights.max()
    is_clustered = rest.clusters is not None or own.clusters is not None
    if (is_weighted or is_clustered) and not own.has_half_an_event:
        influence = inverse @ x.T * (weights * (y - expit(log_odds)))
        covariance = covariance @ prior_penalty @ covariance.T
        covariance += rest.covariance(influence[:, :n_rest]) + own.covariance(influence[:, n_rest:])
        df = _degrees_of_freedom([rest, own])
    estimate = mean + root @ coef[0, :2]
    untilted = expit((log_odds - tilt_columns @ estimate)[n_rest:])
    return TiltEstimate(estimate, root @ covariance @ root.T, float(untilted.sum()), df)


def _degrees_of_freedom(samples: Sequence[Sample]) -> float | None:
    """Return the clusters less one, of the sample that has the fewer; None without clusters.

    Satterthwaite's rule would give more just when a few clusters happen to agree.
    """
    counts = [float(sample.clusters.max()) for sample in samples if sample.clusters is not None]
    return min(counts, default=None)


def pooled_tilt(each: Sequence[TiltEstimate]) -> TiltEstimate:
    """Pool the tilts of the completed data sets by Rubin's rules."""
    estimates = [one.estimate for one in each]
    covariance = total_covariance(estimates, [one.covariance for one in each])
    return TiltEstimate(np.mean(estimates, axis=0), covariance, each[0].expected, each[0].df)
