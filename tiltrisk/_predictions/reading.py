"""The prediction in any form: a column, an array, an equation, a fitted model or a function."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.notes import Notes, caught_warnings
from .._common.phrases import Coded, phrase
from .._data.coding import OutcomeCoding
from .._data.columns import Column, read_column
from .._data.table import Table, lined_up
from .._formula.expressions import Expression, Scope, UnknownName, read_option
from ..exceptions import FormulaError, InputError, TiltRiskError, TiltRiskWarning
from .adapter import FittedModel, comes_from
from .from_lifelines import LifelinesModel
from .from_sklearn import ScikitLearnModel, ScikitSurvivalModel, is_survival
from .from_statsmodels import PHRegModel, StatsmodelsModel

IF_NEVER_RECORDED = (
    "If a predictor was never recorded, put the publication's typical value, its mean or median, "
    "in its place. Leaving its term out would set it to 0."
)
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


@dataclass(frozen=True)
class Prediction:
    """Where predictions come from.

    ``compute`` gives them for some rows. ``needs`` are the columns that must be present there,
    which are not known of a function. ``model`` is the adapter of a fitted model.
    """

    description: str
    needs: list[Column]
    compute: Callable[[Ints, OutcomeCoding, Notes], Any]
    kind: Literal["column", "equation", "model", "function"]
    equation: Expression | None = None
    model: FittedModel | None = None

    @property
    def may_be_flexible(self) -> bool:
        """Whether the prediction could be a learner's, and not a column, equation or regression."""
        return self.kind == "function" or isinstance(self.model, ScikitLearnModel)

    def recorded(self, values: Any) -> "Prediction":
        """Return the prediction that gives these values, one for each row of the table."""
        return Prediction(self.description, [], lambda rows, *_: values[rows], self.kind)

    def for_rows(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Column:
        """Return the predictions for the given rows, of which a few may be missing."""
        try:
            with caught_warnings() as caught:
                values = pd.Series(self.compute(rows, outcome, notes))
        except TiltRiskError:
            raise
        except Exception as error:
            raise InputError(
                f"The prediction ({self.description}) failed on the data: "
                f"{type(error).__name__}: {error}. Compute the predictions yourself, and pass "
                "them as a column."
            ) from error
        for each in caught:
            if issubclass(each.category, (TiltRiskWarning, *_ABOUT_CODE)):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            else:
                said = " ".join(str(each.message).split())[:300].rstrip(".")
                notes.warn(
                    phrase(
                        "The prediction{which} gave a warning of its own, so its values may be "
                        "wrong.{said}",
                        which=Coded(f" ({self.description})", ""),
                        said=Coded(f" It said: {said}.", ""),
                    ),
                    "Check that the data are coded as when it was fitted.",
                )
        return read_column(self.description, values)


def read_prediction(value: Any, scope: Scope, exog: list[str] | None) -> Prediction:
    """Work out what kind of prediction was given.

    ``exog`` names the columns that a model without column names may read, in their order.
    """
    table = scope.table
    if isinstance(value, str) and value not in table:
        try:
            equation = read_option("prediction", value, scope)
        except UnknownName as error:
            raise FormulaError(f"{error} {IF_NEVER_RECORDED}") from None

        def compute(rows: Ints, _: OutcomeCoding, notes: Notes) -> Floats:
            if equation.variables:
                taken = "; ".join(f"{name} is {each}" for name, each in equation.variables.items())
                notes.add(f"The equation reads some variables that are not columns: {taken}.")
            return equation.column(rows, notes).numbers(np.arange(len(rows)), "prediction")

        return Prediction(equation.label, equation.needs, compute, "equation", equation)
    adapter = _find_adapter(value)
    if adapter is not None:
        model = adapter(value, table, exog)
        name = f"fitted {model.name}"
        return Prediction(name, model.needs, model.predict_either_way, "model", model=model)
    if callable(value):
        name = f"function {getattr(value, '__name__', type(value).__name__).strip('<>')}"
        return Prediction(name, [], lambda rows, *_: _call(value, table, rows), "function")
    column = table.option("prediction", value)
    name = value if isinstance(value, str) else "given values"
    return Prediction(name, [column], lambda rows, *_: column.take(rows), "column")


def _find_adapter(value: Any) -> type[FittedModel] | None:
    """Return the class that reads a fitted model, or None for anything that is not a model."""
    if isinstance(value, type):
        raise InputError(f"prediction must be a fitted model, not the class {value.__name__}.")
    if isinstance(value, pd.Series | pd.DataFrame):
        return None
    if comes_from(value, "lifelines"):
        return LifelinesModel
    if hasattr(value, "get_params") and hasattr(value, "fit"):
        return ScikitSurvivalModel if is_survival(value) else ScikitLearnModel
    if hasattr(value, "predict") and hasattr(value, "model"):
        return PHRegModel if type(value.model).__name__ == "PHReg" else StatsmodelsModel
    if hasattr(value, "predict"):
        raise InputError(
            f"prediction is a {type(value).__name__}, which is not a fitted statsmodels or "
            "scikit-learn model. Pass the result of .fit(), or a function of the data frame."
        )
    return None


def _call(function: Callable[[Any], Any], table: Table, rows: Ints) -> pd.Series:
    result, index = function(table.copy_of(rows)), table.index[rows]
    if isinstance(result, pd.Series | pd.DataFrame) and not result.index.equals(index):
        if np.array_equal(result.index, np.arange(len(index))):
            raise InputError(
                "The prediction function's result is numbered from 0, and does not line up with "
                "the index of the rows that it was given, so it is not known who is who. Return "
                "an array in the order of those rows, or a Series with their index."
            )
    return lined_up("The prediction function's result", result, index)
