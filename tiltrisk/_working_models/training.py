"""The paper's split-and-fit, for when no prediction is given."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import random_stream, show
from .._common.notes import Notes
from .._designs.design import Design
from .._formula.matrix import ColumnInfo
from ..exceptions import InputError
from .smoothing import Family, choose_smoothing, fit_glm
from .solver import MAX_INDEX


def choose_training(unit: Ints, train_size: float, seed: int) -> Bools:
    """Mark a random share of the source's sampling units, given each source row's unit."""
    units, place = np.unique(unit, return_inverse=True)
    n_training = round(train_size * len(units))
    if not 1 <= n_training <= len(units) - 2:
        raise InputError(
            f"train_size={train_size} cannot split a source of {len(units)} rows or clusters: one "
            "part would be too small. Change it, or give a prediction."
        )
    return (random_stream(seed, "split").permutation(len(units)) < n_training)[place]


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A GLM's coefficients on the design's own columns, and those that are separated."""

    family: Family
    coef: Floats
    separated: list[str]

    @classmethod
    def fit(
        cls,
        matrix: Floats,
        columns: tuple[ColumnInfo, ...],
        family: Family,
        outcome: Floats,
        weights: Floats,
        notes: Notes,
    ) -> "TrainedModel":
        """Fit to the training rows of a design."""
        design = Design.from_matrix(matrix.copy(), columns, len(matrix))
        if design.aliased:
            notes.add(
                f"The prediction model leaves out {show(design.aliased)}, aliased in its rows."
            )
        weights = weights / weights.mean()
        penalty = choose_smoothing(design, family, outcome, weights).penalty
        on_basis, hessian = fit_glm(design, family, outcome, weights, penalty)
        gram = design.source.gram(weights[None])[0] + (0.0 if penalty is None else penalty)
        coef = np.zeros(len(columns))
        coef[design.kept] = design.to_columns @ on_basis
        return cls(family, coef, design.diverging_columns(hessian, gram))

    def predict(self, matrix: Floats) -> Floats:
        """Return the predicted mean for some rows of the design."""
        index = matrix @ self.coef
        if self.family == "linear":
            return index
        return expit(index) if self.family == "logistic" else np.exp(np.minimum(index, MAX_INDEX))
