"""A large target in a few thousand bins, over the grid of a forecast.

Without a source a row enters only through its prediction. So the rows are sorted by it, and cut
into bins that are narrow both in rank and in log odds, and that no threshold passes through. The
row nearest each bin's mean then carries the bin's weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, Ints
from .._data.sampling import Sampling
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from .._measures.threshold import is_flagged
from .._working_models.specification import Specification

LEAST_ROWS = 30_000  # from which bins pay
_BY_RANK = 4_000  # bins of equal size, before the other cuts
_WIDEST = 0.01  # of a bin, in log odds


def can_bin(study: Study) -> bool:
    """Say whether bins of the prediction can do the work of a study's rows."""
    return not (study.facts.has_source or study.sampling.survey) and study.n_rows >= LEAST_ROWS


def binned(data: DataSet, thresholds: Sequence[float]) -> DataSet:
    """Return the data set of one row for each bin. Each threshold flags whole bins."""
    study, model = data.study, data.study.outcome_model
    assert model.given is not None
    order = study.order
    log_odds, weights = study.predicted_log_odds("A forecast")[order], study.weights[order]
    starts = _bin_starts(study.prediction[order], log_odds, thresholds)
    mass = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * log_odds, starts) / mass
    rows = order[_nearest(log_odds, means, starts)]
    design = replace(model.design, basis=model.design.basis[rows])
    effective_sizes = mass**2 / np.add.reduceat(weights**2, starts)
    smaller = replace(
        study,
        prediction=study.prediction[rows],
        loss=study.loss.among(rows),
        weights=mass,
        outcome_model=Specification(design, given=model.given.among(rows)),
        selection_model=Specification(design),
        coefficient_error=study.coefficient_error and study.coefficient_error.among(rows),
        sampling=replace(Sampling.of_single_rows(len(rows)), stands_for=effective_sizes),
    )
    return data._replace(study=smaller)


def _bin_starts(prediction: Floats, log_odds: Floats, thresholds: Sequence[float]) -> Ints:
    """Return the first place of each bin, among rows in rising order of their prediction."""
    n_rows = len(prediction)
    by_rank = np.arange(0, n_rows, -(-n_rows // _BY_RANK))
    by_width = 1 + np.flatnonzero(np.diff(np.floor(log_odds / _WIDEST)))
    at_thresholds = [n_rows - is_flagged(prediction, cut).sum() for cut in thresholds]
    starts = np.unique(np.concatenate([by_rank, by_width, at_thresholds])).astype(np.intp)
    return starts[starts < n_rows]


def _nearest(log_odds: Floats, means: Floats, starts: Ints) -> Ints:
    """Return the place in each bin of the row that lies nearest to its mean."""
    last = np.append(starts[1:], len(log_odds)) - 1
    above = np.clip(np.searchsorted(log_odds, means), starts, last)
    below = np.maximum(above - 1, starts)
    return np.where(means - log_odds[below] < log_odds[above] - means, below, above)
