"""A measure's variance if Y were drawn from the outcome model.

The sandwich asks what variance the rows did have. Under poor overlap a few heavy rows carry it,
and usually none of them has an event. This asks what variance they would have.

With gamma the measure's gradient in the case masses, H the outcome model's information and
o = (1 - p) / p, a source row's influence is d (Y - g), where

    d = gamma o g_eta (1 - g_eta) / (g (1 - g))
        + x' H^-1 sum (1 - S - S o) gamma g_eta (1 - g_eta) x

The variance is sum S d^2 g (1 - g), times any expected censoring weight, plus the sampling of the
covariates.

In a source that was sampled by its outcome, a row of weight v would have had the weight v1 as a
case and v0 as a non-case. Its variance is then d^2 g (1 - g) v [(1 - g) v1 + g v0], for its
unweighted d.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Bools, Floats, expit, row_dot
from .._common.linear import solve_linear
from .._estimation.binary import BinaryPopulation, combine
from .._estimation.estimating import population_at
from .._estimation.population import Population
from .._estimation.quantities import Combination
from .._estimation.study import Study
from .._measures.measures import Measure
from .._working_models.regressions import IndexFit
from .sandwich import all_blocks


class _Row(NamedTuple):
    """A measure's gradient in the given rows, g_eta there, and its derivative in their logit g."""

    base: Floats
    gain: Floats
    tilted: Floats
    pull: Floats


def model_terms(population: Population, gradient: Combination) -> Callable[[slice], Floats]:
    """Return two terms for each row of a block, given a conditional-loss population.

    The first is the row's influence through its covariates. The second is the standard deviation
    of its influence through its outcome, d (Y - g), where for a gain gamma

        d = gamma (1 - p) / p * g_eta (1 - g_eta) / (g (1 - g))  +  x' H^-1 A,

    H is the outcome model's information, and A sums x times each row's ``pull``.
    """
    assert isinstance(population, BinaryPopulation)
    models, study, fit = population.models, population.study, population.models.outcome
    weights, is_nested = study.weights, population.estimator.includes_source

    def in_rows(rows: slice) -> _Row:
        (base, gain), tilted = combine(gradient, rows), population.tilted_probability(rows)
        # The target's g adds to the measure. The source's is subtracted in the residual.
        mass = -models.selection_odds[:, rows] if rows.start < study.n_source else 1.0
        return _Row(base, gain, tilted, gain * tilted * (1 - tilted) * (mass * weights[rows]))

    if isinstance(fit, IndexFit):
        pulls = [in_rows(rows).pull @ fit.design.basis[rows] for rows in all_blocks(population)]
        direction = solve_linear(fit.hessian(), np.sum(pulls, axis=0))
    through_censoring = _own_censoring_terms(population, gradient)

    def terms(rows: slice) -> Floats:
        row = in_rows(rows)
        if rows.start >= study.n_source:
            return ((row.base + row.gain * row.tilted) * weights[rows])[None]
        g, not_g = expit(models.log_odds[:, rows]), expit(-models.log_odds[:, rows])
        d, by_covariates = -row.pull / (g * not_g), through_censoring[:, rows]
        if is_nested:  # a source row also stands for itself
            d += row.gain * weights[rows]
            by_covariates = by_covariates + (row.base + row.gain * g) * weights[rows]
        if isinstance(fit, IndexFit):
            d += direction @ fit.design.basis[rows].T * weights[rows]
        v_as_case, v_as_other = models.expected_censoring_weights[:, rows]
        if study.weights_by_outcome is not None:
            # The weight now varies with the outcome, so the two terms are no longer uncorrelated.
            as_case, as_other = study.weights_by_outcome[:, rows] / weights[rows]
            variance = g * as_case * v_as_case * (by_covariates + d * not_g) ** 2
            variance += not_g * as_other * v_as_other * (by_covariates - d * g) ** 2
            return np.stack([np.zeros_like(variance), np.sqrt(variance)])
        residual_sd = np.sqrt(g * not_g * (not_g * v_as_case + g * v_as_other))
        return np.stack(np.broadcast_arrays(by_covariates, d * residual_sd))

    return terms


def _own_censoring_terms(population: Population, gradient: Combination) -> Floats:
    """Return what censoring adds to the influence of source rows that stand for themselves."""
    models, rows = population.models, population.study.source_rows
    if not population.estimator.includes_source or models.censoring is None:
        return np.zeros((1, population.study.n_source))
    base, gain = combine([term for term in gradient if not term[1].plain], rows)
    expected = (base + gain * expit(models.log_odds[:, rows])) * population.study.weights[rows]
    return models.censoring.include(expected * models.censoring.factors) - expected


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


def validation_variance(
    population: Population, measure: Measure, members: Bools | None = None
) -> Floats:
    """Return n times the variance of an ordinary validation in n people of a population.

    For a group's measure those people are its ``members``.
    """
    if population.estimator.regression and not population.estimator.targeted:
        # A variance needs positive masses, which the conditional-loss estimator has.
        unsigned = replace(population.estimator, odds=None)
        population = population_at(population.models, unsigned, population.eta)
    cases, whole = population.masses()
    as_other, gain = combine(measure.gradient(population), slice(None))
    squares = cases * (as_other + gain) ** 2 + (whole - cases) * as_other**2
    # The gradient is for each unit of mass, so a person's influence is the total mass times it.
    return squares.sum(axis=1) * (whole if members is None else whole[:, members]).sum(axis=1)
