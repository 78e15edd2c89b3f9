"""The cells of a table that a person typed or pasted, as numbers."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_NOT_REPORTED = {"", "nr", "na", "nan", "none", "null", "ns", "nd", "notreported", "missing"}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,' ]\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"-?(\d{1,3}([. ]\d{3})+|\d*),\d+")
# Raised or circled digits and letters, and the printer's marks. After "10" a digit may be a power.
_FOOTNOTES = re.compile(r"(?<!^10)(?<![\s×x*]10)(?:,?[⁰¹²³⁴-⁹①-⑳ªºᵃ-ᵛᶜᶠʰʲ])+|[*†‡§¶]+(?=\s|\(|$)")
_BESIDE = re.compile(r"\s*(?:[(\[±;]|\+/-|,?\s9\d\s?%).*")
_LEVEL = re.compile(r"9\d\s?%\s*[a-z]+", re.IGNORECASE)
_PLAIN_SIGNS = {0xFEFF: "", 0x200B: "", 0x2019: "'", 0xB7: "."} | dict.fromkeys(
    [0x2212, *range(0x2010, 0x2016)], "-"
)


def tidy(text: object) -> str:
    """Return a cell's text with plain digits, signs and spaces, and without footnote marks."""
    signs = (
        sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign)
        for sign in _FOOTNOTES.sub("", unicodedata.normalize("NFC", str(text)))
    )
    return " ".join("".join(signs).translate(_PLAIN_SIGNS).split())


def letters_of(text: object) -> str:
    """Return a text's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", tidy(text).lower())


def is_blank(cell: Any) -> bool:
    """Say whether a cell is empty, or says that nothing was reported."""
    if isinstance(cell, str):
        return letters_of(cell) in _NOT_REPORTED
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


class Cell(NamedTuple):
    """A cell's first figure, whether that has a percent sign, and what stands beside it."""

    figure: Any
    is_percent: bool
    beside: str

    @classmethod
    def of(cls, cell: Any) -> "Cell":
        """Split a cell such as '0.74 (0.70-0.78)' or '20 (8.3%)'."""
        if not isinstance(cell, str):
            return cls(cell, False, "")
        text = tidy(cell).lstrip("'")
        figure = _BESIDE.sub("", text)
        return cls(figure.removesuffix("%").strip(), figure.endswith("%"), text[len(figure) :])

    @property
    def has_decimal_comma(self) -> bool:
        """Whether the cell has a comma that cannot be a separator of thousands."""
        text = self.figure if isinstance(self.figure, str) else ""
        return bool(_DECIMAL_COMMA.fullmatch(text)) and not _GROUPED.fullmatch(text)

    def number(self, may_be_large: bool) -> float | None:
        """Return the cell's number, or None. Commas group thousands only with ``may_be_large``."""
        figure = self.figure
        if isinstance(figure, bool | np.bool_):
            return None
        if isinstance(figure, str):
            if may_be_large and _GROUPED.fullmatch(figure):
                figure = re.sub("[,' ]", "", figure)
            elif _DECIMAL_COMMA.fullmatch(figure):
                figure = re.sub("[. ]", "", figure).replace(",", ".")
        try:
            value = float(figure)
        except (TypeError, ValueError):
            return None
        return value if np.isfinite(value) else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The two limits that stand beside the figure, if there are two."""
        text = _LEVEL.sub("", self.beside)
        if self.has_decimal_comma:
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        text = re.sub(r"(?<=[\d%])\s*-", " ", text)  # a dash between the two is no minus
        limits = [float(limit) for limit in re.findall(r"-?\d*\.?\d+", text)]
        return (limits[0], limits[1]) if len(limits) == 2 else None
