"""Each period's rows, gathered into cells of nearly equal prediction, and their likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from .._common.arrays import Bools, Floats, Ints
from .series import PatientSeries


@dataclass(frozen=True, eq=False)
class Cells:
    """Weighted cells of the periods' rows. ``x`` is logit h less its mean m, the ``centre``.

    A period's tilt (eta, k) gives a cell the log odds m + eta + (1 + k) x.
    """

    period: Ints
    x: Floats
    mass: Floats
    centre: float
    size: int

    @classmethod
    def of(cls, series: PatientSeries, weights: Floats | Bools) -> "Cells":
        """Gather the rows that have a weight."""
        centre, mass = (
            float(series.log_odds.mean()),
            np.bincount(series.cell, weights).astype(float),
        )
        period, used = np.zeros(len(mass), dtype=np.intp), mass > 0
        period[series.cell] = series.periods.of_rows
        x = np.bincount(series.cell, weights * series.log_odds)[used] / mass[used] - centre
        return cls(period[used], x, mass[used], centre, series.size)

    def log_odds(self, tilts: Floats) -> Floats:
        """Return each cell's log odds, given a row of (eta, k) for each period."""
        return self.centre + tilts[self.period, 0] + (1 + tilts[self.period, 1]) * self.x

    def sums(self, values: Floats | float = 1.0) -> Floats:
        """Sum the cells' values in each period, times their masses."""
        return np.bincount(self.period, self.mass * values, self.size).astype(float)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Each period's logistic likelihood, in which the ``cases`` are sum v Y (1, x)."""

    cells: Cells
    cases: Floats

    @classmethod
    def of(cls, series: PatientSeries) -> "Likelihood":
        """Return the likelihood of the outcomes that are used, at their effective size."""
        weights = series.effective_weights
        cells = Cells.of(series, weights)
        x = series.log_odds - cells.centre
        cases = [series.sums(weights * series.y * column) for column in (1, x)]
        return cls(cells, np.column_stack(cases))

    def logarithm(self, tilts: Floats) -> Floats:
        """Return each period's log likelihood, less a part that no tilt moves."""
        of_non_events = self.cells.sums(log_expit(-self.cells.log_odds(tilts)))
        return np.sum(self.cases * tilts, axis=1) + of_non_events

    def derivatives(self, tilts: Floats) -> tuple[Floats, Floats]:
        """Return each period's score, and its information."""
        cells = self.cells
        risk = expit(cells.log_odds(tilts))
        score = self.cases - np.column_stack([cells.sums(risk), cells.sums(risk * cells.x)])
        variance = risk * (1 - risk)
        level, both, slope = (cells.sums(variance * cells.x**power) for power in range(3))
        return score, np.column_stack([level, both, both, slope]).reshape(-1, 2, 2)
