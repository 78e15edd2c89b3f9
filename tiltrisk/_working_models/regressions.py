"""Fitted working models: their linear index, and how that index answers a change of weights.

Arrays have the shape (batch, rows). The batch runs over replicates or over values of eta, and
an array that is the same throughout it has a first axis of length 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Floats, row_blocks
from .._common.cached import cached
from .._common.linear import solve_linear
from .design import FLAT, Design
from .regressors import Regressors
from .solver import Problem, minimise
from .tilt import Tilt

_ILL_CONDITIONED = 1e-11
_PILOT_ROWS = 25_000


class IndexFit(ABC):
    """A fit whose index is linear in a design, and solves sum(w * score * x) + penalty = 0."""

    design: Design
    coef: Floats

    def index(self, rows: slice) -> Floats:
        """Return the fitted values of the given rows, on the scale of the link."""
        return self.coef @ self.design.basis[rows].T

    @abstractmethod
    def hessian(self) -> Floats:
        """Return the derivative of the estimating equations in the coefficients."""

    @abstractmethod
    def score(self, rows: slice) -> Floats | None:
        """Return the score of rows that all lie in one sample; None if they take no part."""

    def response(self, gradient: Floats) -> Callable[[slice], Floats | float]:
        """Return the derivative of ``gradient @ coef`` in each row's weight."""
        # By the implicit function theorem, a row's weight moves the coefficients by -H^-1 score x.
        direction = -solve_linear(self.hessian(), gradient)

        def of_rows(rows: slice) -> Floats | float:
            score = self.score(rows)
            return 0.0 if score is None else score * (direction @ self.design.basis[rows].T)

        return of_rows


class LogisticFit(IndexFit):
    """A logistic regression on the first ``len(outcome)`` rows of a design."""

    def __init__(
        self,
        design: Design,
        outcome: Floats,
        weights: Floats,
        penalty: Floats | None = None,
        near: "LogisticFit | None" = None,
    ) -> None:
        self.design, self.outcome = design, outcome
        regressors = design.source if len(outcome) == design.n_source else design.everyone
        weights = weights[:, : len(outcome)]
        linear = (weights * outcome) @ regressors.matrix
        self.problem = Problem("logistic", regressors, weights, linear, penalty)
        start = self._cold_start() if near is None else near.first_step(weights)
        self.coef = minimise(self.problem, start).coef

    def _cold_start(self) -> Floats:
        """Return the null model or, for a large sample, a ridge fit to a small part of it."""
        problem = self.problem
        start = np.zeros_like(problem.linear)
        start[:, 0] = logit(np.clip(problem.linear[:, 0] / problem.mass.sum(1), 1e-6, 1 - 1e-6))
        if (step := len(self.outcome) // _PILOT_ROWS) < 4:
            return start
        part, mass = Regressors(problem.regressors.matrix[::step].copy()), problem.mass[:, ::step]
        linear, ridge = (mass * self.outcome[::step]) @ part.matrix, np.eye(part.n_columns)
        pilot = minimise(Problem("logistic", part, mass, linear, ridge), start)
        return np.where(pilot.converged[:, None], pilot.last, start)

    @cached
    def _hessian(self) -> Floats:
        return self.problem.hessian_at(self.coef)

    @cached
    def _residual(self) -> Floats:
        return expit(self.index(slice(0, len(self.outcome)))) - self.outcome

    def hessian(self) -> Floats:
        """Return the derivative of the estimating equations in the coefficients."""
        return self._hessian

    def score(self, rows: slice) -> Floats | None:
        """Return fitted minus observed."""
        return self._residual[:, rows] if rows.start < len(self.outcome) else None

    def first_step(self, weights: Floats) -> Floats:
        """Return a Newton step from this fit under other weights, which needs no new Hessian."""
        change = (weights - self.problem.mass) * self._residual
        step = -solve_linear(self.hessian(), change @ self.problem.regressors.matrix)
        # The step's length is capped at 2, lest a nearly separated replicate start far away.
        return self.coef + step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / 2, 1)

    def separated_columns(self) -> list[str]:
        """Name the columns whose coefficients have run off to infinity."""
        most = self.problem.mass.max() * len(self.design.basis)  # bounds the gram's eigenvalues
        if self.problem.penalty is None and np.linalg.eigvalsh(self.hessian()[0])[0] > FLAT * most:
            return []
        gram = self.problem.regressors.gram(self.problem.mass)[0]
        penalty = 0.0 if self.problem.penalty is None else self.problem.penalty
        return self.design.diverging_columns(self.hessian()[0], gram + penalty)


@dataclass(frozen=True, eq=False)
class TiltedRows:
    """The source rows of a design, weighted by the tilt."""

    regressors: Regressors
    weights: Floats
    tilt: Tilt

    def __call__(self, rows: slice) -> Floats:
        """Return the weight of the given rows."""
        return self.weights[:, rows] * self.tilt(rows)

    @property
    def batch(self) -> int:
        """The number of weight vectors."""
        return max(len(self.weights), len(self.tilt.eta))

    @cached
    def gram(self) -> Floats:
        """The weighted cross-products of the design."""
        return self.regressors.gram_by_rows(self, self.batch)


class LeastSquaresFit(IndexFit):
    """The tilt-weighted least-squares regression of the given values on the source's design."""

    def __init__(
        self, design: Design, tilted: TiltedRows, values: Floats, penalty: Floats | None
    ) -> None:
        self.design, self.tilt, self.values = design, tilted.tilt, values
        self._hessian = tilted.gram if penalty is None else tilted.gram + penalty
        blocks = row_blocks(0, design.n_source, tilted.batch)
        parts = [tilted(rows) @ (design.basis[rows] * values[rows, None]) for rows in blocks]
        self.coef = solve_linear(self._hessian, np.sum(parts, axis=0))

    def discard_ill_conditioned(self) -> None:
        """Blank the fits in which the tilt has left too few rows to find every coefficient."""
        usable = np.isfinite(self._hessian.sum(axis=(1, 2)))
        smallest = np.linalg.eigvalsh(self._hessian[usable])[:, 0]
        usable[usable] = smallest > _ILL_CONDITIONED * self._hessian[usable, 0, 0]
        self.coef[~usable] = np.nan

    def hessian(self) -> Floats:
        """Return the derivative of the estimating equations in the coefficients."""
        return self._hessian

    def score(self, rows: slice) -> Floats | None:
        """Return the tilt times fitted minus observed."""
        if rows.start >= self.design.n_source:
            return None
        return self.tilt(rows) * (self.index(rows) - self.values[rows])


@dataclass(frozen=True, eq=False)
class StoredFit:
    """Fitted values with no estimating equations, such as a learner's or a given model's."""

    values: Floats

    def index(self, rows: slice) -> Floats:
        """Return the fitted values of the given rows, on the scale of the link."""
        return self.values[:, rows]


Fit = IndexFit | StoredFit
