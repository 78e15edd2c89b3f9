"""A large target in a few thousand bins, for forecasts and reports.

Without a source a row enters only through its prediction. So the rows are sorted by it, and cut
into bins that are narrow both in rank and in log odds, and that no threshold passes through. The
row nearest each bin's mean then carries the bin's weight.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._common.arrays import Floats, Ints
from .._data.sampling import Sampling
from .._estimation.study import Study
from .._evidence.informed_model import informed
from .._inputs.preparing import DataSet
from .._measures.threshold import is_flagged
from .._working_models.specification import Specification

LEAST_ROWS = 30_000  # from which bins pay
ROWS_FOR_ALL_FITS = 200_000  # from which they serve at the centre too, and in a report
_BY_RANK = 4_000  # bins of equal size, before the other cuts
_FEWEST_BY_RANK = 400  # in each of many groups
_WIDEST = 0.01  # of a bin, in log odds; with groups a little more


def can_bin(study: Study) -> bool:
    """Say whether bins of the prediction can do the work of a study's rows."""
    return not (study.facts.has_source or study.sampling.survey) and study.n_rows >= LEAST_ROWS


def can_bin_all_fits(study: Study, cov_type: str) -> bool:
    """Say whether bins can serve for every fit. Replicates need the rows themselves."""
    return can_bin(study) and study.n_rows >= ROWS_FOR_ALL_FITS and cov_type in ("auto", "sandwich")


def binned(data: DataSet, thresholds: Sequence[float]) -> DataSet:
    """Return the data set of one row for each bin. Each threshold flags whole bins."""
    study, model = data.study, informed(data.study)
    order, groups = np.argsort(study.prediction), model.groups
    if groups is not None:
        order = order[np.argsort(groups[order], kind="stable")]
    log_odds, weights = study.predicted_log_odds("A forecast")[order], study.weights[order]
    edges = [0, study.n_rows]
    if groups is not None:  # no bin may hold two groups
        edges[1:1] = 1 + np.flatnonzero(np.diff(groups[order]))
    n_bins, places, starts = max(_BY_RANK // (len(edges) - 1), _FEWEST_BY_RANK), [], []
    for first, stop in pairwise(edges):
        own = slice(first, stop)
        cuts = _bin_starts(study.prediction[order[own]], log_odds[own], thresholds, n_bins)
        places.append(first + _nearest(log_odds[own], weights[own], cuts))
        starts.append(first + cuts)
    rows = order[np.concatenate(places)]
    mass, squares = np.add.reduceat([weights, weights**2], np.concatenate(starts), axis=1)
    model = model.among(rows)
    smaller = replace(
        study,
        prediction=study.prediction[rows],
        loss=study.loss.among(rows),
        weights=mass,
        outcome_model=model,
        selection_model=Specification(model.design),
        sampling=replace(Sampling.of_single_rows(len(rows)), stands_for=mass**2 / squares),
        tilted_along=None if study.tilted_along is None else study.tilted_along[rows],
    )
    return DataSet(smaller, replace(data.records, rows=data.records.rows[rows]))


def _bin_starts(
    prediction: Floats, log_odds: Floats, thresholds: Sequence[float], n_bins: int
) -> Ints:
    """Return the first place of each bin, among rows in rising order of their prediction."""
    n_rows = len(prediction)
    by_rank = np.arange(0, n_rows, -(-n_rows // n_bins))
    by_width = 1 + np.flatnonzero(
        np.diff(np.floor(log_odds / (_WIDEST * (_BY_RANK / n_bins) ** 0.5)))
    )
    at_thresholds = [n_rows - is_flagged(prediction, cut).sum() for cut in thresholds]
    starts = np.unique(np.concatenate([by_rank, by_width, at_thresholds])).astype(np.intp)
    return starts[starts < n_rows]


def _nearest(log_odds: Floats, weights: Floats, starts: Ints) -> Ints:
    """Return the place in each bin of the row that lies nearest to its mean."""
    means = np.add.reduceat(weights * log_odds, starts) / np.add.reduceat(weights, starts)
    last = np.append(starts[1:], len(log_odds)) - 1
    above = np.clip(np.searchsorted(log_odds, means), starts, last)
    below = np.maximum(above - 1, starts)
    return np.where(means - log_odds[below] < log_odds[above] - means, below, above)
