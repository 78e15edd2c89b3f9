"""Two-step efficient GMM, for more instruments than parameters (Hansen 1982).

With g the moment of `equations.gmm_moment`, theta minimises g'Wg.
"""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats, row_dot
from .._common.linear import solve_linear
from .._common.progress import track
from .._estimation import equations
from .._working_models.design import Design
from .._working_models.solver import MAX_INDEX
from ._moments import MomentFit, bounded_weight

_MAX_STEPS = 100
_TOLERANCE = 1e-10


class TwoStepFit(MomentFit):
    """Efficient GMM with more instruments than parameters.

    The first step is the just-identified solution. The weight matrix is the inverse of the
    uncentred second moment of the row's moments there. The instruments' basis starts with the
    basis of the selection design.
    """

    def __init__(self, first: MomentFit, instruments: Design, weights: Floats) -> None:
        steps = first.tilt.each() if len(weights) == 1 else [first.tilt]
        starts = np.split(first.coef, len(steps))
        self.criteria = [
            _Criterion(instruments, weights, tilt.log, start)
            for tilt, start in zip(steps, starts, strict=True)
        ]
        coef = [criterion.minimise() for criterion in track(self.criteria, "Two-step GMM")]
        super().__init__(first.design, np.vstack(coef), first.balancer, first.tilt)
        self.first, self.instruments = first, instruments

    def response(self, gradient: Floats) -> Callable[[slice], Floats | float]:
        """Return the derivative of ``gradient @ coef`` in each row's weight.

        The derivative takes in the weight matrix and the first step, so it holds when a is
        misspecified.
        """
        parts = [
            criterion.adjoint(coef[None], slope[None])
            for criterion, coef, slope in zip(self.criteria, self.coef, gradient, strict=True)
        ]
        direction, pull, misfit, through_first = (np.vstack(p) for p in zip(*parts, strict=True))
        first_response = self.first.response(through_first)

        def of_rows(rows: slice) -> Floats:
            instruments = self.instruments.basis[rows].T
            pulled, missed = pull @ instruments, misfit @ instruments
            score, first_score = self.score(rows), self.first.score(rows)
            # A row's weight enters the condition G'Wg = 0 three times: in W, in g and in G.
            total = first_score**2 * pulled * missed - score * pulled
            if rows.start < self.design.n_source:
                total -= score * missed * (direction @ self.design.basis[rows].T)
            return total + first_response(rows)

        return of_rows


class _Criterion:
    """The GMM criterion g'Wg for a batch of weight vectors, each at its own eta."""

    def __init__(
        self,
        instruments: Design,
        weights: Floats,
        log_tilt: Callable[[slice], Floats],
        start: Floats,
    ) -> None:
        self.regressors, self.log_tilt, self.start = instruments.source, log_tilt, start
        self.size, n_source = start.shape[1], instruments.n_source
        self.weights = weights[:, :n_source]
        self.totals = weights[:, n_source:] @ instruments.basis[n_source:]
        squares = np.hstack([self.weights * self._odds(start) ** 2, weights[:, n_source:]])
        second = instruments.everyone.gram(squares)
        ridge = 1e-12 * self.totals[:, :1, None] * np.eye(second.shape[1])
        self.weight_matrix = np.linalg.inv(second + ridge + 1e-200 * np.eye(second.shape[1]))

    def _odds(self, coef: Floats) -> Floats:
        """Return w in the source, bounded so that the weight matrix can hold its square."""
        a = coef @ self.regressors.matrix[:, : self.size].T
        return bounded_weight(a, self.log_tilt(slice(None)), MAX_INDEX / 2)

    def moments(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the weighted odds of the source rows, the moments g, and Wg."""
        w = self._odds(coef)
        moments = equations.gmm_moment(self.weights, w, self.regressors.matrix, self.totals)
        return self.weights * w, moments, np.einsum("bij,bj->bi", self.weight_matrix, moments)

    def jacobian(self, mass: Floats) -> Floats:
        """Return the derivative G of the moments in theta."""
        return self.regressors.gram(mass)[:, :, : self.size]

    def _curvatures(self, mass: Floats, misfit: Floats) -> tuple[Floats, Floats, Floats]:
        """Return G, the Gauss-Newton matrix G'WG, and the exact Hessian of half the criterion."""
        jacobian = self.jacobian(mass)
        outer = jacobian.swapaxes(1, 2) @ self.weight_matrix @ jacobian
        bend = self.regressors.gram(mass * (misfit @ self.regressors.matrix.T))
        return jacobian, outer, outer + bend[:, : self.size, : self.size]

    def minimise(self) -> Floats:
        """Return theta by Newton's method with step halving; NaN where it does not converge."""
        coef = self.start.copy()
        active = np.isfinite(coef.sum(axis=1))
        converged = np.zeros(len(coef), dtype=bool)
        mass, moments, misfit = self.moments(coef)
        for _ in range(_MAX_STEPS):
            jacobian, outer, exact = self._curvatures(mass, misfit)
            convex = active.copy()
            convex[active] = np.linalg.eigvalsh(exact[active])[:, 0] > 0
            gradient = np.einsum("bij,bi->bj", jacobian, misfit)
            step = -solve_linear(np.where(convex[:, None, None], exact, outer), gradient)
            step[~active] = 0.0
            done = active & (np.abs(row_dot(step, gradient)) < _TOLERANCE)
            ceiling = row_dot(moments, misfit) * (1 + 1e-12) + _TOLERANCE
            for _ in range(40):
                mass, moments, misfit = self.moments(coef + step)
                worse = active & ~(row_dot(moments, misfit) <= ceiling)
                if not worse.any():
                    break
                step[worse] /= 2
            coef += step
            converged |= done
            active &= ~done & ~worse
            if not active.any():
                break
        return np.where(converged[:, None], coef, np.nan)

    def adjoint(self, coef: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Differentiate G'Wg = 0 implicitly, for one weight vector.

        Returns the solved gradient d, then WGd, Wg, and the gradient passed to the first step.
        """
        mass, _, misfit = self.moments(coef)
        jacobian, _, exact = self._curvatures(mass, misfit)
        direction = solve_linear(exact, gradient)
        pull = direction @ (self.weight_matrix[0] @ jacobian[0]).T
        matrix = self.regressors.matrix
        both = (pull @ matrix.T) * (misfit @ matrix.T)
        through_first = 2 * self.weights * self._odds(self.start) ** 2 * both
        return direction, pull, misfit, through_first @ matrix[:, : self.size]
