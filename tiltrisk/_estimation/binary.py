"""The population for a binary outcome, where each row carries a case and a non-case mass."""

from collections.abc import Sequence

import numpy as np

from .._common.arrays import Floats, expit
from .._common.cached import cached
from . import equations
from .population import Population, Slopes
from .study import Combination, Quantity


class BinaryPopulation(Population):
    """b and c follow from one logistic regression, whatever eta is."""

    @cached
    def log_odds_ratio(self) -> Floats:
        """The log odds ratio eta (q(1) - q(0)), as a column."""
        return (self.eta * self.study.outcome.spread)[:, None]

    def tilted_probability(self, rows: slice) -> Floats:
        """Return g_eta in some rows."""
        return equations.tilted_probability(self.models.log_odds[:, rows], self.log_odds_ratio)

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in some source rows, up to a factor that they share."""
        tilt = np.where(self.study.outcome.values[rows] == 1, np.exp(self.log_odds_ratio), 1.0)
        return tilt, equations.normaliser(self.models.log_odds[:, rows], self.log_odds_ratio)

    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in some source rows."""
        untilted = expit(self.models.log_odds[:, rows])
        return [(self.models.outcome, untilted - self.tilted_probability(rows))]

    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return f in some source rows."""
        base, gain = _combine(combination, rows)
        return base + gain * self.study.outcome.values[rows]

    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b in some rows, and its slopes."""
        (base, gain), tilted = _combine(combination, rows), self.tilted_probability(rows)
        slope = gain * tilted * (1 - tilted)
        return equations.conditional_loss(tilted, base, gain), [(self.models.outcome, slope)]

    def totals(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the total of each quantity, for each member of the batch."""
        totals: list[Floats] = [
            np.zeros(self.batch) + self._fixed_total(quantity) for quantity in quantities
        ]
        for rows in self._moving_blocks():
            cases, everyone = self.moving_masses(rows)
            for total, quantity in zip(totals, quantities, strict=True):
                if quantity.gain is not None:
                    total += cases @ quantity.gain[rows]
                if everyone is not None:
                    total += everyone @ quantity.base[rows]
        return totals

    def masses(self) -> tuple[Floats, Floats]:
        """Return each row's case mass and whole mass."""
        source, target = self.study.source_rows, self.study.target_rows
        cases = np.zeros((self.batch, self.study.n_rows))
        everyone = np.zeros_like(self.weights if self.estimator.regression else cases)
        if self.estimator.includes_source:
            everyone[:, source] = self.weights[:, source]
            cases[:, source] = self.weights[:, source] * self.study.outcome.values
        if self.estimator.regression:
            everyone[:, target] = self.weights[:, target]
        for rows in self._moving_blocks():
            moving_cases, moving_everyone = self.moving_masses(rows)
            cases[:, rows] += moving_cases
            if moving_everyone is not None:
                everyone[:, rows] += moving_everyone
        return cases, np.broadcast_to(everyone, cases.shape)

    def _moving_blocks(self) -> list[slice]:
        """Return the rows whose masses depend on eta."""
        source = self.source_blocks() if self.estimator.odds else []
        return source + (self.target_blocks() if self.estimator.regression else [])

    def moving_masses(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return the parts of the case mass and of the whole mass that depend on eta."""
        if rows.start >= self.study.n_source:
            return self.weights[:, rows] * self.tilted_probability(rows), None
        mass, outcome = self.weights[:, rows] * self.odds(rows), self.study.outcome.values[rows]
        if not self.estimator.regression:
            return mass * outcome, mass
        return equations.correction(mass, outcome, self.tilted_probability(rows)), None

    def _fixed_total(self, quantity: Quantity) -> Floats | float:
        total: Floats | float = 0.0
        if self.estimator.includes_source:
            total = total + self._sample_total(quantity, in_source=True)
        if self.estimator.regression:
            total = total + self._sample_total(quantity, in_source=False)
        return total

    def _sample_total(self, quantity: Quantity, in_source: bool) -> Floats:
        """Sum what is known of a quantity in one sample: in the target, only its base."""
        store = self.models.shared
        if (quantity, in_source) not in store:
            rows = self.study.source_rows if in_source else self.study.target_rows
            values = quantity.base[rows]
            if in_source and quantity.gain is not None:
                values = values + quantity.gain[rows] * self.study.outcome.values
            store[quantity, in_source] = self.weights[:, rows] @ values
        return store[quantity, in_source]


def _combine(combination: Combination, rows: slice) -> tuple[Floats, Floats]:
    """Return the base and the gain of a weighted sum of quantities."""
    bases = [(scale, quantity.base[..., rows]) for scale, quantity in combination]
    gains = [(scale, q.gain[..., rows]) for scale, q in combination if q.gain is not None]
    return _weighted_sum(bases), _weighted_sum(gains)


def _weighted_sum(terms: list[tuple[Floats, Floats]]) -> Floats:
    if all(values.ndim == 1 for _, values in terms):
        scales, shared = map(np.array, zip(*terms, strict=True))
        return np.dot(scales.T, shared)
    return np.sum([scale[:, None] * values for scale, values in terms], axis=0)
