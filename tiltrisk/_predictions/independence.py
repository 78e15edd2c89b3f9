"""A person's prediction must not depend on who else is in the data."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.notes import Notes
from .._data.coding import OutcomeCoding
from .._formula.expressions import Expression
from ..exceptions import TiltRiskError
from .reading import Prediction

_MOST_ROWS = 1_000
_MOST_ALONE = 8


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
