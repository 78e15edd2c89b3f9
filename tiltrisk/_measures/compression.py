"""Many rows as a few nodes of logit h, for the intercept and the slope of a recalibration.

A logistic curve is analytic, so its sum over the rows equals a sum over some nodes, each with the
mass that polynomial interpolation hands to it. That holds to the solver's precision as long as the
curve is not too steep.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import asinh, ceil, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._common.arrays import Bools, Floats, Ints
from .._working_models.regressors import Regressors

_STEEPEST = 2.5  # the calibration slope up to which nodes are exact
_LOG_PRECISION = 27.0
_MOST_CELLS = 2**25
# A cubic through Chebyshev points errs by (slope * width / 2)^4 / 192 times the fourth derivative
# of expit, which is below 0.13. For this width and the steepest slope that is 3e-11.
_BIN_WIDTH, _IN_A_BIN = 0.012, chebpts1(4)
_LEAST_ROWS = 20_000  # from which nodes in bins pay


@dataclass(frozen=True, eq=False)
class Nodes(ABC):
    """Nodes with their logit h as ``offset``. ``slopes`` are the columns' slopes in logit h."""

    offset: Floats
    regressors: Regressors
    slopes: Floats

    @abstractmethod
    def gather(self, masses: Floats) -> Floats:
        """Return the nodes' masses, for each row of ``masses``."""

    def is_exact(self, coef: Floats) -> Bools:
        """Say which solutions are gentle enough for the nodes."""
        return np.abs(1 + coef @ self.slopes) <= _STEEPEST


def _on_line(at: Floats, log_odds: Floats, columns: Floats) -> tuple[Floats, Regressors, Floats]:
    """Return the fields of `Nodes` at the given logits of h, for columns linear in logit h."""
    low, high = log_odds.argmin(), log_odds.argmax()
    slopes = (columns[high] - columns[low]) / (log_odds[high] - log_odds[low])
    return at, Regressors(columns[low] + np.outer(at - log_odds[low], slopes)), slopes


def _is_line(log_odds: Floats, columns: Floats) -> bool:
    """Say whether the regression is an intercept or a line, in a logit h that varies."""
    return columns.shape[1] <= 2 and bool(np.ptp(log_odds))


@dataclass(frozen=True, eq=False)
class GlobalNodes(Nodes):
    """Chebyshev nodes over the whole range. One matrix product gathers a block of replicates."""

    shares: Floats  # of each row, in each node

    @classmethod
    def of(cls, log_odds: Floats, columns: Floats) -> "GlobalNodes | None":
        """Return the nodes for an intercept or a line in logit h, if they would save much."""
        if not _is_line(log_odds, columns):
            return None
        low, half = log_odds.min(), np.ptp(log_odds) / 2
        # The error falls geometrically, at a rate that expit's nearest pole, at i pi, sets.
        count = 4 + ceil(_LOG_PRECISION / asinh(pi / (_STEEPEST * half)))
        if not 3 * count <= len(log_odds) <= _MOST_CELLS // count:
            return None
        points = chebpts1(count)
        to_series = np.linalg.inv(chebvander(points, count - 1))
        shares = chebvander((log_odds - low) / half - 1, count - 1) @ to_series
        return cls(*_on_line(low + half * (points + 1), log_odds, columns), shares)

    def gather(self, masses: Floats) -> Floats:
        """Return the nodes' masses, for each row of ``masses``."""
        return masses @ self.shares


@dataclass(frozen=True, eq=False)
class BinnedNodes(Nodes):
    """Four nodes in each narrow bin of logit h, for so many rows that no matrix would fit."""

    bins: Ints
    places: Floats  # of each row in its bin, from -1 to 1

    @classmethod
    def of(cls, log_odds: Floats, columns: Floats) -> "BinnedNodes | None":
        """Return the nodes for an intercept or a line in logit h, if they would save much."""
        if len(log_odds) < _LEAST_ROWS or not _is_line(log_odds, columns):
            return None
        steps = (log_odds - log_odds.min()) / _BIN_WIDTH
        bins = steps.astype(np.intp)
        is_occupied = np.bincount(bins) > 0
        if 3 * len(_IN_A_BIN) * is_occupied.sum() > len(log_odds):
            return None
        at_nodes = np.flatnonzero(is_occupied)[:, None] + (_IN_A_BIN + 1) / 2
        line = _on_line(log_odds.min() + _BIN_WIDTH * at_nodes.ravel(), log_odds, columns)
        return cls(*line, (np.cumsum(is_occupied) - 1)[bins], 2 * (steps - bins) - 1)

    def gather(self, masses: Floats) -> Floats:
        """Return the nodes' masses, which have the rows' first four moments in every bin."""
        moments = np.empty((len(masses), len(self.offset) // len(_IN_A_BIN), len(_IN_A_BIN)))
        for own, mass in zip(moments, masses, strict=True):
            terms = mass.copy()
            for power in range(len(_IN_A_BIN)):
                own[:, power] = np.bincount(self.bins, terms)
                terms *= self.places
        to_nodes = np.linalg.inv(np.vander(_IN_A_BIN, increasing=True))
        return (moments @ to_nodes).reshape(len(masses), -1)
