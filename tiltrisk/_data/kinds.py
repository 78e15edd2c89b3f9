"""Kinds of person among whom there is nobody to learn from."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr

from .._common.arrays import Bools, Ints
from .._common.checks import show
from .columns import Column

_MOST_LEVELS = 30  # of a number that is also read level by level
_CHANCE = 1e-5
_LEAST_SHARE = 0.01


def kinds_without(
    columns: Iterable[Column], rows: Ints, present: Bools, least: int
) -> Iterator[tuple[str, Bools]]:
    """Yield each level or tail of a column in which fewer than ``least`` rows are ``present``.

    Kinds that are tiny, or in which chance could explain that, are passed over.
    """
    for column in columns if least <= present.sum() < len(rows) else []:
        for kind, members in _kinds(column, rows, present, least):
            size, found = int(members.sum()), int(present[members].sum())
            elsewhere = (present.sum() - found) / max(len(rows) - size, 1)
            if size >= _LEAST_SHARE * len(rows) and bdtr(found, size, elsewhere) < _CHANCE:
                yield kind, members


def _kinds(column: Column, rows: Ints, present: Bools, least: int) -> Iterator[tuple[str, Bools]]:
    values, known = column.take(rows), ~column.missing[rows]
    if column.kind != "numbers" or values.iloc[:500].nunique() <= _MOST_LEVELS:
        codes, levels = pd.factorize(values)
        found = np.bincount(codes[present & known], minlength=len(levels))
        for k in np.flatnonzero(found < least)[:100]:
            yield f"{column.name} = {show([levels[k]])}", (codes == k) & known
    if column.kind == "numbers" and (present & known).sum() >= least:
        numbers = values.to_numpy()
        ends = np.partition(numbers[present & known], [least - 1, -least])
        yield f"{column.name} below {ends[least - 1]:g}", numbers < ends[least - 1]
        yield f"{column.name} above {ends[-least]:g}", numbers > ends[-least]
