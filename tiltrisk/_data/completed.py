"""Completed data sets that were imputed elsewhere: a list of frames, or one long frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Ints
from .._common.checks import MAX_IMPUTATIONS, count
from .._common.notes import Notes
from ..exceptions import InputError
from .columns import Column
from .table import Table

_SET_NUMBERS = (".imp", "_mi_m")
_IDS = (".id", "_mi_id")
_SAME = "Completed data sets must hold the same rows, in the same order."


def read_sets(data: Any, imputation: str | None, what: str = "data") -> list[Any]:
    """Return the frame of each completed data set, or the one frame that was given."""
    if isinstance(data, list | tuple):
        if imputation is not None:
            raise InputError(
                f"imputation= splits one long frame, but {what} is a list. Leave it out."
            )
        frames = list(data)
    elif imputation is None:
        return [data]
    else:
        frames = _split(Table(data), imputation)
    sizes = [Table(frame).n_rows for frame in frames[:MAX_IMPUTATIONS]]
    if not 2 <= len(frames) <= MAX_IMPUTATIONS:
        raise InputError(
            f"Pooling needs from 2 to {MAX_IMPUTATIONS:,} completed data sets, and {what} holds "
            f"{len(frames):,}. For a single one, pass its frame alone."
        )
    if len(set(sizes)) > 1:
        raise InputError(f"The sets have from {min(sizes):,} to {max(sizes):,} rows. {_SAME}")
    return frames


def _split(table: Table, name: str) -> list[Any]:
    if not isinstance(name, str):
        raise InputError("imputation must be the name of the column that numbers the sets.")
    column = table.column(name)
    if column.missing.any():
        raise InputError(
            f"imputation={name!r} is missing in {count(int(column.missing.sum()), 'row')}. Give "
            "every row the number of its set."
        )
    codes, labels = pd.factorize(column.values, sort=True)
    sets = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for key in [key for key in _IDS if key in table and len(sets) <= MAX_IMPUTATIONS][:1]:
        ids = pd.factorize(table.column(key).values)[0]
        sets = [rows[np.argsort(ids[rows], kind="stable")] for rows in sets]
    completed = [rows for rows, label in zip(sets, labels, strict=True) if label not in (0, "0")]
    if completed and len(completed) < len(sets) and len(sets[0]) != len(completed[0]):
        raise InputError(
            f"Set 0 has {len(sets[0]):,} rows and the next {len(completed[0]):,}. Each set must be "
            "whole: in Stata, use 'mi convert flong'."
        )
    return [table.copy_of(rows) for rows in completed[: MAX_IMPUTATIONS + 1]]


def differences(columns: list[Column]) -> Bools:
    """Return the rows in which one column's values are not the same in all the sets."""
    first = np.asarray(columns[0].values)
    found = np.zeros(len(first), dtype=bool)
    for column in columns[1:]:
        found |= (np.asarray(column.values) != first) & ~(column.missing & columns[0].missing)
    return found


def require_same_people(
    tables: list[Table], varying: dict[str, Bools], samples: Sequence[Ints]
) -> None:
    """Refuse sets whose ids differ, or in which hardly a row of a sample is as it was."""
    for name in tables[0].names:
        if name.casefold() in (*_IDS, "id", "seqn") and all(name in table for table in tables):
            if differences([table.column(name) for table in tables]).any():
                raise InputError(f"The sets differ in {name!r}. {_SAME}")
    for rows in samples:
        shares = [differs[rows].mean() for differs in varying.values() if len(rows)]
        if len(shares) > 1 and min(shares) > 0 and max(shares) > 0.9:
            raise InputError(
                f"The sets differ in every covariate, and in nearly every row. {_SAME}"
            )


def warn_of_long_frame(table: Table, rows: Ints, notes: Notes) -> None:
    """Warn if the analysed rows seem to be several completed data sets."""
    for name in _SET_NUMBERS:
        if name in table and (n_sets := table.column(name).take(rows).nunique()) > 1:
            notes.warn(
                f"The column {name!r} numbers {n_sets} imputed data sets, which are analysed here "
                f"as one, so the standard errors are too small. Pass imputation={name!r}."
            )
