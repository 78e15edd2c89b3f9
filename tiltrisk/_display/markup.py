"""Tables in HTML and LaTeX, with the user's names escaped.

statsmodels' own writers cannot align columns in HTML, and start a new tabular under a header.
"""

import html
import re
from collections.abc import Sequence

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


def escape_latex(text: str) -> str:
    """Return text as LaTeX, with eta and minus signs as mathematics."""
    escaped = "".join(_LATEX.get(sign, sign) for sign in text)
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)
    return re.sub(r"(?<![\w.'])eta(?![\w=\\'])", r"$\\eta$", escaped)


def html_table(rows: Sequence[Sequence[str]], aligns: str, header: Sequence[str] = ()) -> str:
    """Return a table whose columns are aligned "l" or "r"."""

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


def latex_table(rows: Sequence[Sequence[str]], aligns: str, header: Sequence[str] = ()) -> str:
    """Return a booktabs tabular whose columns are aligned "l" or "r"."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escape_latex, cells)) + r" \\"

    lines = [r"\toprule", *([line(header), r"\midrule"] if header else []), *map(line, rows)]
    return "\n".join([rf"\begin{{tabular}}{{{aligns}}}", *lines, r"\bottomrule", r"\end{tabular}"])
