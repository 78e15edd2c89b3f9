"""One plain form for a column, whatever type it arrived in."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import count, show
from .._common.decimals import as_typed
from ..exceptions import InputError
from . import text

Kind = Literal["numbers", "True/False", "labels", "dates"]

_R_MISSING = -(2.0**31)  # how reticulate hands over an integer NA
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64", "time", "period", "timedelta", "timedelta64"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column as floats, booleans, a categorical or dates, with a fresh index.

    ``declared`` says that it arrived as a categorical, so the user means it as a factor. ``stored``
    can share memory with the user's frame, and is never written to. In it integers stay integers.
    ``exact`` holds whole numbers that are too long for floats to tell apart, such as ids.
    """

    name: str
    stored: pd.Series
    missing: Bools
    kind: Kind
    declared: bool = False
    exact: pd.Series | None = None

    @property
    def values(self) -> pd.Series:
        """The column's values in every row."""
        return self.stored.astype(float) if self.stored.dtype.kind in "iu" else self.stored

    def among(self, rows: Ints) -> "Column":
        """Return the column of the given rows, given in rising order."""
        if len(rows) == len(self.stored):
            return self
        stored = pd.Series(self.stored.array.take(rows), copy=False)
        exact = None if self.exact is None else self.exact.take(rows).reset_index(drop=True)
        return replace(self, stored=stored, missing=self.missing[rows], exact=exact)

    def take(self, rows: Ints) -> pd.Series:
        """Return the values in the given rows, given in rising order."""
        return self.among(rows).values

    def identities(self, rows: Ints) -> pd.Series:
        """Return the values in the given rows, with every digit of a long whole number."""
        part = self.among(rows)
        if part.exact is None:
            return part.values
        return part.exact if part.missing.any() else pd.Series(part.exact.tolist())

    def numbers(self, rows: Ints, role: str) -> Floats:
        """Return finite numbers for the given rows, or say why the column does not hold them."""
        values = undeclared(self.take(rows))
        if isinstance(values.dtype, pd.CategoricalDtype) or self.kind == "dates":
            labels = levels_of(values) if self.kind == "labels" else values.iloc[:5]
            if self.kind == "labels":
                text.refuse_numbers(self.name, labels, can_be_factor=False)
            raise InputError(f"The {role} {self.name!r} must be numbers; it holds {show(labels)}.")
        return require_finite(f"The {role} {self.name!r}", values.to_numpy(dtype=float))


def read_column(name: str, series: pd.Series) -> Column:
    """Bring a series into plain form. None, NaN, NA, blank text and Stata's codes are missing."""
    column = _in_plain_form(name, series)
    if column.kind == "numbers" and series.dtype.kind != "f" and is_too_long(column.stored):
        return replace(column, exact=series.astype(object).reset_index(drop=True))
    return column


def is_too_long(numbers: pd.Series) -> bool:
    """Say whether the given numbers reach where floats skip whole numbers."""
    return bool(len(numbers) and max(float(numbers.max()), -float(numbers.min())) >= 2**53)


def _in_plain_form(name: str, series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = _plain_levels(series.array.codes, series.array.categories)
        return _labels(name, codes, levels, declared=True, ordered=series.array.ordered)
    if dtype.kind in "fiu":
        plain = isinstance(dtype, np.dtype)
        if plain and dtype.kind != "f" and series.to_numpy().min(initial=0) > _R_MISSING:
            stored = pd.Series(series.to_numpy(), copy=False)
            return Column(name, stored, np.zeros(len(stored), dtype=bool), "numbers")
        numbers = series.to_numpy(dtype=float) if plain else series.to_numpy(float, na_value=np.nan)
        if dtype.kind == "i":
            numbers[numbers == _R_MISSING] = np.nan
        return _numbers(name, as_typed(numbers) if dtype.kind == "f" else numbers)
    if dtype.kind == "b":
        truth = pd.Series(series.fillna(False).to_numpy(dtype=bool))
        return Column(name, truth, series.isna().to_numpy(), "True/False")
    codes, uniques = _factorize(name, series)
    sample = np.asarray(uniques, dtype=object)
    inferred = infer_dtype(sample)
    if dtype.kind in "mM" or inferred in _DATES:
        return Column(name, series.reset_index(drop=True), codes < 0, "dates")
    if inferred == "boolean":
        truth = pd.Series(np.append(sample.astype(bool), False)[codes])
        return Column(name, truth, codes < 0, "True/False")
    if inferred in _NUMBERS:
        return _numbers(name, np.append(as_typed(sample.astype(float)), np.nan)[codes])
    levels = pd.Index(sample, dtype=object)
    if inferred != "string":
        codes, levels = _merge(codes, [text.label(value) for value in sample])
    return _labels(name, codes, levels, declared=False, ordered=False)


def _numbers(name: str, numbers: Floats) -> Column:
    return Column(name, pd.Series(numbers, copy=False), np.isnan(numbers), "numbers")


def _factorize(name: str, series: pd.Series) -> tuple[Ints, pd.Index]:
    if series.dtype.kind == "S":
        series = series.astype(object)
    if series.dtype == object and infer_dtype(series).startswith("mixed"):
        series = series.mask([type(v).__name__ == "StataMissingValue" for v in series.to_numpy()])
    try:
        return pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {name!r} holds {show(series.iloc[:2])}. It needs one number or label a row."
        ) from error


def _plain_levels(codes: Ints, levels: pd.Index) -> tuple[Ints, pd.Index]:
    """Return a categorical's levels as text in place of bytes, and numbers as they were typed."""
    if levels.dtype.kind == "f":
        merged, typed = pd.factorize(as_typed(levels.to_numpy(dtype=float)))
        return np.append(merged, -1)[codes], pd.Index(typed)
    if levels.inferred_type.startswith(("bytes", "mixed")):
        return _merge(codes, [text.decode(level) for level in levels])
    return codes, levels


def _merge(codes: Ints, levels: list[object]) -> tuple[Ints, pd.Index]:
    merged, distinct = pd.factorize(np.array(levels, object))
    return np.append(merged, -1)[codes], pd.Index(distinct, dtype=object)


def _labels(name: str, codes: Ints, levels: pd.Index, declared: bool, ordered: bool) -> Column:
    values = pd.Categorical.from_codes(codes, levels, ordered)
    # A column with more labels than this is refused or used as an id, so order does not matter.
    if not declared and len(levels) <= text.MAX_INSPECTED:
        values = values.reorder_categories(sorted(levels))
    texts = [] if levels.dtype.kind in "fiu" else levels.tolist()
    blank = [v for v in texts if isinstance(v, str) and not v.strip()]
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
