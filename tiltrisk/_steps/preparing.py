"""The second step: from checked columns to a study."""

from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import choice, fraction, show
from .._common.notes import Notes
from .._data.coding import require_variation
from .._data.sampling import Sampling
from .._data.survey import Survey
from .._designs.rows import Rows
from .._diagnostics.prediction_checks import warn_of_other_scale
from .._diagnostics.units import warn_of_scales
from .._estimation import losses
from .._estimation.catalogue import limiting_prediction
from .._estimation.facts import ModelFacts
from .._estimation.outcomes import kind_of
from .._estimation.study import Study
from .._formula.engines import ENGINES
from .._formula.expressions import Scope
from .._formula.matrix import Layout
from .._formula.tokens import Formula, spell
from .._working_models.specification import Matrices
from .._working_models.training import TrainedModel, choose_training
from .inputs import Inputs, read_inputs


def prepare_study(
    formula: Formula,
    scope: Scope,
    *,
    exog: list[str] | None,
    prediction: Any,
    loss: Any,
    design: str,
    tilt: Any,
    outcome_model: Any,
    selection_model: Any,
    instruments: str | None,
    weights: Any,
    strata: Any,
    cluster: Any,
    event: Any,
    subset: Any,
    missing: str,
    engine: str,
    train_size: float,
    seed: int,
) -> Study:
    """Check the data against the formula and the options of ``TiltRisk.from_formula``."""
    nested, notes = choice("design", design, ["non-nested", "nested"]) == "nested", Notes()
    may_drop = choice("missing", missing, ["drop", "raise"]) == "drop"
    engine, train_size = choice("engine", engine, ENGINES), fraction("train_size", train_size)
    tilt_name = losses.function_name("tilt", tilt, losses.TILTS)
    loss_name = None if loss is None else losses.function_name("loss", loss, losses.LOSSES)
    sides = {"outcome_model": outcome_model, "selection_model": selection_model}
    sides = {option: side for option, side in sides.items() if isinstance(side, str)}
    inputs = read_inputs(
        formula,
        scope,
        notes,
        sides=sides | ({} if instruments is None else {"instruments": instruments}),
        prediction=prediction,
        exog=exog,
        event=event,
        numeric_loss=loss is not None and loss not in losses.BINARY_LOSSES,
        subset=subset,
        may_drop=may_drop,
        nested=nested,
        weights=weights,
        strata=strata,
        cluster=cluster,
    )
    coding, kind = inputs.coding, kind_of(inputs.coding.event)
    layout = _lay_out(inputs.rows, inputs.survey, train_size if prediction is None else None, seed)
    analysed, n_source = layout.analysed, layout.n_source
    observed = inputs.outcome[analysed[:n_source]]
    require_variation(coding.name, np.unique(observed), "the source rows that are analysed")
    matrices = Matrices(inputs.terms, layout, engine, notes)
    if inputs.prediction is None or inputs.predicted is None:
        predicted, description, limiting = _train(matrices, layout, inputs, seed, notes)
        if limiting and loss == "log":
            raise limiting_prediction("loss='log'")
    else:
        predicted, description = inputs.predicted[analysed], inputs.prediction.description
        limiting = False
    if not kind.has_masses:
        warn_of_other_scale(coding.name, observed, predicted[:n_source], loss, notes)
    scaled = _rescale(inputs.weights, layout, nested, notes)
    outcome = kind(observed, losses.evaluate_tilt(tilt, observed), scaled[:n_source])
    row_loss = outcome.loss(loss or kind.default_loss, predicted)
    models = matrices.specify(outcome_model, selection_model, classify=kind.family == "logistic")
    warn_of_scales(inputs.covariates, analysed[:n_source], analysed[n_source:], notes)
    sampling = _sampling(inputs.survey, layout, nested)
    facts = ModelFacts(
        formula=_spell(formula, exog is not None),
        outcome=coding.name,
        event=coding.event,
        design=design,
        loss=loss_name or kind.default_loss,
        tilt=tilt_name,
        tilt_gap=outcome.counts[0],
        prediction=description,
        outcome_model=_describe_model(outcome_model),
        selection_model=_describe_model(selection_model),
        instruments=_describe_model(instruments),
        survey=_describe_survey(sampling, weights=weights, strata=strata, cluster=cluster),
        n_source=n_source,
        n_target=len(analysed) - n_source,
        n_events=outcome.counts[1],
        source_mean=outcome.mean,
        dropped_source=inputs.rows.dropped["source"],
        dropped_target=inputs.rows.dropped["target"],
    )
    return Study(
        outcome,
        predicted,
        row_loss,
        scaled,
        nested,
        *models,
        sampling,
        limiting,
        facts,
        tuple(notes.texts),
    )


def _lay_out(rows: Rows, survey: Survey | None, train_size: float | None, seed: int) -> Layout:
    in_use: Ints = np.flatnonzero(rows.in_use)
    is_source = rows.used["source"][in_use]
    source, target = np.flatnonzero(is_source), np.flatnonzero(~is_source)
    training = np.zeros(len(source), dtype=bool)
    if train_size is not None:
        unit = source if survey is None else survey.unit[in_use[source]]
        training = choose_training(unit, train_size, seed)
    order = np.concatenate([source[~training], target, source[training]])
    n_source = int((~training).sum())
    return Layout(in_use, order, n_source, n_source + len(target))


def _train(
    matrices: Matrices, layout: Layout, inputs: Inputs, seed: int, notes: Notes
) -> tuple[Floats, str, bool]:
    """Return the predictions of a GLM, its description, and whether it is separated."""
    (matrix, columns), rows, coding = matrices.matrix("formula"), layout.training, inputs.coding
    values, weights = inputs.outcome[rows], inputs.weights[rows]
    require_variation(coding.name, np.unique(values), "the training rows")
    family = kind_of(coding.event).training_family(coding.values)
    model = TrainedModel.fit(matrix[layout.n_analysed :], columns, family, values, weights, notes)
    if model.separated:
        notes.warn(
            f"The prediction model is separated along {show(model.separated)} in its training "
            "rows, so some of its predictions are at their limit. Consider fewer terms."
        )
    description = (
        f"{family} regression fitted to a random {len(rows):,} source rows (seed {seed}), "
        "evaluated on the rest"
    )
    return model.predict(matrix[: layout.n_analysed]), description, bool(model.separated)


def _sampling(survey: Survey | None, layout: Layout, nested: bool) -> Sampling:
    n_source, n_rows = layout.n_source, layout.n_analysed
    if survey is not None:
        return survey.sampling(layout.analysed, n_source, layout.training)
    return Sampling(
        np.arange(n_rows), np.array([n_rows] if nested else [n_source, n_rows - n_source])
    )


def _rescale(weights: Floats, layout: Layout, nested: bool, notes: Notes) -> Floats:
    """Give the weights a mean of 1: in each sample, or in a nested design over the cohort."""
    source, target = np.split(weights[layout.analysed], [layout.n_source])
    if not nested:
        return np.concatenate([source / source.mean(), target / target.mean()])
    if (spent := weights[layout.training].sum()) > 0:
        factor = 1 + spent / source.sum()
        source = source * factor
        notes.add(
            f"The source rows left after the split are weighted up by {factor:.3g}, so that the "
            "source keeps its share of the cohort."
        )
    cohort = np.concatenate([source, target])
    return cohort / cohort.mean()


def _spell(formula: Formula, from_arrays: bool) -> str:
    text = f"{spell(formula.outcome)} ~ {spell(formula.covariates)} | {spell(formula.indicator)}"
    return text.replace("`", "") if from_arrays else text


def _describe_model(value: Any) -> str | None:
    if value is None:
        return None
    return " ".join(value.split()) if isinstance(value, str) else type(value).__name__


def _describe_survey(sampling: Sampling, **columns: Any) -> str | None:
    parts = [
        f"{option} {value if isinstance(value, str) else 'as given'}"
        for option, value in columns.items()
        if value is not None
    ]
    parts += [f"{sampling.df} degrees of freedom"] if sampling.df else []
    return ", ".join(parts) or None
