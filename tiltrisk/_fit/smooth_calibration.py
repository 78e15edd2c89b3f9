"""The calibration curve as a natural spline of logit h, with its band and the ICI."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Floats
from .._common.rubin import total_covariance
from .._estimation.estimating import population_at
from .._measures.calibration import Calibration
from .._uncertainty.intervals import critical_value
from .._uncertainty.sandwich import all_blocks, influence, outside_root
from ..exceptions import EstimationError, InputError
from .masses import CurveColumns, Masses

_POINTS = 100
_TAIL = 0.005  # of the population, at each end, beyond which the curve is not drawn


def _quantiles(values: Floats, mass: Floats, shares: list[float]) -> Floats:
    running = np.cumsum(mass)
    return values[np.searchsorted(running, np.array(shares) * running[-1])]


def _spline(log_odds: Floats, mass: Floats) -> Callable[[Floats], Floats]:
    """Return an orthonormal natural cubic basis, with knots at the tertiles and the ends."""
    knots = np.unique([log_odds[0], *_quantiles(log_odds, mass, [1 / 3, 2 / 3]), log_odds[-1]])

    def raw(x: Floats) -> Floats:
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([np.ones_like(x), x, bends[:, :-1] - bends[:, -1:]])

    triangle = np.linalg.qr(raw(log_odds) * np.sqrt(mass / mass.sum())[:, None])[1]
    to_basis = np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None])
    return lambda x: raw(x) @ to_basis


def smooth_curve(masses: Masses, alpha: float, df: int | None) -> CurveColumns:
    """Return the curve at evenly spaced predictions, with the population's share near each."""
    every = [
        models.study.predicted_log_odds("A smooth calibration curve") for models, _ in masses.sets
    ]
    mass = masses.ranking.sums(masses.everyone)
    values, mass = masses.ranking.values[mass > 0], mass[mass > 0]
    if len(values) < 2:
        raise InputError(
            "The prediction never varies, so it has no smooth curve. Leave smooth out."
        )
    basis, coefs, covariances = _spline(logit(values), mass), [], []
    for (models, members), log_odds in zip(masses.sets, every, strict=True):
        if not masses.estimator.has_sandwich(models.study):
            raise InputError(
                "The band of a smooth curve needs a sandwich, which this estimator lacks with a "
                "learner. Use fit(estimator='augmented') or 'targeted'."
            )
        # A batch of one eta, repeated, in which each member picks its own coefficient.
        columns = basis(log_odds)
        size = columns.shape[1]
        measure = Calibration(log_odds, columns, np.eye(size), members=members)
        population = population_at(models, masses.estimator, np.full(size, masses.eta))
        coefs.append(measure.value(population))
        if not np.isfinite(coefs[-1]).all():
            raise EstimationError(
                f"There is no smooth calibration curve at eta = {masses.eta:g}: part of the range "
                "of predictions has no cases or no non-cases. Leave smooth out."
            )
        gradient = measure.gradient(population)
        covariance = models.study.sampling.covariance(
            influence(population, gradient), all_blocks(population)
        )
        root = outside_root(population, partial(measure.gradient, population))
        covariances.append(covariance + root @ root.T)
    coef, covariance = np.mean(coefs, axis=0), total_covariance(coefs, covariances)
    low, high = _quantiles(values, mass, [_TAIL, 1 - _TAIL])
    low, high = (low, high) if low < high else (values[0], values[-1])
    predicted = np.linspace(low, high, _POINTS)
    columns = basis(logit(predicted))
    index = logit(predicted) + columns @ coef
    half = critical_value(alpha, df) * np.sqrt(
        np.maximum(np.sum(columns @ covariance * columns, axis=1), 0)
    )
    gaps = np.abs(expit(logit(values) + basis(logit(values)) @ coef) - values)
    nearest = np.searchsorted((predicted[1:] + predicted[:-1]) / 2, values)
    return {
        "predicted": predicted,
        "observed": expit(index),
        "ci_lower": expit(index - half),
        "ci_upper": expit(index + half),
        "share": np.bincount(nearest, mass, _POINTS) / mass.sum(),
        "ici": np.full(_POINTS, np.average(gaps, weights=mass)),
    }
