"""A statsmodels Summary whose text fits 80 columns and whose HTML and LaTeX are escaped.

Importing this module imports part of statsmodels, so it is left until a table is asked for.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import floor, log10

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ._arrays import Floats

WIDTH = 80

_LATEX = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


@dataclass(frozen=True)
class Grid:
    """A table of text under a header. The first column is a label if ``labelled``."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labelled: bool = False


def number_format(values: Floats, errors: Floats | None = None) -> Callable[[float], str]:
    """Return one format for a set of numbers, which shows two digits of the typical error."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    if largest and not 1e-3 <= largest < 1e6:
        return "{:.3e}".format
    decimals = 4 - floor(log10(max(largest, 1.0)))
    if errors is not None and (typical := float(np.median(errors))) > 0:
        decimals = min(max(decimals, 1 - floor(log10(typical))), decimals + 3)
    return f"{{:.{max(decimals, 0)}f}}".format


def grid_labels(values: Floats) -> list[str]:
    """Write grid values with the fewest decimals that show them all as they are, if six can."""
    for decimals in range(7):
        if (
            np.allclose(values.round(decimals), values, rtol=1e-9, atol=0)
            and np.abs(values).max() < 1e7
        ):
            return [f"{value:.{decimals}f}" for value in values]
    return [f"{value:.4g}" for value in values]


def _escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in text)
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)
    return re.sub(r"(?<![\w.'])eta(?![\w=\\'])", r"$\\eta$", escaped)


class Report(Summary):
    """A title, labelled facts, tables of numbers, and notes."""

    def __init__(
        self,
        title: str,
        facts: Iterable[tuple[str, str]],
        grids: Iterable[Grid],
        notes: Iterable[str],
    ) -> None:
        super().__init__()
        self._title, self._facts, self._grids, self._notes = (
            title,
            list(facts),
            list(grids),
            list(notes),
        )
        self.tables = self._tables(str)
        self.extra_txt = "\n".join(
            textwrap.fill(n, WIDTH, subsequent_indent="  ") for n in self._notes
        )

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        label_width = max(len(label) for label, _ in self._facts) + 2
        lines = [
            [escape(f"{label}:" if i == 0 else ""), escape(line)]
            for label, value in self._facts
            for i, line in enumerate(textwrap.wrap(value, WIDTH - label_width - 1))
        ]
        tables = [_simple(lines, None, "ll", [label_width, WIDTH - label_width - 1])]
        for grid in self._grids:
            widths = [max(map(len, column)) for column in zip(grid.header, *grid.rows, strict=True)]
            spare = max(WIDTH - sum(widths) - len(widths) + 1, 0)
            widths = [w + (spare + j) // len(widths) for j, w in enumerate(widths)]
            rows = [[escape(cell) for cell in row] for row in grid.rows]
            aligns = ("l" if grid.labelled else "r") + "r" * (len(widths) - 1)
            tables.append(_simple(rows, [escape(cell) for cell in grid.header], aligns, widths))
        return tables

    def as_text(self) -> str:
        """Return the summary as plain text."""
        title = [line.center(WIDTH) for line in textwrap.wrap(self._title, WIDTH)]
        parts = [*title, "=" * WIDTH]
        for table in self.tables:
            parts += [table.as_text(), "=" * WIDTH]
        lines = "\n".join([*parts, self.extra_txt or ""]).splitlines()
        return "\n".join(line.rstrip() for line in lines)

    def __repr__(self) -> str:
        return self.as_text()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        facts, *grids = (table.as_html() for table in self._tables(html.escape))
        facts = facts.replace("<td>", '<td style="text-align: left; padding: 0 0.6em">')
        style = 'style="text-align: right; padding: 0 0.6em"'
        grids = [re.sub("<(t[dh])>", rf"<\1 {style}>", grid) for grid in grids]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        title = f"<p><strong>{html.escape(self._title)}</strong></p>"
        return "\n".join(
            ['<div class="tiltrisk-summary">', title, facts, "<hr>", *grids, *notes, "</div>"]
        )

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        tables = [t.as_latex_tabular(center=False) for t in self._tables(_escape_latex)]
        body = "\n\n\\smallskip\n".join([rf"\textbf{{{_escape_latex(self._title)}}}", *tables])
        notes = [rf"\noindent {_escape_latex(note)}" for note in self._notes]
        return "\n\n".join([f"\\begin{{center}}\n{body}\n\\end{{center}}", *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        rows: list[Sequence[str]] = [[self._title], *self._facts]
        for grid in self._grids:
            rows += [[], grid.header, *grid.rows]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows([*rows, [], *([n] for n in self._notes)])
        return stream.getvalue()


def _simple(
    rows: list[list[str]], header: list[str] | None, aligns: str, widths: list[int]
) -> SimpleTable:
    text = {"table_dec_above": "", "table_dec_below": "", "header_align": "r", "colwidths": widths}
    latex = {"replacements": {}, "header_align": "r", "data_aligns": aligns}
    return SimpleTable(rows, header, txt_fmt=text | {"data_aligns": aligns}, ltx_fmt=latex)
