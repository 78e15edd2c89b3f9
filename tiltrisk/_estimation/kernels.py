"""The binary masses again, fused for replicates and large data. Tests hold them to equations.py.

With the outcome's odds o = g / (1 - g) and the fall u = exp(-eta), the tilted probability is
o / (o + u). So no exponential is needed for each row at each eta. An offset to eta is taken into o.
"""

import numpy as np

from .._common.arrays import Floats
from .binary import BinaryPopulation


class FusedPopulation(BinaryPopulation):
    """A `BinaryPopulation` with the same results, in fewer passes over the rows."""

    def _fall(self, rows: slice) -> Floats:
        """Return u = exp(-eta) for the given rows: usually a column."""
        return np.exp(-self.common_shift(rows))

    def tilted_probability(self, rows: slice) -> Floats:
        """Return g_eta in the given rows."""
        odds = self.models.odds.with_offset[:, rows]
        total = odds + self._fall(rows)
        return np.divide(odds, total, out=total)

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in the given source rows, up to a factor that they share."""
        parts, is_case = self.models.odds, self.study.outcome.values[rows] == 1
        tilt = (1 + parts.untilted[:, rows]) * np.where(is_case, parts.rise[rows], self._fall(rows))
        return tilt, parts.with_offset[:, rows] + self._fall(rows)

    def target_mass(self, rows: slice) -> Floats:
        """Return the case mass of the given target rows."""
        odds, n_source = self.models.odds, self.study.n_source
        total = odds.with_offset[:, rows] + self._fall(rows)
        weighted = odds.in_target[:, rows.start - n_source : rows.stop - n_source]
        return np.divide(weighted, total, out=total if len(total) == len(weighted) else None)

    def correcting_mass(self, rows: slice) -> Floats:
        """Return the case mass that w gives to the given source rows."""
        if not (self.estimator.regression and self.estimator.odds == "selection"):
            return super().correcting_mass(rows)
        in_source = self.models.odds.in_source(self.models.selection_odds)[:, rows]
        total = self.models.odds.with_offset[:, rows] + self._fall(rows)
        np.divide(in_source, np.square(total, out=total), out=total)
        return np.multiply(total, self._fall(rows), out=total)
