"""A time and a status, read as an event by a horizon."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import count, finite_number, show, suggest
from .._common.notes import Notes
from ..exceptions import InputError
from . import text
from .coding import OutcomeCoding, Survival, fold_class
from .columns import Column, levels_of, undeclared

_NO_EVENT = ("0", "no", "n", "false", "censor", "censored")
_MOST_CAUSES = 20
_TIED = 1.5e-8  # of the horizon, as in R's survival
_FLAG = re.compile(r"(?<!un)(?<!not)(?<!not_)(?<!non)(?<!li)(cnsr|cens(?!us))|alive|survived", re.I)
_UNITS = "Check that the horizon is in the units of the times."


def read_survival(
    name: str, time: Column, status: Column, horizon: Any, event: Any, notes: Notes, sample: str
) -> OutcomeCoding:
    """Return Y for a sample's times and statuses. It is 0 where it is not known."""
    times, horizon = _read_times(time), read_horizon(horizon, name)
    recorded, times = times, _tie(times, horizon)
    if n_moved := int((recorded != times).sum()):
        notes.add(
            f"Times that differ only by rounding are taken as tied ({count(n_moved, 'row')})."
        )
    causes, labels = _read_causes(status, event, notes)
    if (
        _FLAG.search(status.name)
        and status.name.isidentifier()
        and labels in (["1"], ["yes"], ["y"])
    ):
        notes.warn(
            f"The status {status.name!r} is named like a flag for censoring, but 1 is read as the "
            "event.",
            f"If it marks the censored, write Surv(time, {status.name} == 0); if it marks the "
            f"event, {status.name} == 1.",
        )
    if sample != "source" and (not labels or isinstance(event, int)):
        # A small pilot may not have seen the event yet.
        labels = list(dict.fromkeys([*labels, "1" if event is None else fold_class(event)]))
    chosen = _choose_cause(status.name, labels, event)
    happened = (causes == chosen + 1) & (times <= horizon)
    if sample == "source":
        _require_events_by(horizon, times, times[causes == chosen + 1])
    survival = Survival(times, causes == 0, (causes > 0) & (causes != chosen + 1), horizon)
    label = labels[chosen] if len(labels) > 1 else "1"
    meanings = {"0": False, "1": True}
    return OutcomeCoding(name, happened.astype(float), label, meanings, survival=survival)


def _require_events_by(horizon: float, times: Floats, of_events: Floats) -> None:
    if horizon > times.max():
        raise InputError(
            f"horizon={horizon:g} lies beyond the source's follow-up, which ends at "
            f"{times.max():g}, so the risk by then cannot be estimated. Use an earlier one. "
            f"{_UNITS}"
        )
    if of_events.min() > horizon:
        raise InputError(
            f"The source has no event by horizon={horizon:g}: the first is at "
            f"{of_events.min():g}. {_UNITS}"
        )


def _read_times(time: Column) -> Floats:
    if time.kind == "dates":
        raise InputError(
            f"The time {time.name!r} holds dates or durations ({show(time.values, 2)}), which have "
            "no unit here. Turn it into a number in the units of the horizon, such as "
            "(end - start).dt.days / 365.25."
        )
    times = time.numbers(np.arange(len(time.values)), "time")
    if (times < -_TIED * times.max()).any():
        raise InputError(
            f"The time {time.name!r} is negative in {count(int((times < 0).sum()), 'row')} "
            f"({show(times[times < 0])}). Correct them, or set them to NaN if they mean missing."
        )
    return times


def _tie(times: Floats, horizon: float) -> Floats:
    """Give one value to times that differ only by rounding: the horizon, if it is among them."""
    times = np.where(np.abs(times - horizon) <= _TIED * horizon, horizon, np.maximum(times, 0.0))
    ordered = np.sort(times)
    gaps = np.diff(ordered, prepend=-np.inf)
    # Among very many exact times, some lie that close by chance. Rounding is closer still.
    is_new = gaps > _TIED * horizon * min(1.0, (1_000 / len(np.unique(ordered))) ** 2)
    if is_new[gaps > 0].all():
        return times
    return ordered[is_new][np.searchsorted(ordered[is_new], times, "right") - 1]


def read_horizon(horizon: Any, name: str) -> float:
    """Return the horizon that the outcome of this name needs."""
    if horizon is None:
        raise InputError(
            f"{name} needs horizon=: the time by which the prediction gives the risk, in the "
            "units of the times, such as horizon=5."
        )
    if isinstance(horizon, np.timedelta64) or hasattr(horizon, "total_seconds"):
        raise InputError("horizon is a duration. Give a plain number, in the units of the times.")
    if finite_number("horizon", horizon) <= 0:
        raise InputError(f"horizon must be above 0; got {horizon!r}.")
    return finite_number("horizon", horizon)


def _read_causes(status: Column, event: Any, notes: Notes) -> tuple[Floats, list[str]]:
    """Number each row's cause from 1, with 0 for a censoring, and return the causes' labels."""
    values = undeclared(status.values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = levels_of(values)
        text.refuse_missing_codes(status.name, levels)
        declared = values.array.categories if status.declared else levels
        if not any(text.fold(level) in _NO_EVENT for level in declared):
            raise InputError(
                f"The status {status.name!r} has the labels {show(levels)}, and it is not clear "
                f"which means censored. Write a condition, as in Surv(time, {status.name} == "
                f"{text.label(levels[-1])!r}), or code it 0 for censored and 1, 2, ... for causes. "
                "If nobody is censored, write the outcome as I(time <= horizon & ...)."
            )
        codes = values.array.codes
        folded = [text.fold(level) for level in values.array.categories]
        present = [text.fold(level) for level in levels]
    else:
        numbers = status.numbers(np.arange(len(values)), "status")
        codes, distinct = pd.factorize(numbers, sort=True)
        if (distinct < 0).any() or (distinct % 1).any() or len(distinct) > _MOST_CAUSES:
            raise InputError(
                f"The status {status.name!r} holds {show(distinct)}. It must be 0 for censored and "
                "1, 2, ... for the causes. The time comes first in Surv(time, status)."
            )
        folded = present = [text.fold(value) for value in distinct]
    if present == ["1", "2"]:
        if event is not None:
            raise InputError(
                f"The status {status.name!r} is 1 or 2, so event={event!r} is ambiguous. If 1 "
                "means censored, as in R, leave event out. If both are causes and nobody is "
                f"censored, write the outcome as I(time <= horizon & {status.name} == {event!r})."
            )
        notes.add(f"The status {status.name!r} is read as in R: 1 is censored, and 2 the event.")
        return codes.astype(float), ["2"]
    labels = list(dict.fromkeys(label for label in present if label not in _NO_EVENT))
    if len(labels) == len(present) > 1 and not set(folded) & set(_NO_EVENT):
        notes.warn(
            f"The status {status.name!r} is never 0, so {show(labels)} are all read as causes and "
            "nobody as censored.",
            "If one of them means censored, recode it as 0.",
        )
    places = [labels.index(label) + 1 if label in labels else 0 for label in folded]
    return np.array(places, dtype=float)[codes], labels


def _choose_cause(name: str, labels: list[str], event: Any) -> int:
    if not labels:
        raise InputError(f"The status {name!r} says that the whole source is censored. Check it.")
    if event is None and len(labels) > 1:
        raise InputError(
            f"The status {name!r} has the causes {show(labels)}. Say which is of interest with "
            "event=; the others then compete with it."
        )
    if event is not None and fold_class(event) not in labels:
        raise InputError(
            f"event={event!r} is not a cause in the status {name!r}, whose causes are "
            f"{show(labels)}; 0 means censored.{suggest(event, labels)}"
        )
    return 0 if event is None else labels.index(fold_class(event))
