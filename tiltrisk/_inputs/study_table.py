"""A table of published validations, read and checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._common.checks import show
from .._common.notes import Notes
from ..exceptions import InputError
from .study_cells import column_named, has_decimal_comma, is_blank, number_in, tidy, unknown_header

StudyTable: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any]

_MOST_STUDIES = 1_000
_MOST_PEOPLE = 1e10
_MOST_AUC = 0.999
_MOST_RATIO = 50.0  # for O/E, either way
_MOST_SLOPE = 10.0
_ROUNDING = 0.06  # by which a printed O/E may differ from events over expected, beyond its digits


class Paper(NamedTuple):
    """What one validation reported. What it did not is NaN."""

    name: str
    n: float
    events: float
    prevalence: float
    auc: float
    calibration_slope: float
    observed_expected: float
    expected: float


def read_papers(table: StudyTable, notes: Notes) -> list[Paper]:
    """Return the studies of a table, or name the cell that cannot be read."""
    frame = _as_frame(table)
    is_filled = ~np.vectorize(is_blank, otypes=[bool])(frame.to_numpy(object))
    places = np.flatnonzero(is_filled.any(axis=1))
    if not 0 < len(places) <= _MOST_STUDIES:
        raise InputError(
            f"The table of studies has {len(places):,} rows, and must have 1 to "
            f"{_MOST_STUDIES:,}. Give a row for each published validation, not for each patient."
        )
    frame = frame.iloc[places]
    headers = _headers(frame)
    cells = {name: frame.iloc[:, at].tolist() for name, at in headers.items()}
    shown = {name: tidy(frame.columns[at]) for name, at in headers.items()}
    names = _names(cells.pop("study", [None] * len(frame)), places)
    _refuse_totals(cells, names[-1])
    uses_commas = any(has_decimal_comma(cell) for column in cells.values() for cell in column)
    papers = [
        _Row(name, place, dict(zip(cells, row, strict=True)), shown, uses_commas).paper()
        for name, place, *row in zip(names, places, *cells.values(), strict=True)
    ]
    _review_repeats(papers, notes)
    return papers


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_dict()
    if isinstance(table, Mapping):
        has_columns = len(table) > 0 and all(map(pd.api.types.is_list_like, table.values()))
        if has_columns and len({len(column) for column in table.values()}) > 1:
            raise InputError("The table's columns differ in length. Put None in a blank cell.")
        table = pd.DataFrame(dict(table) if has_columns else [dict(table)], dtype=object)
    elif isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        table = pd.DataFrame([dict(row) for row in table], dtype=object)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "The table of studies must be a DataFrame, a list of mappings or one mapping, not "
            f"{type(table).__name__}. Read a file with pandas first."
        )
    if len(table) > 100 * _MOST_STUDIES:  # far too many to look through, unless they are blank
        table = table.dropna(how="all")[: 100 * _MOST_STUDIES]
    has_names = not pd.api.types.is_numeric_dtype(table.index) and table.index.nlevels == 1
    if column_named(table.index.name) or (has_names and "study" not in map(column_named, table)):
        table = table.reset_index(names=[table.index.name or "study"], allow_duplicates=True)
    return table.astype(object)


def _headers(frame: pd.DataFrame) -> dict[str, int]:
    """Return the place of each column."""
    found: dict[str, int] = {}
    for at, header in enumerate(frame.columns):
        name, cells = column_named(header), frame.iloc[:, at]
        if cells.map(is_blank).all() or _is_row_number(header, cells):
            continue
        if name is None:
            _refuse_lower_header(frame)
            raise unknown_header(header)
        if name in found:
            raise InputError(
                f"The columns {tidy(frame.columns[found[name]])!r} and {tidy(header)!r} both mean "
                f"{name!r}. Drop one, or merge them."
            )
        found[name] = at
    if lacking := [name for name in ("n", "events") if name not in found]:
        raise InputError(
            f"The table of studies has no values of {show(lacking)}. Each study needs 'n', its "
            "number of people, and 'events', the number with the outcome."
        )
    return found


def _is_row_number(header: object, cells: pd.Series) -> bool:
    """Say whether a column is the index that pandas or R saved with the table."""
    numbers = pd.to_numeric(cells, errors="coerce")
    is_unnamed = is_blank(header) or str(header).startswith("Unnamed: ")
    return is_unnamed and bool((numbers % 1 == 0).all() and (numbers.diff()[1:] == 1).all())


def _refuse_lower_header(frame: pd.DataFrame) -> None:
    for row in frame.reset_index(drop=frame.index.nlevels == 1, allow_duplicates=True)[:10].values:
        if {"n", "events"} <= set(map(column_named, row)):
            raise InputError(
                "The table's headers are in one of its rows, below a title or a blank line. Read "
                "the file from them, as in pd.read_excel(path, skiprows=1)."
            )


def _names(cells: list[Any], places: np.ndarray) -> list[str]:
    """Name each study. A name's second use is 'Wang (2)'."""
    names: list[str] = []
    uses: Counter[str] = Counter()
    for cell, place in zip(cells, places, strict=True):
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        given = name = f"row {place + 1}" if is_blank(cell) else " ".join(str(cell).split())
        while name in names:
            uses[given] += 1
            name = f"{given} ({uses[given] + 1})"
        names.append(name)
    return names


class _Row(NamedTuple):
    """One study's cells, with what is needed to name one of them."""

    name: str
    place: int
    cells: dict[str, Any]
    headers: dict[str, str]
    uses_commas: bool

    def refuse(self, column: str, problem: str) -> InputError:
        """Return the error for one cell."""
        cell = self.cells[column]
        text = "blank" if is_blank(cell) else repr(tidy(cell))
        where = f"row {self.place + 1}"
        where += "" if self.name == where else f" ({self.name})"
        return InputError(
            f"In {where} of the table of studies, {self.headers[column]!r} is {text}. {problem}"
        )

    def number(self, column: str) -> float:
        """Return a cell's number, or NaN if it is blank."""
        cell = self.cells.get(column)
        if is_blank(cell):
            return np.nan
        is_percent = isinstance(cell, str) and cell.strip().endswith("%")
        if is_percent and column in ("auc", "prevalence"):
            raise self.refuse(column, "That is a percentage. Give a number from 0 to 1.")
        value = number_in(cell, may_be_large=column in ("n", "events", "expected"))
        if value is None:
            raise self.refuse(column, "Give one number, without an interval, or leave it blank.")
        if column == "expected" and self.uses_commas:  # where '1,568' is not a thousand and more
            return number_in(cell, may_be_large=False) or value
        return value

    def paper(self) -> Paper:
        """Return the study, checked."""
        paper = Paper(self.name, *map(self.number, Paper._fields[1:]))
        self._check_counts(paper)
        self._check_measures(paper)
        self._check_expected(paper)
        return paper

    def _check_counts(self, paper: Paper) -> None:
        for column, value, least in [("n", paper.n, 2), ("events", paper.events, 0)]:
            if np.isnan(value):
                raise self.refuse(column, "Every study needs it. Fill it in, or drop the row.")
            if value % 1 or not least <= value < _MOST_PEOPLE:
                raise self.refuse(
                    column,
                    f"It must be a whole number, {least} or more. If a point separates thousands, "
                    "read the file with pd.read_csv(path, thousands='.').",
                )
        if paper.events > paper.n:
            raise self.refuse("events", f"That is more events than its {paper.n:,.0f} people.")

    def _check_measures(self, paper: Paper) -> None:
        for column, value in [("auc", paper.auc), ("prevalence", paper.prevalence)]:
            if 1 < value <= 100:
                raise self.refuse(column, "That looks like a percentage. Divide it by 100.")
            if value < 0 or value > 1:
                raise self.refuse(column, "It must lie from 0 to 1.")
        if paper.auc > _MOST_AUC or paper.auc < 1 - _MOST_AUC:
            raise self.refuse("auc", "No finite slope gives so perfect an AUC. Leave it blank.")
        if paper.prevalence in (0, 1) and 0 < paper.events < paper.n:
            raise self.refuse("prevalence", "That does not fit its events. Give more digits.")
        if abs(paper.calibration_slope) > _MOST_SLOPE:
            raise self.refuse("calibration_slope", "A slope is near 1 for a calibrated model.")

    def _check_expected(self, paper: Paper) -> None:
        if paper.expected <= 0 or paper.expected >= paper.n:
            raise self.refuse("expected", f"It must lie between 0 and its {paper.n:,.0f} people.")
        implied, ratio = paper.events / paper.expected, paper.observed_expected
        for column, value in [("expected", implied), ("observed_expected", ratio)]:
            is_absurd = value > _MOST_RATIO or (paper.events > 0 and value < 1 / _MOST_RATIO)
            if is_absurd or value < 0:
                raise self.refuse(
                    column,
                    f"An O/E of {value:.3g} is implausible. O/E is a ratio, near 1, and the "
                    "expected events are a count: neither is a percentage.",
                )
        risk = paper.events / paper.n if np.isnan(paper.prevalence) else paper.prevalence
        if 0 < ratio <= risk:
            raise self.refuse(
                "observed_expected",
                f"With a prevalence of {risk:.0%}, that would take a mean prediction of 100% or "
                "more. The column may be E/O: if so, invert it.",
            )
        if abs(ratio - implied) > _ROUNDING + 0.5 * implied / paper.expected:
            is_inverse = abs(ratio * implied - 1) < 2 * _ROUNDING
            raise self.refuse(
                "observed_expected",
                f"Its events over its expected events are {implied:.2f}. "
                + ("The column may be E/O: invert it." if is_inverse else "Keep one of the two."),
            )


def _refuse_totals(cells: dict[str, list[Any]], last_name: str) -> None:
    """Refuse a last row whose counts are the sums of those above it."""
    counts = np.array(
        [[number_in(cell, may_be_large=True) for cell in cells[name]] for name in ("n", "events")],
        dtype=float,
    )
    if counts.shape[1] > 2 and (counts[:, :-1].sum(axis=1) == counts[:, -1]).all():
        raise InputError(
            f"The last row of the table of studies ({last_name}) is the total of the others, and "
            "would count their patients twice. Drop it."
        )


def _review_repeats(papers: list[Paper], notes: Notes) -> None:
    """Warn of a row that is there twice."""
    first: dict[str, str] = {}
    for paper in papers:
        earlier = first.setdefault(repr(paper[1:]), paper.name)
        if earlier != paper.name:
            notes.warn(
                f"{paper.name} has the same numbers as {earlier}, and counts as another study.",
                "If it is the same one, drop its row.",
            )
