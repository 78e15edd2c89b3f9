"""The joint fit: one log posterior of a `TiltRegression`, and its normal approximation.

The log posterior is the priors' part plus one `Term` for each piece of evidence. The fit finds its
mode, and takes the posterior as normal about that (Laplace's approximation).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._common.arrays import Floats, expit
from .._common.linear import solve_linear
from .._common.rubin import total_covariance
from .._estimation.study import Study
from .._working_models.regressions import LogisticFit
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise
from .tilt_regression import Coefficients, LogOdds, TiltRegression

_UNKNOWN = 10.0  # the standard error of a log odds ratio at which it counts as not identified
_MOST_STEPS, _SETTLED = 500, 1e-5
_LEAST_STRIDE, _LONGEST_MOVE = 1 / 16, 4.0
_NO_CURVATURE = 1e-6  # of the log likelihood, along a direction in which the fit has run off


class Convex(NamedTuple):
    """Minus a log density of the coefficients b, in the form that the one solver takes.

    The form is sum(mass * log(1 + exp(log odds))) - linear'b + b' penalty b / 2.
    """

    log_odds: LogOdds
    mass: Floats
    linear: Floats
    penalty: Floats

    @classmethod
    def quadratic(cls, linear: Floats, penalty: Floats) -> "Convex":
        """Return a purely quadratic term, which has no rows of outcomes."""
        return cls(LogOdds(np.zeros((0, len(linear))), np.zeros(0)), np.zeros(0), linear, penalty)


class Term(ABC):
    """One piece of evidence, as a term of the log posterior.

    ``weights`` and ``df`` are those of its rows, if it has any, and say whether the inverse Hessian
    can be trusted as a covariance. A term that is not convex is approximated anew at each step.
    """

    is_convex = True
    weights: Floats = np.zeros(0)
    df: float | None = None

    @abstractmethod
    def convex(self, near: Floats) -> Convex:
        """Return the term, or what approximates it near the given coefficients."""

    def meat(self, bread: Floats, mode: Floats) -> Floats:
        """Return the term's part of the sandwich: the covariance of ``bread`` times the score."""
        return bread @ self.convex(mode).penalty @ bread.T


class Outcomes(Term):
    """The logistic likelihood of the outcomes in the given part of a study.

    ``shares`` say how much each row counts in this completed data set, against its others.
    """

    def __init__(
        self, regression: TiltRegression, part: Study, is_tilted: bool, shares: Floats | float = 1.0
    ) -> None:
        self.part, self.log_odds = part, regression.log_odds(part.places, is_tilted)
        self.weights, self.df, self._shares = part.outcome.weights, part.sampling.df, shares

    def convex(self, near: Floats) -> Convex:
        """Return the term, which is convex as it stands."""
        mass = self.weights * self._shares
        cases = (mass * self.part.outcome.values) @ self.log_odds.matrix
        return Convex(self.log_odds, mass, cases, np.zeros((len(near), len(near))))

    def meat(self, bread: Floats, mode: Floats) -> Floats:
        """Return the term's part of the sandwich, from the rows' residuals."""
        outcome = self.part.outcome
        # A share is a chance, and no sampling weight, so it enters the squared residual only once.
        residuals = self.weights * np.sqrt(self._shares)
        residuals *= outcome.values - expit(self.log_odds.at(mode))
        influence: Floats = bread @ self.log_odds.matrix.T * residuals
        if outcome.own_censoring:
            influence = outcome.own_censoring.include(influence)
        return covariance_of_sums(self.part, influence)


class Limit(Term):
    """Holds the coefficients at their limit, along the ``directions`` that separate the outcomes.

    The likelihood is flat there. Left free, such a coefficient runs further at every step, so the
    fit never settles, and its enormous variance swamps every other error.
    """

    def __init__(self, mode: Floats, directions: Floats, columns: tuple[str, ...]) -> None:
        self.mode, self.columns, self._penalty = mode, columns, directions @ directions.T

    def convex(self, near: Floats) -> Convex:
        """Return a unit penalty on any move along the separating directions."""
        return Convex.quadratic(self._penalty @ self.mode, self._penalty)


@dataclass(frozen=True)
class TiltEstimate:
    """The estimate of eta and its slope, and their covariance.

    ``df`` are the covariance's degrees of freedom, if it rests on clusters. Where weights or
    clusters call for a sandwich, ``sandwich_excess`` is what it adds to the inverse Hessian.
    """

    estimate: Floats
    covariance: Floats
    df: float | None = None
    sandwich_excess: Floats | float = 0.0


class Posterior(NamedTuple):
    """The ``mode`` in the regression's own coefficients, the tilt, and the rest given the tilt.

    ``per_score`` is how the tilt moves with the score of each coefficient. ``separated`` names the
    outcome model's columns along which the outcomes are separated.
    """

    mode: Floats
    tilt: TiltEstimate
    coefficients: Coefficients
    per_score: Floats
    separated: tuple[str, ...]


def fit_posterior(
    regression: TiltRegression,
    terms: Sequence[Term],
    tilt_alone: bool = False,
    has_residuals: bool = True,
    start: Floats | None = None,
) -> Posterior | None:
    """Return the posterior, or None if the tilt is not identified.

    ``tilt_alone`` spares the covariance of the other coefficients. A site with no events is given
    half an event. Its residuals mean nothing, so without ``has_residuals`` the inverse Hessian
    replaces the sandwich.
    """
    start = regression.start if start is None else start
    limit = _limit_of_separation(regression, terms, start)
    if limit is not None:
        terms, start = [*terms, limit], limit.mode
    problem, mode = _find_mode(regression, terms, start)
    if not np.isfinite(mode).all():
        return None
    size = 2 if tilt_alone else len(mode)
    hessian = problem.hessian_at(mode[None]) if problem.mass.size else np.array([problem.penalty])
    bread = solve_linear(hessian, np.eye(size, len(mode)))
    covariance = inverse_hessian = bread[:, :size]
    if not 0 < covariance.diagonal()[:2].min() <= covariance.diagonal()[:2].max() < _UNKNOWN**2:
        return None

    # With clusters, the degrees of freedom are those of the term that has the fewest.
    df = min((term.df for term in terms if term.df), default=None)
    weights = np.concatenate([term.weights for term in terms])
    is_weighted = len(weights) > 0 and np.ptp(weights) > 1e-9 * weights.max()
    if (is_weighted or df is not None) and has_residuals:
        covariance = bread @ regression.prior_precision @ bread.T
        covariance += sum(term.meat(bread, mode) for term in terms)

    mean, root = regression.to_tilt
    from_u = block_diag(root, np.eye(size - 2))
    centre = np.append(mean + root @ mode[:2], mode[2:size])
    excess = root @ (covariance - inverse_hessian)[:2, :2] @ root.T
    covariance = from_u @ covariance @ from_u.T
    tilt = TiltEstimate(centre[:2], covariance[:2, :2], df, excess)
    others, separated = Coefficients.given_tilt(centre, covariance), limit.columns if limit else ()
    return Posterior(mode, tilt, others, root @ bread[:2], separated)


def _limit_of_separation(
    regression: TiltRegression, terms: Sequence[Term], start: Floats
) -> Limit | None:
    """Return the term that holds any separated coefficients. A pilot's events may free them."""
    fit = regression.models.outcome
    if not isinstance(fit, LogisticFit) or not fit.separated_columns():
        return None
    # The tilt is held by a unit penalty, since these terms alone may say nothing of it.
    of_tilt = Limit(start, np.eye(len(start), 2), ())
    problem, mode = _find_mode(regression, [of_tilt, *(t for t in terms if t.is_convex)], start)
    if not np.isfinite(mode).all():
        return None
    beta = slice(2, 2 + fit.coef.shape[1])
    curvatures, axes = np.linalg.eigh(problem.hessian_at(mode[None])[0, beta, beta])
    flat = axes[:, curvatures < _NO_CURVATURE]
    if not flat.size:
        return None
    directions = np.zeros((len(mode), flat.shape[1]))
    directions[beta] = flat
    return Limit(mode, directions, tuple(fit.design.leading_columns(flat) or fit.design.names[:1]))


def _find_mode(
    regression: TiltRegression, terms: Sequence[Term], near: Floats
) -> tuple[Problem, Floats]:
    """Return the mode, or NaN, and the problem that it solves.

    With a term that is not convex this is Gauss and Newton's method, with shorter steps as soon as
    they stop shrinking.
    """
    stride, last_move = 1.0, np.inf
    for _ in range(_MOST_STEPS):
        problem = _problem(regression, terms, near)
        if problem.mass.size:
            mode = minimise(problem, near[None]).coef[0]
        else:
            mode = solve_linear(np.array([problem.penalty]), problem.linear)[0]
        move = np.abs(mode - near).max()
        if all(term.is_convex for term in terms) or not move > _SETTLED:
            return problem, mode
        if move > 0.9 * last_move:
            stride = max(stride / 2, _LEAST_STRIDE)
        near, last_move = near + min(stride, _LONGEST_MOVE / move) * (mode - near), move
    return problem, near * np.nan


def _problem(regression: TiltRegression, terms: Sequence[Term], near: Floats) -> Problem:
    """Add up the priors and the terms."""
    priors = Convex.quadratic(0 * near, regression.prior_precision + regression.smoothing)
    parts = [priors, *(term.convex(near) for term in terms)]
    matrices = [part.log_odds.matrix for part in parts if part.mass.size]
    is_single = len(matrices) == 1  # a large pilot's columns are then not copied
    return Problem(
        "logistic",
        Regressors(matrices[0] if is_single else np.vstack([p.log_odds.matrix for p in parts])),
        np.concatenate([part.mass for part in parts])[None],
        np.sum([part.linear for part in parts], axis=0)[None],
        np.sum([part.penalty for part in parts], axis=0),
        np.concatenate([part.log_odds.offset for part in parts]),
    )


def covariance_of_sums(part: Study, influence: Floats) -> Floats:
    """Return the covariance of the given sums over a part's rows, from their influence values."""
    if not part.sampling.clustered:
        return influence @ influence.T
    sums = np.array([np.bincount(part.sampling.unit, values) for values in influence])
    n_clusters = sums.shape[1]
    return sums @ sums.T * n_clusters / (n_clusters - 1)


def pooled_tilt(each: Sequence[TiltEstimate]) -> TiltEstimate:
    """Pool the tilts of the completed data sets by Rubin's rules."""
    estimates = [one.estimate for one in each]
    covariance = total_covariance(estimates, [one.covariance for one in each])
    excess = sum(one.sandwich_excess for one in each) / len(each)
    return TiltEstimate(np.mean(estimates, axis=0), covariance, each[0].df, excess)
