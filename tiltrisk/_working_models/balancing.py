"""Log-linear weights that give the tilted source the covariate totals of some sample.

Matching the source's own totals, sum S [exp(eta q(Y)) / c - 1] x = 0, is the gamma regression for
c = E[exp(eta q(Y)) | X, S = 1], whose index is -log c. ``gmm`` matches the target's totals with
the same solver.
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

    ``totals`` are those of the design's basis that the weighted source must reach.
    """

    def __init__(
        self, design: Design, weights: Floats, totals: Floats, penalty: Floats | None = None
    ) -> None:
        self.design, self.totals, self.penalty = design, totals, penalty
        self.weights = weights[:, : design.n_source]
        start = np.zeros_like(totals)
        start[:, 0] = np.log((totals[:, 0] + 1e-200) / (self.weights.sum(axis=1) + 1e-200))
        # The tilt is positive, so a solution exists at every eta or at none.
        self.untilted = minimise(self.problem(), start)
        self._path: list[tuple[Floats, Solution]] = []

    @classmethod
    def of_source(cls, design: Design, weights: Floats, penalty: Floats | None) -> "Balancer":
        """Return the solver for c, which matches the source's own totals."""
        rows = slice(0, design.n_source)
        return cls(design, weights, weights[:, rows] @ design.basis[rows], penalty)

    def problem(self, tilt: Tilt | None = None) -> Problem:
        """Return the convex problem whose gradient is the balancing equations at the given tilt."""
        mass = self.weights if tilt is None else self.weights * tilt(slice(None))
        return Problem("exponential", self.design.source, mass, self.totals, self.penalty)

    def solve(self, tilt: Tilt) -> Floats:
        """Return the coefficients, at one eta for each weight vector or at many for just one."""
        steps = tilt.each() if len(self.weights) == 1 else [tilt]
        return np.vstack([self._solve_one(step) for step in track(steps, "Solving at each eta")])

    def _solve_one(self, tilt: Tilt) -> Floats:
        solution = minimise(self.problem(tilt), *self._start(tilt.eta))
        self._path = [*self._path[1 - _HISTORY :], (tilt.eta, solution)]
        return solution.coef

    def _start(self, eta: Floats) -> tuple[Floats, Floats | None]:
        """Extend the polynomial through the last solutions, where that stays near them."""
        if not self._path:
            return self.untilted.coef, None
        start, last = np.zeros_like(self.totals), self._path[-1][1]
        # Lagrange's formula for the polynomial through the earlier solutions.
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
        """Return the tilt times exp(index) for the given source rows."""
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
        return self.balanced(rows) - 1.0 if rows.start < self.design.n_source else None
