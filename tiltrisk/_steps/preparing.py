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
from .._designs.design import Design
from .._designs.records import Records
from .._designs.rows import Rows
from .._designs.target_summary import TargetSummary
from .._diagnostics.follow_up import describe_follow_up, review_follow_up
from .._diagnostics.prediction_checks import warn_of_absent_inputs, warn_of_other_scale
from .._diagnostics.units import warn_of_scales
from .._estimation import losses
from .._estimation.catalogue import limiting_prediction
from .._estimation.facts import ImputationFacts, ModelFacts
from .._estimation.grid import require_moderate
from .._estimation.outcomes import CensoredOutcome, Outcome, kind_of
from .._estimation.study import Study
from .._formula.functions import MAKES_FACTOR
from .._formula.matrix import Layout, build_matrix
from .._working_models.censoring import FollowUp
from .._working_models.specification import Matrices, Specification
from .._working_models.table_moments import read_entries, table_design
from .._working_models.training import TrainedModel, choose_training
from ..exceptions import InputError
from .inputs import Inputs

_SPANNED = 0.005  # the share of a term that a table may leave out, as of a log by a mean and an sd


class DataSet(NamedTuple):
    """A study, and the raw columns behind it."""

    study: Study
    records: Records


def prepare_study(
    inputs: Inputs,
    original: Inputs,
    notes: Notes,
    *,
    formula: str,
    indicator: str,
    summary: TargetSummary | None,
    imputation: ImputationFacts | None,
    loss: Any,
    design: str,
    tilt: Any,
    models: dict[str, Any],
    survey: dict[str, Any],
    engine: str,
    train_size: float,
    seed: int,
) -> DataSet:
    """Build the arrays and the designs. ``original`` holds the inputs before any imputation."""
    coding, given, nested = inputs.coding, inputs.prediction, design == "nested"
    layout = _lay_out(inputs.rows, inputs.survey, train_size if given is None else None, seed)
    analysed, n_source = layout.analysed, layout.n_source
    scaled = _rescale(inputs.weights, layout, nested, notes)
    outcome = _outcome(inputs, analysed[:n_source], scaled[:n_source], tilt, engine, notes)
    matrices = Matrices(inputs.terms, layout, engine, notes)
    if given is None or inputs.predicted is None:
        predicted, description, limiting = _train(matrices, layout, inputs, seed, notes)
        if limiting and loss == "log":
            raise limiting_prediction("loss='log'")
    else:
        predicted, description, limiting = inputs.predicted[analysed], given.description, False
        warn_of_absent_inputs(
            given, inputs.terms.get("outcome_model", inputs.terms["formula"]), notes
        )
    if not outcome.has_masses:
        warn_of_other_scale(coding.name, outcome.values, predicted[:n_source], loss, notes)
    row_loss = outcome.loss(loss or outcome.default_loss, predicted)
    outcome_model, selection_model, instruments = matrices.specify(
        models["outcome_model"], models["selection_model"], classify=outcome.family == "logistic"
    )
    table = None
    if summary is None:
        warn_of_scales(inputs.covariates, analysed[:n_source], analysed[n_source:], notes)
    else:
        columns = {key: entry.column(layout.rows, notes) for key, entry in inputs.entries.items()}
        entries = read_entries(summary, columns, layout.order[:n_source])
        balanced, table = table_design(summary.n, entries, outcome.weights, notes)
        selection_model = Specification(balanced)
        _warn_of_unbalanced(inputs, outcome_model.design, balanced, notes)
    sampling, offset = (
        _sampling(inputs.survey, layout, nested),
        _offset(inputs, layout, outcome, notes),
    )
    facts = ModelFacts(
        formula=formula,
        outcome=coding.name,
        event=coding.event,
        design=design,
        loss=losses.function_name("loss", loss or outcome.default_loss, losses.LOSSES),
        tilt=losses.function_name("tilt", tilt, losses.TILTS),
        tilt_gap=outcome.counts[0],
        prediction=description,
        outcome_model=_describe_model(models["outcome_model"]),
        selection_model=_describe_model(models["selection_model"]),
        instruments=_describe_model(models["instruments"]),
        survey=_describe_survey(sampling, **survey),
        n_source=n_source,
        n_target=len(analysed) - n_source if table is None else round(table.n),
        n_events=outcome.counts[1],
        source_mean=outcome.mean,
        dropped_source=inputs.rows.dropped["source"],
        dropped_target=inputs.rows.dropped["target"],
        follow_up=describe_follow_up(outcome, _describe_model(models["censoring_model"])),
        eta_offset=inputs.offset.label if inputs.offset else None,
        imputation=imputation,
        table=tuple(entry.name for entry in table.entries) if table else None,
    )
    study = Study(
        outcome=outcome,
        prediction=predicted,
        loss=row_loss,
        weights=scaled,
        nested=nested,
        outcome_model=outcome_model,
        selection_model=selection_model,
        instruments=instruments,
        sampling=sampling,
        limiting=limiting,
        facts=facts,
        notes=(),
        offset=offset,
        table=table,
    )
    if not notes.quiet:
        review_follow_up(study, inputs.needs["source"], analysed[:n_source], notes)
    # The gaps of sets that were completed elsewhere can no longer be counted.
    filled = imputation.columns if imputation and imputation.seed is None else ()
    records = _records(inputs, original, analysed, indicator, filled)
    return DataSet(replace(study, notes=tuple(notes.texts)), records)


def _outcome(
    inputs: Inputs, rows: Ints, weights: Floats, tilt: Any, engine: str, notes: Notes
) -> Outcome:
    """Return the outcome of some source rows, given in rising order."""
    coding, values = inputs.coding, inputs.outcome[rows]
    require_variation(coding.name, np.unique(values), "the source rows that are analysed")
    scores = losses.evaluate_tilt(tilt, values)
    if (survival := coding.survival) is None:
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
            notes.add(f"censoring_model leaves out {show(design.aliased)}, aliased in the source.")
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
    return require_moderate("eta_offset", values[layout.order[: layout.n_analysed]], outcome.spread)


def _warn_of_unbalanced(inputs: Inputs, wanted: Design, balanced: Design, notes: Notes) -> None:
    """Warn of the formula's terms that the table's entries do not span."""
    tabled = {column.name for entry in inputs.entries.values() for column in entry.columns}
    # The yardstick is what a column adds to those before it, which for a square is very little.
    loose = [
        ":".join(sorted(wanted.columns[j].factors))
        for place, j in enumerate(wanted.kept)
        if wanted.columns[j].variables <= tabled
        and balanced.unexplained(wanted.values(j)) > _SPANNED * wanted.loadings[place, j] ** 2
    ]
    if loose:
        notes.warn(
            f"The entries of the target's table do not determine the mean of "
            f"{show(dict.fromkeys(loose), 10)}, which is therefore not wholly balanced. Add that "
            "mean, or a factor's proportions, to the table if you can."
        )
    if absent := [column.name for column in inputs.covariates if column.name not in tabled]:
        notes.warn(
            f"The target's table lacks {show(absent, 10)}, which is therefore not balanced: it is "
            "taken to be as in the source, given the other covariates. Add it to the table if you "
            "can."
        )


def _records(
    inputs: Inputs, original: Inputs, analysed: Ints, indicator: str, filled: tuple[str, ...]
) -> Records:
    table, rows = inputs.scope.table, original.rows
    columns = [
        original.scope.table.column(n)
        for n in dict.fromkeys(c.name for c in original.covariates)
        if n in table
    ]
    expressions = [each for terms in inputs.terms.values() for each in terms.expressions]
    spelt = {re.sub(r"[`\s]|,.*|\)$", "", each.label) for each in expressions}
    return Records(
        table=table.unread(),
        rows=analysed,
        covariates=[column.name for column in columns],
        factors={c.name for c in columns if spelt & {f"{f}({c.name}" for f in MAKES_FACTOR}},
        in_source=f"{indicator.strip('`')} == 1"
        if indicator.strip("`").isidentifier()
        else f"({indicator}) == 1",
        supplied={sample: int(marks.sum()) for sample, marks in rows.everyone.items()},
        eligible={sample: int(marks.sum()) for sample, marks in rows.eligible.items()},
        gaps={
            sample: {
                c.name: int(np.count_nonzero(c.missing & marks))
                for c in columns
                if c.name not in filled
            }
            for sample, marks in rows.eligible.items()
        },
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
    if (survival := coding.survival) is not None:
        places = np.searchsorted(coding.rows, rows)
        follow_up = FollowUp(survival.times[places], survival.censored[places], survival.horizon)
        weights = CensoredOutcome(values, values, weights, follow_up).weights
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
    is_one = nested or n_rows == n_source
    return Sampling(
        np.arange(n_rows), np.array([n_rows] if is_one else [n_source, n_rows - n_source])
    )


def _rescale(weights: Floats, layout: Layout, nested: bool, notes: Notes) -> Floats:
    """Give the weights a mean of 1: in each sample, or in a nested design over the cohort."""
    source, target = np.split(weights[layout.analysed], [layout.n_source])
    if not nested:
        return np.concatenate([part / part.mean() for part in (source, target) if len(part)])
    if (spent := weights[layout.training].sum()) > 0:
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


def _describe_survey(sampling: Sampling, **columns: Any) -> str | None:
    parts = [
        f"{option} {value if isinstance(value, str) else 'as given'}"
        for option, value in columns.items()
        if value is not None
    ]
    parts += [f"{sampling.df} degrees of freedom"] if sampling.df else []
    return ", ".join(parts) or None
