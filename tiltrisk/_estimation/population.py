"""What all estimators share: an estimate of the target population at one eta.

The total of a quantity f over the population is estimated as

    [sum S f]  +  sum (1 - S) b  +  sum S w (f - b),

with the first term for a nested design only. b is the tilted regression of f on X, and w is the
odds of the target against the source given X and Y. Each estimator is a choice of b and w.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._arrays import Floats, row_blocks
from .._cached import cached
from .._nuisance.balancing import BalancedFit
from .._nuisance.fits import Fit
from .._nuisance.tilt import Tilt
from ..gmm._moments import TwoStepFit
from .nuisances import Nuisances
from .study import Combination, Quantity, Study

# The derivative of something in the index of each fit that it reads.
Slopes = list[tuple[Fit, Floats]]


@dataclass(frozen=True)
class Estimator:
    """Whether b is used, where w comes from, and whether source rows stand for themselves."""

    regression: bool
    odds: Literal["selection", "gmm"] | None
    includes_source: bool = False

    def uses_learner(self, study: Study) -> bool:
        """Say whether the estimate reads a cross-fitted learner."""
        if self.odds == "selection":
            return bool(study.outcome_model.learner or study.selection_model.learner)
        return self.regression and study.outcome_model.learner is not None

    def has_sandwich(self, study: Study) -> bool:
        """With a learner, only an estimator that has both b and w is insensitive to its error."""
        return not self.uses_learner(study) or (self.regression and self.odds is not None)


ESTIMATORS = {
    "augmented": Estimator(True, "selection"),
    "conditional-loss": Estimator(True, None),
    "weighting": Estimator(False, "selection"),
    "gmm": Estimator(True, "gmm"),
}
UNTRANSPORTED = Estimator(False, None, includes_source=True)


class Population(ABC):
    """The estimated population for a batch: many weight vectors, many values of eta, or both."""

    def __init__(self, nuisances: Nuisances, estimator: Estimator, eta: Floats) -> None:
        self.nuisances, self.estimator, self.eta = nuisances, estimator, eta
        self.study, self.weights = nuisances.study, nuisances.weights
        self.batch = max(len(self.weights), len(eta))

    @abstractmethod
    def totals(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the total of each quantity, for each member of the batch."""

    @abstractmethod
    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return f in some source rows."""

    @abstractmethod
    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b in some rows, and its slopes."""

    @abstractmethod
    def normalised_tilt(self, rows: slice) -> Floats:
        """Return exp(eta q(Y)) / c in some source rows."""

    @abstractmethod
    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in some source rows."""

    def masses(self) -> tuple[Floats, Floats]:
        """Return each row's case mass and whole mass. Only a binary outcome has them."""
        raise NotImplementedError

    def source_blocks(self) -> list[slice]:
        """Return the source rows in blocks."""
        return row_blocks(0, self.study.n_source, self.batch)

    def target_blocks(self) -> list[slice]:
        """Return the target rows in blocks."""
        return row_blocks(self.study.n_source, self.study.n_rows, self.batch)

    def slabs(self) -> list[slice]:
        """Return the batch in parts, each small enough to work on with all its rows."""
        step = max(1, 2**17 // self.study.n_rows)
        return [slice(first, first + step) for first in range(0, self.batch, step)]

    @cached
    def tilt(self) -> Tilt:
        """The tilt of the source rows."""
        return Tilt.at(self.study.scores, self.study.weights[self.study.source_rows], self.eta)

    @cached
    def gmm(self) -> BalancedFit:
        """The fit of a(X, theta; eta)."""
        fit = self.nuisances.moments.solve(self.tilt)
        instruments = self.study.instruments
        return fit if instruments is None else TwoStepFit(fit, instruments, self.weights)

    def odds(self, rows: slice) -> Floats:
        """Return w in some source rows."""
        if self.estimator.odds == "gmm":
            return self.gmm.balanced(rows)
        return self.nuisances.selection_odds[:, rows] * self.normalised_tilt(rows)

    def _odds_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of log w."""
        if self.estimator.odds == "gmm":
            return [(self.gmm, np.ones((1, 1)))]
        free = self.nuisances.selection_odds[:, rows] < self.nuisances.odds_ceiling
        return [(self.nuisances.selection, -1.0 * free), *self.normaliser_slopes(rows)]

    def contribution(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return what each row adds to a total for each unit of its weight, and the slopes.

        The rows must all lie in one sample.
        """
        if self.estimator.regression:
            expected, slopes = self.expected(combination, rows)
        else:
            expected, slopes = np.zeros((self.batch, rows.stop - rows.start)), []
        if rows.start >= self.study.n_source:
            return expected, slopes
        observed = self.observed(combination, rows)
        own = observed * self.estimator.includes_source
        if self.estimator.odds is None:
            return own, []
        odds = self.odds(rows)
        correction = odds * (observed - expected)
        slopes = [(fit, -odds * slope) for fit, slope in slopes]
        slopes += [(fit, correction * slope) for fit, slope in self._odds_slopes(rows)]
        return own + correction, slopes
