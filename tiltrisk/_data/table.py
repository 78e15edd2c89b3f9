"""The user's data frame, and options that hold a value for each of its rows."""

import copy
import hashlib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import show, suggest
from ..exceptions import InputError
from . import text
from .coding import OutcomeCoding
from .columns import Column, read_column
from .people import People

STACKED = "tiltrisk.stacked"  # in a frame's attrs: the fingerprints of its samples' old indexes

CLASHES = "tiltrisk.clashes"  # in a frame's attrs: why some columns could not be joined


def clashing(reasons: Iterable[str]) -> InputError:
    """Return the error for columns that the two samples hold in different forms."""
    return InputError(
        f"Some columns differ in type between the samples: {'; '.join(reasons)}. Code each of them "
        "in the same way in both, or drop it."
    )


def is_polars(data: Any) -> bool:
    """Say whether an object comes from polars, without importing it."""
    return type(data).__module__.split(".")[0] == "polars"


def as_pandas(data: Any, what: str = "data") -> pd.DataFrame:
    """Return a pandas frame for a pandas or polars frame, an Arrow table or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas") and hasattr(data, "column_names"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise InputError(f"{what} must hold columns of one length: {error}") from error
    advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
    raise InputError(
        f"{what} must be a pandas or polars DataFrame; got {type(data).__name__}.{advice}"
    )


def _from_polars(column: Any) -> Any:
    """Convert a polars column without pyarrow, keeping a factor a factor."""
    kind = type(column.dtype).__name__
    if kind in ("Categorical", "Enum"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), categories=levels)
    if getattr(column.dtype, "time_zone", None):  # NumPy holds the instants, but not their zone
        return (
            pd.Series(column.to_numpy())
            .dt.tz_localize("UTC")
            .dt.tz_convert(column.dtype.time_zone)
            .array
        )
    return column.to_numpy()


def _key(name: Any) -> str:
    return unicodedata.normalize("NFC", str(text.decode(name)))


class Table:
    """Read-only access to a data frame's columns in plain form.

    ``labels`` are the rows' labels in the user's own frames, which differ from ``index`` if two
    samples were joined.
    """

    def __init__(self, data: Any, labels: pd.Index | None = None) -> None:
        self._data = data
        self._frame = as_pandas(data)
        self.index, self.n_rows = self._frame.index, len(self._frame)
        self.labels = self.index if labels is None else labels
        self._own: dict[int, pd.Series] = {}  # by place, the columns that are not the frame's
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(self._frame.columns):
            self._places.setdefault(_key(name), []).append(place)
        self._columns: dict[str, Column] = {}
        self._seam: int | None = None

    def __contains__(self, name: object) -> bool:
        return _key(name) in self._places

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return list(self._places)

    def unknown(self, name: str) -> str:
        """Return the message for a name that is not a column."""
        hint = suggest(name, self.names) or f" The columns are {show(self.names, 12)}."
        if len(self.names) == 1 and any(mark in self.names[0] for mark in ";\t"):
            hint = " The data have a single column: read the file with sep=';' or sep='\\t'."
        return f"There is no column {name!r} in the data.{hint}"

    def series(self, name: str) -> pd.Series:
        """Return a column as the user holds it."""
        if name not in self:
            raise InputError(self.unknown(name))
        if name in self._frame.attrs.get(CLASHES, ()):
            raise clashing([self._frame.attrs[CLASHES][name]])
        places = self._places[_key(name)]
        if len(places) > 1:
            raise InputError(f"The data have {len(places)} columns named {name!r}. Rename them.")
        return self._at(places[0])

    def _at(self, place: int) -> pd.Series:
        return self._own[place] if place in self._own else self._frame.iloc[:, place]

    @property
    def frame(self) -> pd.DataFrame:
        """All the columns, as a pandas frame."""
        frame = self._frame.copy(deep=False) if self._own else self._frame
        for place, series in self._own.items():
            frame.isetitem(place, series.array)
        return frame

    def column(self, name: str) -> Column:
        """Return a column in plain form."""
        if (key := _key(name)) not in self._columns:
            self._columns[key] = read_column(key, self.series(name))
        return self._columns[key]

    def option(self, option: str, value: Any) -> Column:
        """Read an option that is a column's name, an array or a Series."""
        if isinstance(value, str):
            return self.column(value)
        return read_column(option, self.lined_up(option, value))

    def note_samples(self, in_source: Bools) -> None:
        """Remember where the second sample starts, if the two were joined under a new index."""
        changes = np.flatnonzero(in_source[1:] != in_source[:-1])
        if len(changes) == 1 and self.index.equals(pd.RangeIndex(self.n_rows)):
            self._seam = int(changes[0]) + 1

    def lined_up(self, what: str, value: Any) -> pd.Series:
        """Return one value for each row, unless a Series seems to be from before the join."""
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
            value = value.iloc[:, 0]
        series = lined_up(what, value, self.index)
        if isinstance(value, pd.Series) and (self._has_old_index(value) or self._misplaced(series)):
            raise InputError(
                f"{what} is a Series whose index seems to date from before the samples were joined "
                "or renumbered, so its labels now belong to other people. Make it a column of each "
                "sample beforehand, or pass .to_numpy() if its order is that of the data."
            )
        return series

    def _has_old_index(self, series: pd.Series) -> bool:
        index = series.index
        if index.equals(self.index) or index.equals(pd.RangeIndex(len(index))):
            return False
        if fingerprint(index) in self._frame.attrs.get(STACKED, ()):
            return True
        if self._seam is None or len(index) != self.n_rows or index.dtype.kind not in "iu":
            return False
        # Two rising runs, of the samples' sizes, that are not the samples' own rows.
        falls = np.flatnonzero(np.diff(index.to_numpy(dtype=np.int64)) < 0) + 1
        is_swap = index[0] == self._seam and index[-1] == self._seam - 1
        return list(falls) in ([self._seam], [self.n_rows - self._seam]) and not is_swap

    def _misplaced(self, series: pd.Series) -> bool:
        """Say whether the column of the same name gives the same values to other rows."""
        if len(self._places.get(_key(series.name), ())) != 1 or STACKED not in self._frame.attrs:
            return False
        own = self.series(str(series.name))
        if own.dtype != series.dtype or own.dtype.kind not in "fiu" or own.equals(series):
            return False
        return bool(
            own.sort_values(ignore_index=True).equals(series.sort_values(ignore_index=True))
        )

    def _with(self, own: dict[int, pd.Series], data: Any) -> "Table":
        table = copy.copy(self)
        table._own, table._data = self._own | own, data if is_polars(data) else None
        table._columns = {n: c for n, c in self._columns.items() if self._places[n][0] not in own}
        return table

    def filled(self, donors: dict[str, Ints]) -> "Table":
        """Return a copy of the table in which each missing value is taken from its donor row."""
        data, own = self._data, {}
        for name, rows in donors.items():
            place, series = self._places[name][0], self.series(name)
            own[place] = series.take(rows).set_axis(self.index)
            data = data.with_columns(data[:, place][rows]) if is_polars(data) else None
        return self._with(own, data)

    def snapshot(self) -> "Table":
        """Return a table that later changes to the user's frame do not reach."""
        table = self._with({}, self._data)
        table._frame = self._frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)
        return table.unread()

    def unread(self) -> "Table":
        """Return a copy of the table without the cache of plain columns."""
        table = copy.copy(self)
        table._columns = {}
        return table

    def variant(self, data: Any, labels: pd.Index | None = None) -> "Table":
        """Return a snapshot of another completed set, which shares the columns that are equal."""
        other = Table(data, labels)
        if other.n_rows != self.n_rows or not other._frame.columns.equals(self._frame.columns):
            return other.snapshot()
        theirs = {j: other._at(j).set_axis(self.index) for j in range(self._frame.shape[1])}
        table = self._with(
            {j: v.copy() for j, v in theirs.items() if not v.equals(self._at(j))}, data
        )
        table.labels = other.labels
        return table

    def copy_of(self, rows: Ints) -> Any:
        """Return a copy of the given rows, in the user's kind of frame."""
        return self._data[rows] if is_polars(self._data) else self.frame.iloc[rows].copy()


def fingerprint(index: pd.Index) -> str:
    """Return a short text that tells an index from others, and gives none of its labels away."""
    hashes = pd.util.hash_pandas_object(index.to_flat_index(), index=False).to_numpy()
    return hashlib.sha256(hashes.tobytes()).hexdigest()[:16]


def lined_up(what: str, value: Any, index: pd.Index) -> pd.Series:
    """Return one value for each row: a Series by its index, anything else by position."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series):
        if value.index.equals(index):
            return value
        if value.index.is_unique and index.is_unique and index.isin(value.index).all():
            return value.reindex(index)
        raise InputError(
            f"{what} is a Series whose index does not line up with the data's: it starts "
            f"{show(value.index, 3)} ({len(value):,} rows) against {show(index, 3)} "
            f"({len(index):,} rows), or has repeats. Make it a column of the data, or pass "
            ".to_numpy() if its order is already right."
        )
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(object), np.nan)
    elif not isinstance(value, pd.api.extensions.ExtensionArray):
        value = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if value.shape not in ((len(index),), (len(index), 1)):
        raise InputError(
            f"{what} must hold one value for each of the {len(index):,} rows, source and target "
            f"together; it has shape {value.shape}."
        )
    return pd.Series(value[:, 0] if value.ndim == 2 else value, index=index)


@dataclass(frozen=True, eq=False)
class Records:
    """A copy of the user's table, and which of its rows stand behind a study's, source first.

    ``covariates`` name the columns that the working models read, and ``factors`` those of them that
    enter as categories. ``response`` names the outcome's.
    ``in_source`` is the condition that marks the source. By sample,
    ``supplied`` and ``eligible`` count the rows before and after the subset, and ``gaps`` each
    covariate's missing values among the eligible. ``ids`` is the column that the option ``id``
    gave. ``n_training`` counts the source's rows that were spent on fitting the prediction.
    ``survey`` holds any columns of strata and clusters, and ``coding`` the outcome that is
    predicted.
    """

    table: Table
    rows: Ints
    covariates: list[str]
    factors: set[str]
    response: list[str]
    in_source: str
    supplied: dict[str, int]
    eligible: dict[str, int]
    gaps: dict[str, dict[str, int]]
    ids: Column | None = None
    n_training: int = 0
    survey: dict[str, Column] = field(default_factory=dict)
    coding: OutcomeCoding | None = None

    def values(self, name: str) -> pd.Series:
        """Return a column in plain form, in the study's order."""
        return pd.Series(self.table.column(name).values.array.take(self.rows))

    def people(self, places: Ints, predictions: Floats, outcomes: Floats) -> People:
        """Return the marks by which the rows at the given places of the study can be recognised."""
        rows, index = self.rows[places], self.table.index
        ids = None if self.ids is None else self.ids.identities(rows).mask(self.ids.missing[rows])
        # An index that repeats anywhere in the table, such as a month, identifies nobody.
        labels = index[rows] if index.is_unique else pd.Index(np.zeros(len(rows)))
        return People.of(labels, ids, predictions, outcomes)
