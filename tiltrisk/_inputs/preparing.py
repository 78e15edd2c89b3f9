"""The second step: from checked columns to a study."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .._data.coding import require_variation
from .._data.sampling import Sampling
from .._data.survey import Survey
from .._data.table import Records
from .._diagnostics.extrapolation import warn_of_scales
from .._diagnostics.follow_up import describe_follow_up, review_follow_up
from .._diagnostics.own_patients import review_inputs
from .._diagnostics.prediction_checks import (
    warn_if_too_good,
    warn_of_absent_inputs,
    warn_of_other_scale,
)
from .._diagnostics.stray_values import review_absurd_risks, review_stray_codes
from .._estimation import losses
from .._estimation.facts import ImputationFacts, ModelFacts
from .._estimation.grid import require_moderate
from .._estimation.outcomes import CensoredOutcome, Outcome, UnobservedOutcome, kind_of
from .._estimation.study import Study, limiting_prediction
from .._formula.functions import MAKES_FACTOR
from .._formula.matrix import Layout, build_matrix
from .._formula.tokens import spell
from .._working_models.censoring import FollowUp
from .._working_models.design import Design
from .._working_models.specification import Matrices, Specification
from ..exceptions import InputError
from ..gmm._table import TableMeans, table_design
from .model_frame import Inputs
from .options import Options, Samples
from .rows import Rows
from .table_entries import match_entries, warn_of_unbalanced
from .target_summary import TargetSummary
from .training import Predicted, choose_training, cross_validate, train


class DataSet(NamedTuple):
    """A study, and the raw columns behind it."""

    study: Study
    records: Records


def prepare_study(
    inputs: Inputs,
    original: Inputs,
    options: Options,
    formula: str,
    imputation: ImputationFacts | None,
    notes: Notes,
) -> DataSet:
    """Build the arrays and the designs. ``original`` holds the inputs before any imputation."""
    scoring, models, nested = options.scoring, options.modelling, options.samples.nested
    is_split = inputs.prediction is None and options.training.cv is None
    train_size = options.training.train_size if is_split else None
    layout = _lay_out(inputs.rows, inputs.survey, train_size, options.seed)
    source, target = np.split(layout.analysed, [layout.n_source])
    weights = _rescale(inputs.weights, layout, nested, notes)
    outcome = _outcome(inputs, layout, weights, options, notes)

    matrices = Matrices(inputs.terms, layout, models.engine, notes)
    predicted = _predictions(inputs, options, matrices, layout, outcome, notes)
    has_absurd_risks = False
    if outcome.has_masses and inputs.prediction is not None:
        index, needs = inputs.scope.table.index[layout.analysed], inputs.covariates
        review_stray_codes(predicted.values, index, not options.has_source, notes)
        has_absurd_risks = review_absurd_risks(
            predicted.values, index, needs, layout.analysed, notes
        )
    if not outcome.has_masses:
        in_source = predicted.values[: len(source)]
        warn_of_other_scale(inputs.coding.name, outcome.values, in_source, scoring.loss, notes)
    loss = outcome.loss(scoring.loss or outcome.default_loss, predicted.values)

    outcome_model, selection_model, instruments = matrices.specify(
        models.outcome_model, models.selection_model, classify=outcome.family == "logistic"
    )
    table = None
    if len(source) and len(target):
        warn_of_scales(inputs.covariates, source, target, notes)
    elif options.summary is not None:
        balanced, table = _match_table(inputs, options.summary, layout, outcome, notes)
        selection_model = Specification(balanced)
        warn_of_unbalanced(inputs.entries, inputs.covariates, outcome_model.design, balanced, notes)

    sampling = _sampling(inputs.survey, layout, nested)
    facts = ModelFacts(
        formula=formula,
        outcome=inputs.coding.name,
        event=inputs.coding.event,
        design=options.samples.design,
        loss=losses.function_name("loss", scoring.loss or outcome.default_loss, losses.LOSSES),
        tilt=losses.function_name("tilt", scoring.tilt, losses.TILTS),
        tilt_gap=outcome.tilt_scale if outcome.has_masses else None,
        prediction=predicted.description,
        outcome_model=_describe_model(models.outcome_model),
        selection_model=_describe_model(models.selection_model),
        instruments=_describe_model(models.instruments),
        survey=_describe_survey(sampling, options.samples),
        n_source=len(source),
        n_target=len(target) if table is None else round(table.n),
        n_events=int(outcome.values.sum()) if outcome.has_masses else None,
        source_mean=outcome.mean if len(source) else np.nan,
        dropped_source=inputs.rows.dropped["source"],
        dropped_target=inputs.rows.dropped["target"],
        follow_up=describe_follow_up(outcome, _describe_model(models.censoring_model)),
        eta_offset=inputs.offset.label if inputs.offset else None,
        imputation=imputation,
        table=tuple(entry.name for entry in table.entries) if table else None,
        labels=options.labels,
    )
    study = Study(
        outcome=outcome,
        prediction=predicted.values,
        loss=loss,
        weights=weights,
        nested=nested,
        outcome_model=outcome_model,
        selection_model=selection_model,
        instruments=instruments,
        sampling=sampling,
        limiting=predicted.is_limiting,
        facts=facts,
        notes=(),
        offset=_offset(inputs, layout, outcome, notes),
        table=table,
        has_absurd_risks=has_absurd_risks,
        trained=predicted.trained,
        cv=predicted.cv,
        name="sample" if facts.is_ordinary else "source",
    )
    if not options.has_source:
        study = _with_prediction_as_model(study, inputs, target, notes)
    elif not notes.quiet:
        review_follow_up(study, inputs.needs["source"], source, notes)
        if inputs.prediction is not None and inputs.prediction.may_be_flexible:
            warn_if_too_good(study, notes)
    # The gaps of sets that were completed elsewhere can no longer be counted.
    filled = imputation.columns if imputation and imputation.seed is None else ()
    records = _records(inputs, original, layout.analysed, spell(options.formula.indicator), filled)
    named = {"stratum": options.samples.strata, "cluster": options.samples.cluster}
    records = replace(
        records,
        n_training=len(layout.training),
        survey={
            name: inputs.scope.table.option(name, value)
            for name, value in named.items()
            if value is not None
        },
        coding=inputs.predicted_coding,
    )
    return DataSet(replace(study, notes=tuple(notes)), records)


def _with_prediction_as_model(study: Study, inputs: Inputs, rows: Ints, notes: Notes) -> Study:
    """Return a study without a source, in which g = h with no error."""
    log_odds = study.predicted_log_odds("A model with no outcomes")
    if not notes.quiet:
        review_inputs(study, log_odds, inputs.covariates, rows, notes)
    return study.given(log_odds[None])


def _predictions(
    inputs: Inputs,
    options: Options,
    matrices: Matrices,
    layout: Layout,
    outcome: Outcome,
    notes: Notes,
) -> Predicted:
    """Return the given predictions, or else those of a model that is built in the source."""
    given = inputs.prediction
    if given is None or inputs.predicted is None:
        if options.training.cv is None:
            trained = train(matrices, layout, inputs, options, notes)
        else:
            sampling = _sampling(inputs.survey, layout, options.samples.nested)
            trained = cross_validate(matrices, layout, inputs, outcome, sampling, options, notes)
        if trained.is_limiting and options.scoring.loss == "log":
            raise limiting_prediction("loss='log'")
        return trained
    is_transported = options.has_source and (inputs.rows.has_target or options.summary is not None)
    if given.kind == "equation" and is_transported:
        terms = inputs.terms.get("outcome_model", inputs.terms["formula"])
        warn_of_absent_inputs(given, {column.name for column in terms.columns}, notes)
    return Predicted(inputs.predicted[layout.analysed], given.description)


def _match_table(
    inputs: Inputs, summary: TargetSummary, layout: Layout, outcome: Outcome, notes: Notes
) -> tuple[Design, TableMeans]:
    """Return the source's columns for the entries of a target's table, and that table's means."""
    columns = {key: entry.column(layout.rows, notes) for key, entry in inputs.entries.items()}
    entries = match_entries(summary, columns, layout.order[: layout.n_source])
    return table_design(summary.n, entries, outcome.weights, notes)


def _outcome(
    inputs: Inputs, layout: Layout, weights: Floats, options: Options, notes: Notes
) -> Outcome:
    """Return the outcome of the source's analysed rows, given both samples' weights."""
    coding, rows = inputs.coding, layout.analysed[: layout.n_source]
    values, tilt, engine = inputs.outcome[rows], options.scoring.tilt, options.modelling.engine
    if not options.has_source:
        assert inputs.predicted is not None
        predicted = float(np.average(inputs.predicted[layout.analysed], weights=weights))
        horizon = coding.survival.horizon if coding.survival else None
        return UnobservedOutcome(values, values, values, predicted, horizon)
    weights = weights[: layout.n_source]
    require_variation(coding.name, np.unique(values), "the source rows that are analysed")
    scores = losses.evaluate_tilt(tilt, values)
    survival = coding.survival
    if survival is None:
        return kind_of(coding.event)(values, scores, weights)
    design, places = None, np.searchsorted(coding.rows, rows)
    if "censoring_model" in inputs.terms:
        layout = Layout(rows, np.arange(len(rows)), len(rows), len(rows))
        design = Design.from_matrix(
            *build_matrix(inputs.terms["censoring_model"], layout, engine, notes), len(rows)
        )
        if design.smooths:
            raise InputError("censoring_model cannot hold a smooth. Use ns() in place of s().")
        if design.aliased:
            notes.add(
                f"censoring_model leaves out {show(design.aliased)}, aliased in the source.",
                kind="fit",
            )
    follow_up = FollowUp(
        survival.times[places], survival.censored[places], survival.horizon, design
    )
    outcome = CensoredOutcome(values, scores, weights, follow_up)
    if not np.isfinite(outcome.weights).all():
        raise InputError(
            "The Cox model of the censoring did not converge. Use fewer terms in censoring_model."
        )
    require_variation(
        coding.name,
        np.unique(values[outcome.weights > 0]),
        "the rows that are followed to the horizon",
    )
    return outcome


def _offset(inputs: Inputs, layout: Layout, outcome: Outcome, notes: Notes) -> Floats | None:
    if inputs.offset is None:
        return None
    outcome.require_masses("eta_offset")
    values = inputs.offset.column(layout.rows, notes).numbers(
        np.arange(len(layout.rows)), "eta_offset"
    )
    return require_moderate(
        "eta_offset", values[layout.order[: layout.n_analysed]], outcome.tilt_scale
    )


def _records(
    inputs: Inputs, original: Inputs, analysed: Ints, indicator: str, filled: tuple[str, ...]
) -> Records:
    table, rows = inputs.scope.table, original.rows
    names = [name for name in dict.fromkeys(c.name for c in original.covariates) if name in table]
    expressions = [one for terms in inputs.terms.values() for one in terms.expressions]
    calls = {re.sub(r"[`\s]|,.*|\)$", "", expression.label) for expression in expressions}
    factors = {name for name in names if calls & {f"{call}({name}" for call in MAKES_FACTOR}}
    is_column = indicator.strip("`").isidentifier()
    counted = [original.scope.table.column(name) for name in names if name not in filled]
    return Records(
        table=table.unread(),
        rows=analysed,
        covariates=names,
        factors=factors,
        response=[column.name for column in inputs.response if column.name in table],
        in_source=f"{indicator.strip('`')} == 1" if is_column else f"({indicator}) == 1",
        supplied={sample: int(marks.sum()) for sample, marks in rows.everyone.items()},
        eligible={sample: int(marks.sum()) for sample, marks in rows.eligible.items()},
        gaps={
            sample: {c.name: int(np.count_nonzero(c.missing & marks)) for c in counted}
            for sample, marks in rows.eligible.items()
        },
        ids=inputs.ids,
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


def _sampling(survey: Survey | None, layout: Layout, nested: bool) -> Sampling:
    n_source, n_rows = layout.n_source, layout.n_analysed
    if survey is not None:
        return survey.sampling(layout.analysed, n_source, layout.training)
    if nested or n_source in (0, n_rows):
        return Sampling.of_single_rows(n_rows)
    return Sampling.of_single_rows(n_source, n_rows - n_source)


def _rescale(weights: Floats, layout: Layout, nested: bool, notes: Notes) -> Floats:
    """Give the weights a mean of 1: in each sample, or in a nested design over the cohort."""
    source, target = np.split(weights[layout.analysed], [layout.n_source])
    if not nested:
        return np.concatenate([part / part.mean() for part in (source, target) if len(part)])
    spent = weights[layout.training].sum()
    if spent > 0:
        factor = 1 + spent / source.sum()
        source = source * factor
        notes.add(
            f"The source rows left after the split are weighted up by {factor:.3g}, so that the "
            "source keeps its share of the cohort."
        )
    cohort = np.concatenate([source, target])
    return cohort / cohort.mean()


def _describe_model(value: Any) -> str | None:
    if value is None:
        return None
    return " ".join(value.split()) if isinstance(value, str) else type(value).__name__


def _describe_survey(sampling: Sampling, samples: Samples) -> str | None:
    options = {"weights": samples.weights, "strata": samples.strata, "cluster": samples.cluster}
    parts = [
        f"{option} {value if isinstance(value, str) else 'as given'}"
        for option, value in options.items()
        if value is not None
    ]
    if sampling.df:
        parts.append(f"{sampling.df} degrees of freedom")
    return ", ".join(parts) or None
