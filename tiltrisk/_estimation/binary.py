"""The population for a binary outcome, where each row carries a case and a non-case mass."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from .._common.arrays import Floats, expit
from . import equations
from .population import Population, Slopes
from .quantities import Combination, Quantity

_STACKED = 16  # quantities that are summed in one product; more would take memory and save nothing


class BinaryPopulation(Population):
    """b and c follow from one logistic regression, whatever eta is."""

    def common_shift(self, rows: slice) -> Floats:
        """Return what eta, without any offset, adds to the rows' log odds: usually a column."""
        log_odds_ratio = self.eta[:, None] * self.study.outcome.tilt_scale
        return self.study.outcome_model.shift_of_log_odds(log_odds_ratio, rows)

    def log_odds_ratio(self, rows: slice) -> Floats:
        """Return (eta + offset) (q(1) - q(0)): a column, unless it varies between the rows."""
        shift, offset = self.common_shift(rows), self.models.offset
        return shift if offset is None else shift + offset[rows] * self.study.outcome.tilt_scale

    def tilted_probability(self, rows: slice) -> Floats:
        """Return g_eta in the given rows."""
        log_odds = self.models.log_odds[:, rows]
        return equations.tilted_probability(log_odds, self.log_odds_ratio(rows))

    def probability(self, rows: slice) -> Floats:
        """Return the probability of the event that b uses."""
        return self.tilted_probability(rows)

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in the given source rows, up to a factor that they share."""
        eta = self.log_odds_ratio(rows)
        tilt = np.where(self.study.outcome.values[rows] == 1, np.exp(eta), 1.0)
        return tilt, equations.normaliser(self.models.log_odds[:, rows], eta)

    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in the given source rows."""
        # c = (1 + exp(logit g + eta)) / (1 + exp(logit g)), so d log c / d logit g = g_eta - g.
        untilted = expit(self.models.log_odds[:, rows])
        return [(self.models.outcome, untilted - self.tilted_probability(rows))]

    def in_source(self, quantity: Quantity, rows: slice) -> Floats:
        """Return a quantity's observed value, the loss L, in the given source rows."""
        base, gain = quantity.parts(rows)
        return base if gain is None else base + gain * self.study.outcome.values[rows]

    def conditional_means(self, rows: slice) -> Callable[[Quantity], Floats]:
        """Return the function that gives any quantity's b in the given rows."""
        tilted = self.probability(rows)

        def b(quantity: Quantity) -> Floats:
            base, gain = quantity.parts(rows)
            return base if gain is None else equations.conditional_loss(tilted, base, gain)

        return b

    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return the observed value of a weighted sum of quantities, in the given source rows."""
        base, gain = combine(combination, rows)
        return base + gain * self.study.outcome.values[rows]

    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b for a weighted sum of quantities in the given rows, and the slopes of b."""
        (base, gain), tilted = combine(combination, rows), self.probability(rows)
        # b is linear in g_eta, whose derivative in logit g is g_eta (1 - g_eta).
        slope = gain * tilted * (1 - tilted)
        return equations.conditional_loss(tilted, base, gain), [(self.models.outcome, slope)]

    def sum_up(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Compute `totals`: by the estimator's equation, or by the short cut through the masses."""
        if self.models.takes_short_cuts:
            return self.totals_from_masses(quantities)
        return super().sum_up(quantities)

    def totals_from_masses(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the totals of many quantities, in one pass over the rows.

        A quantity is base + gain Y, and every estimator is linear in its loss. So a total is the
        sum of base times each row's whole mass, plus gain times its case mass.
        """
        gains = [k for k, quantity in enumerate(quantities) if quantity.gain is not None]
        batches = [gains[first : first + _STACKED] for first in range(0, len(gains), _STACKED)]
        totals = np.zeros((len(quantities), self.batch))
        for rows, cases in self.case_blocks() if gains else []:
            for batch in batches:
                totals[batch] += np.array([quantities[k].gain_in(rows) for k in batch]) @ cases.T
        for total, quantity in zip(totals, quantities, strict=True):
            total += self.standing.total_of_base(quantity)
        for rows, mass in self._weighted_blocks():
            for total, quantity in zip(totals, quantities, strict=True):
                total += mass @ quantity.base_in(rows)
        return list(totals)

    def _weighted_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the whole masses that w gives to the source, where there is no b."""
        if self.estimator.odds and not self.estimator.regression:
            for rows in self.source_blocks():
                yield rows, self.weights[:, rows] * self.odds(rows)

    def case_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the case masses of every block of rows that has any."""
        estimator = self.estimator
        is_corrected = estimator.adds_weighted_rows
        for rows in self.source_blocks() if is_corrected or estimator.includes_source else []:
            cases = self.correcting_mass(rows) if is_corrected else np.zeros((self.batch, 1))
            if estimator.includes_source:
                cases = cases + self.weights[:, rows] * self.study.outcome.values[rows]
            yield rows, cases
        for rows in self.target_blocks() if estimator.regression else []:
            yield rows, self.target_mass(rows)

    def target_mass(self, rows: slice) -> Floats:
        """Return the case mass of the given target rows: the weight times b, for L = Y."""
        of_outcome = equations.conditional_loss(self.probability(rows), np.zeros(1), np.ones(1))
        return self.weights[:, rows] * of_outcome

    def correcting_mass(self, rows: slice) -> Floats:
        """Return the case mass that the given source rows get from w: w (Y - g_eta), or w Y."""
        mass, outcome = self.weights[:, rows] * self.odds(rows), self.study.outcome.values[rows]
        if not self.estimator.regression:
            return mass * outcome
        return equations.correction(mass, outcome, self.tilted_probability(rows))

    def whole_masses(self) -> Floats:
        """Return each row's mass of cases and non-cases together: one row if the batch agrees."""
        is_shared = self.estimator.regression or not self.estimator.odds
        standing = self.standing.weights
        whole = np.zeros((len(standing) if is_shared else self.batch, self.study.n_rows))
        whole[:, self.standing.rows] = standing
        for rows, mass in self._weighted_blocks():
            whole[:, rows] += mass
        return whole


def combine(combination: Combination, rows: slice) -> tuple[Floats, Floats]:
    """Return the base and the gain of a weighted sum of quantities."""
    if not combination:
        return np.zeros((1, 1)), np.zeros((1, 1))
    parts = [(scale, *quantity.parts(rows)) for scale, quantity in combination]
    gains = [(scale, gain) for scale, _, gain in parts if gain is not None]
    base = _weighted_sum([(scale, base) for scale, base, _ in parts])
    return base, _weighted_sum(gains) if gains else np.zeros((1, 1))


def _weighted_sum(terms: list[tuple[Floats, Floats]]) -> Floats:
    if all(values.ndim == 1 for _, values in terms):
        scales, shared = map(np.array, zip(*terms, strict=True))
        return np.dot(scales.T, shared)
    return reduce(np.add, (scale[:, None] * values for scale, values in terms))
