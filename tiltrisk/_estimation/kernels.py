"""The binary masses again, fused for replicates and large data. Tests hold them to equations.py.

With the outcome's odds o = g / (1 - g) and the fall u = exp(-eta), the tilted probability is
o / (o + u). So no exponential is needed for each row at each eta. An offset to eta is taken into o.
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
        self.odds = self.untilted = np.exp(models.log_odds)
        self.rise = np.ones(self.study.n_source)
        if models.offset is not None:
            rise = np.exp(models.offset * self.study.outcome.tilt_scale)
            self.odds, self.rise = self.odds * rise, rise[self.study.source_rows]

    @cached
    def in_target(self) -> Floats:
        """The numerator of a target row's case mass."""
        rows = self.study.target_rows
        return self.models.outcome_weights[:, rows] * self.odds[:, rows]

    @cached
    def in_source(self) -> Floats:
        """The factor of u / (o + u)^2 in w (Y - g_eta)."""
        rows, outcome = self.study.source_rows, self.study.outcome.values
        residual = outcome * self.rise - (1 - outcome) * self.odds[:, rows]
        residual *= 1 + self.untilted[:, rows]
        return self.models.outcome_weights[:, rows] * self.models.selection_odds * residual


class FusedPopulation(BinaryPopulation):
    """A `BinaryPopulation` with the same results, in fewer passes over the rows."""

    @cached
    def _parts(self) -> _Odds:
        if _Odds not in self.models.shared:
            self.models.shared[_Odds] = _Odds(self.models)
        return self.models.shared[_Odds]

    @cached
    def _fall(self) -> Floats:
        return np.exp(-self.eta[:, None] * self.study.outcome.tilt_scale)

    def tilted_probability(self, rows: slice) -> Floats:
        """Return g_eta in some rows."""
        odds = self._parts.odds[:, rows]
        total = odds + self._fall
        return np.divide(odds, total, out=total)

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in some source rows, up to a factor that they share."""
        parts, is_case = self._parts, self.study.outcome.values[rows] == 1
        tilt = (1 + parts.untilted[:, rows]) * np.where(is_case, parts.rise[rows], self._fall)
        return tilt, parts.odds[:, rows] + self._fall

    def target_mass(self, rows: slice) -> Floats:
        """Return the case mass of some target rows."""
        total, n_source = self._parts.odds[:, rows] + self._fall, self.study.n_source
        weighted = self._parts.in_target[:, rows.start - n_source : rows.stop - n_source]
        return np.divide(weighted, total, out=total if len(total) == len(weighted) else None)

    def correcting_mass(self, rows: slice) -> Floats:
        """Return the case mass that w gives to some source rows."""
        if not (self.estimator.regression and self.estimator.odds == "selection"):
            return super().correcting_mass(rows)
        total = self._parts.odds[:, rows] + self._fall
        np.divide(self._parts.in_source[:, rows], np.square(total, out=total), out=total)
        return np.multiply(total, self._fall, out=total)
