"""The tilt of some rows, a site's or a pilot's, by one regression.

It is the outcome model with two more columns, 1 and logit h - m, which are 0 in all other rows:

    logit Pr[Y = 1] = x'beta + [in those rows] (eta + k (logit h - m)).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._common.arrays import Floats, expit
from .._common.linear import solve_linear
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._uncertainty.pooling import total_covariance
from .._working_models.given import GivenFit
from .._working_models.regressions import IndexFit
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise
from .normal_tilt import NormalTilt

_UNKNOWN = 10.0  # the standard error of a log odds ratio at which it counts as not identified


@dataclass(frozen=True)
class TiltEstimate:
    """The estimate of eta and its slope, their covariance, and the events expected at eta = 0.

    ``df`` are the covariance's degrees of freedom, if it rests on clusters. A pilot's has the
    outcome model's ``coefficients``, unless that model has none. Where weights or clusters
    call for a sandwich, ``sandwich_excess`` is what it adds to the inverse Hessian. In the part's
    own rows, the fitted log odds are ``untilted + tilt_columns @ estimate``.
    """

    estimate: Floats
    covariance: Floats
    expected: float
    df: float | None = None
    coefficients: "Coefficients | None" = None
    sandwich_excess: Floats | float = 0.0
    untilted: Floats | None = None
    tilt_columns: Floats | None = None

    def log_odds_at(self, tilt: Floats) -> Floats:
        """Return the log odds of the part's own rows at another tilt."""
        assert self.untilted is not None and self.tilt_columns is not None
        return self.untilted + self.tilt_columns @ tilt


class Coefficients(NamedTuple):
    """The outcome model's coefficients beta at a given tilt theta, from the joint fit.

    They are normal. Their mean is ``at_zero + per_tilt @ theta``, and their covariance is
    ``root @ root.T``.
    """

    at_zero: Floats
    per_tilt: Floats
    root: Floats

    @classmethod
    def given_tilt(cls, theta: Floats, beta: Floats, covariance: Floats) -> "Coefficients":
        """Condition the joint normal distribution of (theta, beta) on theta."""
        of_theta, between, of_beta = covariance[:2, :2], covariance[2:, :2], covariance[2:, 2:]
        # A prior without spread in the slope leaves theta's covariance singular.
        per_tilt = between @ np.linalg.pinv(of_theta, hermitian=True, rcond=1e-12)
        variances, axes = np.linalg.eigh(of_beta - per_tilt @ between.T)
        return cls(beta - per_tilt @ theta, per_tilt, axes * np.sqrt(np.maximum(variances, 0)))

    def on(self, basis: Floats) -> GivenFit:
        """Return the outcome model that they give in the rows of a design."""
        per_eta, per_slope = (basis @ self.per_tilt).T
        return GivenFit((basis @ self.at_zero)[None], per_eta, per_slope, self.root)


def fit_tilt(
    models: WorkingModels, rest: Study, own: Study, centred: Floats, prior: NormalTilt | None = None
) -> TiltEstimate | None:
    """Return the tilt of one part of a study against another, or None if it is not identified.

    ``centred`` is logit h - m in its ``own`` rows. The tilt is written as mean + root u, so that a
    prior is a unit penalty on u, also where it has no spread.
    """
    mean, root = prior or NormalTilt(np.zeros(2), np.eye(2))
    tilt_columns = np.zeros((rest.n_rows + own.n_rows, 2))
    tilt_columns[rest.n_rows :] = np.column_stack([np.ones_like(centred), centred])
    tilt_columns *= models.study.outcome.tilt_scale
    x, offset, smooth, start = _outcome_model(models, rest, own)
    x, offset = np.hstack([tilt_columns @ root, x]), offset + tilt_columns @ mean
    prior_penalty = np.zeros((2, 2)) if prior is None else np.eye(2)

    y = np.append(rest.outcome.values, own.outcome.values)
    weights = np.append(rest.outcome.weights, own.outcome.weights)
    linear, penalty = (weights * y)[None] @ x, block_diag(prior_penalty, smooth)
    problem = Problem("logistic", Regressors(x), weights[None], linear, penalty, offset)
    coef = minimise(problem, np.append(np.zeros(2), start)[None]).coef
    if not np.isfinite(coef).all():
        return None
    # A site needs only the tilt's covariance, and a pilot that of the coefficients too.
    size = 2 if own.places[0] < models.study.n_source else x.shape[1]
    inverse = solve_linear(problem.hessian_at(coef), np.eye(size, x.shape[1]))
    covariance, log_odds = inverse[:, :size], x @ coef[0] + offset
    if not 0 < covariance.diagonal()[:2].min() <= covariance.diagonal()[:2].max() < _UNKNOWN**2:
        return None

    # With clusters, the degrees of freedom are those of the part that has the fewer.
    df = min((part.sampling.df for part in (rest, own) if part.sampling.df), default=None)
    is_weighted = np.ptp(weights) > 1e-9 * weights.max()
    if (is_weighted or df is not None) and not has_half_an_event(own):
        influence = inverse @ x.T * (weights * (y - expit(log_odds)))
        covariance = inverse[:, :2] @ prior_penalty @ inverse[:, :2].T
        for part, values in zip((rest, own), np.hsplit(influence, [rest.n_rows]), strict=True):
            censoring = part.outcome.own_censoring
            covariance += covariance_of_sums(
                part, censoring.include(values) if censoring else values
            )

    to_tilt = block_diag(root, np.eye(size - 2))  # from u back to the tilt
    theta, covariance = mean + root @ coef[0, :2], to_tilt @ covariance @ to_tilt.T
    own_columns = tilt_columns[rest.n_rows :]
    untilted = log_odds[rest.n_rows :] - own_columns @ theta
    expected = float(expit(untilted).sum())
    beta = Coefficients.given_tilt(theta, coef[0, 2:], covariance) if size > 2 else None
    excess = covariance[:2, :2] - root @ inverse[:2, :2] @ root.T
    return TiltEstimate(
        theta, covariance[:2, :2], expected, df, beta, excess, untilted, own_columns
    )


def _outcome_model(
    models: WorkingModels, rest: Study, own: Study
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the outcome model's columns, offset, penalty and start, in the rows of two parts."""
    study, fit, rows = models.study, models.outcome, np.append(rest.places, own.places)
    offset = np.zeros(len(rows))
    if study.offset is not None:  # it describes the target alone
        offset = np.where(
            rows >= study.n_source, study.offset[rows] * study.outcome.tilt_scale, 0.0
        )
    if isinstance(fit, IndexFit):
        size, smooth = fit.coef.size, study.smoothing["outcome"].penalty
        penalty = np.zeros((size, size)) if smooth is None else smooth
        return fit.design.basis[rows], offset, penalty, fit.coef[0]
    # A learner has no columns. Its log odds are an offset, and must not have seen a site's own.
    is_site = own.places[0] < study.n_source
    offset += (models.fitted_on(rest) if is_site else models).log_odds[0, rows]
    return np.zeros((len(rows), 0)), offset, np.zeros((0, 0)), np.zeros(0)


def covariance_of_sums(part: Study, influence: Floats) -> Floats:
    """Return the covariance of some sums over a part's rows, from their influence values."""
    if not part.sampling.clustered:
        return influence @ influence.T
    sums = np.array([np.bincount(part.sampling.unit, values) for values in influence])
    n_clusters = sums.shape[1]
    return sums @ sums.T * n_clusters / (n_clusters - 1)


def with_half_an_event(part: Study, risk: Floats) -> Study:
    """Return a part without events with half of one, shared out by ``risk``; or the reverse.

    It is the correction that a meta-analysis makes to an empty cell.
    """
    outcome = part.outcome
    chance = risk if outcome.mean == 0 else 1 - risk
    # Half of a typical row's weight, so that the weights' scale does not matter.
    half = 0.5 * (outcome.weights @ outcome.weights) / outcome.weights.sum()
    shares = half * chance / (outcome.weights @ chance)
    return replace(
        part, outcome=replace(outcome, values=shares if outcome.mean == 0 else 1 - shares)
    )


def has_half_an_event(part: Study) -> bool:
    """Say whether the outcomes are such fractions, which leave no residuals for a sandwich."""
    return bool((part.outcome.values % 1).any())


def pooled_tilt(each: Sequence[TiltEstimate]) -> TiltEstimate:
    """Pool the tilts of the completed data sets by Rubin's rules."""
    estimates = [one.estimate for one in each]
    covariance = total_covariance(estimates, [one.covariance for one in each])
    excess = sum(one.sandwich_excess for one in each) / len(each)
    return TiltEstimate(
        np.mean(estimates, axis=0), covariance, each[0].expected, each[0].df, sandwich_excess=excess
    )
