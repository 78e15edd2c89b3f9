"""A pilot's outcomes held against the source's, and its people against the rest of the target."""

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import count, show
from .._common.notes import Notes
from .._common.phrases import ColumnNames, columns, phrase
from .._data.coding import fold_class
from .._data.columns import Column, undeclared
from .._diagnostics.overlap import effective_size
from .._estimation.grid import centred_log_odds
from .._estimation.outcomes import CensoredOutcome
from .._estimation.study import Study
from .._uncertainty.intervals import critical_value

_MOST_CODES = 20  # distinct numbers, up to which a column holds codes and not a measurement
_LONGER = 2.5  # the ratio of two samples' times that another unit would at least bring about
_UNLIKE_LEVEL = 0.001
_UNLIKE_GAP = 0.2  # in standard deviations
_FEW_OTHERS = 10


def strange_values(column: Column, source: Ints, pilot: Ints) -> str | None:
    """Describe the pilot's labels that the source lacks, or its codes beyond the source's."""
    theirs, own = undeclared(column.take(source)).dropna(), undeclared(column.take(pilot)).dropna()
    known = pd.unique(theirs)
    if theirs.dtype.kind == own.dtype.kind == "f":
        if len(known) > _MOST_CODES:
            return None
        strange = own[(own < known.min()) | (own > known.max())]
    else:
        folded = {fold_class(label) for label in known}
        strange = own[own.isin([v for v in pd.unique(own) if fold_class(v) not in folded])]
    if strange.empty:
        return None
    return (
        f"The pilot's {column.name!r} holds {show(pd.unique(strange))} in "
        f"{count(len(strange), 'row')}, where the source has only {show(known)}."
    )


def review_time_units(study: Study, pilot: Study, expected: Floats, notes: Notes) -> None:
    """Warn if the pilot's times are far longer than the source's, and its events far too few.

    Either alone can be real. Together they are what months do beside years. ``expected`` is each
    pilot row's risk at eta = 0.
    """
    source, own = study.outcome, pilot.outcome
    if not (isinstance(source, CensoredOutcome) and isinstance(own, CensoredOutcome)):
        return
    theirs, times = (np.quantile(each.follow_up.times, 0.75) for each in (source, own))
    risk = np.average(expected, weights=own.row_weights)
    if times > _LONGER * theirs and own.mean < risk / 2:
        notes.warn(
            "The pilot's times may be in other units than the source's: their upper quartile is "
            f"{times:.4g} against {theirs:.4g}, and its risk by the horizon {own.mean:.1%} where "
            f"{risk:.1%} was expected.",
            "Give both in the horizon's units.",
            "units",
        )


def review_clusters(study: Study, pilot: Study, rows: Ints, notes: Notes) -> None:
    """Warn if the pilot has too few of the target's clusters to show how much they differ."""
    if study.target_rows not in study.sampling.clustered:
        return
    n_own = len(np.unique(study.sampling.unit[rows]))
    n_target = len(np.unique(study.sampling.unit[study.target_rows]))
    if n_own == 1 < n_target:
        problem = (
            "The pilot's people count as apart, so the error leaves out how much clusters differ."
        )
    elif pilot.sampling.df is not None and n_own < 5:
        problem = (
            "The pilot's error rests on so few clusters that the distribution is wide and unsure."
        )
    else:
        return
    notes.warn(
        f"The pilot lies in {count(n_own, 'cluster')}. {problem}",
        "Draw it from more clusters.",
        "few clusters",
    )


def review_likeness(study: Study, rows: Ints, notes: Notes) -> None:
    """Warn if the pilot's covariates plainly differ from the rest of the target's."""
    design = study.outcome_model.design
    others = np.setdiff1d(np.arange(study.n_source, study.n_rows), rows)
    if len(others) < _FEW_OTHERS:
        return
    compared: dict[str | ColumnNames, Floats] = {"the prediction": centred_log_odds(study)}
    for j in design.kept[1:]:
        if not design.columns[j].smooth:
            compared[columns([design.columns[j].name])] = design.values(j)
    se = sum(1 / effective_size(study.weights[part]) for part in (rows, others)) ** 0.5
    least = max(_UNLIKE_GAP, se * critical_value(_UNLIKE_LEVEL / len(compared), None))
    for name, values in compared.items():
        in_pilot = np.average(values[rows], weights=study.weights[rows])
        in_others = np.average(values[others], weights=study.weights[others])
        gap, spread = abs(in_pilot - in_others), values[study.target_rows].std()
        if gap > least * spread + 1e-9:
            notes.warn(
                phrase(
                    "The pilot differs from the rest of the target in {name}, by {gap:.1f} "
                    "standard deviations, so its {eta} may not be theirs.",
                    name=name,
                    gap=gap / spread,
                ),
                "Check that it was chosen without regard to its outcomes.",
                "unlike",
            )
            return
