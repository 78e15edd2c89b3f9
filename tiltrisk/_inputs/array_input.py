"""The array constructor's arguments, as a data frame and a formula."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import as_pandas, is_polars, lined_up
from .._formula.tokens import Formula, Token, quoted, tokenise
from ..exceptions import InputError


def frame_and_formula(
    endog: Any, exog: Any, source: Any, ids: Any
) -> tuple[pd.DataFrame, Formula, list[str]]:
    """Return one frame, the formula over it, and the names of the columns of ``exog``.

    If ``ids`` names one of those columns, that column is no covariate.
    """
    exog = _as_frame(exog, [endog, source])
    frame = exog.copy(deep=False)
    frame.columns = names = [str(name) for name in exog.columns]
    fields = getattr(getattr(endog, "dtype", None), "names", None) or ()
    if len(fields) == 2:
        # scikit-survival's outcome, whose status is the field of booleans
        endog = np.column_stack(
            [endog[f] for f in sorted(fields, key=lambda f: endog[f].dtype == bool)]
        )
    columns = [("endog", "y", endog), ("source", "s", source)]
    if np.ndim(endog) == 2 and np.shape(endog)[1] == 2:
        pair = endog.items() if isinstance(endog, pd.DataFrame) else enumerate(np.asarray(endog).T)
        columns[:1] = [
            ("endog", name, part) for name, (_, part) in zip(("time", "status"), pair, strict=True)
        ]
    added = []
    for argument, default, value in columns:
        name = getattr(value, "name", None)
        name = name if name and isinstance(name, str) else default
        while name in frame.columns:
            name += "_"
        frame[name] = lined_up(argument, value, frame.index).array
        added.append(quoted(name))
    outcome = added[:1] if len(added) == 2 else tokenise(f"Surv({added[0].text}, {added[1].text})")
    covariates = [Token("number", "1", 0, False)]
    id_name = ids if isinstance(ids, str) else None
    for j, name in enumerate(names):
        if name != id_name and not _is_intercept(exog.iloc[:, j]):
            covariates += [Token("operator", "+", 0, True), quoted(name)]
    return (
        frame,
        Formula(outcome, covariates[2:] or covariates, added[-1:]),
        [n for n in names if n != id_name],
    )


def _as_frame(exog: Any, others: list[Any]) -> pd.DataFrame:
    """Return the covariates as a frame. An array takes the index of the first other Series."""
    if is_polars(exog) and hasattr(exog, "get_columns"):
        return as_pandas(exog)
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, pd.DataFrame):
        return exog
    matrix = np.asarray(exog)
    if matrix.ndim not in (1, 2) or matrix.size == 0:
        raise InputError(f"exog must have rows and columns; it has shape {matrix.shape}.")
    frame = pd.DataFrame(matrix.reshape(len(matrix), -1), copy=False)
    frame.columns = [f"x{j + 1}" for j in frame.columns]
    indexes = [v.index for v in others if isinstance(v, pd.Series) and len(v) == len(frame)]
    return frame.set_axis(indexes[0]) if indexes else frame


def _is_intercept(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and not column.isna().any() and bool((column == 1).all())
