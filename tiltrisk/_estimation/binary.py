"""The population for a binary outcome, where each row carries a case and a non-case mass.

With the outcome's odds o = g / (1 - g) and the fall u = exp(-eta (q(1) - q(0))), the tilted
probability is o / (o + u). No exponential is needed for each row at each eta.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._cached import cached
from .population import Population, Slopes
from .study import Combination, Quantity


class BinaryPopulation(Population):
    """b and c follow from one logistic regression, whatever eta is."""

    @cached
    def _fall(self) -> Floats:
        return np.exp(-self.eta * self.study.spread)[:, None]

    def tilted_probability(self, rows: slice) -> Floats:
        """Return Pr[Y = 1 | X, S = 0]."""
        odds = self.nuisances.outcome_odds[:, rows]
        return odds / (odds + self._fall)

    def normalised_tilt(self, rows: slice) -> Floats:
        """Return exp(eta q(Y)) / c in some source rows."""
        odds, outcome = self.nuisances.outcome_odds[:, rows], self.study.outcome[rows]
        return (1 + odds) * np.where(outcome == 1, 1.0, self._fall) / (odds + self._fall)

    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in some source rows."""
        odds = self.nuisances.outcome_odds[:, rows]
        return [(self.nuisances.outcome, odds / (1 + odds) - self.tilted_probability(rows))]

    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return f in some source rows."""
        base, gain = _combine(combination, rows)
        return base + gain * self.study.outcome[rows]

    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b in some rows, and its slopes."""
        base, gain = _combine(combination, rows)
        odds = self.nuisances.outcome_odds[:, rows]
        total = odds + self._fall
        gain *= odds
        gain /= total
        base += gain
        gain *= self._fall
        gain /= total
        return base, [(self.nuisances.outcome, gain)]

    def totals(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the total of each quantity, for each member of the batch."""
        totals: list[Floats] = [
            np.zeros(self.batch) + self._fixed_total(quantity) for quantity in quantities
        ]
        for rows in self._moving_blocks():
            cases, everyone = self._moving_masses(rows)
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
            cases[:, source] = self.weights[:, source] * self.study.outcome
        if self.estimator.regression:
            everyone[:, target] = self.weights[:, target]
        for rows in self._moving_blocks():
            moving_cases, moving_everyone = self._moving_masses(rows)
            cases[:, rows] += moving_cases
            if moving_everyone is not None:
                everyone[:, rows] += moving_everyone
        return cases, np.broadcast_to(everyone, cases.shape)

    def _moving_blocks(self) -> list[slice]:
        """Return the rows whose masses depend on eta."""
        source = self.source_blocks() if self.estimator.odds else []
        return source + (self.target_blocks() if self.estimator.regression else [])

    def _moving_masses(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return the parts of the case mass and of the whole mass that depend on eta."""
        nuisances, n_source = self.nuisances, self.study.n_source
        if rows.start >= n_source:
            total = nuisances.outcome_odds[:, rows] + self._fall
            weighted = nuisances.weighted_odds[:, rows.start - n_source : rows.stop - n_source]
            return np.divide(weighted, total, out=total), None
        if self.estimator.regression and self.estimator.odds == "selection":
            total = nuisances.outcome_odds[:, rows] + self._fall
            np.divide(nuisances.weighted_residual[:, rows], np.square(total, out=total), out=total)
            return np.multiply(total, self._fall, out=total), None
        mass, outcome = self.weights[:, rows] * self.odds(rows), self.study.outcome[rows]
        if not self.estimator.regression:
            return mass * outcome, mass
        odds = nuisances.outcome_odds[:, rows]
        mass *= np.where(outcome == 1, self._fall, -odds)
        mass /= odds + self._fall
        return mass, None

    def _fixed_total(self, quantity: Quantity) -> Floats | float:
        total: Floats | float = 0.0
        if self.estimator.includes_source:
            total = total + self._sample_total(quantity, in_source=True)
        if self.estimator.regression:
            total = total + self._sample_total(quantity, in_source=False)
        return total

    def _sample_total(self, quantity: Quantity, in_source: bool) -> Floats:
        """Sum what is known of a quantity in one sample: in the target, only its base."""
        store = self.nuisances.fixed_totals
        if (quantity, in_source) not in store:
            rows = self.study.source_rows if in_source else self.study.target_rows
            values = quantity.base[rows]
            if in_source and quantity.gain is not None:
                values = values + quantity.gain[rows] * self.study.outcome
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
