"""The paper's split-and-fit, for when no prediction is given."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import random_stream, show
from .._common.notes import Notes
from .._data.coding import require_variation
from .._data.sampling import Sampling
from .._data.survey import Survey
from .._estimation.outcomes import CensoredOutcome, kind_of
from .._formula.matrix import Layout
from .._working_models.censoring import FollowUp
from .._working_models.design import Design
from .._working_models.smoothing import choose_smoothing, fit_glm
from .._working_models.specification import Matrices
from .._working_models.trained import TrainedRegression
from ..exceptions import InputError
from .model_frame import Inputs


class Predicted(NamedTuple):
    """The analysed rows' predictions, what they are called, and any model fitted here.

    ``is_limiting`` says that this model is separated, so that some predictions are at a limit.
    """

    values: Floats
    description: str
    is_limiting: bool = False
    trained: TrainedRegression | None = None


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


def train(matrices: Matrices, layout: Layout, inputs: Inputs, seed: int, notes: Notes) -> Predicted:
    """Fit a GLM to the training rows, and predict the analysed rows."""
    (matrix, columns), rows, coding = matrices.matrix("formula"), layout.training, inputs.coding
    values, weights = inputs.outcome[rows], inputs.weights[rows]
    require_variation(coding.name, np.unique(values), "the training rows")
    survival, censoring = coding.survival, None
    if survival is not None:
        places = np.searchsorted(coding.rows, rows)
        follow_up = FollowUp(survival.times[places], survival.censored[places], survival.horizon)
        outcome = CensoredOutcome(values, values, weights, follow_up)
        weights, censoring = outcome.weights, outcome.own_censoring
    family = kind_of(coding.event).training_family(coding.values)
    design = Design.from_matrix(matrix[layout.n_analysed :].copy(), columns, len(rows))
    if design.aliased:
        notes.add(f"The prediction model leaves out {show(design.aliased)}, aliased in its rows.")
    weights = weights / weights.mean()
    smoothing = choose_smoothing(design, family, values, weights)
    penalty = smoothing.penalty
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
    trained = TrainedRegression(
        design=design,
        coef=coef[None],
        family=family,
        information=hessian,
        smoothing=smoothing,
        outcome=values,
        weights=weights,
        censoring=censoring,
        sampling=_sampling_of_training(inputs.survey, layout),
        rows=rows,
        coded_rows=layout.rows,
    )
    predictions = trained.mean(trained.linear_predictor(matrix[: layout.n_analysed]))
    return Predicted(predictions, description, bool(separated), trained)


def _sampling_of_training(survey: Survey | None, layout: Layout) -> Sampling:
    """Return the design of the training rows. If too few units are left, it has no strata."""
    rows = layout.training
    if survey is None:
        return Sampling.of_single_rows(len(rows))
    with suppress(InputError):
        return survey.sampling(rows, len(rows), layout.analysed[: layout.n_source])
    return Sampling(survey.unit, np.zeros(0, dtype=np.intp), survey=True).among(rows)
