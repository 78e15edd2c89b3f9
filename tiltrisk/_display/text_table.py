"""A table of text, and its layout on a page of 80 columns."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

WIDTH = 80


_SIGNS = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|\d[eE][-+]|[][()+|~]|(?<= )-(?= )""")


def wrap_terms(formula: str, room: int) -> list[str]:
    """Break a formula between its terms: the outermost ones, and inner ones only where it must."""
    depth, breaks, lines, start = 0, {}, [], 0
    for match in _SIGNS.finditer(formula):
        depth += (match[0] in ("(", "[")) - (match[0] in (")", "]"))
        if match[0] in ("+", "-", "|", "~"):
            breaks[match.start()] = depth
    while len(formula) - start > room:
        near = [place for place in range(start + 1, start + room + 1) if place in breaks]
        stop = start + len(
            textwrap.wrap(formula[start : start + room + 1], room, drop_whitespace=False)[0]
        )
        stop = max(near, key=lambda place: (-breaks[place], place), default=stop)
        lines.append(formula[start:stop].strip())
        start = stop
    return [*lines, formula[start:].strip()]


@dataclass(frozen=True)
class TextTable:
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

    def for_page(self, wraps_labels: bool = True) -> list["TextTable"]:
        """Return parts that fit the page, with one line in a cell. Each has the first column."""
        lines: list[Sequence[str]] = []
        for row in self.rows:
            cells = [cell.split("\n") for cell in row]
            if self.label is not None and wraps_labels:
                cells[self.label] = textwrap.wrap(row[self.label], self.label_width)
            lines += zip_longest(*cells, fillvalue="")
        widths, parts = replace(self, rows=lines).widths, [[0]]
        for j in range(1, len(widths)):
            if len(parts[-1]) > 1 and sum(widths[i] + 1 for i in parts[-1]) + widths[j] > WIDTH:
                parts.append([0])
            parts[-1].append(j)
        return [
            TextTable(
                [self.header[j] for j in part],
                [[line[j] for j in part] for line in lines],
                self.label,
            )
            for part in parts
        ]
