"""A table that a person typed or pasted: its rows and its headers, whatever it is a table of."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._common.arrays import Ints
from .._data.table import as_pandas
from ..exceptions import InputError
from .sheet_cells import Cell, is_blank, letters_of, tidy

Tabular: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any]

_INTERVAL = re.compile(r"(\b9\d\s?%?\s*|\b)(ci|cri|conf\w* int\w*)\b|[(\[±]\s*(se|sd|range)\b")
_PERCENT = re.compile(r"%|\b(per ?cent(age)?|pct)\b")
_HOW_MANY = re.compile(
    r"^(?:(?:no\b\.?|number) of|no\.|#) ?(?=\w)|(?<=\w)(?:,? \(n\)|, n\b| n(?= \())"
)

_DIFFERENCE = re.compile(r"^-|\bn\s-\s|\b(o|obs|observed)\s?-\s?(e|exp|expected)\b")
_MOST_PROBLEMS = 30  # that one error lists
_TOTALS = {"total", "totals", "grandtotal", "overall", "all", "pooled", "sum", "combined"}


class Header(NamedTuple):
    """A header as typed, the letters of its name, and what its signs say of the cells below.

    ``has_minus`` is a sign that could make it a difference or a negative, as in 'O-E' and '-slope'.
    """

    text: str
    name: str
    is_percent: bool
    has_minus: bool

    @classmethod
    def of(cls, header: object) -> "Header":
        """Read a header such as 'C-statistic (95% CI)' or 'Deaths, n (%)'."""
        plain = _INTERVAL.sub("", tidy(header).lower().replace("_", " "))
        name = letters_of(_PERCENT.sub("", _HOW_MANY.sub("", plain)))
        has_minus = bool(re.search(_DIFFERENCE, plain))
        is_percent = bool(_PERCENT.search(plain))
        return cls(tidy(header), name, is_percent, has_minus and "ratio" not in name)


def is_total(label: object) -> bool:
    """Say whether a row's label calls it a total."""
    return isinstance(label, str) and letters_of(label) in _TOTALS


def row_of_sums(counts: np.ndarray) -> int | None:
    """Return any row whose counts are the sums of two or more other rows' counts."""
    is_sum = (2 * counts == counts.sum(axis=0)).all(axis=1)
    return int(is_sum.argmax()) if len(counts) > 2 and is_sum.any() else None


class TableError(InputError):
    """All of a table's problems. Each has been abridged already, so the whole is not."""

    def __init__(self, *args: object) -> None:
        Exception.__init__(self, *args)


class Problems:
    """Collects a table's problems, so that one error can name them all."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._found: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep any `InputError` of the block, and go on."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def add(self, error: InputError) -> None:
        """Keep one problem."""
        self._found[error.args[0]] = None

    def refuse(self) -> None:
        """Raise one error for all the problems so far, if there are any."""
        found = list(self._found)
        if len(found) == 1:
            raise InputError(found[0])
        if found:
            lines = [f"- {problem}" for problem in found[:_MOST_PROBLEMS]]
            if len(found) > _MOST_PROBLEMS:
                lines.append(f"- There are {len(found) - _MOST_PROBLEMS:,} more.")
            raise TableError("\n".join([f"The {self._what} has {len(found):,} problems:", *lines]))


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's rows and columns that are not blank. ``what`` is its name in a message.

    ``places`` number its rows from 0, as they stood among any blank ones.
    """

    what: str
    headers: list[Header]
    columns: list[list[Any]]
    places: Ints

    @classmethod
    def read(cls, table: Any, what: str, most: int, each_row: str) -> "Sheet":
        """Read a frame or mappings, of up to ``most`` rows that each describe ``each_row``."""
        frame = _as_frame(table, what)
        if len(frame) > most:  # too many to look through, unless they are blank
            n_rows = int(frame.notna().any(axis=1).sum())
            if n_rows > 2 * most:
                raise _wrong_length(what, n_rows, most, each_row)
        cells = _with_index(frame).to_numpy(object)
        is_filled = ~pd.isna(cells)
        is_filled[is_filled] = [not is_blank(cell) for cell in cells[is_filled]]
        places = np.flatnonzero(is_filled.any(axis=1))
        if not 0 < len(places) <= most:
            raise _wrong_length(what, len(places), most, each_row)
        kept = [
            (Header.of(header), cells[places, at].tolist())
            for at, header in enumerate(_with_index(frame.iloc[:1]).columns)
            if is_filled[:, at].any() and not _is_row_number(header, cells[places, at])
        ]
        return cls(what, [header for header, _ in kept], [column for _, column in kept], places)

    def refuse_misread(self, meaning: Callable[[Header], str | None], needed: set[str]) -> None:
        """Refuse a file whose ``needed`` headers were run together, or were read as a row."""
        for header in self.headers:
            parts = re.split(r"[;,|\t]", header.text) if re.search("[;,|]", header.text) else []
            if needed <= {meaning(Header.of(part)) for part in parts or header.text.split()}:
                raise InputError(
                    f"Several columns were read as one, {header.text!r}. Read the file with its "
                    "own separator, as in pd.read_csv(path, sep=';')."
                )
        for row in list(zip(*self.columns, strict=True))[:10]:
            parts = [part for cell in row for part in re.split(r"[;,|\t]", str(cell))]
            if needed <= {meaning(Header.of(part)) for part in parts}:
                raise InputError(
                    "The table's headers are in one of its rows, below a title or a blank line. "
                    "Read the file from them, as in pd.read_excel(path, skiprows=1)."
                )

    def refusal(self, row: int, at: int, problem: str, name: str = "") -> InputError:
        """Return the error for one cell. ``name`` is the name of the cell's row, if any."""
        cell, where = self.columns[at][row], f"row {self.places[row] + 1}"
        if name and name != where:
            where += f" ({name})"
        text = "blank" if is_blank(cell) else repr(tidy(cell))
        return InputError(
            f"In {where} of the {self.what}, {self.headers[at].text!r} is {text}. {problem}"
        )

    def is_numeric(self, at: int) -> bool:
        """Say whether most of a column's filled cells open with a number."""
        filled = [Cell.of(cell) for cell in self.columns[at] if not is_blank(cell)]
        return 2 * sum(cell.number(may_be_large=True) is not None for cell in filled) >= len(filled)


def _wrong_length(what: str, n_rows: int, most: int, each_row: str) -> InputError:
    return InputError(
        f"The {what} has {n_rows:,} rows, and must have 1 to {most:,}. Give a row for each "
        f"{each_row}, not for each patient."
    )


def _as_frame(table: Any, what: str) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_dict()
    if isinstance(table, Mapping):
        has_columns = len(table) > 0 and all(map(pd.api.types.is_list_like, table.values()))
        if has_columns and len({len(column) for column in table.values()}) > 1:
            raise InputError("The table's columns differ in length. Put None in a blank cell.")
        return pd.DataFrame(dict(table) if has_columns else [dict(table)], dtype=object)
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        return pd.DataFrame([dict(row) for row in table], dtype=object)
    if isinstance(table, pd.DataFrame) or hasattr(table, "schema"):  # as polars and Arrow have
        return as_pandas(table, f"The {what}")
    raise InputError(
        f"The {what} must be a DataFrame, a list of mappings or one mapping, not "
        f"{type(table).__name__}. Read a file with pandas first."
    )


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame whose first columns are the index levels that have names or labels."""
    index, frame = frame.index, frame.reset_index(drop=True).astype(object)
    for level in reversed(range(index.nlevels)):
        values, name = index.get_level_values(level), index.names[level]
        is_kept = not pd.api.types.is_numeric_dtype(values) if name is None else name not in frame
        if is_kept:
            header = "(index)" if name is None else name
            frame.insert(0, header, np.asarray(values, dtype=object), allow_duplicates=True)
    return frame


def _is_row_number(header: object, cells: np.ndarray) -> bool:
    """Say whether a column is the index that pandas or R saved with the table."""
    if not (is_blank(header) or str(header).startswith("Unnamed: ")):
        return False
    numbers = np.array([Cell.of(cell).number(may_be_large=False) for cell in cells], dtype=float)
    return bool((numbers % 1 == 0).all() and (np.diff(numbers) > 0).all())
