"""The value of one expression, checked for use as a covariate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import MAX_COLUMNS, count, show
from .._common.notes import Notes
from .._data import text
from .._data.columns import Column, levels_of, require_finite
from .._data.identities import ID_NAME
from ..exceptions import InputError
from .expressions import Expression
from .functions import Contrasted
from .splines import Smooth

_UNDEFINED = "Check it for infinite values, and for the log or root of zero or a negative number."


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers (one column or several), or the codes of a factor that has ``levels``."""

    label: str
    variables: frozenset[str]
    values: Floats | Ints
    levels: list[str] | None = None
    contrast: Any = None
    smooth: bool = False

    @property
    def width(self) -> int:
        """The number of design columns that the covariate takes as a main effect."""
        if self.levels is not None:
            return len(self.levels) - 1
        return 1 if self.values.ndim == 1 else self.values.shape[1]


def read_covariate(expression: Expression, rows: Ints, notes: Notes) -> Covariate:
    """Evaluate an expression in the given rows, and refuse what cannot be meant as a covariate."""
    label = expression.label
    variables = frozenset(column.name for column in expression.columns)
    if expression.bare and expression.columns[0].kind == "labels":
        _refuse_dates(expression.columns[0])
    if expression.bare and expression.columns[0].kind == "numbers":
        numbers = require_finite(
            label, expression.columns[0].among(rows).stored.to_numpy(), _UNDEFINED
        )
        _refuse_numeric_id(label, numbers)
        return Covariate(label, variables, numbers)
    expression.check_text(rows, notes)
    value, contrast = expression.evaluate(rows, notes), None
    if isinstance(value, Smooth):
        return Covariate(label, variables, value.basis, smooth=True)
    if isinstance(value, Contrasted):
        value, contrast = value.values, value.contrast
    if np.ndim(value) == 2 and len(value) == len(rows) and np.shape(value)[1] > 1:
        if np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"{label} gives several columns, which must all be numbers.")
        matrix = require_finite(label, np.asarray(value, dtype=float), _UNDEFINED)
        return Covariate(label, variables, matrix)
    column = expression.plain(value, len(rows))
    _refuse_dates(column)
    if column.kind == "numbers":
        numbers = require_finite(label, column.values.to_numpy(), _UNDEFINED)
        return Covariate(label, variables, numbers)
    return _read_factor(expression, column, variables, contrast, notes)


def _read_factor(
    expression: Expression, column: Column, variables: frozenset[str], contrast: Any, notes: Notes
) -> Covariate:
    label, n_rows = expression.label, len(column.missing)
    if column.missing.any():
        raise InputError(
            f"{label} gives no level in {count(int(column.missing.sum()), 'row')}. Make its levels "
            "or breaks cover every value."
        )
    factor = column.values.astype("category")
    levels = levels_of(factor)
    _refuse_factor_id(label, levels, n_rows)
    if expression.bare and column.kind == "labels" and expression.columns[0].declared:
        text.warn_of_measurement(label, list(levels), notes)
    if len(levels) == 1:
        return Covariate(label, variables, np.ones(n_rows))
    codes = factor.cat.set_categories(levels).array.codes
    return Covariate(label, variables, codes, [text.label(level) for level in levels], contrast)


def _refuse_dates(column: Column) -> None:
    values = column.values.cat.categories if column.kind == "labels" else column.values
    if column.kind == "dates" or (column.kind == "labels" and text.are_dates(values)):
        raise InputError(
            f"The covariate {column.name!r} holds dates or times ({show(values, 3)}). Turn it into "
            "a number first, such as the calendar year or the age in years."
        )


def _refuse_numeric_id(name: str, numbers: Floats) -> None:
    """Refuse whole numbers that are mostly distinct and named as an id, or that count the rows."""
    counts_rows = (
        len(numbers) >= 30 and float(numbers.max()) - float(numbers.min()) == len(numbers) - 1
    )
    if not (counts_rows or ID_NAME.fullmatch(name)) or (numbers % 1).any():
        return
    n_distinct = len(pd.unique(numbers))
    if n_distinct == len(numbers) or (
        ID_NAME.fullmatch(name) and n_distinct > max(10, len(numbers) / 4)
    ):
        raise InputError(
            f"The covariate {name!r} looks like an id ({show(numbers)}). Leave it out; with a dot, "
            f"write '. - {name}'. If it is a real measurement, write I({name})."
        )


def _refuse_factor_id(label: str, levels: pd.Index, n_rows: int) -> None:
    if len(levels) > min(MAX_COLUMNS, max(10, n_rows / 4)):
        raise InputError(
            f"{label} has {len(levels):,} levels in {count(n_rows, 'row')} ({show(levels, 3)}), so "
            f"it looks like an id or a measurement; a factor may have a level for every four rows, "
            f"up to a limit of {MAX_COLUMNS:,}. Leave it out, enter it as a number, merge its "
            "levels, or pass it as cluster=."
        )
