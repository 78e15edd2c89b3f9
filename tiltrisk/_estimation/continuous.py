"""The population for a count or continuous outcome, where b and c are fitted at each eta."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._common.arrays import Floats
from .._common.cached import cached
from .._common.progress import track
from .._working_models.balancing import BalancedFit
from .._working_models.design import Design
from .._working_models.regressions import Fit, LeastSquaresFit, StoredFit, TiltedRows
from .._working_models.solver import MAX_INDEX
from .._working_models.specification import Specification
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
    def _rows_by_design(self) -> dict[Design, TiltedRows]:
        return {}

    def _tilted_rows(self, design: Design) -> TiltedRows:
        if design not in self._rows_by_design:
            weights = self.weights[:, self.study.source_rows]
            if self.models.full is not None:
                # A replicate can lose every source row of a rare level. A trace of the full sample
                # then settles that level's coefficient, and leaves the others as they are.
                weights = weights + _TRACE * self.study.weights[self.study.source_rows]
            self._rows_by_design[design] = TiltedRows(design.source, weights, self.tilt)
        return self._rows_by_design[design]

    def regression(self, quantity: Quantity) -> Fit:
        """Return the fit of b for the loss or for the outcome."""
        assert quantity.name is not None
        if quantity.name not in self._regressions:
            self._regressions[quantity.name] = self._regress(quantity)
        return self._regressions[quantity.name]

    def _regress(self, quantity: Quantity) -> Fit:
        model, smoothing = self.study.regression_for(quantity)
        if model.learner is not None:
            return StoredFit(self._learn(model, quantity.base, self.tilt))
        rows = self._tilted_rows(model.design)
        fit = LeastSquaresFit(model.design, rows, quantity.base, smoothing.penalty)
        if self.models.full is None:
            fit.discard_ill_conditioned()
        return fit

    def _learn(self, model: Specification, values: Floats, tilt: Tilt) -> Floats:
        learner, folds = model.learner, self.models.folds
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
                self.study.outcome_model,
                self.tilt.centred,
                Tilt.at(outcome.scores, outcome.weights, node * self.eta),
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

    def masses(self) -> tuple[Floats, Floats]:
        """Return what each row adds to the total of the outcome, and to the population's size."""
        study, found = self.study, np.zeros((2, self.batch, self.study.n_rows))
        for mass, quantity in zip(
            found, (study.response_times(study.one.base), study.one), strict=True
        ):
            for rows in self.source_blocks() + self.target_blocks():
                each = self.contribution([(np.ones(self.batch), quantity)], rows)[0]
                mass[:, rows] = each * self.weights[:, rows]
        return found[0], found[1]

    def _fitted(self, quantity: Quantity, rows: slice) -> Floats:
        """Return b for one quantity. One with no regression is known in every row."""
        if quantity.name is None:
            return quantity.base_in(rows)[None]
        return quantity.counted(self.regression(quantity).index(rows), rows)
