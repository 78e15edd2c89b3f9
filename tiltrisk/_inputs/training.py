"""Building the prediction in the source: by the paper's split, or by cross-validation."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import random_stream, show
from .._common.notes import Notes
from .._common.progress import track
from .._data.coding import require_variation
from .._data.sampling import Sampling
from .._data.survey import Survey
from .._estimation.outcomes import CensoredOutcome, Outcome, kind_of
from .._formula.matrix import Layout
from .._working_models.censoring import FollowUp
from .._working_models.learners import Folds
from .._working_models.specification import Matrices
from .._working_models.trained import Trained
from ..exceptions import EstimationError, InputError
from .builders import TrainingRows, builder_for
from .model_frame import Inputs
from .options import Options


class Predicted(NamedTuple):
    """The analysed rows' predictions, what they are called, and any model fitted here.

    ``is_limiting`` says that this model is separated, so that some predictions are at a limit.
    ``cv`` is the number of folds, if each row's prediction comes from the model that did not see
    it.
    """

    values: Floats
    description: str
    is_limiting: bool = False
    trained: Trained | None = None
    cv: int | None = None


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
    matrices: Matrices, layout: Layout, inputs: Inputs, options: Options, notes: Notes
) -> Predicted:
    """Fit the prediction to the training rows, and predict the analysed rows."""
    (matrix, columns), rows, coding = matrices.matrix("formula"), layout.training, inputs.coding
    values, weights = inputs.outcome[rows], inputs.weights[rows]
    require_variation(coding.name, np.unique(values), "the training rows")
    outcome, survival = kind_of(coding.event)(values, values, weights), coding.survival
    if survival is not None:
        places = np.searchsorted(coding.rows, rows)
        follow_up = FollowUp(survival.times[places], survival.censored[places], survival.horizon)
        outcome = CensoredOutcome(values, values, weights, follow_up)
    sampling = _sampling_of_training(inputs.survey, layout)
    known = TrainingRows(matrix[layout.n_analysed :], columns, outcome, sampling, rows, layout.rows)
    builder = builder_for(known, inputs.coding, options, notes)
    if separated := builder.whole_separated:
        _warn_of_separation(separated, "its training rows", notes)
    description = (
        f"{builder.name} fitted to a random {len(rows):,} source rows (seed {options.seed}), "
        "evaluated on the rest"
    )
    predictions = _predicted(builder.whole, matrix[: layout.n_analysed])
    return Predicted(predictions, description, bool(separated), builder.whole)


def cross_validate(
    matrices: Matrices,
    layout: Layout,
    inputs: Inputs,
    outcome: Outcome,
    sampling: Sampling,
    options: Options,
    notes: Notes,
) -> Predicted:
    """Give each row the prediction of the model that was fitted without its fold.

    The target's rows are dealt into the folds too, so that the prediction has the same distribution
    given the covariates in both samples. The model to publish is fitted to the whole source.
    """
    (matrix, columns), n_source = matrices.matrix("formula"), layout.n_source
    folds = _deal(outcome, sampling, int(options.training.cv or 0), options.seed)
    rows = layout.analysed[:n_source]
    known = TrainingRows(matrix[:n_source], columns, outcome, sampling, rows, layout.rows)
    builder = builder_for(known, inputs.coding, options, notes)
    predictions, separated = np.empty(len(matrix)), list(builder.whole_separated)
    for fold in track(range(folds.count), "Cross-validating"):
        held_out = folds.of_row == fold
        kept = np.flatnonzero(~held_out[:n_source] & (outcome.weights > 0))
        try:
            if not len(kept) or not np.ptp(outcome.values[kept]):
                raise EstimationError(
                    "The outcome never varies in the other folds: there are too few events, or "
                    "they all lie in one cluster."
                )
            model, diverging = builder.fitted_to(kept, folds.seed + fold)
        except EstimationError as error:
            raise InputError(
                f"The prediction cannot be fitted without fold {fold + 1} of {folds.count}. {error}"
            ) from error
        predictions[held_out] = _predicted(model, matrix[held_out])
        separated += diverging
    if separated:
        _warn_of_separation(list(dict.fromkeys(separated)), "the rows of some folds", notes)
    description = (
        f"{builder.name} fitted to all {n_source:,} source rows, evaluated by {folds.count}-fold "
        f"cross-validation (seed {options.seed})"
    )
    return Predicted(predictions, description, bool(separated), builder.whole, folds.count)


def _deal(outcome: Outcome, sampling: Sampling, count: int, seed: int) -> Folds:
    """Deal whole sampling units into folds, with the events spread evenly."""
    unit, n_source = sampling.unit.copy(), len(outcome.values)
    n_units = len(np.unique(unit[:n_source]))
    if n_units < count:
        raise InputError(
            f"cv={count} needs at least {count} rows or clusters in the source, which has "
            f"{n_units}. A cluster stays in one fold, so use fewer folds."
        )
    # A target of very few clusters could not fill every fold, and its rows train nothing.
    is_apart = ~np.isin(unit, unit[:n_source])
    if len(np.unique(unit[is_apart])) < count:
        unit[is_apart] = unit.max() + 1 + np.arange(is_apart.sum())
    kind = np.zeros(len(unit), dtype=np.intp)
    kind[:n_source] = 1 + outcome.values * outcome.has_masses
    return Folds.deal(unit, kind, count, seed)


def _predicted(model: Trained, matrix: Floats) -> Floats:
    values = model.mean(model.linear_predictor(matrix))
    if not np.isfinite(values).all():
        raise InputError("The fitted prediction is not finite in some rows. Use another model.")
    return np.asarray(values, dtype=float)


def _warn_of_separation(separated: list[str], where: str, notes: Notes) -> None:
    notes.warn(
        f"The prediction model is separated along {show(separated)} in {where}, so some of its "
        "predictions are at their limit.",
        "Consider fewer terms.",
    )


def _sampling_of_training(survey: Survey | None, layout: Layout) -> Sampling:
    """Return the design of the training rows. If too few units are left, it has no strata."""
    rows = layout.training
    if survey is None:
        return Sampling.of_single_rows(len(rows))
    with suppress(InputError):
        return survey.sampling(rows, len(rows), layout.analysed[: layout.n_source])
    return Sampling(survey.unit, np.zeros(0, dtype=np.intp), survey=True).among(rows)
