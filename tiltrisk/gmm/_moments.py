"""The paper's moment for a(X, theta; eta), and its just-identified solution (section 5.3).

The model is a = d(X)' theta, where d is the selection design. At each eta, theta solves

    sum [S exp(a + eta q(Y)) - (1 - S)] d(X) = 0,

which is `equations.gmm_moment`. There are as many moments as parameters, so no weight matrix is
needed. The moment is the gradient of the convex function sum S exp(a + eta q(Y)) - sum (1 - S) a,
and its derivative is sum S w d d'. Newton's method therefore finds its only root, if it has one.
"""

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._estimation import equations
from .._working_models.balancing import BalancedFit, Balancer
from .._working_models.design import Design
from .._working_models.solver import MAX_INDEX, Problem, StatedProblem
from .._working_models.tilt import Tilt
from ..exceptions import EstimationError


class Moments(Balancer):
    """Solves the moment for theta at one eta after another, for a batch of weight vectors.

    ``means`` stand in for the rows of a target that is known only by a table. With ``is_fused``
    the solver computes the moment in place, which is a short cut for replicates and large data.
    """

    def __init__(
        self, design: Design, weights: Floats, means: Floats | None = None, is_fused: bool = False
    ) -> None:
        target = slice(design.n_source, None)
        totals = weights[:, target] @ design.basis[target]  # sum (1 - S) d
        if means is not None:  # the intercept absorbs the target's size, so any size will do
            totals += design.n_source * means
        self.is_fused = is_fused
        super().__init__(design, weights, totals)

    def problem(self, tilt: Tilt | None = None) -> Problem:
        """Return the problem whose root is theta at the given tilt."""
        fused = super().problem(tilt)
        if self.is_fused:
            return fused
        d = self.design.source.matrix
        log_tilt = np.zeros(len(d)) if tilt is None else tilt.log(slice(None))
        log_tilt = np.broadcast_to(log_tilt, self.weights.shape)

        def moment(theta: Floats, members: Ints | slice) -> tuple[Floats, Floats]:
            weights, w = self.weights[members], bounded_weight(theta @ d.T, log_tilt[members])
            return equations.gmm_moment(weights, w, d, self.totals[members]), weights * w

        return StatedProblem(
            fused.kernel, fused.regressors, fused.mass, self.totals, equation=moment
        )

    def fit(self, tilt: Tilt) -> "MomentFit":
        """Return the fit of a at the given tilt."""
        return MomentFit(self.design, self.solve(tilt), self, tilt)


def bounded_weight(a: Floats, log_tilt: Floats, most: float = MAX_INDEX) -> Floats:
    """Return `equations.gmm_weight`, with its log held below ``most`` against overflow."""
    return equations.gmm_weight(np.minimum(a, most - log_tilt), log_tilt)


class MomentFit(BalancedFit):
    """The estimate of theta for a batch. Its index is a(X, theta; eta)."""

    def balanced(self, rows: slice) -> Floats:
        """Return w = exp(a + eta q(Y)) in the given source rows."""
        return bounded_weight(self.index(rows), self.tilt.log(rows))

    def score(self, rows: slice) -> Floats:
        """Return S w - (1 - S), the factor of d(X) in the moment, for rows of one sample."""
        if rows.start < self.design.n_source:
            return self.balanced(rows)
        return np.full((len(self.coef), rows.stop - rows.start), -1.0)


def terms_at_fault(moments: Moments) -> list[str]:
    """Name the terms for which the moments have no finite solution, if there are any."""
    design, solution = moments.design, moments.untilted
    source = design.basis[: design.n_source]
    goal = moments.totals[0] / moments.totals[0, 0]
    if solution.converged[0]:
        hessian = moments.problem().hessian_at(solution.last)[0]
        gram = design.source.gram(moments.weights)[0]
        terms = design.diverging_columns(hessian / hessian[0, 0], gram / gram[0, 0])
        if not terms:
            return []
    else:
        terms = design.leading_columns(solution.last.T) or design.names
    beyond = []
    for name, loading in zip(design.names[1:], design.loadings.T[design.kept[1:]], strict=True):
        distance = (source @ loading - goal @ loading) / np.linalg.norm(loading)
        if distance.min() > -1e-9 or distance.max() < 1e-9:
            beyond.append(name)
    return beyond or terms


def require_solution(moments: Moments) -> None:
    """Raise an error that names the terms at fault if the moments have no finite solution."""
    if terms := terms_at_fault(moments):
        raise EstimationError(
            "The GMM moments have no solution: no positive weights on the source rows give the "
            f"target's mean of {show(terms)}, which lies at or beyond the edge of what the source "
            "holds. Take those terms out of selection_model, merge rare levels, restrict the "
            "samples with from_formula(subset=), or use estimator='augmented'."
        )
