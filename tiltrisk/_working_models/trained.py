"""A prediction model that tiltrisk has fitted to some of the source's rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints, expit
from .._data.sampling import Sampling
from .censoring import Censoring
from .design import Design
from .learners import predicted_by
from .regressions import IndexFit
from .smoothing import Family, Smoothing
from .solver import MAX_INDEX


@dataclass(eq=False, kw_only=True)
class TrainedRegression(IndexFit):
    """A GLM with its training data, from which its errors can be found when they are asked for.

    ``rows`` are the table's rows that it was fitted to. ``coded_rows`` are those from which the
    formula's knots and levels were taken. ``weights`` include any ``censoring`` weights.
    """

    design: Design
    coef: Floats
    family: Family
    information: Floats
    smoothing: Smoothing
    outcome: Floats
    weights: Floats
    censoring: Censoring | None
    sampling: Sampling
    rows: Ints
    coded_rows: Ints

    def linear_predictor(self, matrix: Floats) -> Floats:
        """Return the linear predictor for rows of the formula's whole design."""
        return matrix[:, self.design.kept] @ (self.design.to_columns @ self.coef[0])

    def mean(self, index: Floats) -> Floats:
        """Return the prediction for a linear predictor."""
        if self.family == "linear":
            return index
        return expit(index) if self.family == "logistic" else np.exp(np.minimum(index, MAX_INDEX))

    def hessian(self) -> Floats:
        """Return the derivative of the estimating equations in the coefficients."""
        return self.information[None]

    def score(self, rows: slice) -> Floats:
        """Return fitted minus observed."""
        return self.mean(self.index(rows)) - self.outcome[rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedLearner:
    """A fitted scikit-learn estimator, and the ``features`` of the rows that it was fitted to.

    ``rows`` and ``coded_rows`` are as in `TrainedRegression`.
    """

    estimator: Any
    classify: bool
    features: Floats
    rows: Ints
    coded_rows: Ints

    def linear_predictor(self, matrix: Floats) -> Floats:
        """Return the prediction for rows of the formula's whole design. A learner has no link."""
        return predicted_by(self.estimator, matrix[:, 1:], self.classify)

    def mean(self, index: Floats) -> Floats:
        """Return the prediction, which `linear_predictor` already is."""
        return index


Trained = TrainedRegression | TrainedLearner
