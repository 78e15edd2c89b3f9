"""Completed data sets that were imputed elsewhere: a list, a mapping or one long frame."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Ints
from .._common.checks import MAX_IMPUTATIONS, count, show
from .._common.notes import Notes
from ..exceptions import InputError
from .columns import Column
from .table import Table, as_pandas

_IDS = (".id", "_mi_id")
_SAME = "Completed data sets must hold the same rows, in the same order."
_OPENING = 60  # the rows by which two blocks are first compared
_MOST_VISITS = 10  # of one person within a part; a survey's clusters are larger
_UNLIKELY = 14.0  # minus the log of the chance that other people would agree as well


def read_sets(data: Any, imputation: str | None, notes: Notes, what: str = "data") -> list[Any]:
    """Return the frame of each completed data set, or the one frame that was given.

    ``imputation`` splits a frame that has such a column.
    """
    if isinstance(data, Mapping) and data and all(hasattr(v, "columns") for v in data.values()):
        frames = _completed(dict(data), notes)
    elif isinstance(data, list | tuple):
        frames = list(data)
    elif imputation is not None and is_long(data, imputation, what):
        frames = _completed(_split(Table(data), imputation), notes)
    else:
        return [data]
    sizes = [Table(frame).n_rows for frame in frames[:MAX_IMPUTATIONS]]
    if not 2 <= len(frames) <= MAX_IMPUTATIONS:
        raise InputError(
            f"Pooling needs from 2 to {MAX_IMPUTATIONS:,} completed data sets, and {what} holds "
            f"{len(frames):,}. For a single one, pass its frame alone."
        )
    if len(set(sizes)) > 1:
        raise InputError(f"The sets have from {min(sizes):,} to {max(sizes):,} rows. {_SAME}")
    return frames


def is_long(data: Any, imputation: str, what: str = "data") -> bool:
    """Say whether the given data are one frame with the column that numbers the sets."""
    if not isinstance(imputation, str):
        raise InputError("imputation must be the name of the column that numbers the sets.")
    if isinstance(data, Mapping | list | tuple):
        return isinstance(data, Mapping) and imputation in data
    return imputation in Table(as_pandas(data, what))


def _split(table: Table, name: str) -> dict[Any, Any]:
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
    if labels[0] in (0, "0") and len(sets) > 1 and len(sets[0]) != len(sets[1]):
        raise InputError(
            f"Set 0 has {len(sets[0]):,} rows and the next {len(sets[1]):,}. Each set must be "
            "whole: in Stata, use 'mi convert flong'."
        )
    return dict(zip(labels, map(table.copy_of, sets[: MAX_IMPUTATIONS + 2]), strict=False))


def _completed(sets: dict[Any, Any], notes: Notes) -> list[Any]:
    """Leave out the original: set 0, or else the one set whose gaps all the others have filled."""
    original = [label for label in sets if label in (0, "0")]
    if not original and 2 < len(sets) <= MAX_IMPUTATIONS + 1:
        gaps = pd.Series([Table(frame).frame.isna().to_numpy().sum() for frame in sets.values()])
        if gaps.nunique() == 2 and (gaps > gaps.min()).sum() == 1:
            original = [list(sets)[gaps.argmax()]]
            notes.add(f"The set {show(original)} has the gaps, so it is left out as the original.")
    return [frame for label, frame in sets.items() if label not in original]


def differences(columns: list[Column]) -> Bools:
    """Return the rows in which one column's values are not the same in all the sets."""
    first = np.asarray(columns[0].values)
    found = np.zeros(len(first), dtype=bool)
    for column in columns[1:]:
        found |= (np.asarray(column.values) != first) & ~(column.missing & columns[0].missing)
    return found


def require_same_people(
    tables: list[Table], pairs: list[list[Column]], samples: Sequence[Ints]
) -> None:
    """Refuse sets whose ids differ, or whose rows in a sample agree no more than strangers' do.

    ``pairs`` hold each column of the analysis in two of the sets.
    """
    for name in tables[0].names:
        if name.casefold() in (*_IDS, "id", "seqn") and all(name in table for table in tables):
            if differences([table.column(name) for table in tables]).any():
                raise InputError(f"The sets differ in {name!r}. {_SAME}")
    for rows in (rows for rows in samples if len(rows) and len(pairs) > 1):
        if all(
            differences(pair)[rows].mean()
            > 0.85 * (1 - (pair[0].take(rows).value_counts(normalize=True) ** 2).sum())
            for pair in pairs
        ):
            raise InputError(f"The sets differ in every covariate, as strangers would. {_SAME}")


def warn_of_stacked_sets(
    table: Table,
    columns: list[Column],
    outcome: list[Column],
    sample: Bools,
    units: Ints | None,
    notes: Notes,
) -> bool:
    """Warn if a sample holds the same people several times, as undeclared completed sets do.

    The result says whether there was a warning.
    """
    numberings: Iterable[tuple[str, Ints]] = ()
    if _rows_may_recur(columns + outcome, sample):  # only then is another column worth reading
        numberings = _numberings(table, sample, {column.name for column in columns + outcome})
    for name, codes in chain(numberings, _blocks(columns, np.flatnonzero(sample))):
        if units is not None and _are_visits(units, codes):
            continue
        sets = [np.flatnonzero(sample)[codes == k] for k in range(codes.max() + 1)[-3:]]
        # The original, whose gaps are open, may be any of them.
        sets = sorted(sets, key=lambda rows: sum(c.missing[rows].sum() for c in columns))[:2]
        if all(_evidence([c], *sets) is not None for c in outcome) and _are_same(columns, *sets):
            fix = f"Pass imputation={name!r}, with that name in each sample that is stacked."
            notes.warn(
                f"The rows seem to be {codes.max() + 1} imputed data sets of the same people "
                f"({f'numbered by {name!r}' if name else 'the same rows recur'}). They are "
                "analysed here as one, so the standard errors are too small.",
                fix if name in table else "Pass the sets as a list.",
            )
            return True
    return False


def _rows_may_recur(columns: list[Column], sample: Bools) -> bool:
    """Say whether a sample could be stacked sets, in which no column's values are all distinct."""
    rows = np.flatnonzero(sample)
    for column in columns if len(rows) else []:
        if column.kind == "numbers":
            values = column.stored.iloc[rows]
            probes = values.iloc[:: -(-len(rows) // _OPENING)].dropna()
            if probes.is_unique and values.isin(probes).sum() < 1.1 * len(probes):
                return False
    return True


def _are_visits(units: Ints, codes: Ints) -> bool:
    """Say whether the parts hold the same small clusters, which are then people seen again."""
    first, second = (np.unique(units[codes == k]) for k in (0, 1))
    is_shared = np.isin(first, second).mean() > 0.5
    return bool(is_shared and len(first) * _MOST_VISITS >= (codes == 0).sum())


def _could_number_sets(values: pd.Series) -> bool:
    """Say from a column's type whether it holds plain numbers or labels."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return dtype.isnative and dtype.kind in "iufO"
    is_labels = isinstance(dtype, pd.CategoricalDtype | pd.StringDtype)
    return is_labels or dtype.kind in "iufU"


def _numberings(table: Table, sample: Bools, used: set[str]) -> Iterator[tuple[str, Ints]]:
    """Yield each column, or level of the index, that cuts a sample into equal parts."""
    size, index = int(sample.sum()), table.index
    found = [
        (str(name), values)
        for name, values in table.frame.items()
        if name not in used and _could_number_sets(values)
    ]
    if index.nlevels > 1:
        found += [(str(n or ""), pd.Series(index.codes[j])) for j, n in enumerate(index.names)]
    elif not index.is_unique:
        found.append(("", pd.Series(0, index[sample]).groupby(level=0).cumcount()))
    for name, values in found if size else []:
        own = np.asarray(values) if len(values) == size else np.asarray(values)[sample]
        if not pd.api.types.is_scalar(head := own[0]) or pd.isna(head):
            continue
        with suppress(TypeError, ValueError):  # of values that cannot be compared
            n_sets, rest = divmod(size, max(int((pd.Series(own) == head).sum()), 1))
            if not rest and 2 <= n_sets <= min(MAX_IMPUTATIONS + 1, size / 10):
                codes = pd.factorize(own)[0]
                if codes.min() == 0 and (np.bincount(codes) == size // n_sets).all():
                    yield name, codes


def _blocks(columns: list[Column], rows: Ints) -> Iterator[tuple[str, Ints]]:
    """Yield the cuts into equal blocks of which the second opens as the first does."""
    lengths = [len(rows) // m for m in range(MAX_IMPUTATIONS + 1, 1, -1) if not len(rows) % m]
    if not (lengths := [length for length in lengths if length >= _OPENING]):
        return
    places = rows[np.add.outer([0, *lengths], np.arange(_OPENING))]
    alike, by_chance = np.ones((2, len(lengths), _OPENING), dtype=bool)
    for column in columns:
        values = np.asarray(column.stored.array.take(places.ravel())).reshape(places.shape)
        alike &= values[1:] == values[0]
        by_chance &= values[1:] == np.roll(values[0], 7)
        if not alike.any():
            return
    for length, excess in zip(lengths, alike.mean(axis=1) - by_chance.mean(axis=1), strict=True):
        if excess > 0.3:
            yield "", np.arange(len(rows)) // length


def _patterns(columns: list[Column], rows: Ints) -> Ints:
    hashes = (pd.util.hash_pandas_object(c.take(rows), index=False).to_numpy() for c in columns)
    return reduce(lambda a, b: a * np.uint64(1_000_003) + b, hashes)


def _evidence(columns: list[Column], first: Ints, second: Ints) -> float | None:
    """Return minus the log of the chance that strangers would agree, if two sets do exactly."""
    mine, theirs = (np.sort(_patterns(columns, rows)) for rows in (first, second))
    if not np.array_equal(mine, theirs):
        return None
    counts = np.sort(np.unique(mine, return_counts=True)[1])[:-1]
    return float(np.log(2 * np.pi * counts).sum() / 2)


def _are_same(columns: list[Column], first: Ints, second: Ints) -> bool:
    """Say whether the complete columns agree beyond chance, or else many unique rows recur."""
    whole = [column for column in columns if _evidence([column], first, second) is not None]
    if whole and (_evidence(whole, first, second) or 0.0) > _UNLIKELY:
        return True
    if not columns:
        return False
    mine, theirs = (_patterns(columns, rows) for rows in (first, second))
    # Within one set, rows recur only by chance.
    chance, recurring = pd.Series(mine).duplicated(keep=False).mean(), np.isin(mine, theirs).mean()
    # In a sorted file, rows that are near each other agree as well as those at the same place.
    shifted = max((mine == np.roll(theirs, by)).mean() for by in (1, len(mine) // 2 + 1))
    in_place = (mine == theirs).mean() - shifted
    return bool(max(recurring - chance, in_place) > 0.1 + 3 / len(mine) ** 0.5)
