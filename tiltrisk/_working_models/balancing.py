"""Log-linear weights that give the tilted source the covariate totals of some sample.

Matching the source's own totals is the gamma regression for c = E[exp(eta q(Y)) | X], whose
index is -log c. Matching the target's totals is just-identified GMM, whose index is a(X; eta).
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from .._common.arrays import Floats
from .._common.progress import track
from .design import Design
from .regressions import IndexFit
from .solver import MAX_INDEX, Problem, Solution, minimise
from .tilt import Tilt

_HISTORY = 6


class Balancer:
    """Solves the balancing equations at one eta after another, each from its neighbours.

    ``means`` stand in for the rows of a target that has none.
    """

    def __init__(
        self,
        design: Design,
        weights: Floats,
        to_target: bool,
        penalty: Floats | None = None,
        means: Floats | None = None,
    ) -> None:
        self.design, self.to_target, self.penalty = design, to_target, penalty
        self.weights = weights[:, : design.n_source]
        rows = slice(design.n_source, None) if to_target else slice(0, design.n_source)
        self.totals = weights[:, rows] @ design.basis[rows]
        if means is not None:
            self.totals += design.n_source * means
        start = np.zeros_like(self.totals)
        start[:, 0] = np.log((self.totals[:, 0] + 1e-200) / (self.weights.sum(axis=1) + 1e-200))
        # The tilt is positive, so a solution exists at every eta or at none.
        self.untilted = minimise(self.problem(self.weights), start)
        self._path: list[tuple[Floats, Solution]] = []

    def problem(self, mass: Floats) -> Problem:
        """Return the convex problem for these tilted weights."""
        return Problem("exponential", self.design.source, mass, self.totals, self.penalty)

    def solve(self, tilt: Tilt) -> "BalancedFit":
        """Fit at one eta for each weight vector, or at many for a single weight vector."""
        steps = tilt.each() if len(self.weights) == 1 else [tilt]
        coef = [self._solve_one(step) for step in track(steps, "Solving at each eta")]
        return BalancedFit(self.design, np.vstack(coef), self, tilt)

    def _solve_one(self, tilt: Tilt) -> Floats:
        problem = self.problem(self.weights * tilt(slice(None)))
        solution = minimise(problem, *self._start(tilt.eta))
        self._path = [*self._path[1 - _HISTORY :], (tilt.eta, solution)]
        return solution.coef

    def _start(self, eta: Floats) -> tuple[Floats, Floats | None]:
        """Extend the polynomial through the last solutions, where that stays near them."""
        if not self._path:
            return self.untilted.coef, None
        start, last = np.zeros_like(self.totals), self._path[-1][1]
        for j, (at, solution) in enumerate(self._path):
            others = [other for i, (other, _) in enumerate(self._path) if i != j]
            start += solution.coef * prod((eta - other) / (at - other) for other in others)
        start = np.where(np.abs(start - last.coef).max(axis=1, keepdims=True) < 1, start, last.coef)
        if np.array_equal(last.converged, self.untilted.converged):
            return start, last.factors
        return np.where(np.isfinite(start), start, self.untilted.coef), None


@dataclass(eq=False)
class BalancedFit(IndexFit):
    """The solution of the balancing equations for a batch."""

    design: Design
    coef: Floats
    balancer: Balancer
    tilt: Tilt

    def balanced(self, rows: slice) -> Floats:
        """Return the tilt times exp(index) for some source rows."""
        return np.exp(np.minimum(self.index(rows) + self.tilt.log(rows), MAX_INDEX))

    def hessian(self) -> Floats:
        """Return the derivative of the estimating equations in the coefficients."""
        weights, penalty = self.balancer.weights, self.balancer.penalty
        gram = self.design.source.gram_by_rows(
            lambda rows: weights[:, rows] * self.balanced(rows), len(self.coef)
        )
        return gram if penalty is None else gram + penalty

    def score(self, rows: slice) -> Floats | None:
        """Return each row's part in the weighted total, minus its part in the total to match."""
        if self.balancer.to_target:
            return self.moment(rows)
        return self.balanced(rows) - 1.0 if rows.start < self.design.n_source else None

    def moment(self, rows: slice) -> Floats:
        """Return S exp(a + eta q) - (1 - S), the factor of the instruments in GMM's moments."""
        if rows.start < self.design.n_source:
            return self.balanced(rows)
        return np.full((len(self.coef), rows.stop - rows.start), -1.0)
