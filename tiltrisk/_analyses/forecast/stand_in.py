"""A few rows that stand in for a large target, over the grid of a forecast.

Without a source a row enters only through its prediction, so evenly spaced quantiles of that give
every measure to about one part in ten thousand. The fit at the centre keeps all the rows, and the
stand-ins say only how a measure moves from there.
"""

from dataclasses import replace

import numpy as np

from ..._data.sampling import Sampling
from ..._estimation.study import Study
from ..._inputs.preparing import DataSet
from ..._working_models.given import GivenFit
from ..._working_models.specification import Specification

SIZE = 10_000
_WORTHWHILE = 3  # times that size
_FEWEST = 20  # stand-ins on a side of the threshold, below which they are too coarse


def can_stand_in(study: Study, threshold: float | None) -> bool:
    """Say whether quantiles of the prediction can do the work of a study's rows."""
    if study.facts.has_source or study.sampling.survey or study.n_rows < _WORTHWHILE * SIZE:
        return False
    if threshold is None:
        return True
    flagged = np.average(study.prediction >= threshold, weights=study.weights)
    return not 0 < min(flagged, 1 - flagged) < _FEWEST / SIZE


def stand_in(data: DataSet) -> DataSet:
    """Return the data set of the rows at evenly spaced quantiles of the prediction."""
    study, model = data.study, data.study.outcome_model
    assert model.given is not None
    order = np.argsort(study.prediction)
    mass = np.cumsum(study.weights[order])
    rows = order[np.searchsorted(mass, (np.arange(SIZE) + 0.5) / SIZE * mass[-1])]
    design = replace(model.design, basis=model.design.basis[rows])
    smaller = replace(
        study,
        prediction=study.prediction[rows],
        loss=study.loss.among(rows),
        weights=np.ones(SIZE),
        outcome_model=Specification(design, given=GivenFit(model.given.log_odds[:, rows])),
        selection_model=Specification(design),
        sampling=Sampling.of_single_rows(SIZE),
    )
    return data._replace(study=smaller)
