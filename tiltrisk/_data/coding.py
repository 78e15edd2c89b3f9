"""The outcome and the source indicator, as numbers whose direction is never guessed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import show, suggest
from ..exceptions import InputError
from . import text
from .columns import Column, levels_of, require_finite, undeclared

_YES_AND_NO = [("yes", "no"), ("true", "false"), ("y", "n")]
_MOST_CLASSES = 50


def fold_class(value: Any) -> str:
    """Fold a label, with True and False as 1 and 0."""
    return text.fold(float(value) if isinstance(value, bool | np.bool_) else value)


@dataclass(frozen=True, eq=False)
class Survival:
    """Each source row's time, and whether follow-up ends in a censoring or a competing event."""

    times: Floats
    censored: Bools
    competing: Bools
    horizon: float


@dataclass(frozen=True, eq=False)
class OutcomeCoding:
    """The outcome in the source. ``event`` is the label that counts as 1, if it is binary.

    ``meanings`` says of each folded label whether it is the event. If the outcome is a condition on
    one column, ``behind`` says the same of that column's values. ``columns`` names the columns that
    it reads, and ``rows`` are the table's rows to which the values belong. A censored outcome has
    ``survival``. Unless it ``is_of_source``, its values are those of a pilot, or there are none.
    """

    name: str
    values: Floats
    event: str | None
    meanings: dict[str, bool] = field(default_factory=dict)
    behind: dict[str, bool] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    survival: Survival | None = None
    is_of_source: bool = True

    def traced_to(self, columns: list[Column], rows: Ints) -> "OutcomeCoding":
        """Return the outcome with the columns and the rows from which it was read."""
        names, behind = tuple(dict.fromkeys(column.name for column in columns)), {}
        if self.binary and len(names) == 1 and names[0] != self.name:
            codes, levels = pd.factorize(columns[0].take(rows))
            if len(levels) <= _MOST_CLASSES:
                is_event = np.bincount(codes + 1, self.values)[1:] > 0
                behind = dict(zip(map(fold_class, levels), is_event.tolist(), strict=True))
        return replace(self, behind=behind, columns=names, rows=rows)

    def among(self, rows: Ints) -> "OutcomeCoding":
        """Return the coded outcome, restricted to the given rows."""
        seen = np.isin(self.rows, rows)
        return replace(self, rows=self.rows[seen], values=self.values[seen])

    @property
    def binary(self) -> bool:
        """Whether the values are 0 and 1."""
        return self.event is not None


def read_outcome(
    name: str, values: pd.Series, event: Any, numeric_loss: bool, sample: str = "source"
) -> OutcomeCoding:
    """Read a sample's outcomes.

    ``numeric_loss`` says that the user named a loss that suits any number, so that two values
    such as 1 and 2 can be taken as they stand.
    """
    values = undeclared(values)
    if sample != "source" and values.nunique() == 1:
        return _read_constant(name, values, event)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _read_labels(name, values, event, sample)
    if values.dtype.kind not in "fb":
        raise InputError(
            f"The outcome {name!r} holds dates or times ({show(values, 3)}). It must be binary, a "
            "count or a measurement. For a time to an event, write Surv(time, status)."
        )
    numbers = require_finite(f"The outcome {name!r}", values.to_numpy(dtype=float))
    distinct = np.unique(numbers)
    require_variation(name, distinct)
    if event is not None:
        labels = [text.fold(value) for value in distinct]
        chosen = _find_event(
            name, labels, float(event) if isinstance(event, bool | np.bool_) else event, sample
        )
        meanings = {label: i == chosen for i, label in enumerate(labels)}
        return OutcomeCoding(
            name, (numbers == distinct[chosen]).astype(float), labels[chosen], meanings
        )
    if list(distinct) == [0, 1]:
        return OutcomeCoding(name, numbers, "1", {"0": False, "1": True})
    if len(distinct) == 2 and not numeric_loss:
        raise InputError(
            f"The outcome {name!r} takes the two values {show(distinct)}. Say which is the event, "
            f"as in event={text.label(distinct[1])}, or treat them as numbers with loss='squared'."
        )
    is_code = (distinct < 0) | (distinct >= 7)
    if len(distinct) <= 4 and list(distinct[~is_code]) in ([0, 1], [1, 2]) and not numeric_loss:
        raise InputError(
            f"The outcome {name!r} looks binary, but also holds {show(distinct[is_code])}, which "
            "may mean a missing value. If so, set it to NaN. If it is a real value, say "
            "loss='squared'."
        )
    return OutcomeCoding(name, numbers, None)


def _read_constant(name: str, values: pd.Series, event: Any) -> OutcomeCoding:
    """Read a column of outcomes that are all the same, as a small pilot's can be."""
    label = fold_class(values.iloc[0])
    yes, no = zip(("1", "0"), *_YES_AND_NO, strict=True)
    if event is None and label not in yes + no:
        raise InputError(
            f"The outcome {name!r} is always {label!r}. Say what the event is with event=."
        )
    is_event = label in yes if event is None else label == fold_class(event)
    return OutcomeCoding(name, np.full(len(values), float(is_event)), "1", {label: is_event})


def _read_labels(name: str, values: pd.Series, event: Any, sample: str) -> OutcomeCoding:
    levels = levels_of(values)
    folded = list(dict.fromkeys(text.fold(level) for level in levels[: text.MAX_INSPECTED]))
    if event is None or len(folded) != 2:
        text.refuse_numbers(name, levels, can_be_factor=False)
    text.refuse_missing_codes(name, levels)
    require_variation(name, folded)
    if event is None:
        event = next((pair[0] for pair in _YES_AND_NO if set(pair) == set(folded)), None)
    if event is None and len(folded) == 2:
        raise InputError(
            f"The outcome {name!r} has the labels {show(levels)}. Say which one is the event with "
            "event=; it is never guessed from their order."
        )
    chosen = folded[_find_event(name, folded, event, sample)]
    is_event = np.array([text.fold(level) == chosen for level in values.array.categories])
    label = next(text.label(level) for level in levels if text.fold(level) == chosen)
    return OutcomeCoding(
        name, is_event[values.array.codes].astype(float), label, {v: v == chosen for v in folded}
    )


def _find_event(name: str, labels: list[str], event: Any, sample: str) -> int:
    if len(labels) != 2:
        raise InputError(
            f"A binary outcome has two values, and {name!r} has {len(labels):,} in the {sample}: "
            f"{show(labels)}. Recode it, or write a condition such as I({name} == ...) as the "
            "outcome."
        )
    if text.fold(event) not in labels:
        raise InputError(
            f"event={event!r} is not a value of the outcome {name!r}, which holds {show(labels)}."
            + suggest(event, labels)
        )
    return labels.index(text.fold(event))


def require_variation(name: str, distinct: Any, where: str = "the rows that have one") -> None:
    """Raise an error unless the outcome has at least two ``distinct`` values."""
    if len(distinct) < 2:
        raise InputError(
            f"The outcome {name!r} never varies in {where}: it is always {show(distinct)}. "
            "Check its coding, and which rows are analysed."
        )


def read_indicator(name: str, values: pd.Series, checked: Bools) -> tuple[Bools, Bools]:
    """Return which rows are in the source and which in the target.

    The ``checked`` rows must be in one or the other.
    """
    values = undeclared(values)
    if values.dtype.kind in "fb":
        numbers = values.to_numpy(dtype=float)
        source, target = numbers == 1, numbers == 0
        if (source | target)[checked].all():
            return source, target
    found = values[checked].drop_duplicates()
    raise InputError(
        f"The source indicator {name!r} must be 1 (or True) in the source and 0 (or False) in the "
        f"target, but it holds {show(found)}. Recode it, or write a condition after the bar, such "
        f"as '| {name} == ...'."
    )
