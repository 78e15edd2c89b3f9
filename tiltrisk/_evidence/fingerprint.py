"""A few sums that tell the model which learned a distribution from every other model."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.arrays import Floats, row_dot
from .._estimation.study import Study
from .._inputs.preparing import DataSet

_ROUNDING = 1e-9
_ROUNDING_OF_SPAN = 1e-7  # a change of basis leaves more error in the last digits


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """All that a joint fit reads of a model, in sums that ignore the order of its rows.

    ``as_written`` reads the design's own basis and the pilot's own labels, so it matches only a
    model to which the fitted coefficients apply as they are. ``of_span`` and ``of_pilot`` also
    match that model with its terms in another order, or with its levels renamed.
    """

    described: str
    as_written: Floats
    of_span: Floats
    of_pilot: Floats | None

    @classmethod
    def of(cls, sets: Sequence[DataSet], pilot: Study | None) -> "Fingerprint":
        """Return the fingerprint of a model, and of any pilot that its joint fit used."""
        study, has_pilot = sets[0].study, pilot is not None
        rows = _rows_in_span(study)
        of_pilot = None if pilot is None else _pilot_sums(rows, pilot)
        return cls(_describe(sets), _as_written(sets[0], has_pilot), _sums(rows), of_pilot)

    def matches_as_written(self, sets: Sequence[DataSet]) -> bool:
        """Say whether a model has the same data, in the same design columns."""
        if self.described != _describe(sets):
            return False
        sums = _as_written(sets[0], self.of_pilot is not None)
        return bool(np.abs(self.as_written - sums).max() < _ROUNDING)

    def matches(self, sets: Sequence[DataSet], read: Callable[[], Study | None]) -> bool:
        """Say whether a model is the same in any spelling. ``read`` returns its pilot, if any."""
        if self.described != _describe(sets):
            return False
        rows = _rows_in_span(sets[0].study)
        if np.abs(self.of_span - _sums(rows)).max() > _ROUNDING_OF_SPAN:
            return False
        if self.of_pilot is None:
            return True
        pilot = read()
        if pilot is None:
            return False
        return bool(np.abs(self.of_pilot - _pilot_sums(rows, pilot)).max() < _ROUNDING_OF_SPAN)


def _describe(sets: Sequence[DataSet]) -> str:
    study = sets[0].study
    model, follow_up = study.outcome_model, study.facts.follow_up
    # A learner's repr may hold an address, which is another after pickling.
    learner = re.sub(r" at 0x\w+", "", repr(model.learner and model.learner.estimator))
    sizes = len(sets), study.n_rows, study.sampling.n_units, model.design.basis.shape[1]
    options = f"{study.outcome.tilt_scale:.9g}", study.nested, follow_up and follow_up.horizon
    return repr((sizes, options, learner))


def _sums(rows: Floats) -> Floats:
    return np.array([np.sin(rows).mean(), np.cos(3 * rows).mean()])


def _rows_without_design(study: Study) -> Floats:
    """Reduce each row to one number, by multipliers that no two of its values share."""
    mixed = np.e * study.prediction + np.pi * study.weights + study.in_source
    outcome = study.outcome
    mixed[study.source_rows] += np.log(3) * outcome.values + np.log(5) * outcome.weights
    return mixed if study.offset is None else mixed + np.log(7) * study.offset


def _as_written(data: DataSet, has_pilot: bool) -> Floats:
    study, records = data
    basis = study.outcome_model.design.basis
    mixed = _rows_without_design(study) + basis @ np.sqrt(np.arange(2, 2 + basis.shape[1]) / 97)
    for name in records.response if has_pilot else []:
        hashes = pd.util.hash_pandas_object(records.values(name), index=False).to_numpy()
        mixed += (hashes % np.uint64(1_009)) / 1_009
    # The same labels are other outcomes once another of them is the event.
    return np.append(_sums(mixed), sum(str(study.facts.event).encode()))


def _rows_in_span(study: Study) -> Floats:
    """Add each row's leverage and its projection on the design, which no change of basis moves."""
    basis, mixed = study.outcome_model.design.basis, _rows_without_design(study)
    return mixed + np.sqrt(row_dot(basis, basis)) + basis @ (mixed @ basis / len(mixed))


def _pilot_sums(rows: Floats, pilot: Study) -> Floats:
    outcome = pilot.outcome
    return _sums(rows[pilot.places] + np.log(3) * outcome.values + np.log(5) * outcome.weights)
