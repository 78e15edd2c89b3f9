"""What to write here, for a spelling from a paper, Stata, SAS or Excel.

None of these is interpreted. They only explain an expression that has already failed.
"""

import re
from collections.abc import Iterable

import numpy as np
from scipy import special

LOOK_UP = "To look up each value in a table, write points.map({0: 0.01, 1: 0.04})."
_TIMES = "To multiply, write *, as in 0.05 * age."

_BY_ADVICE = {
    "Write expit(x), or plogis(x), for 1 / (1 + exp(-x)).": (
        "invlogit ilogit alogit antilogit inverselogit logitinv logistic invlogistic logis sigmoid"
    ),
    "Write ifelse(condition, yes, no).": "if iif ifn ifc cond ifelse fifelse where casewhen ifs",
    LOOK_UP: "vlookup hlookup xlookup lookup choose switch recode index match map",
    "Write x^y.": "power",
    "Write x %in% c(1, 2).": "inlist",
    "Write (x >= a) & (x <= b).": "inrange between",
    "Write (a) & (b).": "and",
    "Write (a) | (b).": "or",
    "Write pmax(a, b).": "greatest rowmax",
    "Write pmin(a, b).": "least rowmin",
    "Write ceiling(x).": "ceil",
    "Write 1 - exp(-exp(x)).": "invcloglog icloglog",
    "Write log(-log(1 - x)).": "cloglog",
    "Write exp(x) - 1.": "expm1",
    "Write exp(x) for a natural logarithm's inverse, or 10^x.": "antilog alog",
    "Write log(x) for the natural logarithm. Excel's LOG is to base 10: write log10(x).": (
        "log lg loge"
    ),
    "For the normal distribution function, import ndtr from scipy.special and write ndtr(x).": (
        "normal normcdf pnorm probnorm normsdist normdist phi"
    ),
    "Write ns(x, 3), or the published terms, such as pmax(x - 2, 0)^3.": "rcs mkspline",
}
_FUNCTIONS = {name: advice for advice, names in _BY_ADVICE.items() for name in names.split()}

_NUMBER = r"(?<![\w.])\d+\.?\d*(?:[eE][-+]?\d+)?"
_PATTERNS = [
    (r"\bc\s*\([^()]*\)\s*\[", LOOK_UP),
    (
        r"(?:^|[-+*/^]|\b(?:exp|expit|plogis|ln|log|log10|sqrt)\s*\(?)\s*[\[{]",
        "Use round brackets for grouping and for functions, in place of square or curly ones.",
    ),
    (r"^\s*(?:[\w.]+(?:\([\w.]+\))?\s*)?=(?!=)", "Give only the right-hand side of the equation."),
    (r"\d\s*%\s*(?:$|[-+*/,)}])", "Write a percentage as a share, such as 0.097."),
    (r"<>|[~^]=", "For 'not equal', write !=."),
    (r"(?i)\s(?:eq|ne|gt|lt|ge|le)\s", "Write comparisons as ==, !=, >, <, >= and <=."),
    (r"\s(?:AND|OR)\s", "Join conditions with & and |."),
    (r"(?i)\bif\s*\(|\bthen\b", _FUNCTIONS["if"]),
    (rf"{_NUMBER}\s*(?!(?:and|or|in|if|else|[eE][-+]?\d+|L)\b)[(A-Za-z_`]|\)\s*[(\d]", _TIMES),
    (r"(?:[^\w\s.]\s*|^)\(\s*[\w.]+\s*=(?!=)|ifelse\(\s*[\w.]+\s*=(?!=)", "To compare, write ==."),
    (r"(?<![\w.])0,\d", "Write decimals with a point."),
    (
        r"\b(?:sum|a?max|a?min|prod)\([^()]*,",
        "To combine a person's values, use +, pmax() or pmin().",
    ),
]


def advice_on(expression: str) -> str:
    """Return a sentence on the first foreign spelling in an expression, after a space; or none."""
    outside_quotes = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", "`q`", expression)
    for pattern, advice in _PATTERNS:
        if re.search(pattern, outside_quotes):
            return f" {advice}"
    return ""


def advice_on_function(name: str, known: Iterable[str], is_column: bool) -> str:
    """Return a sentence on a function that is not known, after a space; or none.

    A near name is offered only for a slip of the finger. A prefix or a digit changes a function's
    meaning, as in invlogit and log3.
    """
    known, letters = list(known), re.sub(r"[._]", "", name.lower())
    if is_column:
        return f" It is a column. {_TIMES}"
    if letters in _FUNCTIONS:
        return f" {_FUNCTIONS[letters]}"
    near = [other for other in known if other.lower().replace(".", "") == letters]
    if not near and (hasattr(np, name) or hasattr(special, name)):
        return f" Write np.{name}(x)." if hasattr(np, name) else " Import it from scipy.special."
    if not near and letters.isalpha():
        near = [other for other in known if _is_slip(letters, other.replace(".", ""))]
    return f" Did you mean {near[0]!r}?" if len(near) == 1 else ""


def _is_slip(typed: str, meant: str) -> bool:
    """Say whether two words differ, after their first letter, by one letter or by one swap."""
    if len(meant) < 3 or typed[0] != meant[0] or not meant.isalpha():
        return False

    def shortened(word: str) -> set[str]:
        return {word, *(word[:i] + word[i + 1 :] for i in range(1, len(word)))}

    return bool(shortened(typed) & shortened(meant))
