"""Measures of performance, as functions of the estimated population.

A measure gives its value, and its gradient: the quantity whose total moves as the measure does.
That is all that the estimators, the sandwich and the resampling need to know of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Floats, row_dot
from .._common.linear import solve_linear
from .._designs.regressors import Regressors
from .._working_models.solver import Problem, minimise
from .population import Population
from .study import Combination, Quantity

# A denominator below this share of the population is a limit of 0 / 0, not a number.
_NEGLIGIBLE = 1e-9


class Measure(ABC):
    """A function of a population."""

    @abstractmethod
    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""

    @abstractmethod
    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""


def _divide(top: Floats, bottom: Floats, scale: Floats | float) -> Floats:
    return top / np.where(np.abs(bottom) > _NEGLIGIBLE * scale, bottom, np.nan)


@dataclass(frozen=True)
class Ratio(Measure):
    """The total of one quantity over the total of another."""

    top: Quantity
    bottom: Quantity

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        top, bottom = population.totals([self.top, self.bottom])
        return _divide(top, bottom, population.study.size)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        top, bottom = population.totals([self.top, self.bottom])
        return [(1 / bottom, self.top), (-top / bottom**2, self.bottom)]


@dataclass(frozen=True)
class ScaledBrier(Measure):
    """1 - Brier / (prevalence * (1 - prevalence))."""

    brier: Quantity
    cases: Quantity
    one: Quantity

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        brier, cases, size = population.totals([self.brier, self.cases, self.one])
        return 1 - _divide(brier, cases * (1 - cases / size), population.study.size)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        brier, cases, size = population.totals([self.brier, self.cases, self.one])
        prevalence = cases / size
        null = cases * (1 - prevalence)
        return [
            (-1 / null, self.brier),
            (brier / null**2 * (1 - 2 * prevalence), self.cases),
            (brier / null**2 * prevalence**2, self.one),
        ]


class Ranking:
    """The rows in order of their prediction, with ties in one group. It costs one sort."""

    def __init__(self, prediction: Floats) -> None:
        self._order = np.argsort(prediction, kind="stable")
        ordered = prediction[self._order]
        is_new = np.concatenate([[True], ordered[1:] != ordered[:-1]])
        self._starts = np.flatnonzero(is_new)
        self.values = ordered[self._starts]
        self.group = np.empty_like(self._order)
        self.group[self._order] = np.cumsum(is_new) - 1

    def sums(self, mass: Floats) -> Floats:
        """Sum the masses within each group, from the lowest prediction to the highest."""
        ordered = np.take(mass, self._order, axis=-1)
        if len(self._starts) == len(self._order):
            return ordered
        return np.add.reduceat(ordered, self._starts, axis=-1)


@dataclass(frozen=True)
class AreaUnderCurve(Measure):
    """The chance that a case outranks a non-case from another row, with ties as a half."""

    ranking: Ranking

    def _parts(self, cases: Floats, others: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the area, the mass of all pairs, and the non-case mass below each group."""
        grouped = self.ranking.sums(others)
        below = np.cumsum(grouped, axis=-1) - grouped / 2
        own = row_dot(cases, others)
        n_cases, n_others = cases.sum(axis=-1), others.sum(axis=-1)
        pairs = n_cases * n_others - own
        ahead = row_dot(self.ranking.sums(cases), below) - own / 2
        return _divide(ahead, pairs, (n_cases + n_others) ** 2), pairs, below

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        cases, everyone = population.masses()
        areas = [self._parts(cases[k], everyone[k] - cases[k])[0] for k in population.slabs()]
        return np.concatenate(areas)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        gain, everyone = population.masses()
        base, group = np.empty_like(gain), self.ranking.group
        for k, cases in enumerate(gain):
            others = everyone[k] - cases
            area, pairs, below = self._parts(cases, others)
            grouped = self.ranking.sums(cases)
            above = cases.sum() - np.cumsum(grouped) + grouped / 2
            base[k] = (above[group] - cases / 2 - area * (cases.sum() - cases)) / pairs
            gain[k] = (below[group] - others / 2 - area * (others.sum() - others)) / pairs - base[k]
        return [(np.ones(population.batch), Quantity(base, gain))]


class Calibration(Measure):
    """The slope of the logistic recalibration, or its intercept with the slope held at 1."""

    def __init__(self, prediction: Floats, slope: bool) -> None:
        self.offset = logit(prediction)
        self.unit = float(self.offset.std()) if slope else 1.0
        columns = [np.ones_like(prediction)]
        if slope:
            columns.append((self.offset - self.offset.mean()) / self.unit)
        self.regressors, self.slope = Regressors(np.column_stack(columns)), slope

    def _fit(self, population: Population) -> tuple[Floats, Floats]:
        cases, everyone = population.masses()
        linear = cases @ self.regressors.matrix
        problem = Problem("logistic", self.regressors, everyone, linear, offset=self.offset)
        solution = minimise(problem, np.zeros_like(linear))
        hessian = problem.hessian_at(np.nan_to_num(solution.coef))
        smallest = np.linalg.eigvalsh(np.nan_to_num(hessian))[:, :1]
        finite = smallest > _NEGLIGIBLE * population.study.size
        return np.where(finite, solution.coef, np.nan), hessian

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        return self._fit(population)[0][:, -1] / self.unit + self.slope

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        coef, hessian = self._fit(population)
        last = np.zeros_like(coef)
        last[:, -1] = 1 / self.unit
        lever = solve_linear(hessian, last) @ self.regressors.matrix.T
        base = coef @ self.regressors.matrix.T
        base += self.offset
        np.multiply(expit(base, out=base), lever, out=base)
        return [(np.ones(population.batch), Quantity(np.negative(base, out=base), lever))]
