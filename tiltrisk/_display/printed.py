"""A statsmodels Summary of facts, tables and notes."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._common.notes import Note, texts
from .markup import escape_latex, html_table, latex_table
from .text_table import WIDTH, TextTable, wrap_terms

_NO_RULES = {"table_dec_above": "", "table_dec_below": ""}
_FORMULAS = ("Formula", "Outcome model", "Selection model", "Instruments", "Prediction")


class PrintedSummary(Summary):
    """A title, labelled facts, tables of numbers, and notes.

    The text, and the display in a notebook, are for the analyst. The HTML, LaTeX and CSV go into
    papers, so their notes carry no advice about code.
    """

    def __init__(
        self,
        title: str,
        facts: Iterable[tuple[str, str]],
        grids: Iterable[TextTable],
        notes: Sequence[Note],
        prose: str | None = None,
    ) -> None:
        super().__init__()
        self._prose = prose
        self._title, self._notes = title, texts(notes)
        self._exported = list(dict.fromkeys(note.exported for note in notes if note.exported))
        self._facts, self._grids = list(facts), list(grids)
        room = WIDTH - max(len(label) for label, _ in self._facts) - 3
        fact_lines = [
            [f"{label}: " if i == 0 else "", line]
            for label, value in self._facts
            for i, line in enumerate(
                wrap_terms(value, room) if label in _FORMULAS else textwrap.wrap(value, room)
            )
        ]
        self.tables = [SimpleTable(fact_lines, txt_fmt=_NO_RULES | {"data_aligns": "ll"})]
        self.tables += [_simple_table(part) for grid in self._grids for part in grid.for_page()]
        self.extra_txt = "\n".join(
            textwrap.fill(note, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        )

    def as_text(self) -> str:
        """Return the summary as plain text."""
        if self._prose is not None:
            return self._prose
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
        return self._html(self._exported)

    def _repr_html_(self) -> str:
        return self._html(self._notes)

    def _html(self, remarks: Sequence[str]) -> str:
        facts = html_table([(f"{label}:", value) for label, value in self._facts], "ll")
        grids = [html_table(grid.rows, grid.aligns, grid.header) for grid in self._grids]
        notes = [f"<p>{html.escape(note)}</p>" for note in remarks]
        title = f"<p><strong>{html.escape(self._title)}</strong></p>"
        return "\n".join(
            ['<div class="tiltrisk-summary">', title, facts, "<hr/>", *grids, *notes, "</div>"]
        )

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        # LaTeX wraps a long fact by itself, and a label is never broken into rows of its own.
        facts = [(f"{label}:", value) for label, value in self._facts]
        tables = [latex_table(facts, r"lp{0.7\linewidth}")]
        pages = [part for grid in self._grids for part in grid.for_page(wraps_labels=False)]
        tables += [latex_table(grid.rows, grid.aligns, grid.header) for grid in pages]
        body = "\n\n\\smallskip\n".join([rf"\textbf{{{escape_latex(self._title)}}}", *tables])
        notes = [rf"{{\small\raggedright {escape_latex(note)}\par}}" for note in self._exported]
        return "\n\n".join([f"\\begin{{center}}\\small\n{body}\n\\end{{center}}", *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        rows: list[Sequence[str]] = [[self._title], *self._facts]
        for grid in self._grids:
            rows += [[], grid.header, *([c.replace("\n", " ") for c in r] for r in grid.rows)]
        stream = io.StringIO()
        rows += [[], *([note] for note in self._exported)]
        csv.writer(stream, lineterminator="\n").writerows(map(_inert, row) for row in rows)
        return stream.getvalue()


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_number = re.fullmatch(r"[-+][\d,]*\.?\d+(e[-+]?\d+)?%?", cell)
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and not is_number else cell


def _simple_table(grid: TextTable) -> SimpleTable:
    """Return statsmodels' table, spread over the page."""
    widths = grid.widths
    spare = max(WIDTH - sum(widths) - len(widths) + 1, 0)
    widths = [width + (spare + j) // len(widths) for j, width in enumerate(widths)]
    header = [h.ljust(widths[j]) if j == grid.label else h for j, h in enumerate(grid.header)]
    layout = {"header_align": "r", "data_aligns": grid.aligns, "colwidths": widths}
    return SimpleTable(grid.rows, header, txt_fmt=_NO_RULES | layout)
