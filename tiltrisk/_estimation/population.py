"""What all kinds of outcome share: an estimate of the population at some values of eta."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import TypeVar

import numpy as np

from .._common.arrays import Floats, row_blocks
from .._common.cached import cached
from .._working_models.regressions import Fit
from .._working_models.tilt import Tilt
from ..gmm._moments import MomentFit
from ..gmm._two_step import TwoStepFit
from . import equations
from .estimators import Estimator
from .fitted import WorkingModels
from .quantities import Combination, Quantity, divide
from .standing import StandingRows

# The derivative of something in the index of each fit that it reads.
Slopes = list[tuple[Fit, Floats]]
_Value = TypeVar("_Value")


class Population(ABC):
    """The estimated population for a batch: many weight vectors, many values of eta, or both."""

    def __init__(self, models: WorkingModels, estimator: Estimator, eta: Floats) -> None:
        self.models, self.estimator, self.eta = models, estimator, eta
        self.study, self.weights = models.study, models.outcome_weights
        self.batch = max(len(self.weights), len(eta))
        self._totals: dict[Quantity, Floats] = {}
        # The coefficients and Hessians of the measures that solve for a fit, by measure.
        self.solved: dict[object, tuple[Floats, Floats]] = {}

    def totals(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the total of each quantity, for each member of the batch."""
        if new := [q for q in dict.fromkeys(quantities) if q not in self._totals]:
            self._totals.update(zip(new, self.sum_up(new), strict=True))
        return [self._totals[quantity] for quantity in quantities]

    @property
    def mean(self) -> Floats:
        """The mean outcome, for each member of the batch."""
        total, size = self.totals([self.study.response, self.study.one])
        return divide(total, size, self.study.size)

    def sum_up(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Compute `totals` by the estimator's equation.

        Every total is a sum over rows, so the rows are taken a block of each sample at a time.
        """
        totals = np.zeros((len(quantities), self.batch))
        blocks = zip_longest(self.source_blocks(), self.target_blocks(), fillvalue=slice(0, 0))
        for source, target in blocks:
            totals += self._totals_of_blocks(quantities, source, target)
        return list(totals)

    def _totals_of_blocks(
        self, quantities: Sequence[Quantity], source: slice, target: slice
    ) -> Floats:
        """Apply the estimator's equation to a block of each sample, with each quantity as L."""
        estimator, totals = self.estimator, np.zeros((len(quantities), self.batch))
        in_source, in_target = self.weights[:, source], self.weights[:, target]
        w = self.odds(source) if estimator.adds_weighted_rows else None
        b_in_target = self.conditional_means(target) if estimator.regression else None
        b_in_source = self.conditional_means(source) if b_in_target and w is not None else None
        for k, quantity in enumerate(quantities):
            loss = self.in_source(quantity, source)
            if b_in_target and b_in_source and w is not None:
                totals[k] = equations.augmented_total(
                    in_target, b_in_target(quantity), in_source, w, loss, b_in_source(quantity)
                )
            elif b_in_target:
                totals[k] = equations.conditional_loss_total(in_target, b_in_target(quantity))
            elif w is not None:
                totals[k] = equations.weighting_total(in_source, w, loss)
            if estimator.includes_source:
                own_weights = self.models.weights[:, source] if quantity.plain else in_source
                totals[k] = equations.nested_total(own_weights, loss, totals[k])
        return totals

    @abstractmethod
    def in_source(self, quantity: Quantity, rows: slice) -> Floats:
        """Return a quantity's observed value, the loss L, in the given source rows."""

    @abstractmethod
    def conditional_means(self, rows: slice) -> Callable[[Quantity], Floats]:
        """Return the function that gives any quantity's b in the given rows."""

    @abstractmethod
    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return the observed value of a weighted sum of quantities, in the given source rows."""

    @abstractmethod
    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b for a weighted sum of quantities in the given rows, and the slopes of b."""

    @abstractmethod
    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in the given source rows, up to a factor that they share."""

    @abstractmethod
    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in the given source rows."""

    def case_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the case masses of every block of rows that has any. Y must be binary."""
        raise NotImplementedError

    def whole_masses(self) -> Floats:
        """Return each row's mass of cases and non-cases together: one row if the batch agrees."""
        raise NotImplementedError

    def masses(self) -> tuple[Floats, Floats]:
        """Return each row's case mass and whole mass."""
        cases = np.zeros((self.batch, self.study.n_rows))
        for rows, block in self.case_blocks():
            cases[:, rows] = block
        return cases, np.broadcast_to(self.whole_masses(), cases.shape)

    @cached
    def standing(self) -> StandingRows:
        """The rows whose masses count directly, without a weight w; see `StandingRows`."""
        first = 0 if self.estimator.includes_source else self.study.n_source
        return self.models.standing(
            first, self.study.n_rows if self.estimator.regression else self.study.n_source
        )

    def once(self, measure: object, compute: Callable[[], _Value]) -> _Value:
        """Compute a measure's function of the whole masses: only once, if eta leaves them alone."""
        if self.estimator.odds and not self.estimator.regression:
            return compute()
        return self.standing.once(measure, compute)

    def source_blocks(self) -> list[slice]:
        """Return the source rows in blocks."""
        return row_blocks(0, self.study.n_source, self.batch)

    def target_blocks(self) -> list[slice]:
        """Return the target rows in blocks."""
        return row_blocks(self.study.n_source, self.study.n_rows, self.batch)

    @cached
    def tilt(self) -> Tilt:
        """The tilt of the source rows."""
        outcome, varying = self.study.outcome, self.models.offset
        if varying is not None:
            varying = varying[self.study.source_rows] * outcome.tilt_scale * outcome.values
        return Tilt.at(outcome.scores, outcome.weights, self.eta, varying)

    @cached
    def gmm(self) -> MomentFit:
        """The fit of a(X, theta; eta)."""
        fit = self.models.moments.fit(self.tilt)
        instruments = self.study.instruments
        return fit if instruments is None else TwoStepFit(fit, instruments, self.weights)

    def odds(self, rows: slice) -> Floats:
        """Return w in the given source rows."""
        if self.estimator.odds == "gmm":
            return self.gmm.balanced(rows)
        inverse_odds = self.models.selection_odds[:, rows]
        return equations.augmented_weight(inverse_odds, *self.tilt_and_normaliser(rows))

    def _odds_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of log w."""
        if self.estimator.odds == "gmm":
            return [(self.gmm, np.ones((1, 1)))]
        # log((1 - p) / p) is minus the selection model's index, except where trimming caps it.
        free = self.models.selection_odds[:, rows] < self.models.odds_ceiling
        return [(self.models.selection, -1.0 * free), *self.normaliser_slopes(rows)]

    def contribution(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return what each row adds to a total for each unit of its weight, and the slopes.

        The rows must all lie in one sample.
        """
        if rows.start >= self.study.n_source:
            if self.estimator.regression:
                return self.expected(combination, rows)
            return np.zeros((self.batch, rows.stop - rows.start)), []
        total: Floats = np.zeros((self.batch, rows.stop - rows.start))
        slopes: Slopes = []
        if self.estimator.odds is not None:
            total, slopes = self.correction(combination, rows)
        if self.estimator.includes_source:
            total += self.observed(combination, rows)
        return total, slopes

    def correction(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return w (L - b) in the given source rows, and its slopes."""
        expected: Floats = np.zeros((1, 1))
        slopes: Slopes = []
        if self.estimator.regression:
            expected, slopes = self.expected(combination, rows)
        odds = self.odds(rows)
        correction = equations.correction(odds, self.observed(combination, rows), expected)
        # The product rule: d [w (L - b)] = -w db + w (L - b) d log w.
        slopes = [(fit, -odds * slope) for fit, slope in slopes]
        slopes += [(fit, correction * slope) for fit, slope in self._odds_slopes(rows)]
        return correction, slopes
