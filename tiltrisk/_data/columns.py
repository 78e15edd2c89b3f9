"""One plain form for a column, whatever type it arrived in."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._arrays import Bools, Floats, Ints
from .._checks import count, show
from ..exceptions import InputError
from . import text

Kind = Literal["numbers", "True/False", "labels", "dates"]

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64", "time", "period", "timedelta", "timedelta64"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column as floats, booleans, a categorical or dates, with a fresh index.

    ``declared`` says that it arrived as a categorical, so the user means it as a factor. Values
    can share memory with the user's frame, and are never written to.
    """

    name: str
    values: pd.Series
    missing: Bools
    kind: Kind
    declared: bool = False

    def take(self, rows: Ints) -> pd.Series:
        """Return the values in some rows, given in rising order."""
        if len(rows) == len(self.values):
            return self.values
        return pd.Series(self.values.array.take(rows), copy=False)

    def numbers(self, rows: Ints, role: str) -> Floats:
        """Return finite numbers for some rows, or say why the column does not hold them."""
        values = undeclared(self.take(rows))
        if isinstance(values.dtype, pd.CategoricalDtype) or self.kind == "dates":
            labels = levels_of(values) if self.kind == "labels" else values.iloc[:5]
            if self.kind == "labels":
                text.refuse_numbers(self.name, labels, can_be_factor=False)
            raise InputError(f"The {role} {self.name!r} must be numbers; it holds {show(labels)}.")
        return require_finite(f"The {role} {self.name!r}", values.to_numpy(dtype=float))


def read_column(name: str, series: pd.Series) -> Column:
    """Bring a series into plain form. None, NaN, pd.NA and blank text are missing."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        values = series.array
        return _labels(name, values.codes, values.categories, declared=True, ordered=values.ordered)
    if dtype.kind in "fiu":
        plain = isinstance(dtype, np.dtype)
        numbers = series.to_numpy(dtype=float) if plain else series.to_numpy(float, na_value=np.nan)
        return Column(name, pd.Series(numbers, copy=False), np.isnan(numbers), "numbers")
    if dtype.kind == "b":
        truth = pd.Series(series.fillna(False).to_numpy(dtype=bool))
        return Column(name, truth, series.isna().to_numpy(), "True/False")
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {name!r} holds {show(series.iloc[:2])}. It needs one number or label a row."
        ) from error
    sample = np.asarray(uniques, dtype=object)
    inferred = infer_dtype(sample)
    if dtype.kind in "mM" or inferred in _DATES:
        return Column(name, series.reset_index(drop=True), codes < 0, "dates")
    if inferred == "boolean":
        truth = pd.Series(np.append(sample.astype(bool), False)[codes])
        return Column(name, truth, codes < 0, "True/False")
    if inferred in _NUMBERS:
        numbers = np.append(sample.astype(float), np.nan)[codes]
        return Column(name, pd.Series(numbers), np.isnan(numbers), "numbers")
    if inferred != "string":
        merged, sample = pd.factorize(np.array([text.label(value) for value in sample], object))
        codes = np.append(merged, -1)[codes]
    return _labels(name, codes, pd.Index(sample, dtype=object), declared=False, ordered=False)


def _labels(name: str, codes: Ints, levels: pd.Index, declared: bool, ordered: bool) -> Column:
    values = pd.Categorical.from_codes(codes, levels, ordered)
    # A column with more labels than this is refused or used as an id, so order does not matter.
    if not declared and len(levels) <= text.MAX_INSPECTED:
        values = values.reorder_categories(sorted(levels))
    blank = [v for v in levels.tolist() if isinstance(v, str) and not v.strip()]
    if blank:
        values = values.remove_categories(blank)
    return Column(name, pd.Series(values), values.codes < 0, "labels", declared)


def levels_of(values: pd.Series) -> pd.Index:
    """Return the levels of a categorical that occur in it."""
    codes, levels = values.array.codes, values.array.categories
    return levels[np.bincount(codes[codes >= 0], minlength=len(levels)) > 0]


def undeclared(values: pd.Series) -> pd.Series:
    """Return the numbers or booleans behind a categorical of them; anything else as it is."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = np.asarray(levels_of(values), dtype=object)
        if infer_dtype(levels) in {*_NUMBERS, "boolean"}:
            return pd.Series(np.asarray(values, dtype=float))
    return values


def require_finite(
    what: str, values: Floats, advice: str = "Correct or drop those rows."
) -> Floats:
    """Return ``values`` if all of them are finite."""
    finite = np.isfinite(values)
    if not finite.all():
        n_rows = int((~finite).reshape(len(values), -1).any(axis=1).sum())
        raise InputError(
            f"{what} is not finite in {count(n_rows, 'row')} ({show(np.unique(values[~finite]))}). "
            + advice
        )
    return values
