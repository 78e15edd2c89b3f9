"""Which of a fitted model's classes are the outcome's event."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .._data.coding import OutcomeCoding, fold_class
from ..exceptions import InputError

_ZERO_ONE = {"0": False, "1": True}
_CONVINCING = 2.5  # standard errors of the correlation with the outcome


def event_probability(
    probabilities: Floats,
    classes: Sequence[Any],
    rows: Ints,
    outcome: OutcomeCoding,
    notes: Notes,
    modelled: str | None = None,
) -> Floats:
    """Add up the columns of the classes that are the event.

    ``modelled`` is the name of the model's own outcome, if it records one. Where the labels leave a
    doubt, a reading is accepted only if the outcomes bear it out. Without a source they may be too
    few, and the labels' names then decide.
    """
    labels = [fold_class(value) for value in classes]
    if outcome.meanings:
        is_boolean = np.asarray(classes).dtype.kind == "b"
        readings, certain = _readings(labels, is_boolean, outcome, modelled)
    else:
        readings, certain = [], False

    def summed(reading: dict[str, bool]) -> tuple[Floats, str]:
        chosen = [j for j, label in enumerate(labels) if reading[label]]
        probability = probabilities[:, chosen].sum(axis=1)
        if len(chosen) > 1:
            probability = np.minimum(probability, 1.0)  # only rounding can exceed it
        return probability, f"The model's class {show(classes[j] for j in chosen)}"

    for probability, which in map(summed, readings):
        if certain:
            return probability
        if _rises_with(probability[np.searchsorted(rows, outcome.rows)], outcome.values):
            whose = "source" if outcome.is_of_source else "pilot"
            notes.add(f"{which} is taken as the event, as the {whose}'s outcomes bear out.")
            return probability
    if not outcome.is_of_source:
        by_name = _reading_by_name(labels, classes, outcome)
        probability, which = summed(by_name)
        if any(reading != by_name for reading in readings):
            notes.warn(
                f"{which} is taken as the event, but no outcomes bear that out.",
                "If it is the other class, pass a function that returns its probability.",
                "miscoding",
            )
        return probability
    raise InputError(
        f"The model given as prediction has the classes {show(classes)}, and the outcome "
        f"{outcome.name!r} has the values {show(outcome.behind or outcome.meanings)}, so it is not "
        "certain which class is the event. Pass a function that returns the probability of the "
        "event, or refit the model with the outcome's own coding."
    )


def _reading_by_name(
    labels: list[str], classes: Sequence[Any], outcome: OutcomeCoding
) -> dict[str, bool]:
    """Read the classes where no outcome has been seen: the named event, or else the plain yes."""
    pairs = {"1": "0", "yes": "no", "y": "n", "true": "false"}
    plain = [yes for yes, no in pairs.items() if set(labels) == {yes, no}]
    # "1" also stands for no choice at all, so it settles only the classes 0 and 1.
    is_named = outcome.event in labels and outcome.event != "1"
    if not is_named and not plain:
        raise InputError(
            f"The model given as prediction has the classes {show(classes)}, and it is not certain "
            "which is the event. Name it with event=, or pass a function that returns its "
            "probability."
        )
    return {label: label == (outcome.event if is_named else plain[0]) for label in labels}


def _readings(
    labels: list[str], is_boolean: bool, outcome: OutcomeCoding, modelled: str | None
) -> tuple[list[dict[str, bool]], bool]:
    """Return the ways to read the classes, and whether the first is beyond doubt."""
    own, behind, found = outcome.meanings, outcome.behind, set(labels)
    if found == set(behind) and modelled in outcome.columns:
        return [behind], True
    if found == set(own) and (modelled == outcome.name or (is_boolean and len(behind) > 0)):
        return [own], own != {"0": True, "1": False} or modelled == outcome.name
    readings = [reading for reading in (behind, own) if found == set(reading)]
    # A model of a column with another name may have that column's 1 as our event, whatever ours is.
    if found == set(_ZERO_ONE) and (not readings or modelled is not None):
        says_yes = any(own.get(word) for word in ("yes", "true", "y"))
        if not readings:
            return [_ZERO_ONE], says_yes
        readings.append(_ZERO_ONE)
    agreed = all(reading == readings[0] for reading in readings)
    return readings, agreed and not found < set(behind)


def _rises_with(probability: Floats, outcome: Floats) -> bool:
    known = np.isfinite(probability)
    if not known.any() or np.ptp(probability[known]) == 0:
        return False
    return bool(
        np.corrcoef(probability[known], outcome[known])[0, 1] * known.sum() ** 0.5 > _CONVINCING
    )
