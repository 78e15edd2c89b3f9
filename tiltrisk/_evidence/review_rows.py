"""A table of published validations, read and checked."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common.notes import Notes
from ..exceptions import InputError
from .repeated_studies import StudyRow, each_study_once
from .review_columns import find_columns
from .sheet import Problems, Sheet, Tabular
from .sheet_cells import Cell, is_blank, tidy

_MOST_STUDIES = 1_000
_MOST_PEOPLE = 1e10
_MOST_AUC = 0.999
_MOST_RATIO = 50.0  # for O/E, either way
_MOST_SLOPE = 10.0
_ROUNDING = 0.06  # by which a printed O/E may differ from events over expected, beyond its digits
_COUNTS = "n", "events", "expected"


class Paper(NamedTuple):
    """The numbers that one published validation reported, with NaN for the others."""

    name: str
    n: float
    events: float
    prevalence: float
    auc: float
    calibration_slope: float
    observed_expected: float
    expected: float


def read_papers(table: Tabular, notes: Notes) -> list[Paper]:
    """Return the studies of a table, or name the cell that cannot be read."""
    sheet = Sheet.read(table, "table of studies", _MOST_STUDIES, "published validation")
    problems = Problems(sheet.what)
    columns = find_columns(sheet, problems, notes)
    numeric = set(columns.values()) - {columns.get("study")}
    labels = [None] * len(sheet.places)
    if "study" in columns:
        labels = sheet.columns[columns.pop("study")]
    uses_commas = any(
        Cell.of(cell).has_decimal_comma for at in columns.values() for cell in sheet.columns[at]
    )
    names = _names(labels, sheet.places)
    rows = [_Row(name, row, sheet, columns, uses_commas) for row, name in enumerate(names)]
    papers = [row.paper(problems, notes) for row in rows]
    described = [
        {
            sheet.headers[at].text: cells[row]
            for at, cells in enumerate(sheet.columns)
            if at not in numeric
        }
        for row in range(len(rows))
    ]
    entries = [
        StudyRow(paper.name, _given_name(label), paper[1:], cells)
        for paper, label, cells in zip(papers, labels, described, strict=True)
    ]
    kept = each_study_once(entries, problems, notes)
    problems.refuse()
    return [papers[row] for row in kept]


def _given_name(cell: Any) -> str:
    return "" if is_blank(cell) else tidy(cell)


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
    """One study's cells, with the headers and the label by which an error names a cell."""

    name: str
    row: int
    sheet: Sheet
    columns: dict[str, int]
    uses_commas: bool

    def refuse(self, column: str, problem: str) -> InputError:
        """Return the error for one cell."""
        return self.sheet.refusal(self.row, self.columns[column], problem, self.name)

    def number(self, column: str) -> float:
        """Return a cell's number, or NaN if it is blank. A percentage is converted."""
        at = self.columns.get(column)
        if at is None or is_blank(self.sheet.columns[at][self.row]):
            return np.nan
        cell, is_count = Cell.of(self.sheet.columns[at][self.row]), column in _COUNTS
        # Under "n (%)" a count stands before its percentage.
        has_both = is_count and bool(cell.beside) and cell.interval is None
        is_percent = cell.is_percent or (self.sheet.headers[at].is_percent and not has_both)
        # Among decimal commas, '1,568' expected events are not a thousand and more.
        is_large = is_count and not is_percent and not (column == "expected" and self.uses_commas)
        value = cell.number(is_large)
        value = cell.number(is_count) if value is None else value
        if value is None:
            raise self.refuse(column, "Give one number, with any interval in brackets, or a blank.")
        if cell.interval is not None and not is_count:
            if not min(cell.interval) <= value <= max(cell.interval):
                raise self.refuse(column, "The estimate lies outside its own interval.")
        return self._from_percent(column, value) if is_percent else value

    def _from_percent(self, column: str, percent: float) -> float:
        if column in ("n", "calibration_slope"):
            raise self.refuse(column, "That is a percentage. Give a plain number.")
        if column not in _COUNTS:
            return percent / 100
        if not 0 <= percent <= 100:
            raise self.refuse(column, "That is no percentage. If it is a count, drop the % sign.")
        people = percent / 100 * self.number("n")
        return np.round(people) if column == "events" else people

    def paper(self, problems: Problems, notes: Notes) -> Paper:
        """Return the study, and note all that is wrong with it. A cell that fails is NaN."""
        numbers: dict[str, float] = {}
        for column in Paper._fields[1:]:
            with problems.noted():
                value = self.number(column)
                if column in ("n", "events") and column in self.columns:
                    self._check_count(column, value)
                numbers[column] = value
        paper = Paper(self.name, *(numbers.get(column, np.nan) for column in Paper._fields[1:]))
        checks: list[Callable[[Paper], None]] = [
            self._check_auc,
            self._check_slope,
            self._check_range_of_prevalence,
        ]
        if paper.events > paper.n:
            problems.add(
                self.refuse("events", f"That is more events than its {paper.n:,.0f} people.")
            )
        elif not np.isnan(paper.n + paper.events):
            is_share = not (paper.prevalence < 0 or paper.prevalence > 1)
            checks += (
                [partial(self._check_prevalence, notes=notes), self._check_expected]
                if is_share
                else []
            )
        for check in checks:
            with problems.noted():
                check(paper)
        return paper

    def _check_prevalence(self, paper: Paper, notes: Notes) -> None:
        """Check the prevalence against the counts. Censoring raises it, but not a hundredfold."""
        share = paper.events / paper.n
        ratio = paper.prevalence / share if paper.events else 1.0
        problem = f"Its events are {share:.2%} of its people."
        if 50 < ratio < 200:
            raise self.refuse("prevalence", f"{problem} If it is a percentage, divide it by 100.")
        if ratio > 10 or ratio < 0.5:
            notes.warn(
                f"The prevalence of {paper.name}, {paper.prevalence:g}, is at odds with its "
                f"counts. {problem}",
                "Give the risk by the horizon as a share, and the events by that time.",
                "units",
            )

    def _check_count(self, column: str, value: float) -> None:
        least = 2 if column == "n" else 0
        if np.isnan(value):
            raise self.refuse(column, "Every study needs it. Fill it in, or drop the row.")
        if value % 1 or not least <= value < _MOST_PEOPLE:
            raise self.refuse(
                column,
                f"It must be a whole number, {least} or more. If a point separates thousands, "
                "read the file with pd.read_csv(path, thousands='.').",
            )

    def _check_share(self, column: str, value: float) -> None:
        if 1 < value <= 100:
            raise self.refuse(column, "That looks like a percentage. Divide it by 100.")
        if value < 0 or value > 1:
            raise self.refuse(column, "It must lie from 0 to 1.")

    def _check_auc(self, paper: Paper) -> None:
        self._check_share("auc", paper.auc)
        is_header_percent = (
            "auc" in self.columns and self.sheet.headers[self.columns["auc"]].is_percent
        )
        if is_header_percent and paper.auc <= 0.01:
            raise self.refuse("auc", "That is no percentage. Drop the % sign from its header.")
        if paper.auc > _MOST_AUC or paper.auc < 1 - _MOST_AUC:
            raise self.refuse("auc", "No finite slope gives so perfect an AUC. Leave it blank.")

    def _check_range_of_prevalence(self, paper: Paper) -> None:
        self._check_share("prevalence", paper.prevalence)
        if paper.prevalence in (0, 1) and 0 < paper.events < paper.n:
            raise self.refuse("prevalence", "That does not fit its events. Give more digits.")

    def _check_slope(self, paper: Paper) -> None:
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
        if 0 < implied <= risk:
            raise self.refuse(
                "expected",
                f"With a prevalence of {risk:.0%}, that would take a mean prediction of 100% or "
                "more. Under censoring, give the events expected in the time that was followed.",
            )
        if abs(ratio - implied) > _ROUNDING + 0.5 * implied / paper.expected:
            is_inverse = abs(ratio * implied - 1) < 2 * _ROUNDING
            raise self.refuse(
                "observed_expected",
                f"Its events over its expected events are {implied:.2f}. "
                + ("The column may be E/O: invert it." if is_inverse else "Keep one of the two."),
            )
