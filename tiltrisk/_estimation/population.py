"""What all kinds of outcome share: an estimate of the population at some values of eta."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._common.arrays import Floats, row_blocks
from .._common.cached import cached
from .._working_models.balancing import BalancedFit
from .._working_models.moments import TwoStepFit
from .._working_models.regressions import Fit
from .._working_models.tilt import Tilt
from . import equations
from .estimators import Estimator
from .fitted import WorkingModels
from .study import Combination, Quantity

# The derivative of something in the index of each fit that it reads.
Slopes = list[tuple[Fit, Floats]]


class Population(ABC):
    """The estimated population for a batch: many weight vectors, many values of eta, or both."""

    def __init__(self, models: WorkingModels, estimator: Estimator, eta: Floats) -> None:
        self.models, self.estimator, self.eta = models, estimator, eta
        self.study, self.weights = models.study, models.weights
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
    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in some source rows, up to a factor that they share."""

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
        return Tilt.at(self.study.outcome.scores, self.study.outcome.weights, self.eta)

    @cached
    def gmm(self) -> BalancedFit:
        """The fit of a(X, theta; eta)."""
        fit = self.models.moments.solve(self.tilt)
        instruments = self.study.instruments
        return fit if instruments is None else TwoStepFit(fit, instruments, self.weights)

    def odds(self, rows: slice) -> Floats:
        """Return w in some source rows."""
        if self.estimator.odds == "gmm":
            return self.gmm.balanced(rows)
        inverse_odds = self.models.selection_odds[:, rows]
        return equations.augmented_weight(inverse_odds, *self.tilt_and_normaliser(rows))

    def _odds_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of log w."""
        if self.estimator.odds == "gmm":
            return [(self.gmm, np.ones((1, 1)))]
        free = self.models.selection_odds[:, rows] < self.models.odds_ceiling
        return [(self.models.selection, -1.0 * free), *self.normaliser_slopes(rows)]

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
        correction = equations.correction(odds, observed, expected)
        slopes = [(fit, -odds * slope) for fit, slope in slopes]
        slopes += [(fit, correction * slope) for fit, slope in self._odds_slopes(rows)]
        return own + correction, slopes
