"""The first step: what the formula and the options name, read in the rows that can be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import count
from .._common.notes import Notes
from .._data.coding import OutcomeCoding, read_outcome
from .._data.columns import Column
from .._data.survey import Survey, read_weights
from .._data.survival import read_survival
from .._estimation import losses
from .._formula.expressions import Expression, Scope, compile_expression, missing_in, read_option
from .._formula.terms import Terms, read_terms
from .._formula.tokens import Formula, right_hand_side, spell, split_outcome
from .._predictions.independence import warn_of_other_rows
from .._predictions.reading import Prediction, read_prediction
from ..exceptions import InputError
from .options import Options
from .rows import Rows
from .table_entries import read_entries


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked columns. Arrays run over the table's rows, and are NaN where a row has no value.

    ``terms`` holds the right-hand side of "formula", and of each option that gives one.
    ``entries`` are the expressions of a target's table. ``needs`` are the columns that must be
    present in each sample, beside the outcome's. Nothing is predicted while gaps are kept.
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
    offset: Expression | None
    weights: Floats
    survey: Survey | None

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
    table, formula = scope.table, options.formula
    scoring, samples = options.scoring, options.samples
    sides, missing, nested = options.modelling.sides, options.gaps.missing, samples.nested
    prediction, eta_offset = scoring.prediction, scoring.eta_offset
    parts = outcome_parts(options, scope)
    response = [column for part in parts for column in part.columns]
    indicator = compile_expression(formula.indicator, scope) if formula.indicator else None
    # An option may be a column's name, or the column itself.
    named = prediction, eta_offset, samples.weights, samples.strata, samples.cluster, samples.subset
    taken = {v if isinstance(v, str) else str(getattr(v, "name", "")) for v in named}
    taken |= {".imp", ".id", "_mi_m", "_mi_id", "_mi_miss", samples.set_number or ""}
    taken |= {column.name for column in (indicator.columns if indicator else [])}
    terms = _read_terms(formula, sides, scope, taken, [part.columns for part in parts])
    rows = Rows.read(indicator, samples.subset, scope, missing != "raise", notes)
    rows = rows if samples.only is None else rows.only(*samples.only)
    if given is None and prediction is not None:
        given = read_prediction(prediction, scope, options.exog)
    offset = None if eta_offset is None else read_option("eta_offset", eta_offset, scope)
    entries = read_entries(options.summary, scope, response)

    covariates = [
        c for name, part in terms.items() if name != "censoring_model" for c in part.columns
    ]
    covariates += [column for entry in entries.values() for column in entry.needs]
    both = _distinct(covariates + (given.needs if given else []) + (offset.needs if offset else []))
    needs = {
        "source": _distinct(both + [c for t in terms.values() for c in t.columns]),
        "target": both,
    }
    rows.drop_missing([column for part in parts for column in part.needs], ("source",))
    for sample, columns in needs.items() if not keep_gaps else []:
        rows.drop_missing(columns, (sample,))
    row_weights = read_weights(table, samples.weights, rows.used, nested, notes)
    rows.drop_weightless(row_weights == 0, notes)
    source = np.flatnonzero(rows.used["source"])
    coding = read_coding(parts, options, source, notes)
    outcome = np.full(table.n_rows, np.nan)
    outcome[source] = coding.values
    predicted = None
    if given is not None and not keep_gaps:
        predicted = _predict(given, rows, coding, missing == "impute", notes)
    if not keep_gaps:
        has_gaps = missing == "drop" and any(c.name in rows.blamed for c in covariates)
        rows.warn_of_drops(notes, " To keep those people, use missing='impute'." * has_gaps)
    if n_ignored := int((rows.used["target"] & ~missing_in(response, table.n_rows)).sum()):
        notes.add(
            f"Outcomes are present in {count(n_ignored, 'target row')}, and are ignored.",
            "learn_eta() uses them.",
            "pilot",
        )

    survey = None
    if samples.strata is not None or samples.cluster is not None:
        is_part = samples.only is not None
        survey = Survey.read(
            table, samples.strata, samples.cluster, rows.everyone, rows.used, nested, is_part, notes
        )
    return Inputs(
        scope=scope,
        terms=terms,
        entries=entries,
        covariates=_distinct(covariates),
        needs=needs,
        response=response,
        rows=rows,
        coding=coding,
        outcome=outcome,
        prediction=given,
        predicted=predicted,
        offset=offset,
        weights=row_weights,
        survey=survey,
    )


def _distinct(columns: list[Column]) -> list[Column]:
    return list(dict.fromkeys(columns))


def outcome_parts(options: Options, scope: Scope) -> list[Expression]:
    """Compile the outcome, or its time and status."""
    return [compile_expression(part, scope) for part in split_outcome(options.formula.outcome)]


def read_coding(
    parts: list[Expression], options: Options, rows: Ints, notes: Notes
) -> OutcomeCoding:
    """Read the outcome, or its time and status, in some rows."""
    event, horizon, loss = options.scoring.event, options.scoring.horizon, options.scoring.loss
    response = [column for part in parts for column in part.columns]
    if len(parts) == 2:
        time, status = (part.column(rows, notes) for part in parts)
        return read_survival(
            spell(options.formula.outcome), time, status, horizon, event, notes
        ).traced_to(response, rows)
    if horizon is not None or options.modelling.censoring_model is not None:
        option = "censoring_model" if horizon is None else "horizon"
        raise InputError(
            f"{option}= is for a censored outcome. Write the outcome as Surv(time, status), or "
            f"leave {option} out."
        )
    is_numeric = loss is not None and loss not in losses.BINARY_LOSSES
    return read_outcome(parts[0].label, parts[0].series(rows, notes), event, is_numeric).traced_to(
        response, rows
    )


def _read_terms(
    formula: Formula,
    sides: dict[str, Any],
    scope: Scope,
    taken: set[str],
    response: list[list[Column]],
) -> dict[str, Terms]:
    """Expand each right-hand side. A dot stands for the columns that are not ``taken``."""
    taken = taken | {column.name for part in response for column in part}
    others = [name for name in scope.table.names if name not in taken]
    tokens = {"formula": formula.covariates}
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
        warn_of_other_rows(
            given, asked[present], column.numbers(present, "prediction"), coding, notes
        )
    predicted = np.full(len(in_use), np.nan)
    predicted[asked[present]] = column.numbers(present, "prediction")
    return predicted
