"""Table 1, as a data frame that prints well."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .tables.markup import html_table, latex_table

_HEADER = [
    "",
    "",
    "source",
    "weighted source",
    "target",
    "SMD before",
    "SMD after",
    "missing in source",
    "missing in target",
]
_ALIGNS = "llrrrrrrr"


class TableOne(pd.DataFrame):
    """The data frame from `TiltRisk.table_one`.

    Called without arguments, `to_html` and `to_latex` give a rounded table with escaped names. With
    arguments they are pandas' own.
    """

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows as text, rounded for a paper.

        Returns
        -------
        header : list of str
        rows : list of list of str
        """
        rows: list[list[str]] = []
        previous = None
        for (name, statistic), values in zip(self.index, self.to_numpy(), strict=True):
            is_share = not (
                statistic in ("mean", "sd", "median") or statistic.endswith(" quantile")
            )
            main = ",.0f" if not rows else ".1%" if is_share else "#.4g"
            formats = [main] * 3 + [".2f"] * 2 + [",.0f"] * 2
            cells = [_write(value, spec) for value, spec in zip(values, formats, strict=False)]
            rows.append(["" if name == previous else name, statistic, *cells])
            previous = name
        return list(_HEADER), rows

    def to_html(self, *args: Any, **options: Any) -> Any:
        """Return the table as HTML."""
        if args or options or len(self.columns) != len(_HEADER) - 2:
            return pd.DataFrame(self).to_html(*args, **options)
        header, rows = self.cells()
        return html_table(rows, _ALIGNS, header)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Return the table as LaTeX, which needs the booktabs package."""
        if args or options or len(self.columns) != len(_HEADER) - 2:
            return pd.DataFrame(self).to_latex(*args, **({"escape": True} | options))
        header, rows = self.cells()
        return latex_table(rows, _ALIGNS, header)

    def __repr__(self) -> str:
        if len(self.columns) != len(_HEADER) - 2:
            return repr(pd.DataFrame(self))
        header, rows = self.cells()
        tops = [["", "", *(name.rpartition(" ")[j] for name in header[2:])] for j in (0, 2)]
        widths = [max(map(len, column)) for column in zip(*tops, *rows, strict=True)]
        signs = [
            f"{'<' if align == 'l' else '>'}{width}"
            for align, width in zip(_ALIGNS, widths, strict=True)
        ]
        return "\n".join("  ".join(map(format, line, signs)).rstrip() for line in tops + rows)

    def _repr_html_(self) -> str:
        return self.to_html()


def _write(value: float, spec: str) -> str:
    if np.isnan(value):
        return ""
    written = f"{value:,.0f}" if spec == "#.4g" and 1e3 <= abs(value) < 1e9 else format(value, spec)
    return "0.00" if written == "-0.00" else written
