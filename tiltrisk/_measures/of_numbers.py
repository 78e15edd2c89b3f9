"""The measures of a count or a measurement. Each is a smooth function of a few totals.

Totals that stand in a denominator are made free of the outcome's units, so that one can be judged
to be negligible.
"""

from functools import partial

import numpy as np

from .._common.arrays import Floats
from .._estimation.quantities import Quantity
from .._estimation.study import Study, UndefinedMeasure
from .measures import Measure, OfTotals, ratio


def root_mean_squared_error(study: Study) -> Measure:
    """Return the root of the expected squared loss."""
    return OfTotals(_root_of_mean, study.squared_error, study.one)


def _root_of_mean(total: Floats, size: Floats) -> tuple[Floats, Floats]:
    return np.sqrt(total * size), size


def observed_over_expected(study: Study) -> Measure:
    """Return E[Y] / E[h]."""
    if not has_ratio(study):
        raise UndefinedMeasure(
            "O/E needs an outcome that cannot be negative, and a mean prediction above 0. Ask for "
            "'calibration_intercept' instead."
        )
    unit = np.full(study.n_rows, 1 / np.abs(study.prediction).mean())
    return ratio(study.response_times(unit), Quantity(unit * study.prediction))


def has_ratio(study: Study) -> bool:
    """Say whether O/E has a meaning: the outcome is never negative, and is predicted above 0."""
    means = (study.prediction[rows].mean() for rows in study.described_samples.values())
    return study.outcome.extremes[0] >= 0 and all(mean > 0 for mean in means)


def mean_difference(study: Study) -> Measure:
    """Return the calibration intercept, E[Y] - E[h]."""
    observed = study.response_times(study.one.base)
    return OfTotals(_difference, observed, Quantity(study.prediction), study.one)


def _difference(observed: Floats, expected: Floats, size: Floats) -> tuple[Floats, Floats]:
    return observed - expected, size


def regression_slope(study: Study) -> Measure:
    """Return the calibration slope, Cov(Y, h) / Var(h)."""
    if np.ptp(study.prediction) == 0:
        raise UndefinedMeasure(
            "The prediction never varies, so it has no calibration slope. Ask for "
            "'calibration_intercept' instead."
        )
    return OfTotals(_slope, *_moments(study, float(study.prediction.std())))


def _moments(study: Study, unit: float) -> list[Quantity]:
    """Return 1, Y, u, u^2 and u Y, where u is the centred h, and both are in the given unit."""
    u = (study.prediction - study.prediction.mean()) / unit
    y, uy = (study.response_times(factor / unit) for factor in (study.one.base, u))
    return [study.one, y, Quantity(u), Quantity(u**2), uy]


def _slope(size: Floats, y: Floats, u: Floats, uu: Floats, uy: Floats) -> tuple[Floats, Floats]:
    return uy - u * y / size, uu - u**2 / size


def r_squared(study: Study) -> Measure:
    """Return 1 - MSE / Var(Y), with Var(Y) = MSE + 2 Cov(Y, h) - Var(h) - (E[Y] - E[h])^2."""
    unit = float(study.outcome.values.std())
    formula = partial(_explained, unit, float(study.prediction.mean()))
    return OfTotals(formula, study.squared_error, *_moments(study, unit))


def _explained(
    unit: float, centre: float, squared: Floats, *moments: Floats
) -> tuple[Floats, Floats]:
    (size, y, u, *_), error = moments, squared / unit**2
    covariance, spread = _slope(*moments)
    variance = error + 2 * covariance - spread - (y - u - size * centre / unit) ** 2 / size
    # Weighted residuals can leave a variance below 0 in a small sample. R^2 then has no estimate.
    return variance - error, variance * (variance.real > 0)
