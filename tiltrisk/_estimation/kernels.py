"""The binary masses again, fused for replicates and large data. Tests hold them to equations.py.

With the outcome's odds o = g / (1 - g) and the fall u = exp(-eta), the tilted probability is
o / (o + u). So no exponential is needed for each row at each eta.
"""

import weakref

import numpy as np

from .._common.arrays import Floats
from .._common.cached import cached
from .binary import BinaryPopulation
from .fitted import WorkingModels


class _Odds:
    """The parts of the masses that are free of eta."""

    def __init__(self, models: WorkingModels) -> None:
        self.models, self.study = weakref.proxy(models), models.study  # the models hold this
        self.odds = np.exp(models.log_odds)

    @cached
    def in_target(self) -> Floats:
        """The numerator of a target row's case mass."""
        rows = self.study.target_rows
        return self.models.weights[:, rows] * self.odds[:, rows]

    @cached
    def in_source(self) -> Floats:
        """The factor of u / (o + u)^2 in w (Y - g_eta)."""
        rows, outcome = self.study.source_rows, self.study.outcome.values
        residual = (outcome - (1 - outcome) * self.odds[:, rows]) * (1 + self.odds[:, rows])
        return self.models.weights[:, rows] * self.models.selection_odds * residual


class FusedPopulation(BinaryPopulation):
    """A `BinaryPopulation` with the same results, in fewer passes over the rows."""

    @cached
    def _parts(self) -> _Odds:
        if _Odds not in self.models.shared:
            self.models.shared[_Odds] = _Odds(self.models)
        return self.models.shared[_Odds]

    @cached
    def _fall(self) -> Floats:
        return np.exp(-self.log_odds_ratio)

    def tilted_probability(self, rows: slice) -> Floats:
        """Return g_eta in some rows."""
        odds = self._parts.odds[:, rows]
        total = odds + self._fall
        return np.divide(odds, total, out=total)

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in some source rows, up to a factor that they share."""
        odds, outcome = self._parts.odds[:, rows], self.study.outcome.values[rows]
        return (1 + odds) * np.where(outcome == 1, 1.0, self._fall), odds + self._fall

    def moving_masses(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return the parts of the case mass and of the whole mass that depend on eta."""
        parts, n_source = self._parts, self.study.n_source
        if rows.start >= n_source:
            total = parts.odds[:, rows] + self._fall
            weighted = parts.in_target[:, rows.start - n_source : rows.stop - n_source]
            return np.divide(weighted, total, out=total), None
        if self.estimator.regression and self.estimator.odds == "selection":
            total = parts.odds[:, rows] + self._fall
            np.divide(parts.in_source[:, rows], np.square(total, out=total), out=total)
            return np.multiply(total, self._fall, out=total), None
        return super().moving_masses(rows)
