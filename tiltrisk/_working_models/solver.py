"""One damped Newton solver for a batch of convex problems in a linear index.

Every problem has the form

    minimise  sum_i mass_i k(x_i'b + offset_i)  -  linear'b  +  b' penalty b / 2.

With k(u) = log(1 + exp(u)) this is logistic regression. With k(u) = exp(u) it is Poisson
regression, gamma regression with a log link, or just-identified GMM for the selection odds.
The solver reads only the gradient and the curvature, so it finds the root of that gradient.
The columns of x should be close to orthonormal, with a first column of ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._common.arrays import Bools, Floats, Ints, row_blocks, row_dot
from .._common.linear import factorise, solve_factorised, to_band
from .._common.progress import track
from .regressors import Regressors

MAX_INDEX = 200.0  # exp(200) is as good as infinite, and its square is still a number

_MAX_STEPS = 200
_DECREMENT = 1e-10  # the fall in deviance below which a fresh Newton step is the last
_INDEX_ERROR = 1e-9  # the error in the index that a converged fit may have left
_REUSE = 0.003  # a Hessian is kept while each step shrinks the decrement by this factor
_ROUGH_HESSIANS = 4  # the first may be in single precision, which changes the path and not the root
_TAIL_STRIDE = 16.0
_DIVERGED = 1e6


@dataclass(frozen=True)
class Problem:
    """A batch of problems that share their design. ``mass`` and ``linear`` have a row each.

    ``offset`` is a vector for them all, or has a row each too.
    """

    kernel: Literal["logistic", "exponential"]
    regressors: Regressors
    mass: Floats
    linear: Floats
    penalty: Floats | None = None
    offset: Floats | None = None

    def derivatives(self, coef: Floats, members: Ints | slice) -> tuple[Floats, Floats]:
        """Return the gradient, and each row's weight in the Hessian, for the given members."""
        design = self.regressors.matrix
        gradient = -self.linear[members]
        curvature = np.empty((len(coef), len(design)))
        for rows in row_blocks(0, len(design), len(coef)):
            odds = coef @ design[rows].T
            if self.offset is not None:
                odds += self.offset[members, rows] if self.offset.ndim == 2 else self.offset[rows]
            np.exp(np.minimum(odds, MAX_INDEX, out=odds), out=odds)
            if self.kernel == "logistic":
                total = odds + 1.0
                odds /= total
                odds *= self.mass[members, rows]
                np.divide(odds, total, out=curvature[:, rows])
            else:
                odds = np.multiply(odds, self.mass[members, rows], out=curvature[:, rows])
            gradient += odds @ design[rows]
        if self.penalty is not None:
            gradient += coef @ self.penalty
        return gradient, curvature

    def factorised_hessian(self, curvature: Floats, floor: Floats, rough: bool) -> Floats:
        """Return the factors of the penalised Hessians for these row weights."""

        def bands() -> Floats:
            band = self.regressors.banded_gram(curvature, rough)
            return band if self.penalty is None else band + to_band(self.penalty)

        return factorise(bands, floor)

    def hessian_at(self, coef: Floats) -> Floats:
        """Return the penalised Hessian of every member at its coefficients."""
        hessian = self.regressors.gram(self.derivatives(coef, slice(None))[1])
        return hessian if self.penalty is None else hessian + self.penalty


@dataclass(frozen=True, kw_only=True)
class StatedProblem(Problem):
    """A problem whose gradient is an estimating equation, computed as the paper writes it.

    ``equation`` takes the coefficients and the members of the batch that they belong to, and
    returns the equation's value and each row's weight in its derivative.
    """

    equation: Callable[[Floats, Ints | slice], tuple[Floats, Floats]]

    def derivatives(self, coef: Floats, members: Ints | slice) -> tuple[Floats, Floats]:
        """Return the equation's value, and each row's weight in the Hessian."""
        return self.equation(coef, members)


@dataclass(frozen=True)
class Solution:
    """The last iterate of each problem, whether it is a solution, and a recent factorisation."""

    last: Floats
    converged: Bools
    factors: Floats

    @property
    def coef(self) -> Floats:
        """The coefficients, with NaN for a problem that has no solution."""
        return np.where(self.converged[:, None], self.last, np.nan)


def minimise(problem: Problem, start: Floats, factors: Floats | None = None) -> Solution:
    """Solve a batch of problems.

    Under separation the coefficients have no limit but the fitted values do. The solver stops
    when those have settled, and counts that as convergence.

    Parameters
    ----------
    problem : Problem
        The batch.
    start : ndarray
        Starting coefficients: one row for all members, or a row each. NaN marks a member that
        is not to be solved.
    factors : ndarray, optional
        The factorised Hessians of nearby problems, which serve for as long as they work well.
    """
    search = _Search(problem, start, factors)
    for _ in track(iter(range(_MAX_STEPS)), "Fitting"):
        if not search.advance():
            break
    return Solution(search.coef, search.converged, search.factors)


class _Search:
    """The state of Newton's method for each member. Members leave as they finish."""

    def __init__(self, problem: Problem, start: Floats, factors: Floats | None) -> None:
        batch, size = problem.linear.shape
        self.problem = problem
        self.total = np.maximum(problem.mass.sum(axis=1), np.abs(problem.linear[:, 0]))
        self.coef = np.broadcast_to(start, (batch, size)).copy()
        self.step = np.zeros((batch, size))
        self.stride = np.ones(batch)
        self.decrement = np.full(batch, np.inf)
        self.converged = np.zeros(batch, dtype=bool)
        self.exact = np.zeros(batch, dtype=bool)
        self.has_factors, self.n_hessians = factors is not None, 0
        self.factors = np.zeros((batch, size, size))
        if factors is not None:
            self.factors[:] = factors
        self.active = np.flatnonzero(np.isfinite(self.coef.sum(axis=1) + self.total))

    def advance(self) -> bool:
        """Try each member's step, then shorten it or plan the next. False when none is left."""
        members = self.active
        if members.size == 0:
            return False
        step = self.step[members]
        trial = self.coef[members] + self.stride[members, None] * step
        everyone = members.size == len(self.coef)
        gradient, curvature = self.problem.derivatives(trial, slice(None) if everyone else members)
        slope = row_dot(gradient, step) / self.decrement[members]

        # The function is convex, so it has fallen wherever it is not yet rising. A short step
        # may end a little past the bottom. This spares the logarithms in the function itself.
        length = self.stride[members] ** 2 * row_dot(step, step)
        good = slope <= 0.5 / (1.0 + length)
        if not good.all():
            self.stride[members[~good]] *= np.clip(0.9 / (1.0 + slope[~good]), 0.1, 0.7)
        self.coef[members[good]] = trial[good]
        self._plan(members[good], gradient[good], curvature, np.flatnonzero(good), slope[good])
        going = ~self.converged[members] & (np.abs(trial).max(axis=1) < _DIVERGED)
        self.active = members[going]
        return True

    def _plan(
        self, members: Ints, gradient: Floats, curvature: Floats, places: Ints, slope: Floats
    ) -> None:
        """Choose the next step, with the old Hessian where that still works well."""
        previous = self.decrement[members]
        step = np.empty_like(gradient)
        fresh = (np.abs(slope) > _REUSE**0.5 / 2) | (not self.has_factors)
        self.has_factors = True
        old = np.flatnonzero(~fresh)
        if old.size:
            kept = self.factors if old.size == len(self.factors) else self.factors[members[old]]
            step[old] = -solve_factorised(kept, gradient[old])
            fresh[old] = -row_dot(step[old], gradient[old]) > _REUSE * previous[old]
        if fresh.any():
            chosen = curvature if fresh.sum() == len(curvature) else curvature[places[fresh]]
            self.n_hessians += 1
            rough = self.problem.kernel == "logistic" and self.n_hessians <= _ROUGH_HESSIANS
            factors = self.problem.factorised_hessian(chosen, self.total[members[fresh]], rough)
            self.factors[members[fresh]] = factors
            step[fresh] = -solve_factorised(factors, gradient[fresh])
        decrement = np.abs(row_dot(step, gradient))

        # In an exponential tail, as under separation, Newton gains only one unit a step.
        in_tail = self.exact[members] & (slope < -0.3) & (self.stride[members] == 1.0)
        stride = np.where(in_tail & (decrement < 0.5), _TAIL_STRIDE, 1.0)
        reach = 10.0 + np.linalg.norm(self.coef[members], axis=1)
        self.stride[members] = np.minimum(stride, reach / (np.linalg.norm(step, axis=1) + 1e-300))
        self.step[members], self.decrement[members] = step, np.maximum(decrement, 1e-300)
        self.exact[members] = fresh

        total = self.total[members]
        rate = np.where(np.isfinite(previous), np.minimum(decrement / previous, 1.0), 1.0)
        done = decrement * rate <= _INDEX_ERROR**2 * total
        done |= fresh & (decrement <= _DECREMENT * total / self.problem.regressors.n_rows)
        self.coef[members[done]] += step[done]
        self.converged[members[done]] = True
