"""The first step: what the formula and the options name, read in the rows that can be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.checks import count
from .._common.notes import Notes
from .._data.coding import OutcomeCoding, read_outcome
from .._data.columns import Column
from .._data.prediction import Prediction, read_prediction
from .._data.survey import Survey, read_weights
from .._designs.rows import Rows
from .._formula.expressions import Expression, Scope, compile_expression
from .._formula.terms import Terms, read_terms
from .._formula.tokens import Formula, right_hand_side
from ..exceptions import InputError


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked columns. Arrays run over the table's rows, and are NaN where a row has no value.

    ``terms`` holds the right-hand side of "formula", and of each option that gives one.
    """

    terms: dict[str, Terms]
    covariates: list[Column]
    rows: Rows
    coding: OutcomeCoding
    outcome: Floats
    prediction: Prediction | None
    predicted: Floats | None
    weights: Floats
    survey: Survey | None


def read_inputs(
    formula: Formula,
    scope: Scope,
    notes: Notes,
    *,
    sides: dict[str, Any],
    prediction: Any,
    exog: list[str] | None,
    event: Any,
    numeric_loss: bool,
    subset: Any,
    may_drop: bool,
    nested: bool,
    weights: Any,
    strata: Any,
    cluster: Any,
) -> Inputs:
    """Evaluate the formula and the options on a table. ``sides`` are further right-hand sides."""
    table = scope.table
    response = compile_expression(formula.outcome, scope)
    indicator = compile_expression(formula.indicator, scope)
    # An option may be a column's name, or the column itself.
    options = (prediction, weights, strata, cluster, subset)
    taken = {v if isinstance(v, str) else str(getattr(v, "name", "")) for v in options}
    terms = _read_terms(
        formula, sides, scope, taken | {c.name for c in indicator.columns}, response
    )
    rows = Rows.read(indicator, subset, scope, may_drop, notes)
    given = None if prediction is None else read_prediction(prediction, table, exog)

    covariates = list({id(c): c for part in terms.values() for c in part.columns}.values())
    rows.drop_missing(response.columns, ("source",))
    rows.drop_missing(covariates + (given.needs if given else []))
    row_weights = read_weights(table, weights, rows.used, nested, notes)
    rows.drop_weightless(row_weights == 0, notes)
    source = np.flatnonzero(rows.used["source"])
    coding = read_outcome(response.label, response.series(source, notes), event, numeric_loss)
    coding = coding.traced_to(response.columns, source)
    outcome = np.full(table.n_rows, np.nan)
    outcome[source] = coding.values
    predicted = None if given is None else _predict(given, rows, coding, notes)
    rows.warn_of_drops(notes)
    if n_ignored := int((rows.used["target"] & ~response.missing()).sum()):
        notes.add(f"Outcomes are present in {count(n_ignored, 'target row')}, and are ignored.")

    survey = None
    if strata is not None or cluster is not None:
        columns = {"strata": strata, "cluster": cluster}
        survey = Survey.read(table, columns, rows.everyone, rows.used, nested, notes)
    return Inputs(terms, covariates, rows, coding, outcome, given, predicted, row_weights, survey)


def _read_terms(
    formula: Formula, sides: dict[str, Any], scope: Scope, taken: set[str], response: Expression
) -> dict[str, Terms]:
    """Expand each right-hand side. A dot stands for the columns that are not ``taken``."""
    taken = taken | {column.name for column in response.columns}
    others = [name for name in scope.table.names if name not in taken]
    tokens = {"formula": formula.covariates}
    tokens |= {option: right_hand_side(side, option) for option, side in sides.items()}
    terms = {name: read_terms(side, scope, others) for name, side in tokens.items()}
    used = {column.name for part in terms.values() for column in part.columns}
    if response.columns and all(column.name in used for column in response.columns):
        raise InputError(
            f"The outcome {response.label!r} is also among the covariates. Take it out."
        )
    return terms


def _predict(given: Prediction, rows: Rows, coding: OutcomeCoding, notes: Notes) -> Floats:
    """Return the predictions over the table's rows, and drop the rows that get none."""
    in_use = rows.in_use
    asked = np.flatnonzero(in_use)
    column = given.for_rows(asked, coding, notes)
    missing = np.zeros_like(in_use)
    missing[asked] = column.missing
    rows.drop_missing([Column("prediction", column.values, missing, column.kind)])
    present = np.flatnonzero(~column.missing)
    predicted = np.full(len(in_use), np.nan)
    predicted[asked[present]] = column.numbers(present, "prediction")
    return predicted
