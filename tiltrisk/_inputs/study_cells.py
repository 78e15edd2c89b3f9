"""The headers and cells of a reviewer's spreadsheet, as names and numbers."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._common.checks import show, suggest
from ..exceptions import InputError

# Each column's spellings, in lower case and with nothing but letters.
_SPELLINGS = {
    "study": "study studies studyname studyid name author authors firstauthor paper reference",
    "n": "n size samplesize patients npatients participants people total",
    "events": "events nevents observed observedevents o cases outcomes deaths",
    "auc": "auc auroc rocauc aucroc c cstatistic cstat cindex concordance",
    "calibration_slope": "calibrationslope calslope slope",
    "observed_expected": "observedexpected observedexpectedratio observedtoexpected oe oeratio",
    "expected": "expected expectedevents e predictedevents",
    "prevalence": "prevalence",
}
_COLUMNS = {spelling: name for name, each in _SPELLINGS.items() for spelling in each.split()}
_INVERTED = {"eo", "eoratio", "expectedobserved", "expectedobservedratio", "expectedtoobserved"}
_EITHER_WAY = {"ratio", "calibration", "calibrationratio"}
_NOT_REPORTED = {"", "nr", "na", "nan", "none", "null", "ns", "nd", "notreported", "missing"}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,' ]\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"-?(\d{1,3}([. ]\d{3})+|\d*),\d+")


def tidy(text: object) -> str:
    """Return a cell's text with plain digits, signs and spaces."""
    plain = unicodedata.normalize("NFKC", str(text))
    marks = {0xFEFF: "", 0x200B: "", 0x2212: "-", 0x2019: "'", 0xB7: "."}
    return " ".join(plain.translate(marks).split())


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", tidy(text).lower())


def is_blank(cell: Any) -> bool:
    """Say whether a cell is empty, or says that nothing was reported."""
    if isinstance(cell, str):
        return _letters(cell) in _NOT_REPORTED
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def column_named(header: object) -> str | None:
    """Return the column that a header means, if any."""
    return _COLUMNS.get(_letters(header))


def unknown_header(header: object) -> InputError:
    """Return the error for a header that means no column."""
    text, letters = tidy(header), _letters(header)
    if letters in _INVERTED:
        return InputError(
            f"The column {text!r} is expected over observed, the inverse of what is needed. Give "
            "one over it, as a column 'observed_expected'."
        )
    if letters in _EITHER_WAY:
        return InputError(
            f"The column {text!r} may be O/E or E/O. If it is observed over expected, name it "
            "'observed_expected'; if not, invert it first."
        )
    if sum(column_named(part) is not None for part in re.split(r"[;,|\t]", str(header))) > 1:
        return InputError(
            f"Several columns were read as one, {text!r}. Read the file with its own separator, as "
            "in pd.read_csv(path, sep=';')."
        )
    return InputError(
        f"The table of studies has an unknown column, {text!r}.{suggest(text.lower(), _SPELLINGS)} "
        f"Rename it or drop it. The columns are {show(_SPELLINGS, len(_SPELLINGS))}."
    )


def has_decimal_comma(cell: Any) -> bool:
    """Say whether a cell has a comma that cannot be one between thousands."""
    text = tidy(cell) if isinstance(cell, str) else ""
    return bool(_DECIMAL_COMMA.fullmatch(text)) and not _GROUPED.fullmatch(text)


def number_in(cell: Any, may_be_large: bool) -> float | None:
    """Return a cell's number, or None. A comma groups thousands only if it ``may_be_large``."""
    if isinstance(cell, bool | np.bool_):
        return None
    if isinstance(cell, str):
        cell = tidy(cell).lstrip("'")
        if may_be_large and _GROUPED.fullmatch(cell):
            cell = re.sub("[,' ]", "", cell)
        elif _DECIMAL_COMMA.fullmatch(cell):
            cell = re.sub("[. ]", "", cell).replace(",", ".")
    try:
        value = float(cell)
    except (TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None
