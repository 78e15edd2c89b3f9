"""The targeted estimator: the augmented one's correction, moved inside the logit.

At each eta, epsilon solves  sum S w (Y - g*) phi = 0,  with  g* = expit(logit g_eta + phi epsilon).
The masses are then those of the conditional-loss estimator with g* for g_eta, and all positive.
"""

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.cached import cached
from .._common.linear import solve_linear
from .._working_models.solver import Problem, StatedProblem, minimise
from . import equations
from .binary import BinaryPopulation, combine
from .population import Slopes
from .quantities import Combination, Deferred


class TargetedPopulation(BinaryPopulation):
    """The population with g* for g_eta."""

    def _tilted_log_odds(self, rows: slice) -> Floats:
        return self.models.log_odds[:, rows] + self.log_odds_ratio(rows)

    def _problem(self) -> Problem:
        """Return the weighted logistic regression of Y on phi, with logit g_eta as its offset."""
        rows, phi = self.study.source_rows, self.study.targeting.source
        outcome, offset = self.study.outcome.values, self._tilted_log_odds(rows)
        weights, w = np.broadcast_arrays(self.weights[:, rows], self.odds(rows))
        w = w / (weights * w).mean(
            axis=1, keepdims=True
        )  # which moves no root, and suits the solver
        mass = weights * w
        linear = (mass * outcome) @ phi.matrix
        if self.models.takes_short_cuts:
            return Problem("logistic", phi, mass, linear, offset=offset)

        def minus_score(epsilon: Floats, members: Ints | slice) -> tuple[Floats, Floats]:
            updated = equations.targeted_probability(offset[members], phi.matrix, epsilon)
            score = equations.targeted_score(
                weights[members], w[members], outcome, updated, phi.matrix
            )
            return -score, mass[members] * updated * (1 - updated)

        return StatedProblem("logistic", phi, mass, linear, equation=minus_score)

    @cached
    def epsilon(self) -> Floats:
        """The coefficients of phi."""
        problem = self._problem()
        return minimise(problem, np.zeros_like(problem.linear)).coef

    def probability(self, rows: slice) -> Floats:
        """Return g* in the given rows."""
        phi = self.study.targeting.basis[rows]
        return equations.targeted_probability(self._tilted_log_odds(rows), phi, self.epsilon)

    def correction(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return the given source rows' terms through epsilon, and the derivatives of those terms.

        The term is the augmented correction, with the gain replaced by its projection on phi. With
        a learner the gain stays as it is, which gives the influence function.
        """
        if self.estimator.uses_learner(self.study):
            return super().correction(combination, rows)
        if self._projected is None or self._projected[0] is not combination:
            self._projected = combination, self._project(combination)
        return super().correction(self._projected[1], rows)

    _projected: tuple[Combination, Combination] | None = None

    def _project(self, combination: Combination) -> Combination:
        phi = self.study.targeting

        def curvature(rows: slice) -> Floats:
            updated = self.probability(rows)
            return self.weights[:, rows] * updated * (1 - updated)

        # The total moves with epsilon by ``slope``, and epsilon with a row's score by H^-1 phi.
        slope = np.zeros_like(self.epsilon)
        for rows in self.target_blocks():
            slope += (combine(combination, rows)[1] * curvature(rows)) @ phi.basis[rows]
        hessian = phi.source.gram_by_rows(lambda r: curvature(r) * self.odds(r), self.batch)
        direction = solve_linear(hessian, slope)
        projection = Deferred(lambda rows: (np.zeros((1, 1)), direction @ phi.basis[rows].T))
        return [(np.ones(self.batch), projection)]
