"""Measures of performance, as functions of the estimated population.

A measure gives its value, and its gradient: the quantity whose total moves as the measure does.
That is all that the estimators, the sandwich and the resampling need to know of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._common.arrays import Bools, Floats, Ints, row_dot
from .._common.ranking import Ranking
from .._estimation.population import Population
from .._estimation.quantities import Combination, Quantity, divide


class Measure(ABC):
    """A function of a population."""

    quantities: Sequence[Quantity] = ()  # whose totals it reads, which measures sum in one pass

    @abstractmethod
    def within(self, members: Bools) -> "Measure":
        """Return the measure in a subgroup, whose masses are multiplied by its indicator."""

    @abstractmethod
    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""

    @abstractmethod
    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""


class OfTotals(Measure):
    """A formula of the given quantities' totals, as its numerator and denominator.

    The gradient is found by a complex step, f'(x) = Im f(x + ih) / h, which is exact to rounding.
    """

    def __init__(self, formula: Callable[..., tuple[Floats, Floats]], *parts: Quantity) -> None:
        self.formula, self.quantities = formula, parts

    def within(self, members: Bools) -> Measure:
        """Return the measure in a subgroup, whose masses are multiplied by its indicator."""
        return OfTotals(self.formula, *(part.within(members) for part in self.quantities))

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        top, bottom = self.formula(*population.totals(self.quantities))
        return divide(top, bottom, population.study.size)

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        steps = 1e-30j * np.eye(len(self.quantities))[:, :, None]
        totals = np.array(population.totals(self.quantities))
        slopes = [np.divide(*self.formula(*(totals + step))).imag * 1e30 for step in steps]
        return list(zip(slopes, self.quantities, strict=True))


def _over(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    return top, bottom


ratio = partial(OfTotals, _over)


@dataclass(frozen=True, eq=False)
class AreaUnderCurve(Measure):
    """The chance that a case outranks a non-case from another row, with ties as a half.

    A subgroup's area ranks only its own ``rows``, so that many groups take no more memory than one.
    """

    ranking: Ranking
    rows: Ints | None = None

    def within(self, members: Bools) -> Measure:
        """Return the measure in a subgroup, whose masses are multiplied by its indicator."""
        places = np.flatnonzero(members if self.rows is None else members[self.rows])
        rows = places if self.rows is None else self.rows[places]
        return AreaUnderCurve(Ranking(self.ranking.values[self.ranking.group[places]]), rows)

    def _among(self, values: Floats) -> Floats:
        """Return the measure's own rows of the given values that cover all the rows."""
        return values if self.rows is None else values[..., self.rows]

    def _in_block(self, block: slice, cases: Floats) -> tuple[slice, Floats]:
        """Return a block's place among the rows that the measure reads, and its case masses."""
        if self.rows is None:
            return block, cases
        own = slice(*np.searchsorted(self.rows, [block.start, block.stop]))
        return own, cases[:, self.rows[own] - block.start]

    def _area(self, population: Population) -> tuple[Floats, Floats]:
        """Return the area and the mass of all pairs.

        The non-cases below a case are everyone below it, less the cases. Pairs of cases sum to
        half the square of their total, so only the whole masses need sorting.
        """

        def ranks() -> tuple[Floats, Floats, Floats]:
            whole = self._among(population.whole_masses())
            return whole, self.ranking.below(whole), whole.sum(axis=1)

        whole, below, size = population.once(self, ranks)
        stands_for = population.study.sampling.stands_for
        stands_for = None if stands_for is None else self._among(stands_for)
        total, ranked, shared, squares = np.zeros((4, population.batch))
        for block, in_block in population.case_blocks():
            rows, cases = self._in_block(block, in_block)
            total += cases.sum(axis=1)
            ranked += row_dot(cases, below[:, rows])
            # A row's pairs with itself do not count. A row that stands for many has few of those.
            each = cases if stands_for is None else cases / stands_for[rows]
            shared += row_dot(each, whole[:, rows])
            squares += row_dot(each, cases)
        own = shared - squares
        pairs = total * (size - total) - own
        return divide(ranked - total**2 / 2 - own / 2, pairs, size**2), pairs

    def value(self, population: Population) -> Floats:
        """Return the measure for each member of the batch; NaN where it does not exist."""
        return self._area(population)[0]

    def gradient(self, population: Population) -> Combination:
        """Return the derivative of the measure in the population's masses."""
        gain, everyone = population.masses()
        base, rows = np.zeros_like(gain), slice(None) if self.rows is None else self.rows
        for k, (area, pairs) in enumerate(zip(*self._area(population), strict=True)):
            cases = gain[k, rows]
            others = everyone[k, rows] - cases
            above, below = cases.sum() - self.ranking.below(cases), self.ranking.below(others)
            # The area is concordant pairs over all pairs. A unit of mass adds its own concordant
            # pairs to the first and its own pairs to the second, without those within its row.
            as_other = (above - cases / 2 - area * (cases.sum() - cases)) / pairs
            as_case = (below - others / 2 - area * (others.sum() - others)) / pairs
            gain[k] = 0.0
            base[k, rows], gain[k, rows] = as_other, as_case - as_other
        return [(np.ones(population.batch), Quantity(base, gain))]
