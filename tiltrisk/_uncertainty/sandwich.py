"""Influence values: the derivative of an estimate in the log of each row's weight.

The influence values' covariance is the sandwich of the stacked estimating equations. The working
models do not depend on one another, so each adds its own term and the stack is never formed.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from .._common.arrays import Floats, expit
from .._common.linear import solve_linear
from .._common.progress import track
from .._estimation.binary import BinaryPopulation, combine
from .._estimation.population import Population
from .._estimation.quantities import Combination
from .._working_models.regressions import IndexFit
from .._working_models.specification import Dependence
from ..gmm._table import TableMeans

Influence = Callable[[slice], Floats]

_Response = Callable[[slice], Floats | float]
_KEPT_VALUES = 2**22  # from the first pass, for the second


def all_blocks(population: Population) -> list[slice]:
    """Return every row, in blocks that each lie within one sample."""
    return population.source_blocks() + population.target_blocks()


def influence(population: Population, gradient: Combination) -> Influence:
    """Return the influence values of a measure, as a function of one of `all_blocks`.

    A row's weight moves the measure directly, and through each working model that the row helps
    to fit. With a cross-fitted learner only the first counts: that is the influence function.
    """
    direct, responses = _first_pass(population, gradient)

    def per_weight(rows: slice) -> Floats:
        values = direct.pop(rows.start, None)
        if values is None:
            values = population.contribution(gradient, rows)[0]
        for response in responses.values():
            values += response(rows)
        return values

    in_source = None
    if population.models.censoring is not None:
        in_source = _with_censoring(population, gradient, per_weight, responses)

    def of_rows(rows: slice) -> Floats:
        if in_source is not None and rows.start < population.study.n_source:
            return in_source[:, rows].copy()
        return per_weight(rows) * population.weights[:, rows]

    return of_rows


def direct_influence(population: Population, gradient: Combination) -> Influence:
    """Return the influence values of rows that help to fit no working model."""

    def of_rows(rows: slice) -> Floats:
        return population.contribution(gradient, rows)[0] * population.weights[:, rows]

    return of_rows


def _first_pass(
    population: Population, gradient: Combination
) -> tuple[dict[int, Floats], dict[IndexFit, _Response]]:
    """Return the blocks' direct parts, if they are few enough to keep, and each fit's response."""
    direct: dict[int, Floats] = {}
    slopes: dict[IndexFit, Floats] = {}  # of the measure, in each fit's coefficients
    if population.estimator.uses_learner(population.study):
        return direct, {}
    for rows in track(all_blocks(population), "Sandwich, first pass"):
        values, in_index = population.contribution(gradient, rows)
        if population.batch * population.study.n_rows <= _KEPT_VALUES:
            direct[rows.start] = values
        for fit, slope in in_index:
            if isinstance(fit, IndexFit):  # no row moves a fit that is given
                part = (slope * population.weights[:, rows]) @ fit.design.basis[rows]
                slopes[fit] = slopes.get(fit, np.zeros(())) + part
    return direct, {fit: fit.response(slope) for fit, slope in slopes.items()}


def _with_censoring(
    population: Population,
    gradient: Combination,
    per_weight: Influence,
    responses: dict[IndexFit, _Response],
) -> Floats:
    """Return the source's influence values, with the part that runs through the estimate of G."""
    models, estimator = population.models, population.estimator
    assert models.censoring is not None
    # The selection model and a plain total do not read Y, so they do not carry v.
    plain = [term for term in gradient if term[1].plain and estimator.includes_source]
    reading_y, others = np.zeros((2, population.batch, population.study.n_source))
    for rows in population.source_blocks():
        if estimator.odds == "selection" and responses:
            others[:, rows] = responses[models.selection](rows)  # type: ignore[index]
        if plain:
            others[:, rows] += population.observed(plain, rows)
        reading_y[:, rows] = (per_weight(rows) - others[:, rows]) * population.weights[:, rows]
    values = models.censoring.include(reading_y)
    values += others * models.censoring.weights
    return values


def outside_root(
    population: Population, gradient: Callable[[], Combination], on_anchor: Floats | None = None
) -> Floats:
    """Return a root of the covariance from what is known apart from the rows' weights.

    The source of such error is a target's table, or an outcome model with an error of its own. The
    root has a row for each eta, and usually no columns, in which case the measure's ``gradient`` is
    never computed.
    """
    study = population.study
    if study.table is not None:
        return _root_from_table(population, gradient(), study.table)
    gradient = cache(gradient)

    def slopes(rows: slice, risk: Floats) -> tuple[slice, Floats]:
        gain = combine(gradient(), rows)[1]
        return rows, gain * risk * (1 - risk) * population.weights[:, rows]

    def in_target() -> Iterator[tuple[slice, Floats]]:
        assert isinstance(population, BinaryPopulation)
        return (slopes(rows, population.probability(rows)) for rows in population.target_blocks())

    def in_source() -> Iterator[tuple[slice, Floats]]:
        log_odds = population.models.log_odds
        return (slopes(rows, expit(log_odds[:, rows])) for rows in population.source_blocks())

    is_nested = population.estimator.includes_source
    return study.outcome_model.error_root(
        Dependence(population.batch, in_target, in_source if is_nested else None, on_anchor)
    )


def _root_from_table(population: Population, gradient: Combination, table: TableMeans) -> Floats:
    """Return a root of the covariance that the sampling of a target's table adds.

    The root's row for one eta is J Sigma^(1/2) / sqrt(n), with J the derivative in the table's
    means and Sigma their covariance in the weighted source.
    """
    fit = population.gmm
    slope = np.zeros_like(fit.coef)
    for rows in population.source_blocks():
        moving = population.contribution(gradient, rows)[0] * population.weights[:, rows]
        slope += moving @ fit.design.basis[rows]
    # The Hessian, over its first element, holds the second moments of the weighted source.
    hessian = fit.hessian()
    second = hessian / hessian[:, :1, :1]
    values, vectors = np.linalg.eigh(second - second[:, :, :1] * second[:, :1, :])
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    return np.einsum("kij,kj->ki", root, solve_linear(second, slope)) / table.n**0.5
