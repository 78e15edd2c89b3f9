"""The steps from a formula to a study, in their order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._checks import count, seed_from, show
from .._data.columns import Column
from .._data.outcome import Outcome, read_outcome, require_variation
from .._data.prediction import Prediction, read_prediction
from .._data.sampling import Sampling
from .._data.survey import Survey, read_weights
from .._diagnostics.covariates import warn_of_scales
from .._diagnostics.prediction import warn_of_other_scale
from .._estimation import losses
from .._estimation.study import Study
from .._formula.expressions import Expression, Scope, compile_expression
from .._formula.matrix import Layout
from .._formula.terms import Terms, read_terms
from .._formula.tokens import Formula, right_hand_side, spell
from .._notes import Notes
from .._results.record import ModelFacts
from ..exceptions import InputError
from .designs import Designs
from .options import ModelOptions
from .rows import Rows
from .training import TrainedModel, choose_training, family_for


@dataclass(frozen=True, eq=False)
class Built:
    """A model's data. It holds no data frame, formula object or function of the user's.

    ``limiting`` says that the prediction was fitted here and is 0 or 1 in the limit for some rows.
    """

    study: Study
    sampling: Sampling
    facts: ModelFacts
    notes: tuple[str, ...]
    limiting: bool


def build(
    formula: Formula, scope: Scope, options: ModelOptions, exog: list[str] | None = None
) -> Built:
    """Check the data against the formula and the options, and return the study."""
    table, notes, seed = scope.table, Notes(), seed_from(options.rng)
    tilt_name = losses.function_name("tilt", options.tilt, losses.TILTS)
    loss_name = (
        None if options.loss is None else losses.function_name("loss", options.loss, losses.LOSSES)
    )
    response = compile_expression(formula.outcome, scope)
    indicator = compile_expression(formula.indicator, scope)
    terms = _read_terms(formula, scope, options, response, indicator)
    rows = Rows.read(indicator, options.subset, scope, options.missing == "drop", notes)
    given = None if options.prediction is None else read_prediction(options.prediction, table, exog)
    covariates = list({id(c): c for part in terms.values() for c in part.columns}.values())
    rows.drop_missing(response.columns, ("source",))
    rows.drop_missing(covariates + (given.needs if given else []))
    weights = read_weights(table, options.weights, rows.used, options.nested, notes)
    rows.drop_weightless(weights == 0, notes)
    outcome, values = _read_outcome(response, rows, options, notes)
    predicted = None if given is None else _predict(given, rows, outcome, notes)
    rows.warn_of_drops(notes)
    if n_ignored := int((rows.used["target"] & ~response.missing()).sum()):
        notes.add(f"Outcomes are present in {count(n_ignored, 'target row')}, and are ignored.")

    survey = None
    if options.strata is not None or options.cluster is not None:
        columns = {"strata": options.strata, "cluster": options.cluster}
        survey = Survey.read(table, columns, rows.everyone, rows.used, options.nested, notes)
    layout = _lay_out(rows, survey, None if given else options.train_size, seed)
    analysed, n_source = layout.analysed, layout.n_source
    observed = values[analysed[:n_source]]
    require_variation(outcome.name, np.unique(observed), "the source rows that are analysed")
    designs = Designs(terms, layout, options, notes)
    if given is not None and predicted is not None:
        prediction, description, limiting = predicted[analysed], given.description, False
    else:
        trained = _train(designs, layout, outcome, values, weights, notes)
        prediction = trained.predict(designs.matrix("formula")[0][: layout.n_analysed])
        description = (
            f"{trained.family} regression fitted to a random {len(layout.training):,} source rows "
            f"(seed {seed}), evaluated on the rest"
        )
        limiting = bool(trained.separated)
        if limiting and options.loss == "log":
            raise limiting_prediction("loss='log'")
    if not outcome.binary:
        warn_of_other_scale(outcome.name, observed, prediction[:n_source], options.loss, notes)
    loss = options.loss or ("brier" if outcome.binary else "squared")
    study = Study(
        observed,
        losses.evaluate_tilt(options.tilt, observed),
        outcome.binary,
        prediction,
        losses.evaluate_loss(loss, observed, prediction, outcome.binary),
        _rescale(weights, layout, options.nested, notes),
        options.nested,
        *designs.finish(outcome.binary),
    )
    warn_of_scales(covariates, analysed[:n_source], analysed[n_source:], notes)
    if survey is None:
        sizes = [len(analysed)] if options.nested else [n_source, len(analysed) - n_source]
        sampling = Sampling(np.arange(len(analysed)), np.array(sizes))
    else:
        sampling = survey.sampling(analysed, n_source, layout.training)
    facts = ModelFacts(
        formula=_spell(formula, exog is not None),
        outcome=outcome.name,
        event=outcome.event,
        design=options.design,
        loss=loss_name or str(loss),
        tilt=tilt_name,
        tilt_gap=study.spread if outcome.binary else None,
        prediction=description,
        outcome_model=_describe_model(options.outcome_model),
        selection_model=_describe_model(options.selection_model),
        instruments=_describe_model(options.instruments),
        survey=_describe_survey(options, sampling),
        n_source=n_source,
        n_target=len(analysed) - n_source,
        n_events=int(observed.sum()) if outcome.binary else None,
        source_mean=study.source_mean,
        dropped_source=rows.dropped["source"],
        dropped_target=rows.dropped["target"],
    )
    return Built(study, sampling, facts, tuple(notes.texts), limiting)


def limiting_prediction(what: str) -> InputError:
    """Return the error for something that needs the logit of a separated prediction model."""
    return InputError(
        f"{what} is not defined here: the prediction model is separated in its training rows, so "
        "it predicts 0 or 1 for some people. Use fewer terms, or give a prediction."
    )


def _read_terms(
    formula: Formula,
    scope: Scope,
    options: ModelOptions,
    response: Expression,
    indicator: Expression,
) -> dict[str, Terms]:
    named = (options.prediction, options.weights, options.strata, options.cluster, options.subset)
    taken = {column.name for column in response.columns + indicator.columns}
    # An option may be a column's name, or the column itself.
    taken |= {v if isinstance(v, str) else str(getattr(v, "name", "")) for v in named}
    others = [name for name in scope.table.names if name not in taken]
    sides = {"formula": formula.covariates}
    for option in ("outcome_model", "selection_model", "instruments"):
        value = getattr(options, option)
        if isinstance(value, str) or (option == "instruments" and value is not None):
            sides[option] = right_hand_side(value, option)
    terms = {name: read_terms(tokens, scope, others) for name, tokens in sides.items()}
    used = {column.name for part in terms.values() for column in part.columns}
    if response.columns and all(column.name in used for column in response.columns):
        raise InputError(
            f"The outcome {response.label!r} is also among the covariates. Take it out."
        )
    return terms


def _read_outcome(
    response: Expression, rows: Rows, options: ModelOptions, notes: Notes
) -> tuple[Outcome, Floats]:
    """Return the outcome, and its values spread over the table's rows."""
    source = np.flatnonzero(rows.used["source"])
    numeric_loss = options.loss is not None and options.loss not in losses.BINARY_LOSSES
    outcome = read_outcome(
        response.label, response.series(source, notes), options.event, numeric_loss
    ).traced_to(response.columns, source)
    values = np.full(response.n_rows, np.nan)
    values[source] = outcome.values
    return outcome, values


def _predict(given: Prediction, rows: Rows, outcome: Outcome, notes: Notes) -> Floats:
    """Return the predictions over the table's rows, and drop the rows that get none."""
    in_use: Bools = rows.in_use
    asked = np.flatnonzero(in_use)
    column = given.for_rows(asked, outcome, notes)
    missing = np.zeros_like(in_use)
    missing[asked] = column.missing
    rows.drop_missing([Column("prediction", column.values, missing, column.kind)])
    present = np.flatnonzero(~column.missing)
    predicted = np.full(len(in_use), np.nan)
    predicted[asked[present]] = column.numbers(present, "prediction")
    return predicted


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
    designs: Designs,
    layout: Layout,
    outcome: Outcome,
    values: Floats,
    weights: Floats,
    notes: Notes,
) -> TrainedModel:
    matrix, columns = designs.matrix("formula")
    rows = layout.training
    require_variation(outcome.name, np.unique(values[rows]), "the training rows")
    family = family_for(outcome.values, outcome.binary)
    model = TrainedModel.fit(
        matrix[layout.n_analysed :], columns, family, values[rows], weights[rows], notes
    )
    if model.separated:
        notes.warn(
            f"The prediction model is separated along {show(model.separated)} in its training "
            "rows, so some of its predictions are at their limit. Consider fewer terms."
        )
    return model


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


def _describe_survey(options: ModelOptions, sampling: Sampling) -> str | None:
    parts = [
        f"{option} {value if isinstance(value, str) else 'as given'}"
        for option in ("weights", "strata", "cluster")
        if (value := getattr(options, option)) is not None
    ]
    parts += [f"{sampling.df} degrees of freedom"] if sampling.df else []
    return ", ".join(parts) or None
