"""Many rows as a few Chebyshev nodes of logit h, for the replicates of a recalibration.

A logistic curve is analytic, so its sum over the rows equals a sum over the nodes, each with the
mass that polynomial interpolation hands to it. That holds to the solver's precision as long as the
curve is not too steep.
"""

from dataclasses import dataclass
from math import asinh, ceil, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._common.arrays import Bools, Floats
from .._working_models.regressors import Regressors

_STEEPEST = 2.5
_LOG_PRECISION = 27.0
_MOST_CELLS = 2**25


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes' offset and columns, and each row's share in each node.

    ``slopes`` are those of the columns in logit h.
    """

    offset: Floats
    regressors: Regressors
    shares: Floats
    slopes: Floats

    @classmethod
    def for_lines(cls, log_odds: Floats, columns: Floats) -> "Nodes | None":
        """Return the nodes for an intercept or a line in logit h, if they would save much."""
        low, high = log_odds.argmin(), log_odds.argmax()
        half = (log_odds[high] - log_odds[low]) / 2
        if columns.shape[1] > 2 or half == 0:
            return None
        count = 4 + ceil(_LOG_PRECISION / asinh(pi / (_STEEPEST * half)))
        if not 3 * count <= len(log_odds) <= _MOST_CELLS // count:
            return None
        points, slopes = chebpts1(count), (columns[high] - columns[low]) / (2 * half)
        to_series = np.linalg.inv(chebvander(points, count - 1))
        shares = chebvander((log_odds - log_odds[low]) / half - 1, count - 1) @ to_series
        rise = half * (points + 1)
        at_nodes = Regressors(columns[low] + np.outer(rise, slopes))
        return cls(log_odds[low] + rise, at_nodes, shares, slopes)

    def is_exact(self, coef: Floats) -> Bools:
        """Say which solutions are gentle enough for the nodes."""
        return np.abs(1 + coef @ self.slopes) <= _STEEPEST
