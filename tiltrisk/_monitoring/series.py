"""A model's patients by period, with the outcomes that can be used and their weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached
from .._common.checks import count
from .._common.notes import Notes
from .._common.phrases import columns, phrase
from .._data.periods import Periods, read_periods
from .._data.sampling import Sampling
from .._estimation.outcomes import UnobservedOutcome
from .._estimation.study import Study
from .._evidence.informed_model import informed
from .._evidence.pilot_rows import read_own_outcomes, review_pilot_rows
from .._inputs.data_sets import Model, recipe_of, sets_of
from .._inputs.preparing import DataSet
from .._working_models.specification import Specification
from ..exceptions import InputError
from .pending import censoring_by_period, lacking_outcomes

RECENT_ROWS = 500
_MOST_EXACT = 50_000  # rows, up to which only equal predictions share a cell
_CELL_WIDTH = 0.05  # in log odds, which moves a mean risk by at most 0.00003
_MOST_CHECKED = 100_000  # rows, from which the checks read an even sample


@dataclass(frozen=True, eq=False)
class PatientSeries(Forgetful):
    """The rows that have a time, in the study's order.

    ``weights`` are each period's own censoring weights. They are 0 where the outcome is not known
    or is pending, and ``y`` is 0 there. ``is_listed`` marks the rows that have an outcome or a time
    of censoring, and ``is_known`` those with an outcome. ``is_pending`` runs over the periods.
    """

    data: DataSet
    periods: Periods
    y: Floats
    weights: Floats
    is_listed: Bools
    is_known: Bools
    is_pending: Bools
    outcomes: Study

    @property
    def size(self) -> int:
        """The number of periods."""
        return len(self.periods.index)

    @property
    def risk(self) -> Floats:
        """The prediction h."""
        return self.data.study.prediction

    def sums(self, values: Floats | Bools | None = None) -> Floats:
        """Sum the rows' values in each period or, without values, count the rows."""
        if values is None:
            return self._sizes
        return np.bincount(self.periods.of_rows, values, self.size).astype(float)

    @cached
    def _sizes(self) -> Floats:
        return np.bincount(self.periods.of_rows, minlength=self.size).astype(float)

    @cached
    def log_odds(self) -> Floats:
        """The logit of h."""
        return self.data.study.predicted_log_odds("A monitor")

    @cached
    def cell(self) -> Ints:
        """Each row's cell, which it shares with its period's rows of nearly equal prediction."""
        if len(self.log_odds) <= _MOST_EXACT:
            levels = pd.factorize(self.log_odds)[0]
        else:
            levels = ((self.log_odds - self.log_odds.min()) / _CELL_WIDTH).astype(np.intp)
        return pd.factorize(self.periods.of_rows * (levels.max() + 1) + levels)[0]

    @cached
    def effective_weights(self) -> Floats:
        """The weights, scaled so that each period weighs as its effective size."""
        scale = self.sums(self.weights) / np.maximum(self.sums(self.weights**2), 1e-300)
        return self.weights * scale[self.periods.of_rows]

    def latest(self, among: Bools | None = None) -> Bools:
        """Mark the rows of the latest periods: as few as hold 500 rows, or 500 of the marked."""
        from_end = np.cumsum(self.sums(among)[::-1])
        return self.periods.of_rows >= self.size - 1 - np.searchsorted(from_end, RECENT_ROWS)


def read_series(model: Model, time: Any, every: Any, notes: Notes) -> PatientSeries:
    """Read each patient's period and outcome, and find the periods that are still pending."""
    data = sets_of(model)[0]
    column = data.records.table.unread().option("time", time)
    is_dated = ~column.missing[data.records.rows]
    if not is_dated.any():
        raise InputError(f"{column.name!r} is blank in every row. Give the column of the dates.")
    if not is_dated.all():
        notes.warn(
            phrase(
                "{rows} without {name} cannot be placed in a period, and {verb} left out.",
                rows=count(int((~is_dated).sum()), "row"),
                name=columns([column.name]),
                verb="is" if (~is_dated).sum() == 1 else "are",
            ),
            "Fill it in, if it is known.",
            "left out",
        )
        data = patients_among(data, is_dated)
    rows, table = data.records.rows, data.records.table
    periods = read_periods(column, every, rows, table.labels[rows])
    places, outcome = read_own_outcomes(data, recipe_of(model), "extract", notes)
    y, weights = np.zeros((2, len(rows)))
    is_listed, size = np.zeros(len(rows), dtype=bool), len(periods.index)
    y[places], is_listed[places] = outcome.values, True
    weights[places], is_unfollowed = censoring_by_period(outcome, periods.of_rows[places], size)
    patients, listed = (np.bincount(periods.of_rows, marks, size) for marks in (None, is_listed))
    is_lacking = lacking_outcomes(patients, listed, float(data.study.prediction.mean()))
    is_pending = is_unfollowed | is_lacking
    is_open = is_pending[periods.of_rows]
    is_known, weights = weights > 0, weights * ~is_open
    _require_two_periods(periods.of_rows[weights > 0], is_pending, data.study)
    settled = np.flatnonzero(~is_open[places])
    outcomes = data.study.among(places[settled], "extract", outcome.among(settled))
    checked = settled[:: -(-len(settled) // _MOST_CHECKED)]
    review_pilot_rows(
        data, data.study.among(places[checked], "extract", outcome.among(checked)), notes
    )
    return PatientSeries(
        data, periods, y * ~is_open, weights, is_listed, is_known, is_pending, outcomes
    )


def _require_two_periods(with_outcomes: Ints, is_pending: Bools, study: Study) -> None:
    n_periods = np.count_nonzero(np.bincount(with_outcomes))
    if n_periods >= 2:
        return
    pending = f", beside {int(is_pending.sum())} that are pending" if is_pending.any() else ""
    units = ""
    if study.facts.follow_up is not None:
        units = " Check that the times are in the horizon's units."
    raise InputError(
        f"A monitor needs outcomes in at least two periods, and has them in {n_periods}{pending}."
        f"{units} Use shorter periods, or take the outcomes as one sample with learn_eta()."
    )


def patients_among(data: DataSet, members: Bools) -> DataSet:
    """Return the given rows of a data set without a source, with their predictions unchanged."""
    if members.all():
        return data
    (study, records), rows = data, np.flatnonzero(members)
    model, risk = informed(study).among(rows), study.prediction[rows]
    assert isinstance(study.outcome, UnobservedOutcome)
    part = replace(
        study,
        outcome=replace(study.outcome, predicted=float(risk.mean())),
        prediction=risk,
        loss=study.loss.among(rows),
        weights=study.weights[rows],
        outcome_model=model,
        selection_model=Specification(model.design),
        sampling=Sampling.of_single_rows(len(rows)),
        facts=replace(study.facts, n_target=len(rows), dropped_target=0),
        # These notes count or describe all the rows.
        notes=tuple(note for note in study.notes if note.kind not in ("spread", "pilot")),
    )
    sizes = {"source": 0, "target": len(rows)}
    gaps = {sample: dict.fromkeys(own, 0) for sample, own in records.gaps.items()}
    records = replace(records, rows=records.rows[rows], supplied=sizes, eligible=sizes, gaps=gaps)
    return DataSet(part, records)
