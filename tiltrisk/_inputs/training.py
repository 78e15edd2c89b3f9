"""The paper's split-and-fit, for when no prediction is given."""

import numpy as np
from scipy.special import expit

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import random_stream, show
from .._common.notes import Notes
from .._data.coding import require_variation
from .._estimation.outcomes import CensoredOutcome, kind_of
from .._formula.matrix import Layout
from .._working_models.censoring import FollowUp
from .._working_models.design import Design
from .._working_models.smoothing import choose_smoothing, fit_glm
from .._working_models.solver import MAX_INDEX
from .._working_models.specification import Matrices
from ..exceptions import InputError
from .model_frame import Inputs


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


def train(
    matrices: Matrices, layout: Layout, inputs: Inputs, seed: int, notes: Notes
) -> tuple[Floats, str, bool]:
    """Return the predictions of a GLM, its description, and whether it is separated."""
    (matrix, columns), rows, coding = matrices.matrix("formula"), layout.training, inputs.coding
    values, weights = inputs.outcome[rows], inputs.weights[rows]
    require_variation(coding.name, np.unique(values), "the training rows")
    survival = coding.survival
    if survival is not None:
        places = np.searchsorted(coding.rows, rows)
        follow_up = FollowUp(survival.times[places], survival.censored[places], survival.horizon)
        weights = CensoredOutcome(values, values, weights, follow_up).weights
    family = kind_of(coding.event).training_family(coding.values)
    design = Design.from_matrix(matrix[layout.n_analysed :].copy(), columns, len(rows))
    if design.aliased:
        notes.add(f"The prediction model leaves out {show(design.aliased)}, aliased in its rows.")
    weights = weights / weights.mean()
    penalty = choose_smoothing(design, family, values, weights).penalty
    coef, hessian = fit_glm(design, family, values, weights, penalty)
    gram = design.source.gram(weights[None])[0] + (0.0 if penalty is None else penalty)
    if separated := design.diverging_columns(hessian, gram):
        notes.warn(
            f"The prediction model is separated along {show(separated)} in its training rows, so "
            "some of its predictions are at their limit.",
            "Consider fewer terms.",
        )
    description = (
        f"{family} regression fitted to a random {len(rows):,} source rows (seed {seed}), "
        "evaluated on the rest"
    )
    mean = matrix[: layout.n_analysed, design.kept] @ (design.to_columns @ coef)
    if family != "linear":
        mean = expit(mean) if family == "logistic" else np.exp(np.minimum(mean, MAX_INDEX))
    return mean, description, bool(separated)
