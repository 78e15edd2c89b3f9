"""A column whose values name things: sites, groups, clusters or strata."""

import numpy as np
import pandas as pd

from .._common.arrays import Ints
from .._common.notes import Notes
from . import text
from .columns import Column, is_too_long, levels_of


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
