"""The models that tiltrisk can fit as a prediction: a GLM, or a scikit-learn estimator."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .._data.coding import OutcomeCoding
from .._data.sampling import Sampling
from .._estimation.outcomes import Outcome, kind_of
from .._formula.matrix import ColumnInfo
from .._working_models.design import Design
from .._working_models.learners import Learner
from .._working_models.smoothing import Family, Smoothing, choose_smoothing, fit_glm
from .._working_models.trained import Trained, TrainedLearner, TrainedRegression
from ..exceptions import EstimationError
from .options import Options

_UNINFORMED = 1e-10  # of a direction's sum of squares, below which a fold's rows lack it


class TrainingRows(NamedTuple):
    """The formula's design and the outcome in the rows that may train a prediction.

    ``rows`` and ``coded_rows`` are as in `TrainedRegression`.
    """

    matrix: Floats
    columns: tuple[ColumnInfo, ...]
    outcome: Outcome
    sampling: Sampling
    rows: Ints
    coded_rows: Ints


class Builder(ABC):
    """A kind of model, its fit to the ``whole`` of the training rows, and how to fit it to fewer.

    ``whole_separated`` names the columns along which that fit has run off to a limit.
    """

    name: str
    whole: Trained
    whole_separated: list[str]

    @abstractmethod
    def fitted_to(self, kept: Ints, seed: int) -> tuple[Trained, list[str]]:
        """Return the model of the given training rows, and the columns that separate them."""


def builder_for(
    known: TrainingRows, coding: OutcomeCoding, options: Options, notes: Notes
) -> Builder:
    """Fit the user's estimator, or else the GLM that suits the outcome."""
    if options.training.learner is not None:
        return _LearnerBuilder(known, options.training.learner, options.seed)
    return _RegressionBuilder(known, kind_of(coding.event).training_family(coding.values), notes)


class _RegressionBuilder(Builder):
    whole: TrainedRegression

    def __init__(self, known: TrainingRows, family: Family, notes: Notes) -> None:
        outcome, self.name = known.outcome, f"{family} regression"
        design = Design.from_matrix(known.matrix.copy(), known.columns, len(known.rows))
        if design.aliased:
            notes.add(
                f"The prediction model leaves out {show(design.aliased)}, aliased in its rows."
            )
        weights = outcome.weights / outcome.weights.mean()
        smoothing = choose_smoothing(design, family, outcome.values, weights)
        coef, hessian = fit_glm(design, family, outcome.values, weights, smoothing.penalty)
        self.whole = TrainedRegression(
            design=design,
            coef=coef[None],
            family=family,
            information=hessian,
            smoothing=smoothing,
            outcome=outcome.values,
            weights=weights,
            censoring=outcome.own_censoring,
            sampling=known.sampling,
            rows=known.rows,
            coded_rows=known.coded_rows,
        )
        self.whole_separated = design.diverging_columns(hessian, _gram(design, weights, smoothing))

    def fitted_to(self, kept: Ints, seed: int) -> tuple[Trained, list[str]]:
        """Return the regression on the given training rows, and any separating columns."""
        whole = self.whole
        design, values, weights = whole.design.among(kept), whole.outcome[kept], whole.weights[kept]
        sizes, directions = np.linalg.eigh(_gram(design, weights, whole.smoothing))
        if sizes[0] < _UNINFORMED * weights.sum():
            lacking = design.leading_columns(directions[:, sizes < _UNINFORMED * weights.sum()])
            raise EstimationError(
                f"The other folds' rows say nothing of {show(lacking)}, as when all the rows of a "
                "rare level lie in one fold. Merge rare levels, or use fewer terms."
            )
        smoothing = choose_smoothing(design, whole.family, values, weights)
        start = None if self.whole_separated else whole.coef
        coef, hessian = fit_glm(design, whole.family, values, weights, smoothing.penalty, start)
        separated = design.diverging_columns(hessian, _gram(design, weights, smoothing))
        return replace(whole, coef=coef[None]), separated


def _gram(design: Design, weights: Floats, smoothing: Smoothing) -> Floats:
    """Return the design's weighted cross-products, with any penalty."""
    gram = design.source.gram(weights[None])[0]
    return gram if smoothing.penalty is None else gram + smoothing.penalty


class _LearnerBuilder(Builder):
    def __init__(self, known: TrainingRows, estimator: Any, seed: int) -> None:
        self._known, features = known, known.matrix[:, 1:].copy()
        self._learner = Learner.checked(estimator, features, "prediction", known.outcome.has_masses)
        self.name = self._learner.name
        self.whole, self.whole_separated = self.fitted_to(
            np.flatnonzero(known.outcome.weights), seed
        )

    def fitted_to(self, kept: Ints, seed: int) -> tuple[Trained, list[str]]:
        """Return the estimator that is fitted to the given training rows."""
        known, outcome = self._known, self._known.outcome
        model = TrainedLearner(
            estimator=self._learner.fit(kept, outcome.values[kept], outcome.weights[kept], seed),
            classify=outcome.has_masses,
            features=self._learner.features,
            rows=known.rows,
            coded_rows=known.coded_rows,
        )
        return model, []
