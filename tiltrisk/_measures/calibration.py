"""Logistic recalibration: the regression of the outcome on functions of logit h."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Bools, Floats, expit
from .._common.cached import Forgetful, cached
from .._common.linear import solve_linear
from .._estimation.population import Population
from .._estimation.quantities import NEGLIGIBLE, Combination, Deferred, Quantity, both
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise
from .compression import BinnedNodes, GlobalNodes, Nodes
from .measures import Measure

_BINS = 1_000
_MOST_CELLS = 2**22  # of the members that are solved together


@dataclass(frozen=True, eq=False)
class Calibration(Forgetful, Measure):
    """A coefficient of the regression on ``columns``, with logit h as an offset.

    The measure is ``pick`` times the coefficients, plus ``shift``. ``pick`` may have a row for each
    member of the batch. A subgroup's measure shares the nodes of the ``whole`` population's.
    """

    offset: Floats
    columns: Floats
    pick: Floats
    shift: float = 0.0
    members: Bools | None = None
    whole: "Calibration | None" = None

    @classmethod
    def intercept(cls, log_odds: Floats) -> "Calibration":
        """Return the intercept, with the slope held at 1."""
        return cls(log_odds, np.ones((len(log_odds), 1)), np.ones(1))

    @classmethod
    def slope(cls, log_odds: Floats) -> "Calibration":
        """Return the slope."""
        unit = log_odds.std()
        columns = np.column_stack([np.ones_like(log_odds), (log_odds - log_odds.mean()) / unit])
        return cls(log_odds, columns, np.array([0, 1 / unit]), 1.0)

    def within(self, members: Bools) -> Measure:
        """Return the measure in a subgroup, whose masses are multiplied by its indicator."""
        return replace(self, members=both(self.members, members), whole=self.whole or self)

    @cached
    def quantities(self) -> list[Quantity]:  # type: ignore[override]
        """The columns among the cases, whose totals are all that the fit reads of the cases."""
        zeros = np.broadcast_to(0.0, self.offset.shape)
        return [Quantity(zeros, column, members=self.members) for column in self.columns.T]

    def nodes(self, for_replicates: bool) -> Nodes | None:
        """Return the few values of logit h onto which the rows are gathered, if that pays."""
        if self.whole is not None:
            return self.whole.nodes(for_replicates)
        return (self._global_nodes if for_replicates else None) or self._binned_nodes

    @cached
    def _global_nodes(self) -> Nodes | None:
        return GlobalNodes.of(self.offset, self.columns)

    @cached
    def _binned_nodes(self) -> Nodes | None:
        return BinnedNodes.of(self.offset, self.columns)

    def _fit(self, population: Population) -> tuple[Floats, Floats]:
        """Return the coefficients and the Hessians, which the value and the gradient share."""
        if self not in population.solved:
            population.solved[self] = self._solve(population)
        return population.solved[self]

    def _solve(self, population: Population) -> tuple[Floats, Floats]:
        linear, least = np.column_stack(population.totals(self.quantities)), population.study.size

        def whole() -> Floats:
            mass = population.whole_masses()
            return mass if self.members is None else mass * self.members

        coef, hessian = linear * np.nan, np.zeros((*linear.shape, linear.shape[1]))
        left = np.arange(population.batch)
        nodes = self.nodes(for_replicates=population.models.full is not None)
        if nodes is not None:
            mass = population.once(self, lambda: nodes.gather(whole()))
            coef, hessian = _solve(nodes.regressors, nodes.offset, mass, linear, least)
            left = np.flatnonzero(~nodes.is_exact(coef))
        if left.size:
            masses, offset, columns = whole(), self.offset, self.columns
            if self.members is not None and self.members.any():  # the other rows have no mass
                rows = np.flatnonzero(self.members)
                masses, offset, columns = masses[:, rows], offset[rows], columns[rows]
            step, regressors = max(1, _MOST_CELLS // len(offset)), Regressors(columns)
            for part in np.split(left, range(step, len(left), step)):
                own = masses if len(masses) == 1 else masses[part]
                found = _solve(regressors, offset, own, linear[part], least)
                coef[part], hessian[part] = found
        return coef, hessian

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        return np.sum(self._fit(population)[0] * self.pick, axis=1) + self.shift

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        coef, hessian = self._fit(population)
        # The score sum (Y - expit(offset + x'b)) x is 0, so a unit of mass moves b by H^-1 times
        # its own score.
        direction = solve_linear(hessian, np.broadcast_to(self.pick, coef.shape))

        def parts(rows: slice) -> tuple[Floats, Floats]:
            lever = direction @ self.columns[rows].T
            return -expit(coef @ self.columns[rows].T + self.offset[rows]) * lever, lever

        quantity = Deferred(parts) if self.members is None else Deferred(parts).within(self.members)
        return [(np.ones(population.batch), quantity)]


def _solve(
    regressors: Regressors, offset: Floats, mass: Floats, linear: Floats, size: float
) -> tuple[Floats, Floats]:
    masses = np.broadcast_to(mass, (len(linear), regressors.n_rows))
    problem = Problem("logistic", regressors, masses, linear, offset=offset)
    solution = minimise(
        problem, _start(problem, offset) if len(mass) == 1 else np.zeros_like(linear)
    )
    hessian = problem.hessian_at(np.nan_to_num(solution.coef))
    is_finite = np.linalg.eigvalsh(np.nan_to_num(hessian))[:, :1] > NEGLIGIBLE * size
    return np.where(is_finite, solution.coef, np.nan), hessian


def _start(problem: Problem, offset: Floats) -> Floats:
    """Return zeros or, for many rows with shared masses, the solution on narrow bins of logit h."""
    zeros = np.zeros_like(problem.linear)
    if len(offset) < 20 * _BINS:
        return zeros
    bins = ((offset - offset.min()) * (_BINS / (np.ptp(offset) or 1))).astype(np.intp)
    mass = 1.0 * np.bincount(bins, problem.mass[0])
    means = [
        np.bincount(bins, problem.mass[0] * x) / (mass + 1e-300)
        for x in (offset, *problem.regressors.matrix.T)
    ]
    masses, columns = np.broadcast_to(mass, (len(zeros), len(mass))), np.transpose(means[1:])
    coarse = Problem("logistic", Regressors(columns), masses, problem.linear, offset=means[0])
    return np.nan_to_num(minimise(coarse, zeros).coef)
