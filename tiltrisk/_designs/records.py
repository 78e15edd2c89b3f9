"""The raw columns of the analysed rows, which a model keeps and results do not."""

from dataclasses import dataclass

import pandas as pd

from .._common.arrays import Ints
from .._data.table import Table


@dataclass(frozen=True, eq=False)
class Records:
    """A copy of the user's table, and which of its rows stand behind a study's, source first.

    ``covariates`` name the columns that the working models read, and ``factors`` those of them that
    enter as categories. ``in_source`` is the condition that marks the source. By sample,
    ``supplied`` and ``eligible`` count the rows before and after the subset, and ``gaps`` each
    covariate's missing values among the eligible.
    """

    table: Table
    rows: Ints
    covariates: list[str]
    factors: set[str]
    in_source: str
    supplied: dict[str, int]
    eligible: dict[str, int]
    gaps: dict[str, dict[str, int]]

    def values(self, name: str) -> pd.Series:
        """Return a column in plain form, in the study's order."""
        return pd.Series(self.table.column(name).values.array.take(self.rows))
