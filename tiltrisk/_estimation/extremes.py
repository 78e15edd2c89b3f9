"""The offset to eta, within some spread, under which a measure is greatest or least.

A measure rises with a row's offset where its derivative in that row's case mass is positive; with
an anchor, where that derivative is above its mean. The derivative depends on the row through h
alone, so the extreme is a step in h. Setting the offset by that sign and repeating finds the step
in a few passes over the rows.
"""

import numpy as np

from .._common.arrays import Floats, row_blocks
from ..exceptions import EstimationError
from .anchoring import solve_eta
from .binary import BinaryPopulation, combine
from .estimators import Estimator
from .fitted import WorkingModels
from .measures import Measure, Ranking

_MAX_PASSES = 30
_SETTLED = 1e-9
_MANY_ROWS = 50_000  # above which the search has one start


class StepSearch:
    """The search for one measure at one eta or anchor, by the conditional-loss estimator."""

    def __init__(
        self, models: WorkingModels, measure: Measure, eta: Floats, anchor: Floats | None
    ) -> None:
        self.models, self.measure, self.eta, self.anchor = models, measure, eta, anchor
        self.estimator = Estimator(regression=True, odds=None, includes_source=models.study.nested)
        self.ranking = Ranking(models.study.prediction)
        self.at_start = self._evaluate(models)[1]

    def _evaluate(self, models: WorkingModels) -> tuple[float, Floats]:
        """Return the measure, and how it answers a rise in the offset at each distinct h."""
        eta, study = self.eta, models.study
        if self.anchor is not None:
            eta = solve_eta(models, self.estimator, self.anchor, eta)
        population = models.population(self.estimator, eta)
        assert isinstance(population, BinaryPopulation)
        value = float(self.measure.value(population)[0])
        if not np.isfinite(value):
            raise EstimationError(
                "The measure has no value at the edge of this spread. Use a smaller one."
            )
        gradient, gain = self.measure.gradient(population), np.empty(study.n_rows)
        for rows in row_blocks(0, study.n_rows, 1):
            gain[rows] = combine(gradient, rows)[1][0]
        tilted = population.tilted_probability(slice(None))[0]
        pull = study.weights * tilted * (1 - tilted) * (1 - study.in_source)
        if self.anchor is not None:
            gain -= pull @ gain / pull.sum()
        # A value of h that only the source has takes the plain derivative of its rows.
        return value, self.ranking.sums(gain * (pull + 1e-12 * pull.mean()))

    def extreme(self, spread: float, direction: int) -> Floats:
        """Return each row's offset at the greatest value (direction 1) or the least (-1)."""
        starts = [self._signs(self.at_start, direction)]
        if (
            self.models.study.n_rows <= _MANY_ROWS
            and (turns := np.flatnonzero(np.diff(starts[0]))).size == 1
        ):
            # The measure can have several peaks along the cut, so start on each side too.
            n_values = len(starts[0])
            for cut in (turns[0] // 2, (turns[0] + n_values - 1) // 2):
                starts.append(np.where(np.arange(n_values) <= cut, starts[0][0], starts[0][-1]))
        found = [self._climb(signs, spread, direction) for signs in starts]
        return spread * max(found, key=lambda pair: pair[0])[1][self.ranking.group]

    def _signs(self, answer: Floats, direction: int) -> Floats:
        return np.where(answer > 0, 1.0, -1.0) * direction

    def _climb(self, signs: Floats, spread: float, direction: int) -> tuple[float, Floats]:
        best = -np.inf, signs
        for _ in range(_MAX_PASSES):
            value, answer = self._evaluate(self.models.shifted(spread * signs[self.ranking.group]))
            gained = direction * value - best[0]
            if gained > 0:
                best = direction * value, signs
            signs = self._signs(answer, direction)
            if gained <= _SETTLED or np.array_equal(signs, best[1]):
                break
        return best
