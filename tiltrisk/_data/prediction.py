"""The prediction that is being evaluated: a column, an array, a fitted model or a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Bools, Floats, Ints
from .._checks import count, show
from ..exceptions import InputError, TiltRiskError
from . import text
from .columns import Column, read_column
from .outcome import Outcome
from .table import Table, lined_up

_CONSTANTS = ("const", "Intercept")


@dataclass(frozen=True)
class Prediction:
    """Where predictions come from.

    ``compute`` gives them for some rows. ``needs`` are the columns that must be present there.
    """

    description: str
    needs: list[Column]
    compute: Callable[[Ints, Outcome], pd.Series]

    def for_rows(self, rows: Ints, outcome: Outcome) -> Column:
        """Return the predictions for some rows, of which a few may be missing."""
        try:
            return read_column(self.description, self.compute(rows, outcome))
        except TiltRiskError:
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
    if isinstance(value, type):
        raise InputError(f"prediction must be a fitted model, not the class {value.__name__}.")
    if hasattr(value, "get_params") and hasattr(value, "fit"):
        return _from_sklearn(value, table, exog)
    if hasattr(value, "predict") and hasattr(value, "model"):
        return _from_statsmodels(value, table, exog)
    if hasattr(value, "predict"):
        raise InputError(
            f"prediction is a {type(value).__name__}, which is not a fitted statsmodels or "
            "scikit-learn model. Pass the result of .fit(), or a function of the data frame."
        )
    if callable(value):
        return Prediction(
            f"function {getattr(value, '__name__', type(value).__name__).strip('<>')}",
            [],
            lambda rows, _: lined_up(
                "The prediction function's result",
                value(table.copy_of(rows)),
                table.frame.index[rows],
            ),
        )
    column = table.option("prediction", value)
    name = value if isinstance(value, str) else "given values"
    return Prediction(name, [column], lambda rows, _: column.take(rows))


def _plain_frame(table: Table, names: list[Any], rows: Ints) -> pd.DataFrame:
    """Copy some columns, without the nullable types that model libraries refuse."""
    columns = {}
    for name in names:
        series = table.series(str(name)).iloc[rows].reset_index(drop=True)
        if not isinstance(series.dtype, np.dtype | pd.CategoricalDtype):
            series = series.astype(object).where(series.notna(), np.nan).infer_objects()
        columns[name] = series
    return pd.DataFrame(columns)


def _unnamed(model: Any, width: int, exog: list[str] | None) -> list[str]:
    if exog is None or len(exog) != width:
        raise InputError(
            f"The {type(model).__name__} given as prediction was fitted without column names, so "
            "it is not known which columns it reads. Fit it on a data frame, or pass a function "
            "such as lambda d: model.predict(d[['age', 'ef']].to_numpy())."
        )
    return exog


def _from_sklearn(model: Any, table: Table, exog: list[str] | None) -> Prediction:
    if not hasattr(model, "n_features_in_"):
        raise InputError(f"The {type(model).__name__} given as prediction has not been fitted.")
    named = hasattr(model, "feature_names_in_")
    names = list(model.feature_names_in_) if named else _unnamed(model, model.n_features_in_, exog)

    def compute(rows: Ints, outcome: Outcome) -> pd.Series:
        frame = _plain_frame(table, names, rows)
        features = frame if named else frame.to_numpy()
        if not hasattr(model, "classes_"):
            return pd.Series(np.ravel(model.predict(features)))
        if not (outcome.binary and hasattr(model, "predict_proba")):
            raise InputError(
                "A classifier as prediction needs a binary outcome and a predict_proba method."
            )
        return pd.Series(model.predict_proba(features)[:, _event_class(model.classes_, outcome)])

    needs = [table.column(str(name)) for name in names]
    return Prediction(f"fitted {type(model).__name__}", needs, compute)


def _event_class(classes: Any, outcome: Outcome) -> int:
    labels = [text.fold(float(c) if isinstance(c, bool | np.bool_) else c) for c in classes]
    if len(labels) == 2 and text.fold(outcome.event) in labels:
        return labels.index(text.fold(outcome.event))
    if labels == ["0", "1"]:
        return 1
    raise InputError(
        f"The classifier given as prediction has the classes {show(classes)}, and the event is "
        f"{outcome.event!r}. Pass a function that returns the probability of the event."
    )


def _from_statsmodels(results: Any, table: Table, exog: list[str] | None) -> Prediction:
    model = results.model
    description = f"fitted {type(model).__name__}"
    if np.ndim(model.endog_names) == 1 and all("[" in name for name in model.endog_names):
        raise InputError(
            f"The {description} given as prediction models {model.endog_names[0]}, because "
            "statsmodels takes the first label as the event. Refit it with a 0/1 outcome."
        )
    if any(getattr(model, name, None) is not None for name in ("offset", "exposure")):
        raise InputError(
            f"The {description} given as prediction has an offset or exposure, which predict() "
            "would leave out. Pass a function of the data frame that supplies it."
        )
    if getattr(model, "formula", None) is not None:
        names = list(table.frame.columns.unique())
        return Prediction(
            description,
            [],
            lambda rows, _: pd.Series(results.predict(_plain_frame(table, names, rows))),
        )
    names = [name for name in model.exog_names if name not in _CONSTANTS or name in table]
    if not isinstance(model.data.orig_exog, pd.DataFrame | pd.Series):
        is_whole = exog is not None and len(exog) == len(model.exog_names)
        varying = [name for name in model.exog_names if is_whole or name != "const"]
        source = dict(zip(varying, _unnamed(model, len(varying), exog), strict=True))
    else:
        source = {name: name for name in names}
    needs = {name: table.column(column) for name, column in source.items()}

    def compute(rows: Ints, _: Outcome) -> pd.Series:
        columns = [
            needs[name].numbers(rows, "column") if name in needs else np.ones(len(rows))
            for name in model.exog_names
        ]
        return pd.Series(results.predict(np.column_stack(columns)))

    return Prediction(description, list(needs.values()), compute)


def require_probabilities(name: str, prediction: Floats) -> None:
    """Raise an error unless the predictions of a binary outcome lie from 0 to 1."""
    outside: Bools = (prediction < 0) | (prediction > 1)
    if not outside.any():
        return
    advice = "Pass predicted probabilities, not a score or a linear predictor."
    if prediction.min() >= 0 and prediction.max() <= 100:
        advice = "These look like percentages: divide them by 100."
    raise InputError(
        f"The prediction {name!r} must lie from 0 to 1 for a binary outcome, but "
        f"{count(int(outside.sum()), 'value')} do not: {show(prediction[outside])}. {advice}"
    )
