"""Influence values: the derivative of an estimate in the log of each row's weight.

Their covariance is the sandwich of the stacked estimating equations. The working models do not
depend on one another, so each adds its own term and the stack is never formed.
"""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats
from .._common.progress import track
from .._estimation.population import Population
from .._estimation.study import Combination
from .._working_models.regressions import IndexFit

Influence = Callable[[slice], Floats]


def all_blocks(population: Population) -> list[slice]:
    """Return every row, in blocks that each lie within one sample."""
    return population.source_blocks() + population.target_blocks()


def influence(population: Population, gradient: Combination) -> Influence:
    """Return the influence values of a measure, as a function of a block of rows.

    With a cross-fitted learner they are the influence function alone.
    """
    weights = population.weights
    slopes: dict[IndexFit, Floats] = {}
    if not population.estimator.uses_learner(population.study):
        for rows in track(all_blocks(population), "Sandwich, first pass"):
            for fit, slope in population.contribution(gradient, rows)[1]:
                assert isinstance(fit, IndexFit)
                part = (slope * weights[:, rows]) @ fit.design.basis[rows]
                slopes[fit] = slopes.get(fit, np.zeros(())) + part
    responses = [fit.response(slope) for fit, slope in slopes.items()]

    def of_rows(rows: slice) -> Floats:
        values = population.contribution(gradient, rows)[0]
        for response in responses:
            values += response(rows)
        values *= weights[:, rows]
        return values

    return of_rows
