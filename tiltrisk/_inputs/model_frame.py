"""The first step: what the formula and the options name, read in the rows that can be used."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import count
from .._common.notes import Notes
from .._data.coding import OutcomeCoding, Survival, fold_class, read_outcome
from .._data.columns import Column, read_column
from .._data.survey import Survey, read_weights
from .._data.survival import read_horizon, read_survival
from .._data.table import Table
from .._estimation import losses
from .._formula.expressions import Expression, Scope, compile_expression, missing_in, read_option
from .._formula.terms import Terms, read_terms
from .._formula.tokens import right_hand_side, spell, split_outcome
from .._predictions.independence import warn_of_other_rows, warn_of_training_rows
from .._predictions.reading import IF_NEVER_RECORDED, Prediction, read_prediction
from ..exceptions import InputError
from .options import Options, Samples
from .rows import Rows
from .table_entries import read_entries

TIME_OF_CENSORED = "People without the event need a time too: that of their last follow-up."


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked columns. Arrays run over the table's rows, and are NaN where a row has no value.

    ``terms`` holds the right-hand side of "formula", and of each option that gives one.
    ``entries`` are the expressions of a target's table. ``needs`` are the columns that must be
    present in each sample, beside the outcome's. Nothing is predicted while gaps are kept.
    ``predicted_coding`` tells a fitted model which of its classes is the event.
    """

    scope: Scope
    terms: dict[str, Terms]
    entries: dict[str, Expression]
    covariates: list[Column]
    needs: dict[str, list[Column]]
    response: list[Column]
    rows: Rows
    coding: OutcomeCoding
    outcome: Floats
    prediction: Prediction | None
    predicted: Floats | None
    predicted_coding: OutcomeCoding
    offset: Expression | None
    weights: Floats
    survey: Survey | None
    ids: Column | None

    @property
    def expressions(self) -> list[Expression]:
        """The expressions that read the covariates."""
        found = [each for terms in self.terms.values() for each in terms.expressions]
        equation = self.prediction.equation if self.prediction else None
        return found + [each for each in (equation, self.offset) if each is not None]


def read_inputs(
    scope: Scope,
    options: Options,
    notes: Notes,
    keep_gaps: bool = False,
    given: Prediction | None = None,
) -> Inputs:
    """Evaluate the formula and the options on a table. ``given`` stands in for the prediction."""
    table, scoring, samples = scope.table, options.scoring, options.samples
    formula, missing = options.formula, options.gaps.missing
    parts = outcome_parts(options, scope)
    response = [column for part in parts for column in part.columns]
    indicator = compile_expression(formula.indicator, scope) if formula.indicator else None
    terms = _read_terms(options, scope, parts, indicator)
    if indicator is None:
        sample = "source" if options.has_source else "target"
        rows = Rows.of_one_sample(sample, samples.subset, scope, missing != "raise", notes)
    else:
        rows = Rows.read(indicator, samples.subset, scope, missing != "raise", notes)
    if samples.only is not None:
        rows = rows.only(*samples.only)
    if given is None and scoring.prediction is not None:
        given = read_prediction(scoring.prediction, scope, options.exog)
    offset = None
    if scoring.eta_offset is not None:
        offset = read_option("eta_offset", scoring.eta_offset, scope)
    entries = read_entries(options.summary, scope, response)
    covariates, needs = _needed_columns(terms, entries, given, offset)
    if not options.has_source and given is not None and given.kind != "column":
        covariates = _distinct(given.needs)  # the prediction is the outcome model

    _require_recorded(given, rows)
    rows.drop_missing([column for part in parts for column in part.needs], ("source",))
    if not keep_gaps:
        for sample, columns in needs.items():
            rows.drop_missing(columns, (sample,))
    weights = read_weights(table, samples.weights, rows.used, samples.nested, notes)
    rows.drop_weightless(weights == 0, notes)

    source = np.flatnonzero(rows.used["source"])
    coding = read_coding(parts, options, source, notes) if len(source) else _unseen(parts, options)
    outcome = np.full(table.n_rows, np.nan)
    outcome[source] = coding.values
    predicted, known = None, coding
    if not keep_gaps:
        if given is not None:
            known = coding if len(source) else _as_far_as_known(given, coding, parts, options, rows)
            predicted = _predict(given, rows, known, missing == "impute", notes)
        _warn_of_drops(rows, parts, covariates if missing == "drop" else [], notes)
    of_outcome = [column for part in parts for column in part.needs]
    _remark_on_pilot(rows, of_outcome, options.training.cv is not None, notes)
    return Inputs(
        scope=scope,
        terms=terms,
        entries=entries,
        covariates=covariates,
        needs=needs,
        response=response,
        rows=rows,
        coding=coding,
        outcome=outcome,
        prediction=given,
        predicted=predicted,
        predicted_coding=known,
        offset=offset,
        weights=weights,
        survey=_read_survey(table, samples, rows, notes),
        ids=None if samples.id is None else table.option("id", samples.id),
    )


def _not_covariates(options: Options, indicator: Expression | None) -> set[str]:
    """Return the columns that have another job, and that a dot therefore leaves out."""
    scoring, samples = options.scoring, options.samples
    named = [scoring.prediction, scoring.eta_offset, samples.set_number]
    named += [samples.weights, samples.strata, samples.cluster, samples.subset, samples.id]
    # An option may be a column's name, or the column itself.
    taken = {v if isinstance(v, str) else str(getattr(v, "name", "")) for v in named}
    taken |= {".imp", ".id", "_mi_m", "_mi_id", "_mi_miss"}
    return taken | {column.name for column in (indicator.columns if indicator else [])}


def _needed_columns(
    terms: dict[str, Terms],
    entries: dict[str, Expression],
    prediction: Prediction | None,
    offset: Expression | None,
) -> tuple[list[Column], dict[str, list[Column]]]:
    """Return the covariates, and by sample all the columns that must have a value."""
    covariates = [c for name, t in terms.items() if name != "censoring_model" for c in t.columns]
    covariates += [column for entry in entries.values() for column in entry.needs]
    in_both = covariates + [c for given in (prediction, offset) if given for c in given.needs]
    in_source = in_both + [column for side in terms.values() for column in side.columns]
    return _distinct(covariates), {"source": _distinct(in_source), "target": _distinct(in_both)}


def _warn_of_drops(
    rows: Rows, parts: list[Expression], imputable: list[Column], notes: Notes
) -> None:
    """Count the dropped rows, with the advice that suits the columns which had the gaps."""
    advice = []
    if len(parts) == 2 and any(column.name in rows.blamed for column in parts[0].columns):
        advice.append(TIME_OF_CENSORED)
    if any(column.name in rows.blamed for column in imputable):
        advice.append("To keep those people, use missing='impute'.")
    rows.warn_of_drops(notes, " ".join(advice), parts[-1].columns if parts else [])


def _remark_on_pilot(
    rows: Rows, response: list[Column], is_cross_validated: bool, notes: Notes
) -> None:
    """Say that a fit ignores any outcomes in the target, and which call can use them."""
    if not response:
        return
    has_outcome = ~missing_in(response, len(rows.in_use))
    n_rows = int((rows.used["target"] & has_outcome).sum())
    advice = "learn_eta() uses them."
    if is_cross_validated:  # learn_eta would refuse this model
        advice = "To use them, give model.predict to TiltRisk.from_prediction(outcome=)."
    if n_rows:
        notes.add(
            f"Outcomes are present in {count(n_rows, 'target row')}, and are ignored.",
            advice,
            "pilot",
        )


def _read_survey(table: Table, samples: Samples, rows: Rows, notes: Notes) -> Survey | None:
    if samples.strata is None and samples.cluster is None:
        return None
    is_part = samples.only is not None
    return Survey.read(
        table,
        samples.strata,
        samples.cluster,
        rows.everyone,
        rows.used,
        samples.nested,
        is_part,
        notes,
    )


def _distinct(columns: list[Column]) -> list[Column]:
    return list(dict.fromkeys(columns))


def outcome_parts(options: Options, scope: Scope) -> list[Expression]:
    """Compile the outcome, or its time and status."""
    parts = split_outcome(options.formula.outcome) if options.formula.outcome else []
    return [compile_expression(part, scope) for part in parts]


def read_coding(
    parts: list[Expression], options: Options, rows: Ints, notes: Notes, sample: str = "source"
) -> OutcomeCoding:
    """Read the outcome, or its time and status, in the given rows. Only a source needs events."""
    event, horizon, loss = options.scoring.event, options.scoring.horizon, options.scoring.loss
    response = [column for part in parts for column in part.columns]
    if len(parts) == 2:
        time, status = (part.column(rows, notes) for part in parts)
        name = spell(options.formula.outcome)
        coding = read_survival(name, time, status, horizon, event, notes, sample)
    else:
        _refuse_options_of_censoring(options)
        is_numeric = loss is not None and loss not in losses.BINARY_LOSSES
        coding = read_outcome(
            parts[0].label, parts[0].series(rows, notes), event, is_numeric, sample
        )
    return coding.traced_to(response, rows)


def _refuse_options_of_censoring(options: Options) -> None:
    if options.scoring.horizon is not None or options.modelling.censoring_model is not None:
        option = "censoring_model" if options.scoring.horizon is None else "horizon"
        raise InputError(
            f"{option}= is for a censored outcome. Write the outcome as Surv(time, status), or "
            f"leave {option} out."
        )


def _unseen(parts: list[Expression], options: Options) -> OutcomeCoding:
    """Return what is known of an outcome without any values: its event, and any horizon."""
    event, horizon, nobody = options.scoring.event, options.scoring.horizon, np.zeros(0, bool)
    name = parts[0].label if len(parts) == 1 else spell(options.formula.outcome) or "the outcome"
    survival = None
    if len(parts) == 1:
        _refuse_options_of_censoring(options)
    elif parts or horizon is not None:
        survival = Survival(np.zeros(0), nobody, nobody, read_horizon(horizon, name))
    label = "1" if event is None else fold_class(event)
    return OutcomeCoding(name, np.zeros(0), label, survival=survival, is_of_source=False)


def _as_far_as_known(
    given: Prediction, unseen: OutcomeCoding, parts: list[Expression], options: Options, rows: Rows
) -> OutcomeCoding:
    """Return an outcome without a source, with what tells which of a model's classes it is.

    That is any pilot or, failing that, what the outcome makes of a column of 0 and 1.
    """
    if given.kind != "model" or len(parts) != 1:
        return unseen
    [part], quiet = parts, Notes(quiet=True)
    pilot = np.flatnonzero(rows.in_use & ~part.missing())
    with suppress(InputError):
        coding = read_coding(parts, options, pilot, quiet, "pilot") if len(pilot) else unseen
        if len(coding.meanings) == 2:
            return replace(coding, event=unseen.event, is_of_source=False)
    if len({column.name for column in part.columns}) == 1:
        both = read_column(part.columns[0].name, pd.Series([0.0, 1.0]))
        tried = replace(part, inputs=dict.fromkeys(part.inputs, both), n_rows=2)
        with suppress(InputError):
            coding = read_coding([tried], options, np.arange(2), quiet)
            return replace(
                unseen, meanings=coding.meanings, behind=coding.behind, columns=coding.columns
            )
    return unseen


def _require_recorded(given: Prediction | None, rows: Rows) -> None:
    """Refuse an input of a fixed prediction that a whole sample lacks."""
    if given is None or given.kind == "column":
        return
    for column, (sample, used) in product(given.needs, rows.used.items()):
        if used.any() and column.missing[used].all():
            raise InputError(
                f"{column.name!r} is blank throughout the {sample}. {IF_NEVER_RECORDED}"
            )


def read_sides(options: Options, scope: Scope) -> dict[str, Terms]:
    """Expand each right-hand side again, for a model that has been built."""
    formula, parts = options.formula, outcome_parts(options, scope)
    indicator = compile_expression(formula.indicator, scope) if formula.indicator else None
    return _read_terms(options, scope, parts, indicator)


def _read_terms(
    options: Options, scope: Scope, parts: list[Expression], indicator: Expression | None
) -> dict[str, Terms]:
    """Expand each right-hand side. A dot stands for the columns that have no other job."""
    formula, response = options.formula, [part.columns for part in parts]
    taken = _not_covariates(options, indicator)
    taken |= {column.name for part in response for column in part}
    others = [name for name in scope.table.names if name not in taken]
    tokens = {"formula": formula.covariates}
    sides = options.modelling.sides
    tokens |= {option: right_hand_side(side, option) for option, side in sides.items()}
    terms = {name: read_terms(side, scope, others) for name, side in tokens.items()}
    used = {column.name for part in terms.values() for column in part.columns}
    if any(part and used.issuperset(column.name for column in part) for part in response):
        raise InputError(
            f"The outcome {spell(formula.outcome)!r} is also among the covariates. Take it out."
        )
    return terms


def _predict(
    given: Prediction, rows: Rows, coding: OutcomeCoding, imputed: bool, notes: Notes
) -> Floats:
    """Return the predictions over the table's rows, and drop the rows that get none."""
    in_use = rows.in_use
    asked = np.flatnonzero(in_use)
    column = given.for_rows(asked, coding, notes)
    if imputed and column.missing.any():
        raise InputError(
            f"The prediction ({given.description}) is missing in "
            f"{count(int(column.missing.sum()), 'row')} after imputation. Put all its inputs in "
            "the formula, or name them in auxiliary=."
        )
    missing = np.zeros_like(in_use)
    missing[asked] = column.missing
    rows.drop_missing([Column("prediction", column.values, missing, column.kind)])
    present = np.flatnonzero(~column.missing)
    if not notes.quiet:
        warn_of_training_rows(given, coding, notes)
        warn_of_other_rows(
            given, asked[present], column.numbers(present, "prediction"), coding, notes
        )
    predicted = np.full(len(in_use), np.nan)
    predicted[asked[present]] = column.numbers(present, "prediction")
    return predicted
