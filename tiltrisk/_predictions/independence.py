"""A prediction must be a fixed rule: free of the other rows, and of these rows' outcomes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import count
from .._common.notes import Notes, caught_warnings
from .._data.coding import OutcomeCoding
from .._formula.expressions import Expression
from ..exceptions import TiltRiskError
from .reading import Prediction

_MOST_ROWS = 1_000
_MOST_ALONE = 8

IF_TRAINED = (
    "evaluate it on rows that it never saw, or cross-validate it with from_formula(cv=10): no "
    "change to the formula removes that bias."
)


def warn_of_training_rows(given: Prediction, outcome: OutcomeCoding, notes: Notes) -> None:
    """Warn if a fitted model holds some of the very rows on which it is evaluated."""
    if given.model is None:
        return
    try:
        with caught_warnings():
            n_rows = given.model.n_trained_on(outcome)
    except Exception:  # another library's model need not give up its training rows
        return
    if n_rows:
        notes.warn(
            f"The prediction was fitted to {n_rows:,} of the {count(len(outcome.rows), 'row')} "
            "whose outcomes evaluate it, so the estimates are too optimistic.",
            IF_TRAINED.capitalize(),
            "trained",
        )


def warn_of_other_rows(
    given: Prediction, rows: Ints, values: Floats, outcome: OutcomeCoding, notes: Notes
) -> None:
    """Predict a few of the rows again without the others, and warn if that changes anything."""
    if given.kind == "column" or len(rows) < 4:
        return
    trials: list[Ints] = [np.arange(0, len(rows), max(2, len(rows) // _MOST_ROWS))]
    if given.equation is not None:  # it can be read for one person, such as the most extreme
        numbers = [c.take(rows).to_numpy() for c in given.needs if c.kind == "numbers"]
        ends = [end(each) for each in (values, *numbers) for end in (np.argmin, np.argmax)]
        trials += list(np.array(list(dict.fromkeys(ends))[:_MOST_ALONE])[:, None])

    def predict(some: Ints) -> Any:
        return given.for_rows(some, outcome.among(some), Notes(quiet=True)).values

    if not _changes(predict, rows, values, trials):
        return
    terms = [
        call.label
        for call in (given.equation.calls() if given.equation else [])
        if call.columns and _reads_across(call, rows, trials)
    ]
    notes.warn(
        "One person's prediction depends on the other rows"
        + (f", through {terms[0]}" if terms else "")
        + ", so it is not the fixed rule that would be used in practice.",
        "Write a centre or a scale as its number, and use pmax(), pmin() and + to combine one "
        "person's values.",
    )


def _changes(compute: Callable[[Ints], Any], rows: Ints, values: Any, trials: list[Ints]) -> bool:
    for places in trials:
        with suppress(TiltRiskError, TypeError, ValueError):  # some need more rows to run at all
            again, whole = np.asarray(compute(rows[places]), float), np.asarray(values, float)
            if not np.allclose(again, whole[places], rtol=1e-4, atol=1e-6 * np.abs(whole).max()):
                return True
    return False


def _reads_across(call: Expression, rows: Ints, trials: list[Ints]) -> bool:
    def compute(some: Ints) -> Any:
        return call.evaluate(some, Notes(quiet=True))

    with suppress(TiltRiskError):
        whole = compute(rows)
        return np.ndim(whole) == 0 or _changes(compute, rows, whole, trials)
    return False
