"""The prediction that is being evaluated: a column, an array, a fitted model or a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._common.arrays import Ints
from .._common.notes import Notes
from ..exceptions import InputError, TiltRiskError, TiltRiskWarning
from .coding import OutcomeCoding
from .columns import Column, read_column
from .fitted_models import find_reader
from .survival_models import find_survival_reader
from .table import Table, lined_up


@dataclass(frozen=True)
class Prediction:
    """Where predictions come from.

    ``compute`` gives them for some rows. ``needs`` are the columns that must be present there.
    ``kind`` says whether those are the predictions themselves, or the inputs of an equation.
    """

    description: str
    needs: list[Column]
    compute: Callable[[Ints, OutcomeCoding, Notes], Any]
    kind: Literal["column", "equation", "model"] = "model"

    def for_rows(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Column:
        """Return the predictions for some rows, of which a few may be missing."""
        try:
            return read_column(self.description, pd.Series(self.compute(rows, outcome, notes)))
        except (TiltRiskError, TiltRiskWarning):
            raise
        except Exception as error:
            raise InputError(
                f"The prediction ({self.description}) failed on the data: "
                f"{type(error).__name__}: {error}. Compute the predictions yourself, and pass "
                "them as a column."
            ) from error


def read_prediction(value: Any, table: Table, exog: list[str] | None) -> Prediction:
    """Work out what kind of prediction was given.

    ``exog`` names the columns that a model without column names may read, in their order.
    """
    if (reader := find_survival_reader(value) or find_reader(value)) is not None:
        model = reader(value, table, exog)
        return Prediction(f"fitted {model.name}", model.needs, model.predict)
    if callable(value):
        name = getattr(value, "__name__", type(value).__name__).strip("<>")
        return Prediction(f"function {name}", [], lambda rows, *_: _call(value, table, rows))
    column = table.option("prediction", value)
    name = value if isinstance(value, str) else "given values"
    return Prediction(name, [column], lambda rows, *_: column.take(rows), "column")


def _call(function: Callable[[Any], Any], table: Table, rows: Ints) -> pd.Series:
    result, index = function(table.copy_of(rows)), table.frame.index[rows]
    if isinstance(result, pd.Series | pd.DataFrame) and not result.index.equals(index):
        if np.array_equal(result.index, np.arange(len(index))):
            raise InputError(
                "The prediction function's result is numbered from 0, and does not line up with "
                "the index of the rows that it was given, so it is not known who is who. Return "
                "an array in the order of those rows, or a Series with their index."
            )
    return lined_up("The prediction function's result", result, index)
