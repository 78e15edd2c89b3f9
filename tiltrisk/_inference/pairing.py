"""Whether two analyses are of the same people, so that their difference is a paired one."""

import numpy as np

from .analysis import Analysis


def same_rows(left: Analysis, right: Analysis) -> bool:
    """Compare the outcomes, the weights, the design and every covariate that the two share."""
    a, b = left.nuisances.study, right.nuisances.study
    pairs = [
        (a.outcome, b.outcome),
        (left.sampling.unit, right.sampling.unit),
        (left.sampling.sizes, right.sampling.sizes),
    ]
    if (
        not all(np.array_equal(*pair) for pair in pairs)
        or left.sampling.survey != right.sampling.survey
    ):
        return False
    if not np.allclose(a.weights, b.weights, rtol=1e-12, atol=0):
        return False
    first, second = a.outcome_model.design, b.outcome_model.design
    places = {column.name: j for j, column in enumerate(second.columns)}
    for i, column in enumerate(first.columns):
        if column.name in places:
            values = first.values(i)
            tolerance = 1e-6 * values.std() + 1e-9 * np.abs(values).max()
            if np.abs(values - second.values(places[column.name])).max() > tolerance:
                return False
    return True
