"""A column whose values name things: sites, groups, clusters, strata or people."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Ints
from .._common.checks import count
from .._common.notes import Notes
from .._common.phrases import columns, phrase
from ..exceptions import InputError
from . import text
from .columns import Column, is_too_long, levels_of
from .table import Table

ID_NAME = re.compile(
    r"(?i:(.*[_. ])?id|id[_. ].*|(pat|patient|subj|usubj|subject|person|record|case|study|p)id"
    r"|seqn|mrn|unnamed: 0)|.*[a-z](Id|ID)"
)
_PERSON = "pat|patient|pt|subj|usubj|subject|person|participant|respondent|individual|member"
_OF_PERSON = re.compile(
    rf"(?i)(unique[_. ]?)?({_PERSON})[_. ]?(id|no|nr|nbr|num|number|key)?|id[_. ]?({_PERSON})"
    r"|pid|mrn|seqn|(nhs|medical[_. ]?record)[_. ]?(no|num|number)"
)
_FEWEST_IDS = 20
_MOST_ROWS_EACH = 20  # on average. A bare 'id' with more rows than that names a ward or a site


def number_ids(column: Column, rows: Ints, sort: bool, notes: Notes) -> tuple[Ints, pd.Index]:
    """Return the number of each of the given rows' ids, and the ids. The rows have no gaps."""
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


def review_ids(ids: Column, samples: dict[str, Bools], clustered: Bools, notes: Notes) -> None:
    """Warn of people with several rows and no cluster, and of people who are in both samples.

    ``samples`` marks the rows of each independent sample, so a nested design has only one.
    """
    rows = np.flatnonzero(~ids.missing)
    codes = np.full(len(ids.missing), -1)
    codes[rows] = number_ids(ids, rows, False, notes)[0]
    if not (np.any(list(samples.values()), axis=0) & ~ids.missing).any():
        raise InputError(f"id={ids.name!r} is blank in every analysed row. Leave id out.")
    for sample, members in samples.items():
        n_blank = int((members & ids.missing).sum())
        if 0 < n_blank < members.sum():
            notes.warn(
                f"The id is missing in {count(n_blank, 'row')} of the {sample}. Each counts as a "
                "new person, whose outcome would not be recognised a second time.",
                "Fill it in.",
            )
        own = codes[members & ~ids.missing]
        if len(np.unique(own)) < len(own) and not clustered[members].any():
            _warn_of_repeats(ids.name, own, sample, notes)
    if len(samples) == 2:
        source, target = (codes[members & ~ids.missing] for members in samples.values())
        n_shared = len(np.intersect1d(source, target))
        if n_shared:
            notes.warn(
                f"{count(n_shared, 'id')} of {ids.name!r} {'is' if n_shared == 1 else 'are'} in "
                "both samples. A non-nested design takes the samples to hold different people, so "
                "its standard errors may be wrong.",
                "If the source is part of the target, keep one row for each person and use "
                "design='nested'. If each sample has its own numbering, make the ids distinct.",
                "repeated id",
            )


def review_named_ids(table: Table, used: set[str], rows: Bools, sample: str, notes: Notes) -> None:
    """Warn if a column that is plainly named as a person's id has many values and repeats.

    A unique column of that kind settles that the rows are different people. A bare 'id' does not
    settle it, because it may only number the rows. No other column is read.
    """
    repeating: dict[str, Ints] = {}
    for name in table.names if rows.any() else []:
        is_bare = name.casefold() == "id"
        if name in used or not (is_bare or _OF_PERSON.fullmatch(name)):
            continue
        with suppress(
            InputError, TypeError, ValueError, NotImplementedError
        ):  # not one value a row
            codes = pd.factorize(table.series(name)[rows])[0]
            codes, n_ids = codes[codes >= 0], codes.max() + 1
            if n_ids == len(codes) > rows.sum() / 2 and not is_bare:
                return
            if (
                max(_FEWEST_IDS, len(codes) / _MOST_ROWS_EACH if is_bare else 0)
                <= n_ids
                < len(codes)
            ):
                repeating[name] = codes
    for name, codes in list(repeating.items())[:1]:
        _warn_of_repeats(name, codes, sample, notes)


def _warn_of_repeats(name: str, codes: Ints, sample: str, notes: Notes) -> None:
    notes.warn(
        phrase(
            "The id {name} repeats: {n_rows:,} rows of the {sample} have {n_ids:,} values of it. "
            "Each row counts as another person, so the intervals may be too narrow.",
            name=columns([name]),
            n_rows=len(codes),
            sample=sample,
            n_ids=len(np.unique(codes)),
        ),
        f"Keep one row for each person, or give cluster={name!r}.",
        "repeated id",
    )
