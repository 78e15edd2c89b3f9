"""How well the weighted source stands in for the target."""

import numpy as np
from scipy.special import expit

from .._common.arrays import Floats, row_blocks
from .._estimation.estimating import population_at
from .._estimation.estimators import Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.population import Population
from .._estimation.study import Study
from .._working_models.design import Design


def effective_size(mass: Floats) -> float:
    """Return Kish's effective sample size."""
    relative = mass / mass.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def selection_probability(models: WorkingModels) -> Floats:
    """Return p = Pr[S = 1 | X] in every row, before any trimming."""
    return expit(models.selection.index(slice(None))[0])


def share_outside(models: WorkingModels) -> tuple[float, float]:
    """Return the shares of the target below and above the source's selection probabilities."""
    study = models.study
    source, target = np.split(models.selection.index(slice(None))[0], [study.n_source])
    weights = study.weights[study.target_rows]
    below, above = target < source.min() - 1e-9, target > source.max() + 1e-9
    return float(weights @ below / weights.sum()), float(weights @ above / weights.sum())


def weight_summary(population: Population) -> dict[str, Floats]:
    """Return the effective size of the weighted source, and its largest weight, at each eta."""
    total, squares, largest = np.zeros((3, population.batch))
    for rows in population.source_blocks():
        mass = population.weights[:, rows] * population.odds(rows)
        total += mass.sum(axis=1)
        squares += (mass**2).sum(axis=1)
        largest = np.maximum(largest, mass.max(axis=1))
    return {
        "effective_sample_size": total**2 / squares,
        "largest_weight": largest / total * population.study.n_source,
        "largest_share": largest / total,
    }


def balancing_weights(models: WorkingModels, estimator: Estimator) -> Floats:
    """Return the source's weights at eta = 0, from GMM or else from the selection model."""
    rows = models.study.source_rows
    if estimator.odds != "gmm":
        return models.study.weights[rows] * models.selection_odds[0]
    return models.outcome_weights[0, rows] * untilted(models, estimator).odds(rows)[0]


def untilted(models: WorkingModels, estimator: Estimator) -> Population:
    """Return the population under the usual assumption, with no offset to eta."""
    plain = models if models.offset is None else models.shifted(-models.offset)
    return population_at(plain, estimator, 0.0)


def standardised_differences(study: Study, weighted: Floats) -> dict[str, tuple[float, float]]:
    """Return target minus source, in pooled standard deviations, before and after weighting."""
    source, target, found = study.source_rows, study.target_rows, {}
    for design in (study.outcome_model.design, study.selection_model.design):
        before, source_variance = _moments(design, 0, study.weights[source])
        after, _ = _moments(design, 0, weighted)
        goal, target_variance = _moments(design, study.n_source, study.weights[target])
        pooled = np.sqrt((source_variance + target_variance) / 2)
        for j in design.kept[1:]:
            if design.columns[j].smooth is None:
                gaps = (goal[j] - before[j]) / pooled[j], (goal[j] - after[j]) / pooled[j]
                found[design.columns[j].name] = float(gaps[0]), float(gaps[1])
    return found


def _moments(design: Design, first: int, weights: Floats) -> tuple[Floats, Floats]:
    """Return the centred columns' means and variances over the rows from ``first`` on."""
    mean, square = np.zeros((2, len(design.columns)))
    for rows in row_blocks(0, len(weights), len(design.columns)):
        values = design.basis[first:][rows] @ design.loadings
        mean += weights[rows] @ values / weights.sum()
        square += weights[rows] @ values**2 / weights.sum()
    return mean, square - mean**2
