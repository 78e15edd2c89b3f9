"""A column whose values name things: sites, groups, clusters, strata or people."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Ints
from .._common.notes import Notes
from .._common.phrases import columns, phrase
from . import text
from .columns import Column, is_too_long, levels_of
from .table import Table

ID_NAME = re.compile(
    r"(?i:(.*[_. ])?id|id[_. ].*|(pat|patient|subj|usubj|subject|person|record|case|study|p)id"
    r"|seqn|mrn|unnamed: 0)|.*[a-z](Id|ID)"
)
_OF_PERSON = re.compile(
    r"(?i)(pat|patient|subj|subject|person|participant)[_. ]?(id|no|nr|number)?"
)
_FEWEST_IDS = 20
_MOST_ROWS_EACH = 20  # on average. An id with more names a ward or a site, unless it says otherwise
_LOOKED_AT = 2_000  # rows, which show whether a column could be an id


def number_ids(column: Column, rows: Ints, sort: bool, notes: Notes) -> tuple[Ints, pd.Index]:
    """Return the number of each of some rows' ids, and the ids. The rows have no gaps."""
    values = column.identities(rows)
    if column.kind == "labels":
        text.refuse_missing_codes(column.name, levels_of(values))
        text.warn_of_twins(column.name, levels_of(values), notes)
    elif values.dtype == np.float64 and is_too_long(values):
        notes.warn(
            f"The ids in {column.name!r} have over 15 digits and are stored as floats, so "
            "different ones may have become the same.",
            "Read the column as text.",
        )
    return pd.factorize(values, sort=sort)


def warn_of_repeated_ids(
    table: Table, analysed: list[Column], rows: Bools, sample: str, notes: Notes
) -> None:
    """Warn if a column that identifies people repeats within a sample.

    It is known by its name, or by this: it has many values, and rows that share one are copies.
    """
    used = {column.name for column in analysed}
    for name, series in table.frame.items() if rows.any() else []:
        if str(name) in used:
            continue
        with suppress(TypeError):  # of values that cannot be hashed
            codes = _repeating_codes(str(name), series, rows)
            if codes is not None and (
                _is_named_id(str(name)) or _are_copies(codes, analysed, rows)
            ):
                notes.warn(
                    phrase(
                        "The id {name} repeats: {n_rows:,} rows of the {sample} have {n_ids:,} "
                        "values of it. Each row counts as another person, so the intervals may be "
                        "too narrow.",
                        name=columns([str(name)]),
                        n_rows=int((codes >= 0).sum()),
                        sample=sample,
                        n_ids=int(codes.max()) + 1,
                    ),
                    f"Keep one row for each person, or give cluster={str(name)!r}.",
                    "repeated id",
                )
                return


def _is_named_id(name: str) -> bool:
    return bool(ID_NAME.fullmatch(name) or _OF_PERSON.fullmatch(name)) and "nnamed" not in name


def _repeating_codes(name: str, series: pd.Series, rows: Bools) -> Ints | None:
    """Number a column's values in some rows, if there are many of them and some repeat."""
    head = series.iloc[np.flatnonzero(rows)[:_LOOKED_AT]].dropna()
    if head.dtype.kind in "mM" or (head.dtype.kind == "f" and (head.to_numpy(float) % 1).any()):
        return None
    if not _is_named_id(name) and head.nunique() < max(_FEWEST_IDS, len(head) / _MOST_ROWS_EACH):
        return None
    codes = pd.factorize(series[rows], sort=series.dtype.kind in "iuf")[0]
    n_ids, n_rows = codes.max() + 1, (codes >= 0).sum()
    is_many = n_ids >= max(_FEWEST_IDS, n_rows / _MOST_ROWS_EACH) or _OF_PERSON.fullmatch(name)
    return codes if is_many and 1 < n_ids < n_rows else None


def _are_copies(codes: Ints, analysed: list[Column], rows: Bools) -> bool:
    """Say whether rows with the same code agree in a measurement that the code does not rank."""
    order = np.argsort(codes, kind="stable")
    order = order[codes[order] >= 0]
    is_same = np.diff(codes[order]) == 0
    for column in (column for column in analysed if column.kind == "numbers"):
        steps = np.diff(column.values.to_numpy()[rows][order])
        between = steps[~is_same]
        # A score's risk rises from each score to the next, as no measurement does with an id.
        is_unrelated = (between == 0).mean() < 0.1 and 0.3 < (between > 0).mean() < 0.7
        if is_same.sum() >= 5 and is_unrelated and (steps[is_same] == 0).mean() > 0.9:
            return len(np.unique(codes)) > len(codes) / 5
    return False
