"""The subgroups that an option names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools
from .._common.checks import MAX_GROUPS, count, show
from .._common.notes import Notes
from .._data import text
from .._formula.expressions import Scope, read_option
from ..exceptions import InputError
from .preparing import DataSet


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each group's level by its description, and its rows in each completed data set."""

    name: str
    columns: list[str]
    levels: dict[str, Any]
    members: list[dict[str, Bools]]


def read_grouping(
    option: str,
    value: Any,
    sets: Sequence[DataSet],
    caller: Mapping[str, Any],
    notes: Notes,
    source_only: bool = False,
    most: int = MAX_GROUPS,
) -> Grouping:
    """Read a column's name, an expression or an array, in the analysed rows."""
    if isinstance(value, list | tuple) and len(value) != sets[0].records.table.n_rows:
        raise InputError(
            f"{option} takes one column or expression. Make a column of the combinations."
        )
    levels: dict[str, Any] = {}
    members = []
    for study, records in sets:
        expression = read_option(option, value, Scope(records.table, caller))
        rows = records.rows[: study.n_source] if source_only else records.rows
        known = np.sort(rows[~expression.missing()[rows]])
        column, codes = expression.column(known, notes), np.full(records.table.n_rows, -1)
        if column.kind == "labels":
            text.refuse_missing_codes(column.name, pd.unique(column.values))
            text.warn_of_twins(column.name, pd.unique(column.values), notes)
        codes[known], found = pd.factorize(column.values, sort=True)
        if not 1 <= len(found) <= most:
            raise InputError(
                f"{option}={expression.label!r} has {count(len(found), 'level')} "
                f"({show(found, 3)}), and it needs from 1 to {most}. Cut a measurement into "
                "groups, as in 'cut(age, c(0, 50, 120))' or 'age >= 65'."
            )
        label = str(getattr(value, "name", None) or expression.label)
        joint = " = " if expression.bare else ": "
        own = {f"{label}{joint}{text.label(v)}": _plain(v) for v in found}
        levels |= own
        members.append({group: codes[rows] == k for k, group in enumerate(own)})
    if n_missing := len(rows) - len(known):
        notes.warn(
            f"{option}={expression.label!r} is missing in {count(n_missing, 'row')}, which belong "
            "to no group. Give them a level of their own to see them."
        )
    nobody = np.zeros(len(rows), dtype=bool)
    members = [{group: each.get(group, nobody) for group in levels} for each in members]
    names = [column.name for column in expression.columns]
    return Grouping(label, names if isinstance(value, str) else [label], levels, members)


def _plain(level: Any) -> Any:
    """Return a level as a key that a user would type."""
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, pd.Interval):
        return str(level)
    return int(level) if isinstance(level, float) and level.is_integer() else level
