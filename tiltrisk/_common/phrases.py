"""Sentences that are written once, and worded for an analyst or for the reader of a report.

The analyst gets code: eta, 'bili', calibration_slope. The reader gets words: η, bilirubin, the
calibration slope. Values go in last, so nothing ever rewrites a user's own words.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any, NamedTuple

from .checks import show

MINUS = "−"


class Coded(NamedTuple):
    """A name with two spellings: code for the analyst, and plain words for a report's reader."""

    code: str
    words: str


class ColumnNames(NamedTuple):
    """The names of the given columns, for which a reader gets the user's labels."""

    names: tuple[str, ...]
    most: int


ETA = Coded("eta", "η")
THE_COVARIATE = Coded("", "The covariate ")  # a label cannot begin a sentence without a change


def columns(names: Iterable[str], most: int = 5) -> ColumnNames:
    """Return the given columns' names, as a value of a phrase."""
    return ColumnNames(tuple(names), most)


def number(value: float, spec: str = "g") -> Coded:
    """Return a number that may be negative, as a value of a phrase."""
    written = format(value, spec)
    return Coded(written, written.replace("-", MINUS))


def numbers(values: Iterable[float]) -> Coded:
    """Return the first few of the given numbers, which a reader gets rounded."""
    values = list(values)
    rounded = show([float(f"{value:.3g}") for value in values])
    return Coded(show(values), rounded.replace("-", MINUS))


@dataclass(frozen=True)
class Phrase:
    """A template for ``str.format``, and its values. ``{eta}`` needs none."""

    template: str
    values: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        return self.worded(None)

    def worded(self, labels: Mapping[str, str] | None) -> str:
        """Write the phrase for a reader with the given labels or, with None, for the analyst."""
        values = {"eta": ETA, **dict(self.values)}
        return self.template.format(**{k: _worded(v, labels) for k, v in values.items()})


Wording = str | Phrase


def phrase(template: str, **values: Any) -> Phrase:
    """Return a phrase whose values are text, numbers, coded words, columns or other phrases."""
    return Phrase(template, tuple(values.items()))


def joined(parts: Iterable[Wording | Coded | ColumnNames], between: str = " ") -> Phrase:
    """Return several phrases as one."""
    values = {f"part{k}": part for k, part in enumerate(parts)}
    return phrase(between.join(f"{{{name}}}" for name in values), **values)


def pieces_of(wording: Phrase) -> list[str | Coded | ColumnNames]:
    """Return a phrase as a flat list of text, coded words and columns, with no template."""
    values, pieces = {"eta": ETA, **dict(wording.values)}, list[str | Coded | ColumnNames]()
    for literal, name, spec, conversion in Formatter().parse(wording.template):
        pieces.append(literal)
        value = "" if name is None else values[name]
        if isinstance(value, Phrase):
            pieces += pieces_of(value)
        elif isinstance(value, Coded | ColumnNames):
            pieces.append(value)
        else:
            pieces.append(format(Formatter().convert_field(value, conversion), spec or ""))
    return [piece for piece in pieces if piece != ""]


def for_reader(wording: Wording, labels: Mapping[str, str]) -> str:
    """Write a sentence for the reader of a report."""
    return _worded(wording, labels)


def _worded(value: Any, labels: Mapping[str, str] | None) -> Any:
    if isinstance(value, Phrase):
        return value.worded(labels)
    if isinstance(value, Coded):
        return value.code if labels is None else value.words
    if isinstance(value, ColumnNames):
        if labels is None:
            return show(value.names, value.most)
        words = [labels.get(name, name) for name in value.names[: value.most]]
        return ", ".join(words if len(value.names) <= value.most else [*words, "and others"])
    return value
