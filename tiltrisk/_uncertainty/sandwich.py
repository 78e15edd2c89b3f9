"""Influence values: the derivative of an estimate in the log of each row's weight.

Their covariance is the sandwich of the stacked estimating equations. The working models do not
depend on one another, so each adds its own term and the stack is never formed.
"""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats
from .._common.linear import solve_linear
from .._common.progress import track
from .._estimation.population import Population
from .._estimation.quantities import Combination
from .._working_models.regressions import IndexFit

Influence = Callable[[slice], Floats]

_KEPT_VALUES = 2**22  # from the first pass, for the second


def all_blocks(population: Population) -> list[slice]:
    """Return every row, in blocks that each lie within one sample."""
    return population.source_blocks() + population.target_blocks()


def influence(population: Population, gradient: Combination) -> Influence:
    """Return the influence values of a measure, as a function of one of `all_blocks`.

    With a cross-fitted learner they are the influence function alone.
    """
    weights, models = population.weights, population.models
    slopes: dict[IndexFit, Floats] = {}
    kept: dict[int, Floats] = {}
    if not population.estimator.uses_learner(population.study):
        for rows in track(all_blocks(population), "Sandwich, first pass"):
            values, moving = population.contribution(gradient, rows)
            if population.batch * population.study.n_rows <= _KEPT_VALUES:
                kept[rows.start] = values
            for fit, slope in moving:
                assert isinstance(fit, IndexFit)
                part = (slope * weights[:, rows]) @ fit.design.basis[rows]
                slopes[fit] = slopes.get(fit, np.zeros(())) + part
    responses = {fit: fit.response(slope) for fit, slope in slopes.items()}

    def per_weight(rows: slice) -> Floats:
        values = kept.pop(rows.start, None)
        if values is None:
            values = population.contribution(gradient, rows)[0]
        for response in responses.values():
            values += response(rows)
        return values

    if models.censoring is None:
        return lambda rows: per_weight(rows) * weights[:, rows]

    # The selection model and a plain total do not read Y, so they do not carry v.
    plain = [term for term in gradient if term[1].plain and population.estimator.includes_source]
    reading_y, others = np.zeros((2, population.batch, population.study.n_source))
    for rows in population.source_blocks():
        if population.estimator.odds == "selection" and responses:
            others[:, rows] = responses[models.selection](rows)  # type: ignore[index]
        if plain:
            others[:, rows] += population.observed(plain, rows)
        reading_y[:, rows] = (per_weight(rows) - others[:, rows]) * weights[:, rows]
    in_source = models.censoring.include(reading_y)
    in_source += others * models.censoring.weights

    def of_rows(rows: slice) -> Floats:
        if rows.start < population.study.n_source:
            return in_source[:, rows].copy()
        return per_weight(rows) * weights[:, rows]

    return of_rows


def table_spread(population: Population, gradient: Combination) -> Floats:
    """Return a root of the covariance that the sampling of a target's table adds.

    Its row for one eta is J Sigma^(1/2) / sqrt(n), with J the derivative in the table's means and
    Sigma their covariance in the weighted source. Without a table it has no columns.
    """
    if (table := population.study.table) is None:
        return np.zeros((population.batch, 0))
    fit = population.gmm
    slope = np.zeros_like(fit.coef)
    for rows in population.source_blocks():
        moving = population.contribution(gradient, rows)[0] * population.weights[:, rows]
        slope += moving @ fit.design.basis[rows]
    hessian = fit.hessian()
    second = hessian / hessian[:, :1, :1]
    values, vectors = np.linalg.eigh(second - second[:, :, :1] * second[:, :1, :])
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    return np.einsum("kij,kj->ki", root, solve_linear(second, slope)) / table.n**0.5
