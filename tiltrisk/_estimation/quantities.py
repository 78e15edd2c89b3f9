"""Functions of the outcome and the prediction, whose totals the measures read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the outcome and the prediction, to be summed over a population.

    For a binary outcome its value in each row is ``base + gain * Y``. Otherwise ``base`` holds its
    value in the source rows, and ``name`` says which regression estimates it elsewhere. A
    quantity with a ``factor``, a known function of the covariates, is that times its base. A
    subgroup's quantity shares those arrays, and counts only in the rows of ``members``. Where
    source rows stand for themselves, a ``plain`` quantity is summed without their censoring
    weights.
    """

    base: Floats
    gain: Floats | None = None
    name: str | None = None
    members: Bools | None = None
    plain: bool = False
    factor: Floats | None = None

    def base_in(self, rows: slice) -> Floats:
        """Return the base in the given rows."""
        return self.counted(self.base[..., rows], rows)

    def gain_in(self, rows: slice) -> Floats | None:
        """Return the gain in the given rows, if the quantity depends on a binary outcome."""
        return None if self.gain is None else self.counted(self.gain[..., rows], rows)

    def parts(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return the base and the gain in the given rows."""
        return self.base_in(rows), self.gain_in(rows)

    def counted(self, values: Floats, rows: slice) -> Floats:
        """Return values for the given rows, times any factor, and with 0 outside the members."""
        if self.factor is not None:
            values = values * self.factor[rows]
        return values if self.members is None else values * self.members[rows]

    def within(self, members: Bools) -> "Quantity":
        """Return the quantity times a group's indicator."""
        return replace(self, members=both(self.members, members))

    def among(self, rows: Ints) -> "Quantity":
        """Return the quantity of the given rows alone."""
        return replace(
            self, base=self.base[rows], gain=None if self.gain is None else self.gain[rows]
        )


@dataclass(frozen=True, eq=False)
class Deferred:
    """A binary outcome's quantity that differs along the batch, made a block of rows at a time."""

    parts: Callable[[slice], tuple[Floats, Floats]]
    plain: bool = False

    def within(self, members: Bools) -> "Deferred":
        """Return the quantity times a group's indicator."""

        def parts(rows: slice) -> tuple[Floats, Floats]:
            base, gain = self.parts(rows)
            return base * members[rows], gain * members[rows]

        return Deferred(parts)


# A weighted sum of quantities, with a coefficient for each member of a batch.
Combination = list[tuple[Floats, Quantity | Deferred]]


# A denominator below this share of the population is a limit of 0 / 0, not a number.
NEGLIGIBLE = 1e-9


def divide(top: Floats, bottom: Floats, scale: Floats | float) -> Floats:
    """Divide totals, with NaN where the denominator is negligible against ``scale``."""
    return top / np.where(np.abs(bottom) > NEGLIGIBLE * scale, bottom, np.nan)


def both(earlier: Bools | None, members: Bools) -> Bools:
    """Return the rows that are in a group, and also in any earlier one."""
    return members if earlier is None else earlier & members
