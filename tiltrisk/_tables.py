"""A statsmodels Summary whose text fits 80 columns and whose HTML and LaTeX are escaped.

Importing this module imports part of statsmodels, so it is left until a table is asked for.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from math import floor, log10

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ._arrays import Floats

WIDTH = 80

_NO_RULES = {"table_dec_above": "", "table_dec_below": ""}
_CELL_STYLE = "vertical-align: top; padding: 0 0.6em"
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
    """A table of text under a header. A cell may hold several lines.

    On a page of fixed width, the column at ``label`` is set left and wrapped to ``label_width``.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label: int | None = None
    label_width: int = 40

    @property
    def aligns(self) -> str:
        """The alignment of each column."""
        return "".join("l" if j == self.label else "r" for j in range(len(self.header)))

    @property
    def widths(self) -> list[int]:
        """The length of each column's longest cell."""
        return [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

    def for_page(self) -> list["Grid"]:
        """Return parts that fit the page, with one line in a cell. Each has the first column."""
        lines: list[Sequence[str]] = []
        for row in self.rows:
            cells = [cell.split("\n") for cell in row]
            if self.label is not None:
                cells[self.label] = textwrap.wrap(row[self.label], self.label_width)
            lines += zip_longest(*cells, fillvalue="")
        widths, parts = replace(self, rows=lines).widths, [[0]]
        for j in range(1, len(widths)):
            if len(parts[-1]) > 1 and sum(widths[i] + 1 for i in parts[-1]) + widths[j] > WIDTH:
                parts.append([0])
            parts[-1].append(j)
        return [
            Grid(
                [self.header[j] for j in part],
                [[line[j] for j in part] for line in lines],
                self.label,
            )
            for part in parts
        ]

    def as_simple_table(self) -> SimpleTable:
        """Return statsmodels' table, spread over the page."""
        widths = self.widths
        spare = max(WIDTH - sum(widths) - len(widths) + 1, 0)
        widths = [width + (spare + j) // len(widths) for j, width in enumerate(widths)]
        header = [h.ljust(widths[j]) if j == self.label else h for j, h in enumerate(self.header)]
        layout = {"header_align": "r", "data_aligns": self.aligns, "colwidths": widths}
        return SimpleTable(self.rows, header, txt_fmt=_NO_RULES | layout)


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
        self._title, self._notes = title, list(notes)
        self._facts, self._grids = list(facts), list(grids)
        self._pages = [part for grid in self._grids for part in grid.for_page()]
        room = WIDTH - max(len(label) for label, _ in self._facts) - 3
        self._fact_lines = [
            [f"{label}: " if i == 0 else "", line]
            for label, value in self._facts
            for i, line in enumerate(textwrap.wrap(value, room))
        ]
        self.tables = [SimpleTable(self._fact_lines, txt_fmt=_NO_RULES | {"data_aligns": "ll"})]
        self.tables += [grid.as_simple_table() for grid in self._pages]
        self.extra_txt = "\n".join(
            textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self._notes
        )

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
        facts = _html_table([(f"{label}:", value) for label, value in self._facts], "ll")
        grids = [_html_table(grid.rows, grid.aligns, grid.header) for grid in self._grids]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        title = f"<p><strong>{html.escape(self._title)}</strong></p>"
        return "\n".join(
            ['<div class="tiltrisk-summary">', title, facts, "<hr/>", *grids, *notes, "</div>"]
        )

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        tables = [_latex_table(self._fact_lines, "ll")]
        tables += [_latex_table(grid.rows, grid.aligns, grid.header) for grid in self._pages]
        body = "\n\n\\smallskip\n".join([rf"\textbf{{{_escape_latex(self._title)}}}", *tables])
        notes = [rf"{{\small\raggedright {_escape_latex(note)}\par}}" for note in self._notes]
        return "\n\n".join([f"\\begin{{center}}\\small\n{body}\n\\end{{center}}", *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        rows: list[Sequence[str]] = [[self._title], *self._facts]
        for grid in self._grids:
            rows += [[], grid.header, *([c.replace("\n", " ") for c in r] for r in grid.rows)]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows([*rows, [], *([n] for n in self._notes)])
        return stream.getvalue()


def _html_table(rows: Sequence[Sequence[str]], aligns: str, header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        parts = [
            f'<{tag} style="text-align: {"left" if align == "l" else "right"}; {_CELL_STYLE}">'
            + html.escape(cell).replace("\n", "<br/>")
            + f"</{tag}>"
            for cell, align in zip(cells, aligns, strict=True)
        ]
        return f"<tr>{''.join(parts)}</tr>"

    lines = [line("th", header)] if header else []
    lines += [line("td", row) for row in rows]
    return "\n".join(['<table class="simpletable">', *lines, "</table>"])


def _latex_table(rows: Sequence[Sequence[str]], aligns: str, header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_escape_latex, cells)) + r" \\"

    lines = [r"\toprule", *([line(header), r"\midrule"] if header else []), *map(line, rows)]
    return "\n".join([rf"\begin{{tabular}}{{{aligns}}}", *lines, r"\bottomrule", r"\end{tabular}"])
