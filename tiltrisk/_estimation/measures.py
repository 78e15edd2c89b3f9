"""Measures of performance, as functions of the estimated population.

A measure gives its value, and its gradient: the quantity whose total moves as the measure does.
That is all that the estimators, the sandwich and the resampling need to know of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace

import numpy as np

from .._common.arrays import Floats, row_dot
from .population import Population
from .study import Combination, Quantity

# A denominator below this share of the population is a limit of 0 / 0, not a number.
NEGLIGIBLE = 1e-9


class Measure(ABC):
    """A function of a population."""

    @property
    def quantities(self) -> list[Quantity]:
        """The quantities whose totals it reads, which several measures can sum in one pass."""
        return []

    @abstractmethod
    def within(self, members: Floats) -> "Measure":
        """Return the measure of a subgroup: that of the masses times its indicator."""

    @abstractmethod
    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""

    @abstractmethod
    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""


def _divide(top: Floats, bottom: Floats, scale: Floats | float) -> Floats:
    return top / np.where(np.abs(bottom) > NEGLIGIBLE * scale, bottom, np.nan)


@dataclass(frozen=True)
class OfTotals(Measure):
    """A measure that reads only the totals of its fields, which are quantities."""

    @property
    def quantities(self) -> list[Quantity]:
        """The quantities whose totals it reads, which several measures can sum in one pass."""
        return [getattr(self, field.name) for field in fields(self)]

    def within(self, members: Floats) -> Measure:
        """Return the measure of a subgroup: that of the masses times its indicator."""
        return type(self)(*(quantity.within(members) for quantity in self.quantities))


@dataclass(frozen=True)
class Ratio(OfTotals):
    """The total of one quantity over the total of another."""

    top: Quantity
    bottom: Quantity

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        top, bottom = population.totals(self.quantities)
        return _divide(top, bottom, population.study.size)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        top, bottom = population.totals(self.quantities)
        return [(1 / bottom, self.top), (-top / bottom**2, self.bottom)]


@dataclass(frozen=True)
class ScaledBrier(OfTotals):
    """1 - Brier / (prevalence * (1 - prevalence))."""

    brier: Quantity
    cases: Quantity
    one: Quantity

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        brier, cases, size = population.totals(self.quantities)
        return 1 - _divide(brier, cases * (1 - cases / size), population.study.size)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        brier, cases, size = population.totals(self.quantities)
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
        self._order = np.argsort(prediction)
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

    def below(self, mass: Floats) -> Floats:
        """Return the mass below each row's prediction, and half of that which ties with it."""
        grouped = self.sums(mass)
        running = np.cumsum(grouped, axis=-1)
        grouped *= 0.5
        return np.take(np.subtract(running, grouped, out=running), self.group, axis=-1)


@dataclass(frozen=True, eq=False)
class AreaUnderCurve(Measure):
    """The chance that a case outranks a non-case from another row, with ties as a half."""

    ranking: Ranking
    members: Floats | None = None

    def within(self, members: Floats) -> Measure:
        """Return the measure of a subgroup: that of the masses times its indicator."""
        return replace(self, members=members)

    def _among(self, mass: Floats, rows: slice = slice(None)) -> Floats:
        return mass if self.members is None else mass * self.members[rows]

    def _area(self, population: Population) -> tuple[Floats, Floats]:
        """Return the area and the mass of all pairs.

        The non-cases below a case are everyone below it, less the cases. Pairs of cases sum to
        half the square of their total, so only the whole masses need sorting.
        """

        def ranks() -> tuple[Floats, Floats, Floats]:
            whole = self._among(population.whole_masses())
            return whole, self.ranking.below(whole), whole.sum(axis=1)

        whole, below, size = population.once(self, ranks)
        total, ranked, shared, squares = np.zeros((4, population.batch))
        for rows, cases in population.case_blocks():
            cases = self._among(cases, rows)
            total += cases.sum(axis=1)
            ranked += row_dot(cases, below[:, rows])
            shared += row_dot(cases, whole[:, rows])
            squares += row_dot(cases, cases)
        own = shared - squares
        pairs = total * (size - total) - own
        return _divide(ranked - total**2 / 2 - own / 2, pairs, size**2), pairs

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        return self._area(population)[0]

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        gain, everyone = population.masses()
        base = np.empty_like(gain)
        for k, (area, pairs) in enumerate(zip(*self._area(population), strict=True)):
            cases, others = self._among(gain[k]), self._among(everyone[k] - gain[k])
            above, below = cases.sum() - self.ranking.below(cases), self.ranking.below(others)
            as_other = (above - cases / 2 - area * (cases.sum() - cases)) / pairs
            as_case = (below - others / 2 - area * (others.sum() - others)) / pairs
            base[k], gain[k] = self._among(as_other), self._among(as_case - as_other)
        return [(np.ones(population.batch), Quantity(base, gain))]
