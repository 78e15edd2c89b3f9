"""What a column's labels give away: numbers, dates or missing values that arrived as text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._common.checks import show
from .._common.notes import Notes
from ..exceptions import InputError

MAX_INSPECTED = 10_000

_MISSING_CODE = re.compile(r"\.[a-z_]?|na|n/a|nan|<na>|#n/a|null|#null!|#div/0!|#value!")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_WRITTEN_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*%?")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")
_BOUND = re.compile(r"[<>≤≥]=?\s*[-+]?[\d.,]+")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4})"
    r"([ t:]\d\d?:.*)?"
)


def decode(value: Any) -> Any:
    """Return bytes as text, less the blanks with which SAS pads them; anything else as it is."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.rstrip(b" \0").decode()
    except UnicodeDecodeError:
        return value.rstrip(b" \0").decode("latin-1")


def label(value: Any) -> str:
    """Write a level as a user would: 2 rather than 2.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(decode(value))


def fold(value: Any) -> str:
    """Return a label without its case, its stray spaces and what else cannot be seen in it."""
    words = unicodedata.normalize("NFKC", label(value)).split()
    return "".join(filter(str.isprintable, " ".join(words))).casefold()


def _matching(pattern: re.Pattern[str], levels: Sequence[Any]) -> list[Any]:
    return [level for level in levels if pattern.fullmatch(fold(level))]


def refuse_numbers(name: str, levels: Sequence[Any], can_be_factor: bool = True) -> None:
    """Raise an error if the labels are mostly numbers."""
    levels = list(levels[:MAX_INSPECTED])
    numbers = _matching(_WRITTEN_NUMBER, levels)
    near = len(_matching(_BOUND, levels)) + len(_matching(_MISSING_CODE, levels))
    if not numbers or 2 * (len(numbers) + near) < len(levels):
        return
    odd = [level for level in levels if not _PLAIN_NUMBER.fullmatch(fold(level))]
    odd.sort(key=lambda level: bool(_WRITTEN_NUMBER.fullmatch(fold(level))))
    fix = "Convert it with pandas.to_numeric"
    if odd:
        fix = (
            "Read the file with decimal=',' or na_values=[...], or recode those values, and "
            "convert it with pandas.to_numeric"
        )
    raise InputError(
        f"Column {name!r} looks numeric but is stored as text, with values such as "
        f"{show(odd or levels)}. {fix}."
        + (f" If its values are categories, write C({name})." if can_be_factor else "")
    )


def refuse_missing_codes(name: str, levels: Sequence[Any]) -> None:
    """Raise an error if a label is another program's way to write a missing value."""
    if codes := _matching(_MISSING_CODE, levels[:MAX_INSPECTED]):
        raise InputError(
            f"Column {name!r} has the label {show(codes)}, which may mean a missing value. If so, "
            "read the file with na_values=[...] or set it to NaN. If it is a real level, rename it."
        )


def are_dates(levels: Sequence[Any]) -> bool:
    """Say whether the labels are mostly dates."""
    return 2 * len(_matching(_DATE, levels[:100])) > len(levels[:100])


def warn_of_twins(name: str, levels: Sequence[Any], notes: Notes) -> None:
    """Warn of labels that differ only in case, spaces or leading zeros."""
    levels = list(levels[:MAX_INSPECTED])
    unseen = _twins(levels, fold)
    padded = [twins for twins in _twins(levels, _unpadded) if twins not in unseen]
    for twins, difference, cure in (
        (unseen, "case or spaces", ".str.strip().str.lower()"),
        (padded, "zeros", "pandas.to_numeric"),
    ):
        if twins:
            notes.warn(
                f"Column {name!r} has levels that differ only in {difference}, and they are being "
                f"kept apart: {'; '.join(twins[:10])}.",
                f"If they are the same, clean them with {cure}.",
            )


def _twins(levels: Sequence[Any], spelling: Callable[[Any], str]) -> list[str]:
    groups: dict[str, list[Any]] = {}
    for level in levels:
        groups.setdefault(spelling(level), []).append(level)
    return [show(group) for group in groups.values() if len(group) > 1]


def _unpadded(value: Any) -> str:
    """Fold a label, and write a whole number without the zeros of 001 or of 1.0."""
    whole = _WHOLE_NUMBER.fullmatch(fold(value))
    return whole[1] if whole else fold(value)


def warn_of_measurement(name: str, levels: Sequence[Any], notes: Notes) -> None:
    """Warn of a categorical whose many levels are numbers, as one value label makes it."""
    if len(levels) > 10 and len(_matching(_PLAIN_NUMBER, levels)) == len(levels):
        notes.warn(
            f"Column {name!r} is categorical, so each of its {len(levels):,} levels "
            f"({show(levels, 3)}) gets a parameter, although all are numbers.",
            "If it is a measurement, convert it with .astype(float), or read the file with "
            f"convert_categoricals=False. If they are categories, write C({name}).",
        )
