"""The error of a measure in a sample with outcomes, where it rests on few people.

With a handful of events the sandwich is smallest just when the estimate is furthest off: five
cases that all rank high give an AUC near 1, with next to no variance. So the variance is raised to
that which the sample would have if its outcomes were drawn again from a calibration line, and the
interval takes Student's t on the smallest group.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .._common.arrays import Bools, Floats, expit
from .._estimation.binary import combine
from .._estimation.estimating import population_at
from .._estimation.estimators import UNTRANSPORTED
from .._estimation.fitted import WorkingModels
from .._estimation.outcomes import BinaryOutcome
from .._estimation.study import Study
from .._measures.measures import Measure
from .._measures.threshold import is_flagged
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise

_FEW = 50  # people in a group, from which the sandwich and the normal serve
_FEW_IN_A_CELL = 10  # of the table of outcomes by verdicts


def smallest_group(study: Study, members: Bools, threshold: float | None) -> int | None:
    """Return the fewest people on whom a measure rests; None if there are plenty.

    The groups are the cases and the non-cases and, with a threshold, those on either side of it.
    """
    outcome = study.outcome
    is_known = members[study.source_rows] & (outcome.weights > 0)
    is_case = outcome.values[is_known] == 1
    groups, cells = [is_case, ~is_case], []
    if threshold is not None:
        flagged = is_flagged(study.prediction[study.source_rows][is_known], threshold)
        cells = [group & side for group in groups for side in (flagged, ~flagged)]
        groups += [side for side in (flagged, ~flagged) if side.any()]
    fewest = min(int(group.sum()) for group in groups)
    is_sparse = any(cell.sum() < _FEW_IN_A_CELL for cell in cells)
    return fewest if fewest < _FEW or is_sparse else None


def redrawn_variance(study: Study, measure: Measure, members: Bools) -> float:
    """Return a measure's variance in the source, if each Y were drawn from the calibration line."""
    rows, outcome = study.source_rows, study.outcome
    risk = _calibrated_risk(study, members[rows])
    # Masses are linear in Y, so the population with fractions for outcomes is the expected one.
    expected = replace(study, outcome=BinaryOutcome(risk, outcome.scores, outcome.row_weights))
    population = population_at(WorkingModels(expected, study.weights[None]), UNTRANSPORTED, 0.0)
    as_other, gain = combine(measure.gradient(population), rows)
    squares = np.zeros(study.n_source)
    for y, chance, influence in ((1, risk, as_other + gain), (0, 1 - risk, as_other)):
        # Censoring multiplies a class's variance by the mean of v among those whom it stands for.
        own = outcome.values == y
        v = outcome.weights[own] / outcome.row_weights[own]
        if study.weights_by_outcome is not None:  # as the other class, it would weigh otherwise
            chance = chance * study.weights_by_outcome[1 - y] / outcome.row_weights
        squares += chance * influence[0] ** 2 * (v @ v) / v.sum()
    return float(outcome.row_weights**2 @ squares)


def _calibrated_risk(study: Study, members: Bools) -> Floats:
    """Regress Y on the normal scores of the prediction, which a score has too.

    One more case and one more non-case, spread over everybody, keep the line finite.
    """
    outcome = study.outcome
    ranks = rankdata(study.prediction[study.source_rows])
    x = np.column_stack([np.ones(len(ranks)), ndtri(ranks / (len(ranks) + 1))])
    weights = outcome.weights * members
    weights = weights * weights.sum() / (weights @ weights)  # they sum to the effective size
    added = members / members.sum()
    cases = (weights * outcome.values + added) @ x
    problem = Problem("logistic", Regressors(x), (weights + 2 * added)[None], cases[None])
    return expit(x @ minimise(problem, np.zeros((1, 2))).last[0])
