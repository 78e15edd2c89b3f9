"""Tables in HTML and LaTeX, with the user's names escaped.

statsmodels' own writers cannot align columns in HTML, and start a new tabular under a header.
"""

import html
import re
import unicodedata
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
    '"': r"\texttt{\char34}",
}
# pdflatex knows no Greek letter or mathematical sign as text.
_SYMBOLS = {
    "αβγδεζηθικλ": "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda",
    "μνξπρστυφχψω": "mu nu xi pi rho sigma tau upsilon varphi chi psi omega",
    "ΓΔΘΛΞΠΣΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
    "≤≥≠≈±×·∞µ": "leq geq neq approx pm times cdot infty mu",
    "→←↑↓": "rightarrow leftarrow uparrow downarrow",
}
_LATEX |= {
    sign: f"$\\{name}$"
    for signs, names in _SYMBOLS.items()
    for sign, name in zip(signs, names.split(), strict=True)
}
_LATEX |= {sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_LATEX |= {sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {"−": "$-$", "⁻": "$^-$", "\u00a0": "~", "\u2009": r"\,", "\u202f": r"\,"}
_KNOWN_AS_TEXT = "ßæÆœŒøØłŁı¡¿–—‘’“”…§°£€©®½¼¾‰†"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def _latex_for(sign: str) -> str:
    """Return one character as LaTeX. pdflatex shows the code point of one that it cannot set."""
    if sign in _LATEX or sign.isascii() or sign in _KNOWN_AS_TEXT:
        return _LATEX.get(sign, sign)
    letter, *accents = list(unicodedata.normalize("NFD", sign))
    if ord(sign) < 0x180 and letter.isascii() and all(accent in _ACCENTS for accent in accents):
        return sign
    return rf"\ifdefined\Umathchar {sign}\else (U+{ord(sign):04X})\fi{{}}"


def escape_latex(text: str) -> str:
    """Return text as LaTeX, with eta and minus signs as mathematics."""
    escaped = "".join(map(_latex_for, unicodedata.normalize("NFC", text)))
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)
    return re.sub(r"(?<![\w.'\\])eta(?![\w=\\'])", r"$\\eta$", escaped)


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
    """Return a booktabs tabular, given LaTeX's specification of its columns."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escape_latex, cells)) + r" \\"

    lines = [r"\toprule", *([line(header), r"\midrule"] if header else []), *map(line, rows)]
    return "\n".join([rf"\begin{{tabular}}{{{aligns}}}", *lines, r"\bottomrule", r"\end{tabular}"])
