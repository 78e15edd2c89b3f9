"""The public `predict`: a model's prediction for rows that it has not seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.notes import Notes
from .._common.workers import computing
from .._data.table import Records, Table
from .._formula.expressions import Scope, missing_in
from .._predictions.reading import read_prediction
from ..exceptions import InputError, NotAvailableError
from .data_sets import Model, Recipe, recipe_of, sets_of, study_of
from .model_frame import read_sides
from .new_rows import NewRows
from .preparing import DataSet


def predict(self: Model, data: Any) -> Any:
    """Return the prediction for new rows.

    The prediction must be an equation, a fitted model, a function, or a model that tiltrisk fitted.
    Splines, scaled terms and factors keep the knots, centres and levels of the model's own rows.

    Parameters
    ----------
    data : DataFrame
        The new rows. They need only the prediction's inputs. For a model that was built from
        arrays, they may be an array like ``exog``.

    Returns
    -------
    Series
        On the index of a pandas frame, and else an array. It is NaN where an input is missing.
        After imputation, a model that tiltrisk fitted has the mean of the sets' coefficients.

    See Also
    --------
    TiltRiskResults.working_models : The coefficients of a model that tiltrisk fitted.
    from_prediction : Takes ``model.predict`` as its prediction, to forecast for other patients.

    Examples
    --------
    >>> import tiltrisk
    >>> data = tiltrisk.datasets.load_wilms()
    >>> model = tiltrisk.TiltRisk.from_formula("relapse ~ bs(age, df=3) + histology | s", data)
    >>> model.predict(data.head(2)).between(0, 1).tolist()
    [True, True]
    """
    recipe, notes = recipe_of(self), Notes(study_of(self).notes)  # which are not raised again
    new = _read_table(data, recipe.options.exog)
    with computing(progress=None):
        if study_of(self).trained is None:
            values = _from_given(sets_of(self)[0].records, recipe, new, notes)
        else:
            values = _from_trained(sets_of(self), recipe, new, notes)
    return (
        pd.Series(values, data.index, name="prediction")
        if isinstance(data, pd.DataFrame)
        else values
    )


def _read_table(data: Any, exog: list[str] | None) -> Table:
    if exog is not None and isinstance(data, np.ndarray | list):
        matrix = np.asarray(data)
        matrix = matrix[:, None] if matrix.ndim == 1 and len(exog) == 1 else np.atleast_2d(matrix)
        if matrix.shape[1:] != (len(exog),):
            raise InputError(
                f"data must have exog's {len(exog)} columns; it has shape {matrix.shape}."
            )
        data = pd.DataFrame(matrix, columns=exog)
    return Table(data)


def _from_given(records: Records, recipe: Recipe, new: Table, notes: Notes) -> Floats:
    """Predict with the user's own equation, model or function."""
    value, exog = recipe.options.scoring.prediction, recipe.options.exog
    given = read_prediction(value, Scope(records.table.unread(), recipe.names), exog)
    if given.kind == "column":
        raise NotAvailableError(
            "The prediction was given as a column of values, which says nothing of new rows. Give "
            "from_formula(prediction=) an equation or a fitted model."
        )
    values = np.full(new.n_rows, np.nan)
    if given.equation is not None:
        rows = NewRows([given.equation], np.sort(records.rows), new)
        values[rows.places] = rows.numbers(given.equation, notes)
        return values
    assert records.coding is not None
    for column in given.needs:
        new.series(column.name)  # which names a column that the new rows lack
    given = read_prediction(value, Scope(new, recipe.names), exog)
    places = np.flatnonzero(~missing_in(given.needs, new.n_rows))
    if len(places):
        found = given.for_rows(places, records.coding.among(places[:0]), notes)
        present = np.flatnonzero(~found.missing)
        values[places[present]] = found.numbers(present, "prediction")
    return values


def _from_trained(sets: Sequence[DataSet], recipe: Recipe, new: Table, notes: Notes) -> Floats:
    """Predict with the model that was fitted here, in the mean of any completed data sets."""
    indices = np.full((len(sets), new.n_rows), np.nan)
    for index, (study, records) in zip(indices, sets, strict=True):
        assert study.trained is not None
        terms = read_sides(recipe.options, Scope(records.table.unread(), recipe.names))["formula"]
        rows = NewRows(terms.expressions, study.trained.coded_rows, new)
        if len(rows.places):
            matrix = rows.design(terms, recipe.options.modelling.engine, notes)
            index[rows.places] = study.trained.linear_predictor(matrix)
    assert study.trained is not None
    return study.trained.mean(indices.mean(axis=0))
