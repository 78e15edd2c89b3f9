"""A registry's counts, in one group or several, read and matched to the patients' groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import count, show, suggest
from .._common.notes import Notes
from .._data import text
from .._data.table import Table
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .sheet import Header, Problems, Sheet, is_total, row_of_sums
from .sheet_cells import Cell, is_blank, letters_of, tidy

Group = tuple[str, ...]

_MOST_ROWS = 10_000
_MOST_PEOPLE = 1e11
_SPELLINGS = {
    "events": "events nevents cases ncases deaths observed outcomes numerator",
    "n": "n patients npatients people persons participants population admissions total denominator",
    "prevalence": "prevalence",
}
_MEANINGS = {spelling: name for name, each in _SPELLINGS.items() for spelling in each.split()}
_CONVERSIONS = [
    (
        r"(person|patient|pers).?(year|yr|time|month|day)|\bpy(ar|s)?\b|\bpyrs?\b|years.at.risk",
        "is in person-years or other time at risk, and a risk needs people. With a rate r of "
        "events over that time, the risk by the horizon t is about 1 - exp(-r t). Give that as "
        "'prevalence', beside 'events' and the number of people 'n'.",
    ),
    (
        r"per.?(1|ten|hundred|thousand|mill)|/\s?10|100.?000|100k|\brate|incidence",
        "is a rate. For one per 100,000 people, events = rate * n / 100,000: give 'events' and "
        "'n'. Or divide it by 100,000 and give that share alone.",
    ),
    (
        r"%|per.?cent|\bpct\b",
        "is a percentage. Give counts: events = percentage * n / 100. For one figure, divide it by "
        "100 and give that share alone.",
    ),
]
_WHOLE = re.compile(r"(all|total|both|overall|persons|everyone|subtotal|grand total)\b")


@dataclass(frozen=True, eq=False)
class Counts:
    """The counts of the groups that occur among the patients, and each group's share of them.

    ``risks`` are the events over the people or, in a censored count, the risks by the horizon.
    ``columns`` are those of the patients whose labels make the ``groups``, and ``names`` are those
    labels as the table has them.
    """

    columns: tuple[str, ...]
    groups: tuple[Group, ...]
    names: tuple[str, ...]
    events: Floats
    people: Floats
    risks: Floats
    shares: Floats
    has_risks: bool

    def of_rows(self, data: DataSet) -> Ints | None:
        """Return the group of each target row, or None if these patients have others."""
        if not all(name in data.records.table for name in self.columns):
            return None
        codes, found, _ = _groups_of_patients(data, self.columns)
        places = {group: place for place, group in enumerate(self.groups)}
        if not all(group in places for group in found):
            return None
        return np.array([places[group] for group in found])[codes]


def read_counts(table: Any, sets: Sequence[DataSet], notes: Notes) -> Counts:
    """Return a table's counts, or name the cell or the group that cannot be used."""
    sheet = Sheet.read(table, "table of counts", _MOST_ROWS, "group")
    problems = Problems(sheet.what)
    numbers, labels = _find_columns(sheet, sets[0].records.table, problems, notes)
    groups = [
        tuple(key_of(sheet.columns[at][row]) for at in labels.values())
        for row in range(len(sheet.places))
    ]
    names = [
        ", ".join(tidy(text.label(sheet.columns[at][row])) for at in labels.values())
        for row in range(len(groups))
    ]
    shares, written = _case_mix(sets, tuple(labels))
    _refuse_totals(sheet, numbers, labels, groups, names, set(shares), problems)
    rows = _match(sheet, groups, names, written, tuple(labels), problems, notes)
    read = [_read_row(sheet, numbers, row, names[row], problems) for row in rows.values()]
    problems.refuse()
    events, people, risks = np.array(read).T
    return Counts(
        columns=tuple(labels),
        groups=tuple(rows),
        names=tuple(names[row] for row in rows.values()),
        events=events,
        people=people,
        risks=risks,
        shares=np.array([shares[group] for group in rows]),
        has_risks="prevalence" in numbers,
    )


def key_of(label: Any) -> str:
    """Return a label without its case, spaces and dashes. 1, 1.0, '1' and True are one label."""
    if pd.api.types.is_scalar(label) and pd.isna(label):
        return ""
    plain = tidy(text.label(label)).casefold().lstrip("'")
    plain = {"true": "1", "false": "0"}.get(plain, plain)
    if re.fullmatch(r"-?\d+[.,]\d+|-?\d{1,15}", plain):
        return text.label(float(plain.replace(",", ".")))
    # Between digits a dash or a space parts two numbers, and before the first it is a minus.
    plain = re.sub(r"(?<=\d)(?:[\s_-]+|\s*to\s*)(?=\d)", "~", plain)
    return re.sub(r"[\s_]|(?<!^)(?<![(\[,])(?<!, )-", "", plain)


def _meaning_of(header: Header) -> str | None:
    return _MEANINGS.get(header.name)


def _conversion(header: Header) -> str | None:
    """Say how to convert a column that is not in counts of people, if its header says so."""
    plain = header.text.lower().replace("_", " ")
    return next((how for pattern, how in _CONVERSIONS if re.search(pattern, plain)), None)


def _find_columns(
    sheet: Sheet, patients: Table, problems: Problems, notes: Notes
) -> tuple[dict[str, int], dict[str, int]]:
    """Return the places of the numbers by meaning, and of the labels by the patients' column."""
    theirs = {letters_of(name): name for name in patients.names}
    numbers: dict[str, int] = {}
    labels: dict[str, int] = {}
    others = []
    for at, header in enumerate(sheet.headers):
        meaning = _meaning_of(header) if _is_in_counts(sheet, at) else None
        column = header.text if header.text in patients else theirs.get(letters_of(header.text))
        if column is not None and header.name not in _SPELLINGS and not _is_count(sheet, at):
            found, name = labels, column
        elif meaning is not None:
            found, name = numbers, meaning
        else:
            others.append(at)
            continue
        if name in found:
            raise InputError(
                f"The columns {sheet.headers[found[name]].text!r} and {header.text!r} both mean "
                f"{name!r}. Drop one."
            )
        found[name] = at
    if not {"events", "n"} <= set(numbers):
        sheet.refuse_misread(_meaning_of, {"events", "n"})
        raise _without_counts(sheet, numbers, others)
    for at in others:
        with problems.noted():
            _refuse_possible_groups(sheet, at, patients)
    if others:
        unused = show((sheet.headers[at].text for at in others), 20)
        notes.add(f"These columns of the table of counts are not used: {unused}.")
    return numbers, labels


def _is_count(sheet: Sheet, at: int) -> bool:
    return _meaning_of(sheet.headers[at]) is not None and sheet.is_numeric(at)


def _is_in_counts(sheet: Sheet, at: int) -> bool:
    """Say whether a column is free of rates and percentages, but for any after its counts."""
    cells = (Cell.of(cell) for cell in sheet.columns[at] if not is_blank(cell))
    return _conversion(sheet.headers[at]) is None or all(cell.beside for cell in cells)


def _without_counts(sheet: Sheet, numbers: dict[str, int], others: list[int]) -> InputError:
    """Return the error for a table that lacks the events or the people."""
    lacking = [name for name in ("events", "n") if name not in numbers]
    for header in (sheet.headers[at] for at in others):
        if _conversion(header):
            return InputError(f"The column {header.text!r} {_conversion(header)}")
    return InputError(
        f"The table of counts has no values of {show(lacking)}; its columns are "
        f"{show((header.text for header in sheet.headers), 10)}. It needs 'events', the number "
        "with the outcome, and 'n', the number of people. Give a share alone as a plain number."
    )


def _refuse_possible_groups(sheet: Sheet, at: int, patients: Table) -> None:
    """Refuse an unknown column that may make groups. Rates and constants are passed over."""
    header, keys = sheet.headers[at], {key_of(cell) for cell in sheet.columns[at]}
    near = suggest(header.text, ["prevalence"]) or suggest(header.text, patients.names)
    if header.name == "prevalence":
        raise InputError(f"The column {header.text!r} is a percentage. Divide it by 100.")
    if _conversion(header) is None and (len(keys) > 1 or near):
        raise InputError(
            f"The table of counts has the column {header.text!r}, which the patients lack."
            f"{near} Beside 'events', 'n' and 'prevalence', each column must name one of "
            "theirs. Rename it, give them such a column, or sum the counts over it."
        )


def _groups_of_patients(
    data: DataSet, columns: tuple[str, ...]
) -> tuple[Ints, list[Group], list[str]]:
    """Return each target row's group number, and the groups: as keys, and as the data hold them."""
    study, records = data
    codes, groups = np.zeros(study.n_rows - study.n_source, dtype=np.intp), [((), "")]
    for name in columns:
        own, levels = pd.factorize(records.values(name).iloc[study.target_rows])
        if len(levels) > _MOST_ROWS:
            raise InputError(
                f"The patients' {name!r} has {len(levels):,} values, too many for groups. Give "
                "them a column of the registry's own bands."
            )
        labels = [(key_of(level), text.label(level)) for level in levels] + [("", "(blank)")]
        codes, pairs = pd.factorize(codes * len(labels) + own % len(labels))
        parts = ((groups[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs)
        groups = [((*keys, key), f"{held}, {label}") for (keys, held), (key, label) in parts]
    return codes, [keys for keys, _ in groups], [held.removeprefix(", ") for _, held in groups]


def _case_mix(
    sets: Sequence[DataSet], columns: tuple[str, ...]
) -> tuple[dict[Group, float], dict[Group, str]]:
    """Return each group's share of the target, over all completed sets, and its label there."""
    shares: dict[Group, float] = {}
    written: dict[Group, str] = {}
    for data in sets if columns else [sets[0]]:
        codes, groups, labels = _groups_of_patients(data, columns)
        mass = np.bincount(codes, data.study.weights[data.study.target_rows])
        for group, label, share in zip(groups, labels, mass / mass.sum(), strict=True):
            shares[group], written[group] = shares.get(group, 0.0) + share, label
    total = sum(shares.values())
    return {group: share / total for group, share in shares.items()}, written


def _refuse_totals(
    sheet: Sheet,
    numbers: dict[str, int],
    labels: dict[str, int],
    groups: list[Group],
    names: list[str],
    own: set[Group],
    problems: Problems,
) -> None:
    """Refuse a row that is no group of the patients', and is called a total or adds up as one."""
    cells = [sheet.columns[numbers[name]] for name in ("events", "n")]
    counts = [[Cell.of(cell).number(may_be_large=True) for cell in column] for column in cells]
    summing = row_of_sums(np.array(counts, dtype=float).T)
    for row, group in enumerate(groups):
        held = [sheet.columns[at][row] for at in labels.values()]
        is_named = any(is_total(cell) or _WHOLE.match(tidy(cell).lower()) for cell in held)
        if (is_named or row == summing) and group not in own:
            problems.add(
                InputError(
                    f"Row {sheet.places[row] + 1} of the table of counts ({names[row]}) is a "
                    "total, which would count people twice. Drop it."
                )
            )


def _match(
    sheet: Sheet,
    groups: list[Group],
    names: list[str],
    own: dict[Group, str],
    columns: tuple[str, ...],
    problems: Problems,
    notes: Notes,
) -> dict[Group, int]:
    """Return the row of each of the patients' groups."""
    if not columns and len(groups) > 1 and not problems:
        problems.add(
            InputError(
                f"The table of counts has {len(groups):,} rows, and no column that says which "
                "group each is. Add one that the patients have too, or add up the counts."
            )
        )
    if problems and len(set(groups)) < len(groups):  # a column that was refused tells them apart
        return {(str(row),): row for row in range(len(groups))}
    rows: dict[Group, int] = {}
    for row, group in enumerate(groups):
        if rows.setdefault(group, row) != row:
            problems.add(
                InputError(
                    f"The group {names[row]!r} is given twice, in rows "
                    f"{sheet.places[rows[group]] + 1} and {sheet.places[row] + 1} of the table of "
                    "counts. Add them up, or drop one."
                )
            )
    lacking = [label for group, label in own.items() if group not in rows]
    unused = [names[row] for group, row in rows.items() if group not in own]
    if lacking:
        spare = f", and has {show(unused)}, which they lack" if unused else ""
        problems.add(
            InputError(
                f"The table of counts lacks {count(len(lacking), 'group')} of {show(columns)} that "
                f"the patients have, {show(lacking)}{spare}. Label both alike, or add the counts."
            )
        )
    if unused:
        notes.add(f"None of the patients is in {show(unused, 10)}, so those counts are not used.")
    return {group: row for group, row in rows.items() if group in own}


def _read_row(
    sheet: Sheet, numbers: dict[str, int], row: int, name: str, problems: Problems
) -> list[float]:
    """Return a group's events, people and risk, as far as the row gives them."""
    found = []
    for column in ("events", "n"):
        with problems.noted():
            found.append(_read_count(sheet, row, numbers[column], name))
    if len(found) == 2:
        with problems.noted():
            found.append(_read_risk(sheet, numbers, row, name, *found))
    return found


def _read_risk(
    sheet: Sheet, numbers: dict[str, int], row: int, name: str, events: float, people: float
) -> float:
    """Return a group's risk, checked against the group's counts."""

    def refuse(column: str, problem: str) -> InputError:
        return sheet.refusal(row, numbers[column], problem, name)

    if not people:
        raise refuse(
            "n", "The patients have this group, so it needs people. Merge it with another."
        )
    if events > people:
        raise refuse("events", f"That is more events than its {people:,.0f} people.")
    given = sheet.columns[numbers["prevalence"]][row] if "prevalence" in numbers else None
    if is_blank(given):
        return events / people
    cell = Cell.of(given)
    risk = cell.number(may_be_large=False)
    if risk is None or risk < 0:
        raise refuse("prevalence", "It must be a risk, from 0 to 1.")
    if cell.is_percent or risk > 1 or (events and risk > 50 * events / people):
        raise refuse(
            "prevalence",
            f"Its events are {events / people:.2%} of its people. Divide a percentage by 100, and "
            "a rate per 100,000 by that.",
        )
    if events and risk < 0.5 * events / people:
        raise refuse("prevalence", "That is too low for its events, which must be by the horizon.")
    return risk


def _read_count(sheet: Sheet, row: int, at: int, name: str) -> float:
    cell = Cell.of(sheet.columns[at][row])
    value = cell.number(may_be_large=True)
    if cell.is_percent:
        problem = "That is a percentage. Give a count: events = percentage * n / 100."
    elif value is None or value < 0:
        problem = (
            "That is no count. If it was suppressed, merge the group with another, in the table "
            "and in the patients, or fill in a likely number."
        )
    elif value % 1 or value > _MOST_PEOPLE:
        problem = (
            "It must be a whole number of people: not a percentage, a rate or person-years. If a "
            "point separates thousands, read the file with pd.read_csv(path, thousands='.')."
        )
    else:
        return value
    raise sheet.refusal(row, at, problem, name)
