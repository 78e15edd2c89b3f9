"""The population for a count or continuous outcome, where b and c are fitted at each eta."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._common.arrays import Floats
from .._common.cached import cached
from .._common.progress import track
from .._working_models.balancing import BalancedFit
from .._working_models.regressions import Fit, LeastSquaresFit, StoredFit, TiltedRows
from .._working_models.solver import MAX_INDEX
from .._working_models.tilt import Tilt
from .population import Population, Slopes
from .quantities import Combination, Quantity

_GAUSS_NODES = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)
_TRACE = 1e-9


class ContinuousPopulation(Population):
    """b is a tilt-weighted regression, and c a regression of the tilt with a log link."""

    @cached
    def _regressions(self) -> dict[str, Fit]:
        return {}

    @cached
    def _tilted_rows(self) -> TiltedRows:
        weights = self.weights[:, self.study.source_rows]
        if self.models.full is not None:
            # A replicate can lose every source row of a rare level. A trace of the full sample
            # then settles that level's coefficient, and leaves the others as they are.
            weights = weights + _TRACE * self.study.weights[self.study.source_rows]
        return TiltedRows(self.study.outcome_model.design.source, weights, self.tilt)

    def regression(self, quantity: Quantity) -> Fit:
        """Return the fit of b for the loss or for the outcome."""
        assert quantity.name is not None
        if quantity.name not in self._regressions:
            self._regressions[quantity.name] = self._regress(quantity.base, quantity.name)
        return self._regressions[quantity.name]

    def _regress(self, values: Floats, name: str) -> Fit:
        model = self.study.outcome_model
        if model.learner is not None:
            return StoredFit(self._learn(values, self.tilt))
        penalty = self.study.smoothing[name].penalty
        fit = LeastSquaresFit(model.design, self._tilted_rows, values, penalty)
        if self.models.full is None:
            fit.discard_ill_conditioned()
        return fit

    def _learn(self, values: Floats, tilt: Tilt) -> Floats:
        learner, folds = self.study.outcome_model.learner, self.models.folds
        assert learner is not None and folds is not None
        weights = self.weights[:, self.study.source_rows] * tilt(slice(None))
        return np.array([learner.cross_fit(values, w, folds) for w in track(weights, "Learning")])

    @cached
    def normaliser(self) -> Fit:
        """The fit of -log c, on the scale of the tilt."""
        if self.study.outcome_model.learner is None:
            solver = self.models.normaliser
            return BalancedFit(solver.design, solver.solve(self.tilt), solver, self.tilt)
        # The derivative of log c in eta is the tilted mean of q(Y). Integrating that mean keeps
        # c positive, which a learner's regression of the tilt itself would not.
        outcome = self.study.outcome
        means = [
            self._learn(
                self.tilt.centred, Tilt.at(outcome.scores, outcome.weights, node * self.eta)
            )
            for node in _GAUSS_NODES
        ]
        return StoredFit(self.tilt.shift - self.tilt.eta * np.mean(means, axis=0))

    def tilt_and_normaliser(self, rows: slice) -> tuple[Floats, Floats]:
        """Return exp(eta q(Y)) and c in the given source rows, up to a factor that they share."""
        return self.tilt(rows), np.exp(-np.minimum(self.normaliser.index(rows), MAX_INDEX))

    def normaliser_slopes(self, rows: slice) -> Slopes:
        """Return the slopes of -log c in the given source rows."""
        return [(self.normaliser, np.ones((1, 1)))]

    def in_source(self, quantity: Quantity, rows: slice) -> Floats:
        """Return a quantity's observed value, the loss L, in the given source rows."""
        return quantity.base_in(rows)

    def conditional_means(self, rows: slice) -> Callable[[Quantity], Floats]:
        """Return the function that gives any quantity's b in the given rows."""
        return partial(self._fitted, rows=rows)

    def observed(self, combination: Combination, rows: slice) -> Floats:
        """Return the observed value of a weighted sum of quantities, in the given source rows."""
        return np.sum([scale[:, None] * part.parts(rows)[0] for scale, part in combination], axis=0)

    def expected(self, combination: Combination, rows: slice) -> tuple[Floats, Slopes]:
        """Return b for a weighted sum of quantities in the given rows, and the slopes of b."""
        expected, slopes = np.zeros((self.batch, rows.stop - rows.start)), []
        for scale, quantity in combination:
            assert isinstance(quantity, Quantity)
            expected += scale[:, None] * self._fitted(quantity, rows)
            if quantity.name is not None:
                slopes.append((self.regression(quantity), quantity.counted(scale[:, None], rows)))
        return expected, slopes

    def _fitted(self, quantity: Quantity, rows: slice) -> Floats:
        """Return b for one quantity. One with no regression is known in every row."""
        if quantity.name is None:
            return quantity.base_in(rows)[None]
        return quantity.counted(self.regression(quantity).index(rows), rows)
