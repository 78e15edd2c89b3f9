"""A measure's variance if Y were drawn from the outcome model.

The sandwich asks what variance the rows did have. Under poor overlap a few heavy rows carry it,
and usually none of them has an event. This asks what variance they would have.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, expit, row_dot
from .._common.linear import solve_linear
from .._estimation.binary import BinaryPopulation, combine
from .._estimation.estimating import population_at
from .._estimation.fitted import WorkingModels
from .._estimation.population import Population
from .._estimation.quantities import Combination
from .._estimation.study import Study
from .._measures.measures import Measure
from .._working_models.regressions import IndexFit
from .sandwich import all_blocks

_NODES = 20  # times at which the censoring weight of a case, or of a non-case, is averaged


def model_terms(population: Population, gradient: Combination) -> Callable[[slice], Floats]:
    """Return two terms for each row of a block, given a conditional-loss population.

    The first is the row's influence through its covariates. The second is the standard deviation
    of its influence through its outcome, d (Y - g).
    """
    assert isinstance(population, BinaryPopulation)
    models, study, fit = population.models, population.study, population.models.outcome
    weights, nested = study.weights, population.estimator.includes_source

    def parts(rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the gradient, g_eta, and what the row adds to the measure with logit g."""
        (base, gain), tilted = combine(gradient, rows), population.tilted_probability(rows)
        mass = -models.selection_odds[:, rows] if rows.start < study.n_source else 1.0
        return base, gain, tilted, gain * tilted * (1 - tilted) * (mass * weights[rows])

    if isinstance(fit, IndexFit):
        pulls = [parts(rows)[3] @ fit.design.basis[rows] for rows in all_blocks(population)]
        direction = solve_linear(fit.hessian(), np.sum(pulls, axis=0))

    censored = np.zeros((1, study.n_source))  # what censoring adds where rows stand for themselves
    if nested and models.censoring is not None:
        rows = study.source_rows
        base, gain = combine([term for term in gradient if not term[1].plain], rows)
        mean = (base + gain * expit(models.log_odds[:, rows])) * weights[rows]
        censored = models.censoring.include(mean * models.censoring.factors) - mean

    def terms(rows: slice) -> Floats:
        base, gain, tilted, pull = parts(rows)
        if rows.start >= study.n_source:
            return ((base + gain * tilted) * weights[rows])[None]
        g, rest = expit(models.log_odds[:, rows]), expit(-models.log_odds[:, rows])
        slope = nested * gain * weights[rows] - pull / (g * rest)
        if isinstance(fit, IndexFit):
            slope += direction @ fit.design.basis[rows].T * weights[rows]
        as_case, as_other = _censoring_weights(models, rows)
        spread = np.sqrt(g * rest * (rest * as_case + g * as_other))
        own = nested * (base + gain * g) * weights[rows] + censored[:, rows]
        return np.stack(np.broadcast_arrays(own, slope * spread))

    return terms


def _censoring_weights(models: WorkingModels, rows: slice) -> Floats:
    """Return the censoring weight to be expected of some source rows, as cases and as non-cases."""
    if (fit := models.censoring) is None:
        return np.ones(2)
    if (key := "censoring weights") not in models.shared:
        outcome, found = models.study.outcome, []
        losses = fit.follow_up.accumulated(fit.losses)[0]
        for kind in (outcome.values == 1, outcome.values == 0):
            order = np.argsort(losses[kind])
            mass = np.cumsum(outcome.weights[kind][order])
            places = np.searchsorted(mass, (np.arange(_NODES) + 0.5) / _NODES * mass[-1])
            found.append(
                sum(np.exp(np.ravel(fit.rates) * at) for at in losses[kind][order][places])
            )
        models.shared[key] = np.broadcast_to(np.array(found) / _NODES, (2, len(losses)))
    return models.shared[key][:, rows]


def model_variance(study: Study, terms: Callable[[slice], Floats], blocks: list[slice]) -> Floats:
    """Sum `model_terms` into a variance. Given the covariates, outcomes are independent."""
    of_outcomes: list[Floats] = []

    def of_covariates(rows: slice) -> Floats:
        own, *through_y = terms(rows)
        of_outcomes.extend(row_dot(part, part) for part in through_y)
        return own

    return study.sampling.covariance(of_covariates, blocks).diagonal() + np.sum(of_outcomes, axis=0)


def raised_to(covariance: Floats, floor: Floats) -> Floats:
    """Return a covariance with the same correlations, and no variance below ``floor``."""
    own = covariance.diagonal()
    variance = np.fmax(own, floor)
    scale = np.sqrt(np.where(own > 0, variance / own, 1.0))
    raised = covariance * np.outer(scale, scale)
    np.fill_diagonal(raised, variance)
    return raised


def validation_variance(population: Population, measure: Measure) -> Floats:
    """Return n times the variance of an ordinary validation in n people of a population."""
    if population.estimator.regression and not population.estimator.targeted:
        unsigned = replace(population.estimator, odds=None)
        population = population_at(population.models, unsigned, population.eta)
    (cases, whole), (base, gain) = (
        population.masses(),
        combine(measure.gradient(population), slice(None)),
    )
    return np.sum(cases * (base + gain) ** 2 + (whole - cases) * base**2, axis=1) * whole.sum(
        axis=1
    )
